"""A limit on the outputs of a contracting network, from an ellipsoid that its state cannot leave.

Compare a run with rest at u = 0. Let V measure the difference of the states, and scale that of the inputs to
at most 1. Two cases of `incremental_gain`, with diagonal R and S, give

    V+ <= rate^2 (V + trace R),        dy' inv(Q) dy <= V + trace S.

So V never rises above the larger of its start and rate^2 trace(R) / (1 - rate^2), which limits dy.
"""

import bisect
import functools
from collections.abc import Callable
from fractions import Fraction

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from sysid_lr._typing import Array
from sysid_lr.models._exact import inverse, is_positive_definite, product, rational, root_above
from sysid_lr.models._lmi import cone_of, descent
from sysid_lr.models._multipliers import Multipliers, with_units
from sysid_lr.network._inequalities import incremental_gain
from sysid_lr.network._layout import Layout, Weights
from sysid_lr.objectives._network import NetworkDynamics
from sysid_lr.sos._gram import symmetric, upper_triangle

_RATES = [1 - 0.5**k for k in range(1, 45)]


def ellipsoid_bound(weights: Weights, P: Array, limits: Array, u_max: Array, starts: Array) -> Array:
    """`weights` are fractions, and P proves that they contract. Infinite where no proof is found."""
    departures, state, level = _about_rest(weights, limits, u_max)
    multipliers, offsets = Multipliers(departures, P), rational(starts) - state

    @functools.cache
    def contracting(rate: float) -> Array | None:
        return multipliers.contracting(_hastened(multipliers.plain, rate))

    fastest = bisect.bisect(_RATES, False, key=lambda rate: contracting(rate) is not None)
    best = np.full(len(level), np.inf)
    for rate in _RATES[fastest:]:
        if (point := contracting(rate)) is not None:
            radii = _Ellipsoid(multipliers, rate, offsets).radii(point)
            if np.isfinite(best).all() and (radii > 0.98 * best).all():
                break
            best = np.minimum(best, radii)
    return np.nextafter(np.nextafter(np.abs(level).astype(float), np.inf) + best, np.inf)


def _about_rest(weights: Weights, limits: Array, u_max: Array) -> tuple[Weights, Array, Array]:
    """The equations of the departures from rest, with the state and the outputs there.

    The equilibrium is irrational. So a rational point near it serves, and what the equations miss there
    becomes one more input. The ramp is rational at v = t - 1 / (4 t), where it is t - 1/2.
    """
    layout, rounded = Layout.of(weights), Weights(*(part.astype(float) for part in weights))
    dynamics, rest = NetworkDynamics(layout, rounded, limits), layout.input_values(0 * u_max[None])
    state = dynamics.equilibrium(rest)
    v = np.minimum(
        dynamics.signals(rest, state[None])[1][:, 0], limits - 1e-9 * np.hypot(limits.clip(max=1e300), 1)
    )
    t = rational(np.exp(np.arcsinh(v)) / 2)
    signals = np.concatenate([rational(state), t - Fraction(1, 2), rational(rest[0])])
    L, E, of_units, of_states, of_outputs = scaled = with_units(
        weights, rational(u_max), rational(np.ones(layout.outputs))
    )
    missed = (
        of_units @ signals - L * (t - 1 / (4 * t)),
        of_states @ signals - E @ rational(state),
        0 * of_outputs[:, 0],
    )
    sides = (np.insert(side, -1, column, axis=1) for side, column in zip(scaled[2:], missed, strict=True))
    return Weights(L, E, *sides), rational(state), of_outputs @ signals


def _hastened(weights: Weights, rate: float | Fraction) -> Weights:
    """They contract if the given ones do so at this rate."""
    return weights._replace(of_states=weights.of_states / rate)


def _step(weights: Weights, P: Array, rate: float | Fraction, R: Array) -> Array:
    silent = _hastened(weights, rate)._replace(of_outputs=weights.of_outputs[:0])
    return incremental_gain(silent, P, np.diag(R), P[:0, :0])


