"""After the search on each fold: carry the winners to the whole record, and settle on one."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from sysid_lr.estimation._monitor import Monitor
from sysid_lr.estimation._signals import Signals
from sysid_lr.estimation.certified import _tuning as tuning
from sysid_lr.estimation.certified._family import Estimate
from sysid_lr.estimation.certified._refinement import Refinement
from sysid_lr.estimation.certified._search import Fold, Selection
from sysid_lr.estimation.selection._holdout import excerpt, rearranged
from sysid_lr.estimation.selection._ranking import is_as_good
from sysid_lr.objectives._simulation_error import Experiment
from sysid_lr.solver._problem import Status


def final_choice(folds: list[Fold], whole: Signals, refine: Refinement, monitor: Monitor) -> Selection:
    final = _FinalChoice(folds, whole, refine, monitor)
    deepest = max(estimate.depth for fold in folds for estimate in fold.winners)
    return monitor.run([lambda _: final.no_worse_than_simpler(deepest)])[0]


def from_rest(
    estimate: Estimate, whole: Signals, resting: Signals, refine: Refinement, monitor: Monitor
) -> Estimate | None:
    """Refined to start at rest, unless BIC prefers free initial states after as many steps."""
    free, steady = (
        refine(estimate, signals, monitor, tuning.REST_STEPS, gently=True) for signals in (whole, resting)
    )
    penalty = estimate.starts.size * np.log(whole.samples) / (whole.samples * whole.ny)
    is_better = steady.training_error <= free.training_error * np.exp(penalty)
    return replace(steady, status=estimate.status) if is_better else None


@dataclass
class _FinalChoice:
    folds: list[Fold]
    whole: Signals
    refine: Refinement
    monitor: Monitor
    _finished: dict[Estimate, Estimate] = field(default_factory=dict)

    def no_worse_than_simpler(self, depth: int) -> Selection:
        """From the structures up to this depth, unless those below it fit the training data better."""
        selection = self._across_folds(depth)
        if depth == 0 or self.monitor.stopped:
            return selection
        below = 0 if selection.chosen.family.is_open else depth - 1  # an open choice may skip some degrees
        simpler_error = min(fold.choice(below).training_error for fold in self.folds)
        if selection.estimate.training_error < tuning.CLEARLY_BETTER * simpler_error:
            return selection
        simpler = self.no_worse_than_simpler(below)
        return min(selection, simpler, key=lambda each: each.estimate.training_error)

    def _across_folds(self, depth: int) -> Selection:
        """The one fold's choice, or the consensus of several."""
        choices = [fold.choice(depth) for fold in self.folds]
        finished = self._finish(list(zip(choices, self.folds, strict=True)))
        certain = [at for at, choice in enumerate(choices) if _is_certain(choice)]
        are_certain = 2 * len(certain) >= len(choices)
        at = min(certain if are_certain else range(len(choices)), key=lambda at: finished[at].training_error)
        estimate = finished[at]
        if len(choices) > 1 and not (are_certain or self.monitor.stopped):
            rivals = self._finish([(rival, fold) for fold in self.folds for rival in _rivals(fold, depth)])
            at, estimate = self._consensus(finished, rivals)
        return Selection(estimate, choices[at], self.folds[at].tried, self.folds[at].skipped)

    def _consensus(self, choices: list[Estimate], rivals: list[Estimate]) -> tuple[int, Estimate]:
        """One certified model that behaves like the average of several, and the choice that it grew from.

        Nonlinear models that fit a short record equally well can differ widely on other inputs, and their
        average is better than nearly any one of them. An average is no state-space model, though. So the
        nearest choice is refined on the record together with the average's response to similar inputs.
        """
        u = rearranged(np.vstack(self.whole.inputs))
        silent = Experiment.of(u, np.zeros((len(u), self.whole.ny)))
        responses = {member: member.run([silent], member.starts[:1]).errors[0] for member in choices + rivals}
        outer = len(responses) // 4  # left out at either end, so that a wild member has no say
        average = np.sort(list(responses.values()), axis=0)[outer : len(responses) - outer].mean(axis=0)
        at = int(np.argmin([np.sum((responses[choice] - average) ** 2) for choice in choices]))
        nearest, state, steps = choices[at], tuning.CONSENSUS_START, tuning.CONSENSUS_STEPS
        example = [Experiment.of(u, average)], nearest.starts[:1]
        return at, self.refine.with_examples(nearest, self.whole, *example, state, self.monitor, steps)

    def _finish(self, entries: list[tuple[Estimate, Fold]]) -> list[Estimate]:
        new = {estimate: fold.signals for estimate, fold in entries if estimate not in self._finished}
        ends = self.monitor.share([partial(self._on_the_whole, *entry) for entry in new.items()])
        self._finished.update(zip(new, ends, strict=True))
        return [self._finished[estimate] for estimate, _ in entries]

    def _on_the_whole(self, estimate: Estimate, part: Signals) -> Estimate:
        whole, size = self.whole, part.samples * tuning.EXCERPT_GROWTH
        while 3 * size <= whole.samples:
            longer = excerpt(whole, size)
            estimate = self.refine(estimate.restarted(longer), longer, self.monitor)
            size *= tuning.EXCERPT_GROWTH
        if part.lengths != whole.lengths:
            estimate = estimate.restarted(whole)
        elif part.fitted_samples == whole.fitted_samples:
            return estimate
        if estimate.family.is_linear or whole.samples >= 2 * part.samples:
            return self.refine(estimate, whole, self.monitor)
        # Early stopping has found how much fitting these data bear. The held-out part gets its share of that.
        steps = max(tuning.FINAL_STEPS, estimate.refinements // 3)
        # Bolder steps would bend the given states in ways that no output shows.
        result = self.refine(estimate, whole, self.monitor, steps, gently=estimate.is_from_given_states)
        return replace(result, status=estimate.status) if result.status is Status.MAX_ITERATIONS else result


def _is_certain(estimate: Estimate) -> bool:
    """Whether the data leave no room for models that fit as well but behave differently."""
    return estimate.family.is_linear or estimate.training_error <= tuning.EXACT


def _rivals(fold: Fold, depth: int) -> list[Estimate]:
    """The refined estimates that the held-out data cannot tell from the best one."""
    scores = {estimate: estimate.score(fold.signals) for estimate in fold.tried if estimate.depth <= depth}
    best = min(scores.values(), key=lambda score: score.error)
    rivals = [each for each, score in scores.items() if each.refinements and is_as_good(score, best)]
    # Rivals from other states would draw the result away from those that the user gave.
    return [rival for rival in rivals if rival.is_from_given_states or fold.signals.states is None]
