"""The paper's pipeline: choose the structure and the surrogate states by rough fits, then solve exactly."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from sysid_lr.estimation._monitor import Monitor
from sysid_lr.estimation._signals import Signals
from sysid_lr.estimation.certified._family import Estimate
from sysid_lr.estimation.certified._search import Selection, search
from sysid_lr.estimation.certified.polynomial._convex import convex_fit
from sysid_lr.estimation.certified.polynomial._family import Polynomial
from sysid_lr.estimation.certified.polynomial._surrogates import Surrogate


def paper_fit(
    first: Callable[[int], Polynomial],
    orders: list[int],
    splits: list[Signals],
    whole: Signals,
    monitor: Monitor,
) -> Selection:
    family = first(orders[0]) if len(orders) == 1 else None
    if family and len(family.surrogates) == 1 and not family.is_open:  # nothing to choose
        estimate = _optimum(family, whole, monitor)
        return Selection(estimate, estimate, [estimate])

    (fold,) = search(lambda order: family or first(order), orders, splits, whole, _rough_fits, monitor)
    chosen = fold.choice()
    results = [] if monitor.stopped else monitor.run([partial(_optimum, chosen.family, whole)])
    if monitor.stopped:  # an early iterate of that solve can be far worse than the candidate
        results.append(chosen.restarted(whole).scored(whole))
    return Selection(min(results, key=lambda result: result.training_error), chosen, fold.tried, fold.skipped)


def _rough_fits(
    family: Polynomial, parent: Estimate | None, signals: Signals, monitor: Monitor
) -> list[Estimate]:
    """One for each kind of surrogate states, the best first."""
    estimates = monitor.run([partial(_rough_fit, family, each, signals) for each in family.surrogates])
    return sorted(estimates, key=lambda estimate: estimate.score(signals).error)


def _rough_fit(family: Polynomial, surrogate: Surrogate, signals: Signals, monitor: Monitor) -> Estimate:
    """Its family lists its own surrogate first, for the exact solve."""
    family = replace(family, surrogates=sorted(family.surrogates, key=lambda each: each is not surrogate))
    return convex_fit(family, surrogate.states(signals, family.plan), signals, monitor, rough=True).scored(
        signals
    )


def _optimum(family: Polynomial, whole: Signals, monitor: Monitor) -> Estimate:
    estimate = convex_fit(family, family.surrogates[0].states(whole, family.plan), whole, monitor)
    return estimate.restarted(whole, steps=1).scored(whole)