def _output(weights: Weights, P: Array, S: Array, Q: Array) -> Array:
    matrix = incremental_gain(weights._replace(of_states=0 * weights.of_states), P, np.diag(S), Q)
    of_next_state = len(P) + len(weights.L) + np.arange(len(P))  # a block P on its own
    return np.delete(np.delete(matrix, of_next_state, 0), of_next_state, 1)


def _least_unit(inequality: Callable[[float], Array]) -> float:
    """The least power of two at which the matrix is positive definite."""
    units = 2.0 ** np.arange(-200, 201)
    return units[bisect.bisect(units[:-1], False, key=lambda unit: not lapack.dpotrf(inequality(unit))[1])]


class _Ellipsoid:
    """The search at one rate. A point holds X, each inequality's multipliers, R, S, upper(Q) and max V."""

    def __init__(self, multipliers: Multipliers, rate: float, offsets: Array) -> None:
        self._multipliers, self._rate, self._offsets = multipliers, rate, offsets
        self._starts = offsets.astype(float) @ multipliers.basis.T
        self._layout = layout = Layout.of(multipliers.plain)
        pairs = layout.outputs * (layout.outputs + 1) // 2
        self._ends = np.cumsum([multipliers.size, layout.units, layout.inputs, layout.inputs, pairs])

    def _split(self, point: Array) -> tuple[Array, ...]:
        of_step, of_units, R, S, Q, top = np.split(point, self._ends)
        of_output = np.concatenate([of_step[: len(of_step) - len(of_units)], of_units])
        return of_step, of_output, R, S, symmetric(Q), top

    def _inequality(self, plain: Weights, starts: Array, point: Array) -> Array:
        of_step, of_output, R, S, Q, top = self._split(point)
        weights, X = self._multipliers.rounded(of_step, plain)
        heights = np.append(((starts @ X) * starts).sum(axis=1), R.sum() / (self._rate**-2 - 1))
        output = _output(*self._multipliers.rounded(of_output, plain), S, Q)
        return scipy.linalg.block_diag(_step(weights, X, self._rate, R), output, np.diag(top - heights))

    def radii(self, contracting: Array) -> Array:
        """Limits on |dy|, by a search from a point that proves the rate."""
        layout, plain = self._layout, self._multipliers.plain
        units, inputs, outputs = layout.units, layout.inputs, layout.outputs
        ones, identity = np.ones(inputs), upper_triangle(np.eye(outputs))
        R = ones * (self._rate**-2 - 1) / inputs
        start = np.concatenate([contracting, contracting[len(contracting) - units :], R, ones, identity, [2]])
        # The limit squared is Q (max V + trace S). Scaling a point trades one factor for the other.
        slope = np.concatenate([np.zeros(self._ends[2]), ones, identity, [1]])

        def inequality(point: Array, size: float, weights: Array) -> Array:
            return self._inequality(with_units(plain, ones / size, weights), self._starts / size, point)

        # The start is inside once the signals are measured in units that are large enough.
        size = 2 * _least_unit(lambda unit: inequality(start, unit, np.zeros(outputs)))

        def output_unit(row: Array) -> float:
            return 2 * outputs * _least_unit(lambda unit: inequality(start, size, row / unit))

        sizes = np.array([output_unit(row) for row in np.eye(outputs)])
        cone = cone_of(lambda point: inequality(point, size, 1 / sizes), len(start))
        return self._proved(descent(cone, slope, start, 1e-2), size, sizes)

    def _proved(self, point: Array, size: float, sizes: Array) -> Array:
        of_step, of_output, R, S, Q, _ = self._split(point)
        R, S, Q, rate = (
            rational(R * size**2),
            rational(S * size**2),
            rational(Q * np.outer(sizes, sizes)),
            Fraction(self._rate),
        )
        weights, P = self._multipliers.exact(of_step)
        output = _output(*self._multipliers.exact(of_output), S, Q)
        if not (is_positive_definite(_step(weights, P, rate, R)) and is_positive_definite(output)):
            return np.full(len(Q), np.inf)
        images = product(weights.E, self._offsets.T)
        top = max(*product(images.T, inverse(P), images).diagonal(), R.sum() / (rate**-2 - 1))
        return np.array([root_above(square) for square in Q.diagonal() * (top + S.sum())])
