"""Guesses of the poles and the delays of one output's model: the first ones, and variations on a minimum."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from sysid_lr._typing import Array
from sysid_lr.estimation._monitor import Monitor
from sysid_lr.estimation._signals import Signals
from sysid_lr.estimation.prediction_error.templates._layouts import Layout
from sysid_lr.estimation.prediction_error.templates._lrest_start import lrest_model
from sysid_lr.estimation.prediction_error.templates._ratio_starts import (
    Guess,
    Regression,
    inside,
    is_near,
    joined,
    reductions,
    with_poles,
)
from sysid_lr.estimation.predictors._filter_bank import modes, spread_poles
from sysid_lr.estimation.predictors._minimisation import Result
from sysid_lr.estimation.predictors._template import Template
from sysid_lr.objectives._simulation_error import Experiment

_RANDOM_VARIATIONS = 8


def plain_guess(layout: Layout, low: float = 0.1, high: float = 1, damping: float = 1) -> Guess:
    """With poles between these frequencies, in radians per sample."""
    return Guess(
        tuple(spread_poles(ratio.order, low, high, damping) for ratio in layout.ratios), layout.delays
    )


class Guesses:
    """`plain` is a parametrisation of the layout's model, which tells how the record is taken to start."""

    def __init__(self, layout: Layout, signals: Signals, plain: Template) -> None:
        self._layout, self._signals, self._random = layout, signals, np.random.default_rng(0)
        self._slowest = min(3 / max(signals.lengths), 0.3)
        from_zero, counts = plain.initial_state == "zero", layout.integrators
        experiments = [
            Experiment.of(_integrated(e.u, counts, plain.earlier_inputs(e.u) * (not from_zero)), e.y)
            for e in signals.experiments
        ]
        # An offset adds a level to the output, and so does the earlier input to what the integrators take in.
        trend = counts.max(initial=0) + (counts.any() or len(plain.start) > len(plain.names))
        self._regression = Regression(experiments, layout.ratios, layout.taps, from_zero, int(trend))

    def first(self, has_noise: bool) -> tuple[list[Guess], float]:
        """And the logarithm of the loss that a model with two more poles in each denominator reaches."""
        layout, regression = self._layout, self._regression
        if not layout.ratios:
            return [plain_guess(layout)], -math.inf
        bands = [
            (c / 2, min(2 * c, 3), damping)
            for c in np.geomspace(self._slowest, 1.5, 7)
            for damping in (1, 0.3)
        ]
        grid = sorted(
            (self._with_delays(regression, plain_guess(layout, *band)) for band in bands), key=regression.loss
        )
        wide = self._with_delays(regression, plain_guess(layout, self._slowest, 2.5, 0.5))
        moved = [self._relocated(regression, guess) for guess in (*grid[:2], wide)]
        best = min(moved, key=regression.loss)
        whitened = regression.whitened(best)
        white_best = self._relocated(whitened, best)

        regression, best = (whitened, white_best) if has_noise else (regression, best)
        added = spread_poles(2, 0.3, 1.5, 0.3)
        richer = regression.relocated(
            best._replace(poles=tuple(joined([poles, added]) for poles in best.poles))
        )
        reduced = [richer]
        for index, ratio in enumerate(layout.ratios):
            options = reductions(richer.poles[index], ratio.order)
            reduced = sorted((with_poles(reduced[0], index, kept) for kept in options), key=regression.loss)
        guesses = _distinct([*moved, grid[0], white_best, *reduced[:2]])
        return guesses, math.log(regression.loss(richer, has_noise) + 1e-300)

    def _relocated(self, regression: Regression, guess: Guess) -> Guess:
        guess = regression.relocated(guess)
        return regression.relocated(self._with_delays(regression, guess)) if self._layout.searched else guess

    def _delay_peaks(self, regression: Regression, guess: Guess, index: int) -> Array:
        """The delays at which one ratio explains most, the best first."""
        (terms, least, most), order = self._layout.searched[index], len(guess.poles[index])
        longest = int(max(min(most, max(self._signals.lengths) / 2), least))
        gains = regression.delay_gains(guess, index, terms, longest + 1)
        lag = max(order - terms, 0) / 2  # a discrete numerator of low degree waits longer
        delays = np.arange(len(gains)) + (terms <= order) + lag
        gains = np.where((delays >= least - 1) & (delays <= most + 1 + lag), gains, -np.inf)
        padded = np.r_[-np.inf, gains, -np.inf]
        peaks = np.flatnonzero((gains >= padded[:-2]) & (gains > padded[2:]))
        return np.clip([*delays[peaks[np.argsort(-gains[peaks])]], least], least, most)

    def _with_delays(self, regression: Regression, guess: Guess) -> Guess:
        searched = list(self._layout.searched)
        for index in searched * min(len(searched), 2):
            guess = _with_delay(guess, index, self._delay_peaks(regression, guess, index)[0])
        return guess

    def _of(self, result: Result) -> Guess:
        guess = self._layout.guess(result.model)
        return guess._replace(poles=tuple(map(inside, guess.poles)))

    def variations(self, best: Result) -> Iterator[Guess]:
        """With other delays, or with a mode replaced: at random, or by one that the errors show."""
        guess, regression = self._of(best), self._regression
        for index, (_, least, _) in self._layout.searched.items():
            for delay in (*self._delay_peaks(regression, guess, index)[:3], least):
                if abs(delay - guess.delays[index]) > 1:
                    yield regression.relocated(_with_delay(guess, index, delay), 3)
        movable = [index for index, poles in enumerate(guess.poles) if len(poles)]
        for index in self._random.choice(movable, _RANDOM_VARIATIONS).tolist() if movable else ():
            yield with_poles(guess, index, self._varied(guess.poles[index]))
        for index in (index for index in movable if len(guess.poles[index]) > 1):
            poles = guess.poles[index]
            for pair in regression.resonances(best.all_errors, guess, index)[:2]:
                options = (joined([kept, pair]) for kept in reductions(poles, len(poles) - 2))
                yield from sorted((with_poles(guess, index, each) for each in options), key=regression.loss)[
                    :2
                ]

    def _varied(self, roots: Array) -> Array:
        """Less one or two modes, and with new ones at a random frequency."""
        parts = modes(roots)
        self._random.shuffle(parts)
        kept = joined(parts[1 + (len(parts[0]) == 1 and self._random.random() < 0.6) :])
        return joined([kept, self._new_roots(len(roots) - len(kept))])

    def _new_roots(self, count: int) -> Array:
        """The frequency is as often even on a logarithmic scale as on a linear one."""
        random, slowest = self._random, self._slowest
        frequency = random.choice([slowest * (np.pi / slowest) ** random.random(), np.pi * random.random()])
        pair = np.exp(frequency * (-(10 ** random.uniform(-2, 0)) + np.array([1j, -1j])))
        real = np.exp(-frequency) if self._layout.model.Ts == 0 or random.random() < 0.7 else -0.9
        return joined([pair[: count - count % 2], np.full(count % 2, real)])

    def from_lrest(self, best: Result, monitor: Monitor) -> Iterator[Guess]:
        guess = self._of(best)
        for index, ratio in enumerate(self._layout.ratios):
            signals = self._signals.with_experiments(self._regression.alone(guess, index))
            direct = bool((guess.delays[list(ratio.inputs)] < 1).any())
            if ratio.order and (model := lrest_model(signals, ratio.order, direct, monitor)) is not None:
                spare = spread_poles(ratio.order - model.order, 1, 3, 1)
                yield with_poles(guess, index, joined([np.linalg.eigvals(model.A), spare]))


def fastest_at_zero(poles: Array) -> Array:
    kept = joined(sorted(modes(poles[poles != 0]), key=lambda mode: -abs(1 - mode[0]))[1:])
    return np.pad(kept, (0, len(poles) - len(kept)))


def _distinct(guesses: Iterable[Guess]) -> list[Guess]:
    def are_alike(first: Guess, second: Guess) -> bool:
        pairs = zip(first.poles, second.poles, strict=True)
        return np.array_equal(first.delays, second.delays) and all(is_near(*pair, 0.05) for pair in pairs)

    kept: list[Guess] = []
    for guess in guesses:
        kept += [guess] * (not any(are_alike(guess, other) for other in kept))
    return kept


def _with_delay(guess: Guess, index: int, delay: float) -> Guess:
    return guess._replace(delays=np.where(np.arange(len(guess.delays)) == index, delay, guess.delays))


def _integrated(u: Array, counts: Array, earlier: Array) -> Array:
    u = u - earlier * (counts > 0)
    for level in range(counts.max(initial=0)):
        u[:, counts > level] = np.cumsum(u[:, counts > level], axis=0)
    return u
