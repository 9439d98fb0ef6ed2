"""Dead times: scans over a long range, then a search from their answers with unbiased models."""

from dataclasses import dataclass, replace
from operator import attrgetter
from typing import NamedTuple

import numpy as np
import scipy.signal
from numpy.lib.stride_tricks import sliding_window_view

from sysid_lr._qr import svd
from sysid_lr._typing import Array
from sysid_lr.estimation._feedback import opposes_errors
from sysid_lr.estimation._monitor import Monitor
from sysid_lr.estimation._signals import Signals
from sysid_lr.estimation.certified import _tuning as tuning
from sysid_lr.estimation.certified.linear._fit import (
    Assumptions,
    Fitter,
    LinearFit,
    first_colour,
    is_slight,
    lags,
)
from sysid_lr.estimation.predictors._realization import Realization
from sysid_lr.estimation.selection._holdout import excerpt
from sysid_lr.estimation.subspace._regression import samples_needed, shortest_horizon
from sysid_lr.estimation.subspace._search import SubspaceSearch
from sysid_lr.objectives._simulation_error import Experiment

_score = attrgetter("score")


def longest_delay(lengths: list[int]) -> int:
    """That is looked for by default."""
    return min(min(lengths) // 3, tuning.LONGEST_DELAY)


def input_delays(signals: Signals, order: int, feedthrough: bool | str, fitter: Fitter) -> Array:
    """The InputDelay of a model with or without feedthrough, or of the better of the two for "auto"."""
    least = np.ones(signals.nu, dtype=int)
    search = _Search.of(signals, least, least * max(longest_delay(signals.lengths), 1), fitter, 2, 2 * least)
    kinds = [False, True] if feedthrough == "auto" else [bool(feedthrough)]
    return _of_the_plant([replace(search, direct=direct).best(order) for direct in kinds], search) - 1


def polynomial_delays(signals: Signals, least: Array, most: Array, na: int, nb: Array) -> Array:
    """In samples from each input to the first output that shows it: 1 without dead time or feedthrough."""
    search, order = _Search.of(signals, least, most, Fitter(Monitor()), na, nb), max(na, int(nb.max()))
    found = [search.best(order)]
    if found[0].delays.min() == 0 < most.min():
        found.insert(0, replace(search, least=least.clip(1)).best(order))
    return _of_the_plant(found, search)


def _of_the_plant(found: "list[_Delayed]", search: "_Search") -> Array:
    """The best delays. The last of `found` may answer an input at once, which a controller would fake."""
    later, best = found[0], min(found, key=_score)
    if best is later or best.delays.min() > best.fit.assumptions.direct:
        return best.delays
    errors = later.fit.result.all_errors
    inputs = [u[-len(error) - 1 : -1] for u, error in zip(search.signals.inputs, errors, strict=True)]
    is_controller = is_slight(best.fit, later.fit) and opposes_errors(inputs, errors, later.fit.gain)
    return (later if is_controller else best).delays


class _Delayed(NamedTuple):
    fit: LinearFit
    delays: Array
    was_held: bool  # whether the inputs had their first values before the record; else they are unknown

    @property
    def score(self) -> float:
        """Each sample that is left out counts as a parameter, or a long delay could hide a step's rise."""
        signals, left_out = self.fit.signals, _left_out(self.delays, self.was_held)
        return self.fit.bic + 2 * left_out * len(signals.experiments) * signals.ny / signals.samples


@dataclass(frozen=True)
class _Search:
    signals: Signals
    least: Array
    most: Array
    fitter: Fitter
    na: int
    nb: Array
    direct: bool = False

    @classmethod
    def of(cls, signals: Signals, least: Array, most: Array, fitter: Fitter, na: int, nb: Array) -> "_Search":
        samples = max(tuning.DELAY_SAMPLES, tuning.SAMPLES_PER_DELAY * int(most.max()))
        return cls(excerpt(signals, samples), least, most, fitter, na, nb)

    def best(self, order: int) -> _Delayed:
        signals, limits = self.signals, (self.least, self.most)
        # ARX models see through a drift but not through noise on a slow response. Lags do the opposite.
        by_arx = _scan(signals, *limits, self.na, self.nb)[1]
        scans = [_scan(_lagged(signals, pole), *limits, 0, 0 * self.nb + 2) for pole in lags(signals.samples)]
        by_lags = min(scans, key=lambda scan: scan[0])[1]
        found = [self._downhill([self._start(None, at) for at in np.unique([by_arx, by_lags], axis=0)])]
        for reached in sorted({min(k, order) for k in (*range(2, tuning.GROWN_ORDERS + 1), order)} - {1}):
            last, models = found[-1], _subspace_model(_shifted(signals, by_arx, False), reached)
            starts = [self._start(model, by_arx) for model in models]
            if last.fit.order + 1 == reached:
                starts.append(last._replace(fit=last.fit.grown()))
            if starts and not self.fitter.monitor.stopped:
                found.append(self._downhill(starts))
        best = min(found, key=_score)
        if self.fitter.monitor.stopped or (best.delays == self.least).all():
            return best
        # A long delay lets a resonance pass for a free response. With its poles known, try without.
        return min(best, self._downhill([self._start(best.fit.model, self.least)]), key=_score)

    def _start(self, model: Realization | None, delays: Array) -> _Delayed:
        colour = first_colour(self.signals.ny)
        assumptions = Assumptions("each", "estimate", self.direct, "separate", colour)
        signals = _shifted(self.signals, delays, False)
        if model is None:
            return _Delayed(LinearFit.first_order(signals, assumptions), delays, False)
        return _Delayed(LinearFit.start(signals, model, assumptions, ""), delays, False)

    def _downhill(self, starts: list[_Delayed]) -> _Delayed:
        """Each delay in turn moves by strides that double while they pay, and halve when they do not."""
        trials = [start._replace(fit=self.fitter.trial(start.fit)) for start in starts]
        best = min((self._moved(each, each.delays, not each.was_held) for each in trials), key=_score)
        stride, seen, unit = 1, {tuple(best.delays)}, np.eye(self.signals.nu, dtype=int)
        while stride and not self.fitter.monitor.stopped:
            before = best
            for move in stride * np.vstack([unit, -unit]):
                if tuple(delays := np.clip(best.delays + move, self.least, self.most)) not in seen:
                    seen.add(tuple(delays))
                    best = self._moved(best, delays, best.was_held)
            stride = stride // 2 if best is before else 2 * stride
        return best

    def _moved(self, old: _Delayed, delays: Array, was_held: bool) -> _Delayed:
        """If that is better."""
        signals = _shifted(self.signals, delays, was_held)
        fit = self.fitter.trial(LinearFit.start(signals, old.fit.model, old.fit.assumptions, ""))
        return min(old, _Delayed(fit, delays, was_held), key=_score)


def _subspace_model(signals: Signals, order: int) -> list[Realization]:
    if samples_needed(shortest_horizon(order, signals.ny), order, signals.nu, signals.ny, signals.lengths):
        return []
    search = SubspaceSearch(signals.centred(), simulation=True, stable=True, direct=True)
    return [search.best([order])[0].model]


def _left_out(delays: Array, was_held: bool) -> int:
    return 0 if was_held else max(int(delays.max()) - 1, 0)


def _shifted(signals: Signals, delays: Array, was_held: bool) -> Signals:
    """For a model that has one sample of delay itself."""

    def shifted(e: Experiment) -> Experiment:
        times = np.arange(_left_out(delays, was_held), len(e.y) - 1)
        u = e.u[(times[:, None] + 1 - delays).clip(0), np.arange(signals.nu)]
        return Experiment.of(u, e.y[times])._replace(fitted=e.fitted[times])

    return signals.with_experiments(map(shifted, signals.experiments))


def _lagged(signals: Signals, pole: float) -> Signals:
    """With the inputs passed through a first-order lag, from rest."""
    lag = [1 - pole], [1, -pole]
    return signals.with_experiments(
        e._replace(u=scipy.signal.lfilter(*lag, e.u - e.u[0], axis=0)) for e in signals.experiments
    )


def _scan(signals: Signals, least: Array, most: Array, na: int, nb: Array) -> tuple[float, Array]:
    """The loss and the delays of the best ARX model, found one input at a time."""
    reach, experiments = int((most + nb).max()), signals.centred().experiments
    padded = [np.pad(e.u, ((reach, 0), (0, 0)), "edge") for e in experiments]
    inputs = [sliding_window_view(u, reach + 1, axis=0)[na:, :, ::-1] for u in padded]  # (time, input, lag)
    outputs = np.vstack([sliding_window_view(e.y, na + 1, axis=0) for e in experiments])
    delays, channels = least.copy(), range(signals.nu)
    for at in [*channels] * min(signals.nu, 2):
        candidates = [u[:, at, least[at] : most[at] + nb[at]] for u in inputs]
        others = [np.vstack([u[:, j, delays[j] : delays[j] + nb[j]] for u in inputs]) for j in channels]
        losses = _losses(outputs, others[:at] + others[at + 1 :], candidates, nb[at])
        delays[at] = least[at] + losses.argmin()
    return losses.min(), delays


def _losses(outputs: Array, others: list[Array], candidates: list[Array], width: int) -> Array:
    """Of the regressions on the outputs' past, the other regressors, and each run of `width` candidates."""
    runs = sliding_window_view(np.arange(candidates[0].shape[1]), width)
    edges, floor = np.cumsum([len(part) for part in candidates])[:-1], 1e-9 * len(outputs)
    gram, losses = np.zeros((len(runs), width, width)), np.zeros(len(runs))
    for part in candidates:
        for i, j in np.ndindex(width, width):
            gram[:, i, j] += np.einsum("tl,tl->l", part[:, i : i + len(runs)], part[:, j : j + len(runs)])
    for y in outputs.transpose(1, 0, 2):
        left, values, _ = svd(np.hstack([np.ones((len(y), 1)), y[:, :-1], *others]))
        basis = left[:, values > 1e-12 * values[0]]
        residual = y[:, -1] - basis @ (basis.T @ y[:, -1])
        pairs = zip(candidates, np.split(np.column_stack([basis, residual]), edges), strict=True)
        products = np.sum([np.einsum("tl,tc->lc", *pair) for pair in pairs], axis=0)[runs]
        with_basis, with_y = products[:, :, :-1], products[:, :, -1:]
        own = gram - with_basis @ with_basis.transpose(0, 2, 1) + floor * np.eye(width)
        explained = np.sum(with_y * np.linalg.solve(own, with_y), axis=(1, 2))
        losses += np.log(np.maximum(residual @ residual - explained, 0) + floor)
    return losses
