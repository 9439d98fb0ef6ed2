"""What the search needs of a certified class of models, and what it keeps of each member."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np

from sysid_lr._cores import cached_property
from sysid_lr._typing import Array
from sysid_lr.estimation._monitor import Monitor
from sysid_lr.estimation._signals import Signals
from sysid_lr.estimation.certified import _tuning as tuning
from sysid_lr.estimation.selection._holdout import excerpt, rearranged
from sysid_lr.estimation.selection._ranking import DIVERGED, NOISELESS, Score
from sysid_lr.models._report import Candidate, Iterate
from sysid_lr.objectives._simulation_error import Experiment
from sysid_lr.solver._cone import Cone
from sysid_lr.solver._gauss_newton import SearchState
from sysid_lr.solver._problem import Cost, Status

Start: TypeAlias = Callable[[Monitor], "Estimate | None"]
FamilyT = TypeVar("FamilyT", bound="Family", covariant=True)


class Family(Protocol):
    """A certified class at one structure. Its unknowns are the coefficients, and then the certificate's."""

    @property
    def order(self) -> int: ...

    @property
    def size(self) -> int:
        """The number of coefficients."""

    @property
    def parameters(self) -> int:
        """The independent ones among them: mixing the equations or the states changes no output."""

    @property
    def is_linear(self) -> bool:
        """In the state. Such a model has few coefficients, and is best converged."""

    @property
    def is_open(self) -> bool:
        """Whether the search chooses how rich a structure to take. Else it goes on to the last."""

    @property
    def row(self) -> Candidate:
        """The structure, as the report lists it."""

    @property
    def cone(self) -> Cone:
        """The unknowns that are certified."""

    def simulation_error(self, experiments: Sequence[Experiment]) -> Cost:
        """Of [each experiment's initial state, the coefficients].

        Its evaluations are those of a `Run`.
        """

    def initial_state(
        self, unknowns: Array, experiment: Experiment, guess: Array, steps: int | None
    ) -> Array:
        """The best one within `steps` of the guess, or anywhere."""

    def starts(self, parent: "Estimate | None", signals: Signals) -> list[Start]:
        """With the best model of the structure below, embedded. The first must not fail."""

    def richer(self, whole: Signals) -> "tuple[list[Family], list[Candidate]]":
        """The structures one step up, and the rows of those that are too large to try."""

    def model(self, estimate: "Estimate", whole: Signals, Ts: float) -> tuple[Any, Array]:
        """The public model, and its initial state in each experiment."""


class Frame(NamedTuple):
    """The public state is offset + matrix @ z, for the well-scaled z in which the model is fitted."""

    offset: Array
    matrix: Array
    gain: float | None = None  # of a cost that fixes the scale of the equations itself

    @classmethod
    def identity(cls, order: int) -> "Frame":
        return cls(np.zeros(order), np.eye(order))

    def after(self, offset: Array, matrix: Array) -> "Frame":
        """The frame of the w for which z = offset + matrix @ w."""
        return Frame(self.offset + self.matrix @ offset, self.matrix @ matrix)


class ConvexSolve(NamedTuple):
    bound: float = math.nan
    iterations: int = 0
    unknowns: int = 0


@dataclass(frozen=True, eq=False)
class Estimate(Generic[FamilyT]):
    """A member of a family, with its errors on the data that it was last scored on."""

    family: FamilyT
    unknowns: Array  # the coefficients alone, if it has no certificate
    starts: Array  # the initial state of each experiment
    frame: Frame
    origin: str  # for the report: where its first coefficients came from
    is_from_given_states: bool = False
    depth: int = 0  # how many steps its structure is above the first one tried

    status: Status = Status.SOLVED
    convex: ConvexSolve | None = None
    history: tuple[Iterate, ...] = ()
    refinements: int = 0
    search_state: SearchState | None = None
    training_error: float = math.nan
    validation: Score | None = None
    latest: "Estimate | None" = None  # where an unfinished search has come to, if that is past its best

    @property
    def is_certified(self) -> bool:
        return len(self.unknowns) > self.family.size

    @property
    def validation_error(self) -> float:
        return self.validation.error if self.validation else math.nan

    def run(self, experiments: Sequence[Experiment], starts: Array | None = None) -> Any:
        point = np.append(self.starts if starts is None else starts, self.unknowns[: self.family.size])
        with np.errstate(over="ignore", invalid="ignore"):
            return self.family.simulation_error(experiments)(point)

    def scored(self, signals: Signals) -> "Estimate":
        return Scorer(signals)(self, self.run(signals.experiments))

    def restarted(self, signals: Signals, steps: int | None = None) -> "Estimate":
        """With initial states fitted to these experiments: from scratch, or within `steps` of its own."""
        guesses = self.starts if steps else [self.starts[0]] * len(signals.experiments)
        pairs = zip(signals.experiments, guesses, strict=True)
        starts = [self.family.initial_state(self.unknowns, *pair, steps) for pair in pairs]
        return replace(self, starts=np.array(starts))

    def score(self, signals: Signals) -> Score:
        """On the held-out data, if there are any."""
        error = self.training_error + NOISELESS
        return self.validation or Score.bic(error, self.family.size, signals.samples, signals.ny)


class Scorer:
    """Scores successive iterates. It follows the initial states of ValidationData from one to the next."""

    def __init__(self, signals: Signals) -> None:
        self._signals = signals
        self._starts: list[Array] = []

    def __call__(self, estimate: Estimate, run: Any) -> Estimate:
        signals, family, errors = self._signals, estimate.family, [run.held_out]
        if held := signals.validation:
            guesses, steps = (self._starts, 3) if self._starts else ([estimate.starts[0]] * len(held), None)
            pairs = zip(held, guesses, strict=True)
            self._starts = [family.initial_state(estimate.unknowns, *pair, steps) for pair in pairs]
            errors = estimate.run(held, np.array(self._starts)).errors
        training = float(np.fmin(run.value / (signals.fitted_samples * signals.ny), DIVERGED))
        if family.row.Stability == "bounded" and self._runs_away(estimate):
            training, errors = DIVERGED, [part + np.inf for part in errors]
        score = (
            Score.measured(np.vstack(errors), family.size, signals.share)
            if signals.validation_samples
            else None
        )
        return replace(estimate, training_error=training, validation=score)

    def _runs_away(self, estimate: Estimate) -> bool:
        """Without contraction, a good held-out error says nothing about the next record."""
        outputs = estimate.run([self._stress], estimate.starts[:1]).errors[0]
        return not np.abs(outputs).max() < tuning.WILD * self._largest

    @cached_property
    def _stress(self) -> Experiment:
        u = np.vstack(excerpt(self._signals, tuning.STRESS_SAMPLES // 4).inputs)
        u = u.mean(axis=0) + tuning.STRESS * (rearranged(u) - u.mean(axis=0))
        return Experiment.of(u, np.zeros((len(u), self._signals.ny)))

    @cached_property
    def _largest(self) -> float:
        return max(np.abs(y).max() for y in self._signals.outputs)


def subject(family: Family) -> str:
    """For the progress display."""
    row = family.row
    return f"order {family.order}, " + (f"{row.Units} units" if row.Units else f"degree {row.Degree}")


def too_large(unknowns: int, size: int, most_unknowns: int, whole: Signals) -> str:
    """Why an open search skips a structure, if it does."""
    if unknowns > most_unknowns:
        return f"{unknowns:,} unknowns"
    is_too_rich = size * tuning.SAMPLES_PER_COEFFICIENT > whole.samples * whole.ny
    return "too few samples" * is_too_rich
