"""Minimise the true simulation error inside the cone, and stop before it overfits."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sysid_lr._typing import Array
from sysid_lr.estimation._monitor import Monitor
from sysid_lr.estimation._signals import Signals
from sysid_lr.estimation.certified import _tuning as tuning
from sysid_lr.estimation.certified._family import Estimate, Family, Scorer, Start, subject
from sysid_lr.estimation.selection._ranking import DIVERGED, is_as_good
from sysid_lr.models._report import Iterate
from sysid_lr.objectives._simulation_error import Experiment
from sysid_lr.solver._gauss_newton import GaussNewton, SearchState
from sysid_lr.solver._minimise import minimise
from sysid_lr.solver._problem import Status, Step, Tolerance


def can_overfit(family: Family, signals: Signals) -> bool:
    """A linear model is best converged, unless ValidationData says otherwise."""
    return bool(signals.validation or (signals.validation_samples and not family.is_linear))


@dataclass(frozen=True)
class Refinement:
    max_iterations: int | None
    tolerance: float

    def __call__(
        self,
        estimate: Estimate,
        signals: Signals,
        monitor: Monitor,
        steps: int | None = None,
        gently: bool = False,
        best: Estimate | None = None,
    ) -> Estimate:
        """The best iterate: by the held-out error where the model can overfit, else by the training error.

        An estimate that has used up its `steps` has the status MAX_ITERATIONS, and can be refined further.
        `gently` keeps the damping that it has come to, so that only well-determined directions move.
        `best` is an earlier iterate of the same search, which is still to be beaten.
        """
        estimate = estimate.scored(signals)
        if not (estimate.is_certified and estimate.training_error < DIVERGED):
            return best or estimate
        family = estimate.family
        state = estimate.search_state or (tuning.WEAK_BARRIER if family.is_linear else tuning.STRONG_BARRIER)
        method = GaussNewton(state, state.damping) if gently else GaussNewton(state)
        stopping = _EarlyStopping(estimate, best or estimate, signals, method, monitor)

        limit = tuning.REFINEMENT_ITERATIONS if self.max_iterations is None else self.max_iterations
        limit = 0 if monitor.stopped else min(limit, steps or limit)
        slack = tuning.LINEAR_SLACK if family.is_linear else tuning.SLACK
        tolerance = Tolerance(slack * self.tolerance, tuning.NEGLIGIBLE_ERROR * signals.samples)
        cost = family.simulation_error(signals.experiments)
        start = np.append(estimate.starts, estimate.unknowns)
        with np.errstate(over="ignore", invalid="ignore"):  # a step without contraction may run away
            _, status = minimise(cost, family.cone, start, method, tolerance, limit, stopping.see)
        # No step lowering a sum of squares is a local minimum, to working precision.
        return stopping.outcome(monitor.settle(Status.SOLVED if status is Status.STALLED else status))

    def with_examples(
        self,
        estimate: Estimate,
        whole: Signals,
        examples: list[Experiment],
        example_starts: Array,
        state: SearchState,
        monitor: Monitor,
        steps: int | None = None,
    ) -> Estimate:
        """Refined on the record and on made-up inputs and outputs, then scored on the record alone."""
        start = replace(estimate, starts=np.vstack([estimate.starts, example_starts]), search_state=state)
        taught = self(start, whole.with_experiments([*whole.experiments, *examples]), monitor, steps)
        starts = taught.starts[: len(estimate.starts)]
        return replace(estimate, unknowns=taught.unknowns, starts=starts).scored(whole)

    def from_every_start(
        self, family: Family, parent: Estimate | None, signals: Signals, monitor: Monitor
    ) -> list[Estimate]:
        """The starts take a few steps, and the best third go on, until the best is refined to the end alone.

        It comes first in the result.
        """
        flops = signals.samples * signals.ny * family.size**2 + 10 * family.size**3
        budget, least, most = tuning.LINEAR_TRIAL_BUDGET if family.is_linear else tuning.TRIAL_BUDGET
        steps = int(np.clip(budget / flops, least, most))

        def error(estimate: Estimate) -> tuple[float, float]:
            held_out = estimate.validation_error if can_overfit(family, signals) else 0.0
            return held_out, (estimate.latest or estimate).training_error

        starts = family.starts(parent, signals)[: max(int(tuning.STARTS_BUDGET / (steps * flops)), 1)]
        jobs = [partial(self._briefly, start, signals, steps) for start in starts]
        estimates = sorted(filter(None, monitor.run(jobs)), key=error)
        count, taken = len(estimates), steps
        while (count := -(-count // 3)) > 1 and not monitor.stopped:
            further = monitor.run(
                [partial(self._further, e, signals, steps, taken) for e in estimates[:count]]
            )
            taken += steps
            estimates = sorted([*further, *estimates[len(further) :]], key=error)
        # The user's own states are worth keeping to where that costs nothing.
        lowest = estimates[0].score(signals)
        given = (e for e in estimates if e.is_from_given_states and is_as_good(e.score(signals), lowest))
        best = next(given, estimates[0])
        estimates.remove(best)
        best = self._further(best, signals, None, taken, monitor)
        convex = next((e.convex for e in (best, *estimates, parent) if e and e.convex), None)
        return [replace(best, convex=convex), *estimates]

    def _further(
        self, estimate: Estimate, signals: Signals, steps: int | None, taken: int, monitor: Monitor
    ) -> Estimate:
        is_unfinished = estimate.status is Status.MAX_ITERATIONS and (self.max_iterations or np.inf) > taken
        if not is_unfinished:
            return estimate
        return self(estimate.latest or estimate, signals, monitor, steps, best=estimate)

    def _briefly(self, start: Start, signals: Signals, steps: int, monitor: Monitor) -> Estimate | None:
        estimate = start(monitor)
        return estimate and self(estimate, signals, monitor, steps)


class _EarlyStopping:
    """Follows a search, and keeps its best iterate."""

    def __init__(
        self, first: Estimate, best: Estimate, signals: Signals, method: GaussNewton, monitor: Monitor
    ) -> None:
        self._first, self._latest, self._best = first, first, best
        self._signals, self._method, self._monitor = signals, method, monitor
        self._history, self._scorer = list(first.history), Scorer(signals)
        self._is_guarded = can_overfit(first.family, signals)

    def see(self, step: Step) -> Status | None:
        first, unit = self._first, self._signals.unit
        starts, unknowns = np.split(step.point, [first.starts.size])
        starts, count = starts.reshape(first.starts.shape), first.refinements + step.iteration
        latest = replace(first, unknowns=unknowns, starts=starts, refinements=count)
        latest = self._scorer(replace(latest, search_state=self._method.state), self._method.position.cost)
        error = unit * latest.training_error
        gap = error * step.gap / (step.value or 1)
        self._history.append(Iterate("refinement", count, error, gap, unit * latest.validation_error))
        self._latest = latest
        if self._is_better(latest):
            self._best = latest
        patience = tuning.PATIENCE + self._best.refinements // 4
        has_turned = self._is_guarded and count - self._best.refinements > patience
        request = self._monitor.observe(subject(first.family), self._history[-1])
        return request or (Status.SOLVED if has_turned else None)

    def _is_better(self, latest: Estimate) -> bool:
        if not self._is_guarded:
            return latest.training_error <= self._best.training_error
        chance = tuning.CHANCE_GAIN / self._signals.validation_samples
        return latest.validation_error * (1 + chance) < self._best.validation_error

    def outcome(self, status: Status) -> Estimate:
        kept = len(self._first.history) + self._best.refinements - self._first.refinements
        is_past = status is Status.MAX_ITERATIONS and self._latest is not self._best
        latest = replace(self._latest, history=tuple(self._history), latest=None) if is_past else None
        return replace(self._best, status=status, history=tuple(self._history[:kept]), latest=latest)
