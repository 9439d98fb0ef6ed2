"""Go up through the structures and the orders, on each fold of the data, for as long as that pays."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from sysid_lr.estimation._monitor import Monitor
from sysid_lr.estimation._signals import Signals
from sysid_lr.estimation.certified import _tuning as tuning
from sysid_lr.estimation.certified._family import Estimate, Family
from sysid_lr.estimation.selection._ranking import is_as_good, simplest_of_the_best
from sysid_lr.models._report import Candidate

# Fits one structure, given the best model of the one below, and returns each start's end, the best first.
Fitter: TypeAlias = Callable[[Any, Estimate | None, Signals, Monitor], list[Estimate]]


class Fold(NamedTuple):
    """One split of the data, and what has been tried on it."""

    signals: Signals
    tried: list[Estimate]
    winners: list[Estimate]  # the best estimate of each structure
    skipped: list[Candidate]  # the structures that were too large to try

    def include(self, other: "Fold") -> None:
        self.tried.extend(other.tried)
        self.winners.extend(other.winners)
        self.skipped.extend(other.skipped)

    def choice(self, depth: float = np.inf) -> Estimate:
        """Among the structures up to that depth."""
        among = [estimate for estimate in self.winners if estimate.depth <= depth]
        return simplest_of_the_best(among, lambda estimate: estimate.score(self.signals))


def joined(searches: list[list[Fold]]) -> list[Fold]:
    """The folds of several searches on the same splits, as those of one."""
    folds: dict[int, Fold] = {}
    for fold in chain(*searches):
        folds.setdefault(id(fold.signals), Fold(fold.signals, [], [], [])).include(fold)
    return list(folds.values())


class Selection(NamedTuple):
    """What a pipeline ends with."""

    estimate: Estimate  # on the whole record
    chosen: Estimate  # the candidate that it came from
    tried: list[Estimate]
    skipped: Sequence[Candidate] = ()

    def candidates(self, whole: Signals, refined: bool) -> list[Candidate]:
        """The rows of the report, with the errors under the user's weight."""
        return [
            replace(
                estimate.family.row,
                States=estimate.origin,
                Stage="refinement" if refined else "convex",
                TrainingError=whole.unit * estimate.training_error,
                ValidationError=whole.unit * estimate.validation_error,
                Chosen=estimate is self.chosen,
            )
            for estimate in self.tried
        ]


def search(
    first: Callable[[int], Family],
    orders: Sequence[int],
    splits: list[Signals],
    whole: Signals,
    fit: Fitter,
    monitor: Monitor,
) -> list[Fold]:
    """`first` gives the simplest structure of an order."""
    folds, left = [Fold(signals, [], [], []) for signals in splits], list(orders)
    while left:
        families = [first(left.pop(0))]
        is_cheap = families[0].is_linear and not families[0].richer(whole)[0]
        while left and (is_cheap or len(families) < tuning.ORDERS_AT_ONCE):
            families.append(first(left.pop(0)))
        pairs = [(fold, family) for fold in folds for family in families]
        jobs = [partial(_one_order, family, fold.signals, whole, fit) for fold, family in pairs]
        for (fold, _), found in zip(pairs, monitor.run(jobs), strict=False):
            fold.include(found)
        folds = [fold for fold in folds if fold.winners]
        if monitor.stopped or np.median([fold.choice().family.order for fold in folds]) < families[0].order:
            break
    return folds


def _one_order(family: Family, signals: Signals, whole: Signals, fit: Fitter, monitor: Monitor) -> Fold:
    _, tried, winners, skipped = fold = Fold(signals, [], [], [])
    families, parent, idle = [family], None, 0
    while families and not (parent and monitor.stopped):
        depth = parent.depth + 1 if parent else 0
        ranked = [[replace(e, depth=depth) for e in fit(each, parent, signals, monitor)] for each in families]
        bests = [estimates[0] for estimates in ranked]
        parent = min(bests, key=lambda estimate: estimate.score(signals).error)
        is_idle = any(is_as_good(old.score(signals), parent.score(signals)) for old in winners)
        idle = idle + 1 if is_idle else 0
        tried += [estimate for estimates in ranked for estimate in estimates]
        winners += bests
        if family.is_open and idle >= tuning.IDLE_STEPS:
            break
        families, too_large = parent.family.richer(whole)
        skipped += [row for row in too_large if not any(row.Degree == old.Degree for old in skipped)]
    return fold
