"""The least incremental gain of a contracting network that `incremental_gain` can prove."""

from fractions import Fraction

import numpy as np
import scipy.optimize

from sysid_lr._typing import Array
from sysid_lr.models._exact import is_positive_definite, rational
from sysid_lr.models._lmi import cone_of, descent
from sysid_lr.models._multipliers import Multipliers, with_units
from sysid_lr.network._inequalities import incremental_gain
from sysid_lr.network._layout import Layout, Weights

_ROUNDS = 4
_EXCESSES = 1e-9 * 10.0 ** np.arange(24)  # over the gain that floating point finds, tried in turn


def least_gain(weights: Weights, P: Array) -> float:
    """`weights` are fractions, and P proves that they contract. The result is no worse than what P proves."""
    best = _proved_gain(weights, rational(P))
    multipliers = Multipliers(weights, P)
    start = multipliers.contracting(multipliers.plain)
    point, gain = multipliers.known if start is None else start, np.inf
    for _ in range(_ROUNDS):  # each is scaled by the result of the one before
        before, (point, gain) = gain, _improved(multipliers, point)
        if gain > 0.999 * before:
            break
    best = min(best, _proved_gain(*multipliers.exact(point)))
    if not np.isfinite(best):
        raise ValueError(
            "No limit on the gain could be proved: the model is within rounding of not contracting."
        )
    return best


def _improved(multipliers: Multipliers, point: Array) -> tuple[Array, float]:
    """Minimise g, in units of the inputs and the outputs in which it starts near 1."""
    layout = Layout.of(multipliers.plain)
    R, Q = _least_supply(*multipliers.rounded(point, multipliers.plain))
    plain = with_units(multipliers.plain, np.full(layout.inputs, R**-0.5), np.full(layout.outputs, Q**-0.5))

    def inequality(point: Array) -> Array:
        supply = (point[-1] * np.eye(count) for count in (layout.inputs, layout.outputs))
        return incremental_gain(*multipliers.rounded(point, plain), *supply)

    cone = cone_of(inequality, multipliers.size + 1)
    least = descent(cone, np.eye(cone.size)[-1], np.append(point, 2.0), 1e-7)
    return least[:-1] / np.abs(least[:-1]).max(), float(least[-1] * np.sqrt(R * Q))


def _least_supply(weights: Weights, P: Array) -> tuple[float, float]:
    """The r and q with the least product for which R = r I and Q = q I reach the edge of the inequality."""
    layout = Layout.of(weights)
    inputs, outputs = layout.inputs, layout.outputs
    matrix = incremental_gain(weights, P, np.zeros((inputs, inputs)), np.zeros((outputs, outputs)))
    side = len(matrix) - inputs - outputs
    inner, border = matrix[:side, :side], matrix[:side, side:]
    needed = border.T @ np.linalg.solve(inner, border) - matrix[side:, side:]

    def gain(logarithm: float) -> float:
        shares = np.repeat(np.exp([-logarithm / 2, logarithm / 2]), [inputs, outputs])
        return float(np.linalg.eigvalsh(needed * np.outer(shares, shares))[-1])

    ratio = scipy.optimize.minimize_scalar(gain, bounds=(-200, 200), options={"xatol": 1e-10}).x
    least = max(gain(ratio), 1e-100)
    return least * np.exp(ratio), least / np.exp(ratio)


def _proved_gain(weights: Weights, P: Array) -> float:
    """What these very multipliers prove, or infinity."""
    layout = Layout.of(weights)
    R, Q = _least_supply(Weights(*(part.astype(float) for part in weights)), P.astype(float))
    for excess in _EXCESSES:
        gain, q = float(np.sqrt(R * Q) * (1 + excess)), Fraction(Q * (1 + excess))
        supply = np.diag([Fraction(gain) ** 2 / q] * layout.inputs), np.diag([q] * layout.outputs)
        if is_positive_definite(incremental_gain(weights, P, *supply)):
            return gain
    return np.inf
