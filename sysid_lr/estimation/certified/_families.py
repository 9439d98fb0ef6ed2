"""A fit in which families or guarantees compete on held-out data: Family="network" and Family="auto"."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sysid_lr.estimation._preparation import Task
from sysid_lr.estimation.certified import _tuning as tuning
from sysid_lr.estimation.certified._family import Estimate, Family
from sysid_lr.estimation.certified._pipeline import Pipeline
from sysid_lr.estimation.certified._plan import Plan
from sysid_lr.estimation.certified._search import Fold
from sysid_lr.estimation.certified.network._family import Network
from sysid_lr.estimation.certified.network._starts import LinearStarts
from sysid_lr.estimation.certified.polynomial._pipeline import first_polynomial
from sysid_lr.estimation.selection._ranking import Score, simplest_of_the_best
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
        return sorted((each.family for each in self.choices), key=lambda f: f.size)[
            len(self.choices) // 2
        ].row()

    @property
    def is_bounded(self) -> bool:
        return self.structure.Stability == "bounded"

    def row(self, unit: float, is_chosen: bool) -> Candidate:
        errors = unit * np.mean(
            [(each.training_error, each.validation_error) for each in self.choices], axis=0
        )
        training, held_out = errors.tolist()
        return replace(
            self.structure,
            TrainingError=training,
            ValidationError=held_out,
            Chosen=is_chosen,
            Family=self.family,
        )


class FamilyPipeline(Pipeline):
    def __init__(self, task: Task, plan: Plan, orders: list[int], starts: LinearStarts) -> None:
        super().__init__(task, plan, orders)
        typical = Layout(max(orders), plan.units or tuning.TYPICAL_UNITS, self.whole.nu, self.whole.ny)
        self._part, self._splits = self.splits(len(typical.free), True, True)
        self._starts = starts

    def entries(self) -> list[Entry]:
        """A bounded network competes even where it is not admitted, to show what contraction costs."""
        plan, is_auto = self.plan, self.plan.family == "auto"
        entries: list[Callable[[], Entry]] = [partial(self.networks, "contracting")]
        if is_auto:
            entries.insert(0, partial(self.networks, "contracting", units=0))
        if is_auto and plan.max_gain is None:
            entries.append(self._polynomials)
        if (is_auto or plan.bounded) and plan.max_gain is None:
            entries.append(partial(self.networks, "bounded"))
        found: list[Entry] = []
        for entry in entries:
            found += [] if found and self.task.monitor.stopped else [self.task.run(entry)]
        return found

    def networks(self, kind: str, units: int = tuning.UNITS[0]) -> Entry:
        def first(order: int) -> Family:
            starts = self._starts.of(order, self.plan, self._part, self.whole)
            return Network.of(starts, kind, self.plan, self.whole, units)

        return Entry.of("network" if units else "linear", self.searched(first, self._splits))

    def _polynomials(self) -> Entry:
        first = partial(first_polynomial, plan=self.plan, part=self._part, whole=self.whole)
        return Entry.of("polynomial", self.searched(first, self._splits))


def winner(entries: list[Entry], admits_bounded: bool) -> Entry:
    """In a tie the stronger guarantee wins, and then the smaller model."""
    admitted = [entry for entry in entries if admits_bounded or not entry.is_bounded]
    largest = max(entry.score.parameters for entry in admitted)

    def rank(entry: Entry) -> Score:
        return entry.score._replace(parameters=entry.score.parameters + largest * entry.is_bounded)

    return simplest_of_the_best(admitted, rank)


def with_timing_decided(task: Task, plan: Plan, order: int, starts: LinearStarts) -> Plan:
    """A linear fit proposes the delays and the feedthrough. It may see little, so small networks check."""
    options, delays = task.options, np.array(plan.delays)
    directs = [starts.has_feedthrough(order) if options.Feedthrough == "auto" else plan.feedthrough]
    proposal = plan.delays, directs[0]
    if options.Feedthrough == "auto" and (delays.any() or not directs[0]):
        directs = [False, True]
    settings = [(plan.delays, direct) for direct in directs]
    if options.InputDelay == "auto" and delays.any():
        sooner = tuple((delays - 1).clip(0).tolist())
        settings = [*(((0,) * len(delays), direct) for direct in directs), (sooner, directs[0]), proposal]
    plans = [replace(plan, delays=each, feedthrough=direct) for each, direct in dict.fromkeys(settings)]
    if len(plans) == 1:
        return plans[0]

    def score(each: Plan) -> Score:
        probe = replace(each, units=tuning.TIMING_UNITS, max_gain=None)
        found = FamilyPipeline(task, probe, [order], starts).networks("bounded").score
        return found._replace(parameters=plans.index(each))

    return simplest_of_the_best(plans, score)
