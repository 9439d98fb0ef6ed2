"""One stable linear fit, under one set of assumptions about the record."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import scipy.linalg

from sysid_lr._cores import cached_property, side_by_side
from sysid_lr._typing import Array
from sysid_lr.estimation._monitor import Monitor
from sysid_lr.estimation._signals import Signals
from sysid_lr.estimation.certified import _tuning as tuning
from sysid_lr.estimation.predictors._disturbance import OWN_TERMS, Disturbed
from sysid_lr.estimation.predictors._minimisation import Problem, Result, Weight
from sysid_lr.estimation.predictors._poles import stabilized
from sysid_lr.estimation.predictors._realization import Realization, balanced
from sysid_lr.estimation.predictors._stacks import Stacked
from sysid_lr.estimation.predictors._state_space import StateSpace
from sysid_lr.models._linear import propagate
from sysid_lr.models._report import Iterate
from sysid_lr.solver._problem import Status

_STARTS_AT_ONCE = 4  # each holds errors as long as the record
_SHIFTED: WeakKeyDictionary[Signals, dict[tuple[str, bool], Stacked]] = WeakKeyDictionary()


class Assumptions(NamedTuple):
    level: str  # "none", "shared" by the experiments, one for "each", or for each a straight "trend"
    initial_state: str  # "estimate", "steady" or "zero"
    direct: bool  # whether there is feedthrough
    weight: Weight
    colour: Array | None = None  # the pole and the zero of each output's disturbance; None if it is white
    fits_colour: bool = True  # else it stays as given

    @property
    def colour_parameters(self) -> int:
        """For each output."""
        return 2 * (self.colour is not None and self.fits_colour)


def first_colour(outputs: int) -> Array:
    return np.outer(tuning.FIRST_COLOUR, np.ones(outputs))


@dataclass(frozen=True, eq=False)
class LinearFit:
    signals: Signals
    assumptions: Assumptions  # with the colour that was found
    result: Result
    origin: str  # for the report: where its first coefficients came from
    history: tuple[Iterate, ...] = ()
    is_rival: bool = True  # whether its criteria compare with those of the fits beside it
    was_cut: bool = False  # whether MaxIterations ended a search on the way here
    needs_more: bool = False  # whether a model of a higher order has fitted better

    @classmethod
    def start(
        cls, signals: Signals, model: Realization, assumptions: Assumptions, origin: str
    ) -> "LinearFit":
        """From the A and C of the model. The gains, which enter linearly, are solved for."""
        model = replace(model, A=stabilized(model.A), B=0 * model.B, D=0 * model.D, K=0 * model.K)
        return cls(
            signals, assumptions, _problem(signals, model, assumptions, "B").start(linear=True), origin
        )

    @classmethod
    def first_order(cls, signals: Signals, assumptions: Assumptions) -> "LinearFit":
        outputs = np.vstack([y - y.mean(axis=0) for y in signals.outputs])
        return _best_start(signals, _with_a_lag([], [], outputs), assumptions, "real poles")

    def grown(self) -> "LinearFit":
        """A start with one more pole."""
        modes = _with_a_lag([self.model.A], [self.model.C], self.result.errors())
        return _best_start(self.signals, modes, self.assumptions, self.origin)

    def pruned(self) -> "LinearFit":
        """A start with one pole fewer."""
        return _best_start(self.signals, _without_a_pole(self.model), self.assumptions, self.origin)

    def assuming(self, **changes: Any) -> "LinearFit":
        """A start under other assumptions."""
        start = self.start(self.signals, self.model, self.assumptions._replace(**changes), self.origin)
        return replace(start, history=self.history, was_cut=self.was_cut, needs_more=self.needs_more)

    def moved_to(self, model: Realization) -> "LinearFit":
        """The plain free run of another model, from the initial states and levels that suit it."""
        level = "none" if self.assumptions.level == "none" else "each"
        assumptions = self.assumptions._replace(level=level, colour=None)
        return replace(
            self, assumptions=assumptions, result=_problem(self.signals, model, assumptions, "ABC").start()
        )

    @cached_property
    def model(self) -> Realization:
        return self.result.model

    @property
    def order(self) -> int:
        return self.model.order

    @property
    def parameters(self) -> int:
        (level, initial_state, direct, *_), signals = self.assumptions, self.signals
        count, nu, ny = len(signals.experiments), signals.nu, signals.ny
        per_state = nu + ny + count * (initial_state == "estimate")
        levels = count * OWN_TERMS[level] + (level == "shared")
        per_output = nu * direct + levels + self.assumptions.colour_parameters
        return self.order * per_state + ny * per_output

    @property
    def aic(self) -> float:
        """Less a constant. It is per sample, so that fits which a delay leaves fewer samples compare."""
        loss = max(self.result.cost, math.log(tuning.NOISELESS_FIT))
        return self.signals.ny * loss + 2 * self.parameters / self.signals.fitted_samples

    @property
    def bic(self) -> float:
        samples = self.signals.fitted_samples
        return self.aic + self.parameters * (math.log(samples) - 2) / samples

    @property
    def gain(self) -> Array:
        return self.model.gain

    def allowing_random_walks(self) -> "LinearFit":
        """The same plant, with a pole at one in each disturbance that the record cannot tell from that.

        The level and the plant absorb the slowest part of a random walk. So its pole is found too far inside,
        and the gains would seem better determined than they are.
        """
        if self.assumptions.colour is None:
            return self
        theta = self.movable.theta.copy()
        poles = _parts(self.movable).colour_at(theta)[0]  # a view of theta
        poles[(1 - poles) * self.signals.fitted_samples < tuning.UNIT_ROOT] = 1.0
        if np.array_equal(theta, self.movable.theta):
            return self  # which may have its deviations already
        return replace(self, result=replace(self.movable, theta=theta))

    @cached_property
    def deviations(self) -> list[Realization]:
        """Independent changes of `movable.model` by one standard deviation each."""
        return [_parts(self.movable).model(column) for column in self.movable.covariance_root().T]

    @property
    def gain_sd(self) -> Array:
        return self.movable.model.gain_sd(self.deviations)

    @cached_property
    def movable(self) -> Result:
        """The same point, with all the matrices free."""
        if "A" in _parts(self.result).plant.fitted:
            return self.result
        level = _parts(self.result).shared_level(self.result.theta)
        return _problem(self.signals, balanced(self.model), self.assumptions, "ABC", level).start()

    def free_run(self, weight: Weight, signals: Signals | None = None) -> Result:
        """Of the same model, from the initial states and levels that suit it best."""
        level = "none" if self.assumptions.level == "none" else "each"
        assumptions = Assumptions(level, "estimate", self.assumptions.direct, weight)
        return _problem(signals or self.signals, self.model, assumptions, "ABC").start()

    def states(self) -> list[Array]:
        """Of `movable.model` in each experiment, but for a constant."""
        point, model = self.movable, self.movable.model
        pairs = zip(point.local, point.problem.experiments, strict=True)
        return [
            propagate(model.A, model.B, e.u, _parts(point).plant.x0(model, own[: self.order], e.u))
            for own, e in pairs
        ]

    def disturbances(self) -> list[Array]:
        """What the free run leaves in each experiment, about its mean."""
        pairs = zip(self.result.local, self.result.problem.experiments, strict=True)
        left = [_parts(self.result).disturbance(self.result.theta, *pair) for pair in pairs]
        return [part - part.mean(axis=0) for part in left]


@dataclass(frozen=True)
class Fitter:
    monitor: Monitor
    limits: tuple[int | None, float] = (None, 1e-6)  # MaxIterations and Tolerance

    def trial(
        self, fit: LinearFit, rival: LinearFit | None = None, steps: int = tuning.TRIAL_STEPS
    ) -> LinearFit:
        """Far enough for a decision, or until it is clear that the rival will not be caught."""
        signals = fit.signals
        tolerance = max(tuning.TRIAL_DEVIANCE / (signals.fitted_samples * signals.ny), tuning.TRIAL_TOLERANCE)
        goal = math.inf if rival is None else fit.result.cost + (rival.bic - fit.bic) / signals.ny
        return self._refined(fit, steps, tolerance, goal)

    def converged(self, fit: LinearFit) -> LinearFit:
        steps, tolerance = self.limits[0] or tuning.LINEAR_ITERATIONS, tuning.LINEAR_SLACK * self.limits[1]
        exact = replace(fit.movable, problem=replace(fit.movable.problem, is_rough=False))
        return self._refined(replace(fit, result=exact), steps, tolerance, math.inf)

    def _refined(self, fit: LinearFit, steps: int, tolerance: float, goal: float) -> LinearFit:
        steps = steps if self.limits[0] is None else min(steps, self.limits[0])
        result = fit.movable.minimised(
            steps, tolerance, self.monitor, "refinement", f"order {fit.order}", goal
        )
        colour = None if fit.assumptions.colour is None else _parts(result).colour_at(result.theta)
        history = fit.history + tuple(result.history[1:])
        was_cut = fit.was_cut or (result.status is Status.MAX_ITERATIONS and steps == self.limits[0])
        assumptions = fit.assumptions._replace(colour=colour)
        return replace(fit, assumptions=assumptions, result=result, history=history, was_cut=was_cut)


def best(fits: Sequence[LinearFit]) -> LinearFit:
    return min(fits, key=lambda fit: fit.bic)


def is_slight(direct: LinearFit, without: LinearFit) -> bool:
    """Whether the feedthrough explains no more than a controller's answer to the disturbance could."""
    return without.bic - direct.bic < direct.signals.ny * math.log(tuning.LOOP_FEEDTHROUGH)


