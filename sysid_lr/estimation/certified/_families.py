"""A fit in which families or guarantees compete on held-out data: Family="network" and Family="auto"."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from sysid_lr._typing import Array
from sysid_lr.estimation._finish import Outcome
from sysid_lr.estimation._preparation import Task
from sysid_lr.estimation.certified import _tuning as tuning
from sysid_lr.estimation.certified._advice import on_contraction, on_gain_limit
from sysid_lr.estimation.certified._family import Estimate, Family
from sysid_lr.estimation.certified._pipeline import Pipeline
from sysid_lr.estimation.certified._plan import Plan
from sysid_lr.estimation.certified._search import Fold, Selection, joined
from sysid_lr.estimation.certified.network._family import Network
from sysid_lr.estimation.certified.network._starts import LinearStarts
from sysid_lr.estimation.certified.polynomial._pipeline import first_polynomial
from sysid_lr.estimation.predictors._filters import autoregression
from sysid_lr.estimation.selection._ranking import Score, is_as_good, simplest_of_the_best
from sysid_lr.models._report import Candidate
from sysid_lr.network._layout import Layout


class Entry(NamedTuple):
    """What one family has reached under one guarantee."""

    family: str
    folds: list[Fold]
    choices: list[Estimate]  # of each fold
    score: Score  # over all the folds

    @classmethod
    def of(cls, family: str, folds: list[Fold]) -> "Entry":
        choices = [fold.choice() for fold in folds]
        scores = [choice.score(fold.signals) for choice, fold in zip(choices, folds, strict=True)]
        return cls(family, folds, choices, Score.pooled(scores))

    @property
    def structure(self) -> Candidate:
        """The middle one of the folds' choices."""
        families = sorted((each.family for each in self.choices), key=attrgetter("size"))
        return families[len(families) // 2].row

    @property
    def is_bounded(self) -> bool:
        return self.structure.Stability == "bounded"

    def row(self, unit: float) -> Candidate:
        errors = [(each.training_error, each.validation_error) for each in self.choices]
        training, held_out = (unit * np.mean(errors, axis=0)).tolist()
        return replace(self.structure, TrainingError=training, ValidationError=held_out, Family=self.family)


class FamilyPipeline(Pipeline):
    def __init__(self, task: Task, plan: Plan, orders: list[int], starts: LinearStarts) -> None:
        super().__init__(task, plan, orders)
        typical = Layout(max(orders), plan.units or tuning.TYPICAL_UNITS, self.whole.nu, self.whole.ny)
        self._part, self._splits = self.splits(len(typical.free), True, True)
        self._starts = starts
        self._entries: list[Entry] = []

    def fit(self) -> Selection | None:
        """None if nothing is better than a linear model."""
        plan, is_auto = self.plan, self.plan.family == "auto"
        if is_auto:
            self._enter(partial(self.networks, "contracting", self.orders, has_units=False))
        self._enter(partial(self.networks, "contracting", self.orders))
        if is_auto and plan.max_gain is None:
            self._enter(self._polynomials)
        contracting = list(self._entries)
        best = simplest_of_the_best(contracting, attrgetter("score"))
        if plan.max_gain is None and (plan.bounded or is_auto):  # if not admitted, it shows what that costs
            orders = self.orders if plan.bounded else [best.structure.Order]
            self._enter(partial(self.networks, "bounded", orders))
        if plan.bounded and self._is_held_back(0.0):
            selection = self._grown(self.settled(self._entries[-1].folds))
            if selection.estimate.training_error < best.score.error:  # else the rest of the record undid it
                return selection if self._is_nonlinear(selection.estimate) else None
        if best.structure.Family == "linear":
            return None
        # Where the families tie, each fold picks its own, and their consensus is better than either.
        least = min((entry.score for entry in contracting), key=attrgetter("error"))
        tied = [entry.folds for entry in contracting if is_as_good(entry.score, least)]
        selection = self.settled(joined(tied))
        return self._grown(selection) if self._is_nonlinear(selection.estimate) else None

    def _is_nonlinear(self, estimate: Estimate) -> bool:
        """Whether it also predicts better than the default linear fit, by more than its parameters explain.

        Held-out blocks cannot tell: a nonlinear model can follow a drift across them, or invert a controller.
        """
        if self.plan.family != "auto":
            return True
        order, whole = estimate.family.order, self.whole
        errors = [error @ whole.scaling.y_matrix.T for error in estimate.run(whole.experiments).errors]
        of_linear = self._starts.errors(order)
        # Other delays leave out other first samples.
        masks = [e.fitted[-len(other) :] for e, other in zip(whole.experiments, of_linear, strict=True)]
        lead = _one_step_loss(of_linear, masks) - _one_step_loss(errors, masks)
        extra = estimate.family.parameters + estimate.starts.size - self._starts.default(order).parameters
        return lead > min(2 * extra / whole.samples, tuning.NONLINEAR_LEAD)

    def _grown(self, selection: Selection) -> Selection:
        """A record that is much longer than the excerpt may bear out more units."""
        best = estimate = selection.estimate
        whole, monitor, idle = self.whole, self.task.monitor, 0
        if not (isinstance(estimate.family, Network) and whole.samples >= 2 * self._part.samples):
            return selection
        while (
            idle < tuning.IDLE_GROWTH and not monitor.stopped and (richer := estimate.family.richer(whole)[0])
        ):
            grow = partial(self.refine.from_every_start, richer[0], estimate, whole, monitor)
            estimate = replace(self.task.run(grow)[0], depth=estimate.depth + 1)
            idle = 0 if estimate.training_error < (1 - tuning.GROWTH_GAIN) * best.training_error else idle + 1
            best = min(best, estimate, key=lambda each: each.score(whole).error)
        return selection._replace(estimate=best)

    def _enter(self, search: Callable[[], Entry]) -> None:
        if not (self._entries and self.task.monitor.stopped):
            self._entries.append(self.task.run(search))

    def networks(self, kind: str, orders: list[int], has_units: bool = True) -> Entry:
        def first(order: int) -> Family:
            starts = self._starts.of(order, self.plan, self._part, self.whole)
            linear = Network.linear(starts, kind, self.plan, self.whole)
            return linear.larger() if has_units else linear

        return Entry.of("network" if has_units else "linear", self.searched(first, orders, self._splits))

    def _polynomials(self) -> Entry:
        first = partial(first_polynomial, plan=self.plan, part=self._part, whole=self.whole)
        return Entry.of("polynomial", self.searched(first, self.orders, self._splits))

    def _is_held_back(self, lead: float) -> bool:
        """Whether a bounded network leads every contracting model by that much, and by more than chance."""
        *contracting, last = self._entries
        lead = max(lead, last.score.margin, tuning.BOUNDED_LEAD / self.whole.samples)
        bounded = last.score._replace(margin=lead)
        return last.is_bounded and not any(is_as_good(entry.score, bounded) for entry in contracting)

    def _is_limiting(self, limit: float, model: Any) -> bool:
        """A limit far below the data's own gain leaves so little to fit that the search may not reach it."""
        z = self.task.z
        u, y = (np.linalg.norm(np.vstack(side).std(axis=0)) for side in (z._inputs, z._outputs))
        return 2 * limit * u < y or model.gain_bound() > tuning.AT_GAIN * limit

    def with_families(self, outcome: Outcome, chosen: Candidate | None) -> Outcome:
        """With what each family reached. `chosen` is the structure of a model that is not linear."""
        name = (chosen.Family, chosen.Stability) if chosen else ("linear", "contracting")
        rows = [entry.row(self.whole.unit) for entry in self._entries]
        outcome.report.Skipped = [row for entry in self._entries for row in entry.folds[0].skipped]
        outcome.report.Families = [replace(row, Chosen=(row.Family, row.Stability) == name) for row in rows]
        if (limit := self.plan.max_gain) and chosen and self._is_limiting(limit, outcome.model):
            return outcome._replace(advice=(*outcome.advice, on_gain_limit(limit)))
        is_held_back = not self.plan.bounded and self._is_held_back(tuning.HELD_BACK)
        if is_held_back and (
            chosen or self._is_nonlinear(self._entries[-1].choices[0].restarted(self.whole))
        ):
            return outcome._replace(advice=(*outcome.advice, on_contraction(rows)))
        return outcome


def _one_step_loss(errors: list[Array], masks: list[Array]) -> float:
    """The logarithm of the product of the variances that an autoregression leaves."""
    kept = [error[-len(mask) :] * mask[:, None] for error, mask in zip(errors, masks, strict=True)]
    return float(np.log(autoregression(kept)[1].var(axis=0) + 1e-300).sum())
