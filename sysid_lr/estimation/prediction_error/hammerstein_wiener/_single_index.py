"""The signal x behind an output y = h(x), when neither h nor the filter from the inputs to x is known.

x is sought in the span of a rich bank of filtered inputs, where it has no poles to get stuck on.
"""

import math

import numpy as np

from sysid_lr._typing import Array
from sysid_lr.estimation.prediction_error.hammerstein_wiener._map_fits import Curve, interpolant
from sysid_lr.estimation.prediction_error.templates._ratio_starts import solved
from sysid_lr.estimation.predictors._filter_bank import principal_hessian

_SLICES, _BREAK_POINTS, _STEPS = 10, 8, 8


def first_directions(basis: Array, y: Array) -> list[Array]:
    """By Li's sliced inverse regression, and by his principal Hessian direction, which sees an even h."""
    if not basis.size:
        return []
    slices = np.array_split(np.argsort(y), min(_SLICES, len(y)))
    means = np.array([basis[part].mean(axis=0) for part in slices])
    directions = principal_hessian(basis, y)[1]
    found = np.linalg.svd(means)[2][0], directions[:, 0], directions[:, -1]
    return [basis @ direction for direction in found]


def pursued(basis: Array, y: Array, x: Array) -> tuple[float, Array]:
    """Projection pursuit from x: the least squared error, and the signal of unit variance that has it."""
    best = math.inf, x
    for _ in range(_STEPS):
        x = (x - x.mean()) / (x.std() or 1)
        h = interpolant(Curve(x, y).thinned(), _BREAK_POINTS)
        errors = y - h._at(x, h._p)
        if not errors @ errors < 0.999 * best[0]:
            break
        best = float(errors @ errors), x
        columns = np.hstack([basis * h._slope(x, h._p)[:, None], h._gradient(x, h._p)[:, h._numbers._free]])
        x = x + basis @ solved(columns, errors)[: basis.shape[1]]
    return best