def _parts(result: Result) -> Disturbed:
    parametrisation = result.problem.parametrisation
    assert isinstance(parametrisation, Disturbed)
    return parametrisation


def _problem(
    signals: Signals, model: Realization, assumptions: Assumptions, fitted: str, level: Any = 0.0
) -> Problem:
    plant = StateSpace(model, fitted, assumptions.direct, assumptions.initial_state, stable=True)
    fits_colour = assumptions.fits_colour and "A" in fitted
    disturbed = Disturbed(plant, assumptions.level, level, assumptions.colour, fits_colour)
    means = "each" if OWN_TERMS[assumptions.level] else assumptions.level
    experiments = _less_means(signals, means, assumptions.initial_state != "zero")
    return Problem(disturbed, experiments, assumptions.weight, is_rough=True)


def _less_means(signals: Signals, means: str, of_inputs: bool) -> Stacked:
    """A free level lets the means be taken off. The fit is then the very same for detrended data."""
    known, key = _SHIFTED.setdefault(signals, {}), (means, of_inputs)
    if key not in known:
        u, y = signals.means
        if means != "each":
            u, y = (0 * side + (means == "shared") * side.mean(axis=0) for side in (u, y))
        shifts = zip(signals.experiments, u * of_inputs, y, strict=True)
        known[key] = Stacked([e._replace(u=e.u - u_mean, y=e.y - y_mean) for e, u_mean, y_mean in shifts])
    return known[key]


