"""Decide what kind of record this is, and how many states it supports.

The search starts from the most general assumptions that the options allow, and drops what the data do not
call for. Each decision is between two fits, by BIC.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sysid_lr.estimation._feedback import opposes_errors
from sysid_lr.estimation._monitor import Monitor
from sysid_lr.estimation._rest import moves, seems_at_rest, starts_near_zero
from sysid_lr.estimation._signals import Signals
from sysid_lr.estimation.certified import _tuning as tuning
from sysid_lr.estimation.certified.linear._fit import (
    Assumptions,
    Fitter,
    LinearFit,
    best,
    first_colour,
    is_slight,
)
from sysid_lr.estimation.predictors._filters import autoregression
from sysid_lr.estimation.predictors._minimisation import Weight
from sysid_lr.estimation.predictors._realization import Realization
from sysid_lr.models._linear import spectral_radius


@dataclass(frozen=True, eq=False)
class LinearSearch:
    signals: Signals
    fitter: Fitter
    starts: Sequence[tuple[str, Realization]]  # of the highest order, each with its origin
    orders: Sequence[int]  # those that the user listed; fewer states than the first are tried too
    weight: Weight  # of the free run's errors
    level: bool = True
    initial_state: str = "auto"
    disturbance: str = "auto"
    feedthrough: bool | str = False
    keeps_order: bool = False

    @property
    def _monitor(self) -> Monitor:
        return self.fitter.monitor

    def by_order(self) -> list[LinearFit]:
        """A fit of each order that matters, from the highest down, under the disturbance that suits."""
        state = "estimate" if self.initial_state == "auto" else self.initial_state
        white = Assumptions("each" if self.level else "none", state, bool(self.feedthrough), self.weight)
        plain = self._highest(white, self.starts)
        return self._monitor.run([lambda _: self._or_a_trend(self._under_the_disturbance(plain), plain)])[0]

    def _or_a_trend(self, fits: list[LinearFit], plain: LinearFit) -> list[LinearFit]:
        """A steady drift poses as a slow pole. As it could hide missed dynamics, it must leave no colour."""
        fit = supported(fits)
        is_suspect = fit.needs_more or fit.assumptions.colour is not None or _is_slow(fit, tuning.SETTLING)
        if not (is_suspect and self.level and self.disturbance == "auto"):
            return fits
        top = self._again(plain, level="trend", weight=self._likely_weight)
        has_lost_a_pole = _is_slow(plain, tuning.SETTLING) or _is_slow(top, tuning.SETTLING)
        if has_lost_a_pole and not (self._monitor.stopped or _is_white(top, tuning.WHITE)):
            top = self._with_slow_poles_placed_afresh(top)
        if self._monitor.stopped or not _is_white(top, tuning.WHITE):
            return fits
        trending = self._descent(top)
        return trending if supported(trending).bic < fit.bic else fits

    def _with_slow_poles_placed_afresh(self, fit: LinearFit) -> LinearFit:
        """Those that a drift had taken are stuck near one, and the plant may need them back."""
        order, radii = fit.order, np.abs(np.linalg.eigvals(fit.model.A))
        kept = int(np.sum(radii < 1 - tuning.HIGH_PASS / max(self.signals.lengths)))
        fit = (
            fit if kept else replace(LinearFit.first_order(self.signals, fit.assumptions), origin=fit.origin)
        )
        while fit.order > max(kept, 1):
            fit = fit.pruned()
        while fit.order < order:
            fit = self.fitter.trial(fit, steps=tuning.START_STEPS).grown()
        return self.fitter.trial(fit)

    @property
    def _likely_weight(self) -> Weight:
        """Likelihoods compare only if each output is weighted by its own noise."""
        return "separate" if self.signals.weight is None else self.weight

    def _under_the_disturbance(self, plain: LinearFit) -> list[LinearFit]:
        likely = plain.assumptions._replace(weight=self._likely_weight)
        may_whiten = self.disturbance == "estimate" or (self.disturbance == "auto" and _is_coloured(plain))
        if may_whiten and not self._monitor.stopped:
            colour = first_colour(self.signals.ny)
            top = self._highest(likely._replace(colour=colour), [(plain.origin, plain.model), *self.starts])
            fits = self._descent(top)
            if self._monitor.stopped or self.disturbance == "estimate":
                return [plain] if self._monitor.stopped else fits
            chosen = supported(fits)
            if _wanders(chosen) and chosen is self._duel(chosen, colour=None):
                return self._without_harm(fits, plain)
        return self._descent(self._again(plain, weight=likely.weight) if self.signals.ny > 1 else plain)

    def restricted(self, fit: LinearFit, others: Sequence[LinearFit]) -> LinearFit:
        """Without the assumptions that the data do not call for, and converged."""
        if self.feedthrough == "auto":
            fit = self._with_feedthrough_decided(fit)
        if self.initial_state == "auto":
            fit = self._with_start_decided(fit, others)
        has_level = fit.assumptions.level == "each"
        if has_level and len(self.signals.experiments) > 1:
            fit = self._duel(fit, level="shared")
        # What wanders has no level of zero. Far from zero input, a level of zero would be chance.
        u = np.vstack(self.signals.inputs)
        if has_level and fit.assumptions.colour is None and (np.abs(u).min(axis=0) <= u.std(axis=0)).all():
            fit = self._duel(fit, level="none")
        if fit.assumptions.colour is None and self.signals.ny > 1 and not self._monitor.stopped:
            fit = fit.assuming(weight=self.weight)
        return self.fitter.converged(fit)

    def _with_feedthrough_decided(self, fit: LinearFit) -> LinearFit:
        better = self._duel(fit, direct=False)
        if better is fit and _opposes_gain(fit):
            without = self._again(fit, direct=False)
            return without if self._may_be_a_controller(fit, without) else fit
        return better

    def _may_be_a_controller(self, direct: LinearFit, without: LinearFit) -> bool:
        """A controller's answer to the disturbance looks like feedthrough of the opposite sign."""
        return _opposes_gain(direct) and self._has_feedback(without) and is_slight(direct, without)

    def _with_start_decided(self, fit: LinearFit, others: Sequence[LinearFit]) -> LinearFit:
        """A known start is a risk, worth taking only where it pins the gains down."""
        pairs = zip(self.signals.inputs, self.signals.outputs, strict=True)
        seems_steady = all(seems_at_rest(u, y) and (self.level or starts_near_zero(u, y)) for u, y in pairs)
        for state in ["steady"] if seems_steady else tuning.NARROWER:
            rival = self._steady(fit) if seems_steady else self._duel(fit, initial_state=state)
            if rival is not fit and tuning.NARROWER[state] * _spread(rival) < _spread(fit):
                if len(self.orders) > 1:
                    return rival
                # Without an initial state to estimate, the data may support another order.
                near = [each for each in others if abs(each.order - fit.order) == 1 and each.is_rival]
                starts = [LinearFit.start(self.signals, e.model, rival.assumptions, fit.origin) for e in near]
                return supported([rival, *(self.fitter.trial(start, rival) for start in starts)])
        return fit

    def _steady(self, fit: LinearFit) -> LinearFit:
        """For a record that seems to start at rest. Only a model that leaves nothing unexplained can deny it.

        One that lacks a state or a delay always gains from a false start, and its gain then goes far astray.
        """
        steady = self._again(fit, initial_state="steady")
        is_complete = not fit.needs_more and _is_white(fit)
        margin = tuning.NOT_AT_REST / max(*map(moves, self.signals.inputs), 1)
        return fit if is_complete and steady.bic > fit.bic + margin else steady

    def _highest(self, assumptions: Assumptions, starts: Sequence[tuple[str, Realization]]) -> LinearFit:
        """The best fit of the highest order. As many starts take a few steps as the budget allows."""
        order, signals = max(self.orders), self.signals
        begun = self._monitor.run([partial(_begun, signals, assumptions, *start) for start in starts])
        flops = signals.samples * signals.ny * (order**3 + (order * (signals.nu + signals.ny)) ** 2)
        begun = sorted(begun, key=lambda fit: fit.bic)[: max(int(tuning.START_FLOPS / flops), 1)]
        fits = self._monitor.run([partial(_briefly, self.fitter.limits, fit) for fit in begun])
        return self.fitter.trial(best(fits))

    def _descent(self, top: LinearFit) -> list[LinearFit]:
        """Drop one pole at a time, until no lower order can win and every listed one has been seen."""
        fits, is_open, samples = [top], not self.keeps_order, self.signals.fitted_samples
        while fits[-1].order > (1 if is_open else min(self.orders)) and not self._monitor.stopped:
            above, leader = fits[-1], best(fits)
            fits.append(fit := self.fitter.trial(above.pruned(), leader))
            savings = (fit.order - 1) * (above.parameters - fit.parameters) * math.log(samples) / samples
            is_open = is_open and fit.bic - savings <= leader.bic
        return fits

    def _without_harm(self, fits: list[LinearFit], plain: LinearFit) -> list[LinearFit]:
        """Whitening is right for a disturbance, but spoils the free run of a model that misses dynamics.

        So the colour is that of a richer model's errors, if that fits better. And a whitened model stays only
        if its free run is no further from the best one than such a disturbance explains.
        """
        fit = reference = supported(fits)
        if fit.order == max(self.orders):
            reference = best([fit, self._duel(self._richer(fit), colour=None)])
        if reference is not fit:
            fit = self._again(fit, colour=reference.assumptions.colour, fits_colour=False)
            fit = replace(fit, needs_more=True)
        is_whitened = fit.assumptions.colour is not None
        if is_whitened and self._is_explained(fit, reference):
            return _only(fit, fits) if fit.needs_more else fits
        free_run = plain if plain.order == fit.order else self._again(fit, colour=None, weight=self.weight)
        if is_whitened and self._has_feedback(reference) and _corrects_bias(fit, free_run, reference):
            return _only(fit, fits) if fit.needs_more else fits
        if is_whitened:
            high_passed = self._high_passed(free_run, plain)
            free_run = high_passed if self._is_explained(high_passed, reference) else free_run
        return _only(replace(free_run, needs_more=fit.needs_more), fits)

    def _richer(self, fit: LinearFit) -> LinearFit:
        """With two more states, so that they can be a resonance."""
        richer = self.fitter.trial(fit.grown(), steps=tuning.START_STEPS)
        return self.fitter.trial(richer.grown(), fit, tuning.START_STEPS)

    def with_other_gains(self, fit: LinearFit) -> LinearFit | None:
        """A model with more states or with feedthrough, if it fits better and has other gains."""
        if self._monitor.stopped or (_is_white(fit) and not fit.needs_more):
            return None
        rivals = [self._richer(fit)] if fit.order == max(self.orders) else []
        if not self.feedthrough:
            direct = self.fitter.trial(fit.assuming(direct=True), fit, tuning.START_STEPS)
            rivals += [direct] * (not self._may_be_a_controller(direct, fit))
        rival = best([fit, *rivals])
        change = np.linalg.norm(rival.gain - fit.gain)
        is_wrong = change > tuning.WRONG_GAIN * np.linalg.norm(rival.gain) and change > 3 * _spread(rival)
        return rival if is_wrong else None

    def _high_passed(self, fit: LinearFit, plain: LinearFit) -> LinearFit:
        """Removing only the slowest changes still keeps a drift from posing as a pole.

        The states that whitening found idle may serve the free run, as long as they are faster than that.
        """
        corner = max(1 - tuning.HIGH_PASS / max(self.signals.lengths), 0)
        colour = np.outer([1, corner], np.ones(self.signals.ny))
        least, richer = (self._again(each, colour=colour, fits_colour=False) for each in (fit, plain))
        while richer.order > least.order and spectral_radius(richer.model.A) > corner:
            richer = self.fitter.trial(richer.pruned())
        return best([least, richer]) if richer.order > least.order else least

    def _is_explained(self, fit: LinearFit, reference: LinearFit) -> bool:
        return fit.free_run(self.weight).chance_of_gain(reference.disturbances()) > tuning.SIGNIFICANCE

    def _has_feedback(self, fit: LinearFit) -> bool:
        """Then the best free run is biased, and no measure of anything."""
        return opposes_errors(self.signals.inputs, fit.result.all_errors, fit.gain)

    def _again(self, fit: LinearFit, **changes: object) -> LinearFit:
        return fit if self._monitor.stopped else self.fitter.trial(fit.assuming(**changes))

    def _duel(self, fit: LinearFit, **changes: object) -> LinearFit:
        """The better of this fit and one under the changed assumptions, which wins a tie."""
        return fit if self._monitor.stopped else best([self.fitter.trial(fit.assuming(**changes), fit), fit])


