"""Poles and delays from which to search for one output's transfer functions. The numerators then follow.

All regressions are on the states of an orthonormal filter bank with the present poles, which stay well
conditioned at high orders and fast sampling, where lagged signals do not.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.fft

from sysid_lr._typing import Array
from sysid_lr.estimation.predictors._filter_bank import filter_bank, modes
from sysid_lr.estimation.predictors._filters import autoregression
from sysid_lr.estimation.predictors._poles import STABLE_RADIUS
from sysid_lr.estimation.predictors._polynomial import passed
from sysid_lr.models import _linear
from sysid_lr.objectives._simulation_error import Experiment

_RELOCATIONS = 8
_ONE = np.ones(1)


class Ratio(NamedTuple):
    """The transfer functions that share one denominator."""

    order: int
    inputs: tuple[int, ...]


class Guess(NamedTuple):
    poles: tuple[Array, ...]  # discrete, for each Ratio
    delays: Array  # for each input, the samples before the first that can move the output


def joined(parts: Sequence[Array]) -> Array:
    return np.concatenate([np.zeros(0, complex), *parts])


def inside(poles: Array) -> Array:
    """Mirrored into the unit circle."""
    sizes = np.abs(poles) + 1e-300
    return poles * np.minimum(np.minimum(sizes, 1 / sizes), STABLE_RADIUS) / sizes


def solved(regressors: Array, target: Array) -> Array:
    """By the normal equations, which a start can afford."""
    gram = regressors.T @ regressors
    sizes = np.sqrt(gram.diagonal()) + 1e-150
    return np.linalg.lstsq(gram / np.outer(sizes, sizes), regressors.T @ target / sizes, 1e-13)[0] / sizes


def _late(u: Array, delay: int, past: float) -> Array:
    return np.concatenate([np.full(min(delay, len(u)), past), u[: max(len(u) - delay, 0)]])


@dataclass(frozen=True, eq=False)
class Regression:
    """Experiments with one output, and the transfer functions to be fitted to them."""

    experiments: Sequence[Experiment]
    ratios: Sequence[Ratio]
    taps: Array  # for each input, the numerator's terms beyond what the poles carry, as feedthrough is
    from_zero: bool
    trend: int = 0  # the terms of a polynomial in time that an estimated initial state also explains

    def _columns(self, guess: Guess, index: int) -> list[Array]:
        """For each experiment, what one ratio's numerators are fitted on."""
        (A, B), parts = filter_bank(guess.poles[index]), []
        for experiment in self.experiments:
            columns = [np.zeros((len(experiment.y), 0))]
            for j in self.ratios[index].inputs:
                u, first = experiment.u[:, j], int(guess.delays[j])
                past, taps = u[0] * (not self.from_zero), max(self.taps[j], first == 0)
                columns += [_late(u, first + k, past)[:, None] for k in range(taps)]
                late = _late(u, first + taps - 1, past)[:, None]
                columns.append(_linear.propagate(A, B, late, np.zeros(len(A))))
            parts.append(np.hstack(columns))
        return parts

    def _without_transients(self, poles: Array, parts: list[Array]) -> Array:
        """The experiments one below the other, each less what an initial state could explain."""
        poles = np.append(poles, [STABLE_RADIUS] * self.trend)
        if self.from_zero or not len(poles):
            return np.vstack(parts)
        A, B = filter_bank(poles)
        length = min(max(map(len, parts)), len(A) + int(-20 / np.log(max(np.abs(poles).max(), 0.1))))
        free = _linear.propagate(A, B, np.zeros((length, 1)), B[:, 0])
        for part in parts:
            basis = free if len(part) >= length < max(map(len, parts)) else np.linalg.qr(free[: len(part)])[0]
            part[: len(basis)] -= basis @ (basis.T @ part[: len(basis)])
        return np.vstack(parts)

    def _fitted(self, guess: Guess) -> tuple[list[list[Array]], Array]:
        """Each ratio's share of each experiment's output, and the errors."""
        columns = [self._columns(guess, index) for index in range(len(self.ratios))]
        parts = [np.hstack([*own, e.y]) for *own, e in zip(*columns, self.experiments, strict=True)]
        table = self._without_transients(joined(guess.poles), parts)
        weights = solved(table[:, :-1], table[:, -1])
        split = np.split(weights, np.cumsum([own[0].shape[1] for own in columns])[:-1])
        shares = [[part @ w for part in own] for own, w in zip(columns, split, strict=True)]
        return shares, table[:, -1] - table[:, :-1] @ weights

    def loss(self, guess: Guess, whitened: bool = False) -> float:
        errors = self._fitted(guess)[1][:, None]
        return float(np.mean((autoregression([errors])[1] if whitened else errors) ** 2))

    def resonances(self, errors: list[Array], guess: Guess, index: int) -> list[Array]:
        """The pairs of poles that would explain most of these errors, the best first: one of each damping."""
        j = self.ratios[index].inputs[0]
        size = scipy.fft.next_fast_len(2 * max(map(len, errors)), real=True)
        pairs = zip(self.experiments, errors, strict=True)
        U, E = scipy.fft.fft(
            [
                [
                    np.pad(s, (0, size - len(s)))
                    for s in (_late(e.u[:, j], int(guess.delays[j]), 0), error[:, 0])
                ]
                for e, error in pairs
            ]
        ).transpose(1, 0, 2)
        cross, own = scipy.fft.ifft([(E * U.conj()).sum(axis=0), (U * U.conj()).sum(axis=0)]).real[
            :, : size // 2
        ]
        found = []
        for radius in 1 - np.geomspace(0.3, min(4 / size, 0.1), 6):
            decay = radius ** np.arange(size // 2)
            energy = (2 * scipy.fft.rfft(own * decay, size).real - own[0]) / (1 - radius**2)
            gains = np.abs(scipy.fft.rfft(cross * decay, size))[1:-1] ** 2 / (
                energy[1:-1] + 1e-9 * energy.max() + 1e-300
            )
            found.append(
                (gains.max(), radius * np.exp(np.array([2j, -2j]) * np.pi * (gains.argmax() + 1) / size))
            )
        return [pair for _, pair in sorted(found, key=lambda each: -each[0])]

    def _targets(self, guess: Guess, index: int) -> list[Array]:
        """The output, less the shares of the other ratios."""
        others = self._fitted(guess)[0] if len(self.ratios) > 1 else []
        rest = [share for k, share in enumerate(others) if k != index]
        return [e.y[:, 0] - sum(shares) for e, *shares in zip(self.experiments, *rest, strict=True)]

    def alone(self, guess: Guess, index: int) -> list[Experiment]:
        """One ratio's inputs, after their delays, and its share of the output."""
        inputs, delays = self.ratios[index].inputs, np.maximum(guess.delays.astype(int) - 1, 0)
        return [
            Experiment.of(
                np.column_stack([_late(e.u[:, j], delays[j], e.u[0, j]) for j in inputs]), y[:, None]
            )
            for e, y in zip(self.experiments, self._targets(guess, index), strict=True)
        ]

    def relocated(self, guess: Guess, rounds: int = _RELOCATIONS) -> Guess:
        """The best of Steiglitz and McBride's iterates, for each denominator in turn."""
        best = self.loss(guess), guess
        for _ in range(rounds):
            before = joined(guess.poles)
            for index, poles in enumerate(guess.poles):
                A, B = filter_bank(poles)
                pairs = zip(self._targets(guess, index), self._columns(guess, index), strict=True)
                parts = [
                    np.column_stack([_linear.propagate(A, B, y[:, None], 0 * poles.real), X, y])
                    for y, X in pairs
                ]
                table = self._without_transients(joined(guess.poles), parts)
                moved = np.linalg.eigvals(A + B * solved(table[:, :-1], table[:, -1])[: len(A)])
                guess = with_poles(guess, index, inside(moved))
            best = min(best, (self.loss(guess), guess), key=lambda pair: pair[0])
            if is_near(before, joined(guess.poles), 0.01):
                break
        return best[1]

    def whitened(self, guess: Guess) -> "Regression":
        """With all signals filtered so that the errors of this guess become white."""
        errors = np.split(
            self._fitted(guess)[1][:, None], np.cumsum([len(e.y) for e in self.experiments])[:-1]
        )
        polynomial = autoregression(errors)[0][0]

        def filtered(signals: Array) -> Array:
            columns = np.column_stack([passed(polynomial, _ONE, column) for column in signals.T])
            return columns[(not self.from_zero) * min(len(polynomial) - 1, len(signals) // 2) :]

        experiments = [Experiment.of(filtered(e.u), filtered(e.y)) for e in self.experiments]
        return Regression(experiments, self.ratios, self.taps, self.from_zero, self.trend)

    def delay_gains(self, guess: Guess, index: int, terms: int, longest: int) -> Array:
        """For each delay from 0 to `longest` samples, how much of the output one input's ratio explains.

        The numerator has `terms` coefficients. Correlation by FFT scans all the delays at once.
        """
        (j,), poles = self.ratios[index].inputs, guess.poles[index]
        A, B = filter_bank(poles)
        # Of the bank's states, the combinations with the most lag stand for a numerator of low degree.
        lagging = np.linalg.svd(
            _linear.observability(A.T - np.eye(len(A)), B.T, max(len(A) - terms, 0) + 1)[:-1, 0]
        )[2]
        mix = lagging[max(len(A) - terms, 0) :].T if terms < len(A) else np.eye(len(A))
        width = mix.shape[1] + (terms > len(A))
        gram, moment = np.zeros((longest + 1, width, width)), np.zeros((longest + 1, width))
        for y, experiment in zip(self._targets(guess, index), self.experiments, strict=True):
            u = experiment.u[:, [j]] - experiment.u[0, j] * (not self.from_zero)
            X = _linear.propagate(A, B, u, np.zeros(len(A))) @ mix
            X = np.hstack([X, u]) if terms > len(A) else X
            known = np.zeros((len(y), 0))
            if not self.from_zero:  # the initial state, and the response to the first input
                trend = np.vander(np.linspace(-1, 1, len(y)), max(self.trend, 1))
                known = np.linalg.qr(np.hstack([_linear.propagate(A, B, 0 * u, B[:, 0]), trend]))[0]
            size = scipy.fft.next_fast_len(len(y) + longest + 1, real=True)
            spectra = scipy.fft.rfft(np.column_stack([known, y - known @ (known.T @ y)]), size, axis=0)
            products = spectra[:, :, None] * scipy.fft.rfft(X, size, axis=0).conj()[:, None, :]
            lagged = scipy.fft.irfft(products, size, axis=0)[: longest + 1]
            tail = np.pad(X[::-1], ((1, longest), (0, 0)))[: longest + 1]
            whole = X.T @ X - np.cumsum(tail[:, :, None] * tail[:, None, :], axis=0)
            gram = (
                gram
                + whole
                - lagged[:, :-1].transpose(0, 2, 1) @ lagged[:, :-1]
                + 1e-9 * np.diag(X.T @ X) * np.eye(X.shape[1])
            )
            moment = moment + lagged[:, -1]
        gram = gram + 1e-100 * np.eye(width)
        return np.sum(moment * np.linalg.solve(gram, moment[:, :, None])[:, :, 0], axis=1)


def with_poles(guess: Guess, index: int, poles: Array) -> Guess:
    return guess._replace(poles=(*guess.poles[:index], np.asarray(poles, complex), *guess.poles[index + 1 :]))


def is_near(first: Array, second: Array, share: float) -> bool:
    """Whether each pole is within that share of its distance to the unit circle from one of the others."""
    if len(first) != len(second) or not len(first):
        return len(first) == len(second)
    gaps = np.abs(first[:, None] - second) / (1 - np.minimum.outer(np.abs(first), np.abs(second)) + 1e-12)
    return bool(max(gaps.min(axis=0).max(), gaps.min(axis=1).max()) < share)


def reductions(poles: Array, order: int) -> Iterator[Array]:
    """Each way to drop modes until `order` poles are left. A pair may leave one real pole behind."""
    parts = modes(poles)
    for count in range(len(poles) - order + 1):
        for dropped in itertools.combinations(range(len(parts)), count):
            kept = joined([part for k, part in enumerate(parts) if k not in dropped])
            if len(kept) == order:
                yield kept
            elif len(kept) == order - 1 and len(parts[dropped[-1]]) == 2:
                yield np.append(kept, np.exp(-abs(np.log(parts[dropped[-1]][0]))))