Modes = tuple[list[Array], list[Array]]  # the diagonal blocks of A, and their columns of C


def _best_start(
    signals: Signals, choices: Iterable[Modes], assumptions: Assumptions, origin: str
) -> LinearFit:
    def start(blocks: list[Array], shapes: list[Array]) -> LinearFit:
        A, C = scipy.linalg.block_diag(*blocks), np.hstack(shapes)
        B, D = np.zeros((len(A), signals.nu)), np.zeros((signals.ny, signals.nu))
        return LinearFit.start(signals, Realization(A, B, C, D, 0 * C.T), assumptions, origin)

    choices = iter(choices)
    best_so_far: list[LinearFit] = []
    while batch := [partial(start, *modes) for modes in islice(choices, _STARTS_AT_ONCE)]:
        best_so_far = [best([*best_so_far, *side_by_side(batch)])]
    return best_so_far[0]


def lags(samples: int) -> Array:
    """Real poles, with time constants from one sample up to the record's length."""
    return np.exp(-(tuning.LAG_RATIO ** -np.arange(max(math.log(samples / 2, tuning.LAG_RATIO), 1))))


def _with_a_lag(blocks: list[Array], shapes: list[Array], errors: Array) -> Iterator[Modes]:
    """A real pole more, seen where the errors are largest."""
    direction = np.linalg.eigh(errors.T @ errors)[1][:, -1:]
    for pole in lags(len(errors)):
        yield [*blocks, np.array([[pole]])], [*shapes, direction]


def _without_a_pole(model: Realization) -> Iterator[Modes]:
    """Each real pole left out in turn, and each complex pair replaced by one real pole."""
    poles, vectors = np.linalg.eig(model.A)
    modes = [
        (pole, shape) for pole, shape in zip(poles, (model.C @ vectors).T, strict=True) if pole.imag >= 0
    ]
    blocks = [np.array([[p.real, p.imag], [-p.imag, p.real]] if p.imag else [[p.real]]) for p, _ in modes]
    shapes = [np.column_stack([shape.real, shape.imag])[:, : 1 + bool(pole.imag)] for pole, shape in modes]
    for at, (pole, _) in enumerate(modes):
        others = blocks[:at] + blocks[at + 1 :], shapes[:at] + shapes[at + 1 :]
        if pole.imag:
            others[0].append(np.array([[pole.real]]))
            others[1].append(np.linalg.svd(shapes[at])[0][:, :1])
        yield others