def _corrects_bias(whitened: LinearFit, free_run: LinearFit, reference: LinearFit) -> bool:
    """Under feedback, whitening is unbiased if it leaves white errors. Else it must move the gains.

    A plant that integrates has no gains to correct.
    """
    change = np.linalg.norm(whitened.gain - free_run.gain) / np.linalg.norm(whitened.gain)
    return _is_white(whitened) or bool(change > tuning.BIASED and not _is_slow(reference))


def _opposes_gain(fit: LinearFit) -> bool:
    return fit.assumptions.colour is not None and bool(np.vdot(fit.model.D, fit.gain) < 0)


def _is_coloured(fit: LinearFit) -> bool:
    return bool(autoregression(fit.result.all_errors)[0][:, 1:].any())


def _wanders(fit: LinearFit) -> bool:
    """Whether some disturbance is stronger at low frequencies. Else it cannot bias the gains."""
    return fit.assumptions.colour is not None and bool(np.greater(*fit.assumptions.colour).any())


def _is_slow(fit: LinearFit, time_constants: float = 1) -> bool:
    """Whether the record is shorter than that many of its slowest."""
    return spectral_radius(fit.model.A) > 1 - time_constants / max(fit.signals.lengths)


def _is_white(fit: LinearFit, share: float = tuning.NEARLY_WHITE) -> bool:
    errors = fit.result.all_errors
    left = autoregression(errors)[1].var(axis=0)
    return bool((left >= share * np.vstack(errors).var(axis=0)).all())


def _spread(fit: LinearFit) -> float:
    return float(np.linalg.norm(fit.gain_sd))


def _only(fit: LinearFit, fits: list[LinearFit]) -> list[LinearFit]:
    """This fit in place of the one of its order, with the others no longer in the running."""
    return [fit if other.order == fit.order else replace(other, is_rival=False) for other in fits]


def _begun(
    signals: Signals, assumptions: Assumptions, origin: str, model: Realization, _: Monitor
) -> LinearFit:
    return LinearFit.start(signals, model, assumptions, origin)


def _briefly(limits: tuple[int | None, float], fit: LinearFit, monitor: Monitor) -> LinearFit:
    return Fitter(monitor, limits).trial(fit, steps=tuning.START_STEPS)


def supported(fits: Sequence[LinearFit]) -> LinearFit:
    """The best by BIC, or the next higher order by AIC if its extra state leaves the model no slower.

    A spurious slow pole can ruin the gain, while a fast one costs little and is what most plants have.
    """
    fits = [fit for fit in fits if fit.is_rival]
    chosen = best(fits)
    for fit in sorted(fits, key=lambda fit: fit.order):
        is_no_slower = spectral_radius(fit.model.A) <= spectral_radius(chosen.model.A) ** tuning.NO_SLOWER
        if fit.order == chosen.order + 1 and is_no_slower and fit.aic < chosen.aic:
            chosen = fit
    return chosen
