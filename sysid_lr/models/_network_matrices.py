"""A network's matrices by name, as users give them and as they are saved."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from sysid_lr._typing import Array
from sysid_lr.models._fields import matrix, real_array, vector
from sysid_lr.network._layout import Layout, Weights

SIDES = ("C1", "D11", "D12", "bv"), ("F", "B1", "B2", "bx"), ("C2", "D21", "D22", "by")


class NetworkMatrices(NamedTuple):
    """The arguments of `ImplicitNetworkModel`. L holds a diagonal; it, the b and the limits are vectors."""

    L: Array
    C1: Array
    D11: Array
    D12: Array
    bv: Array
    E: Array
    F: Array
    B1: Array
    B2: Array
    bx: Array
    C2: Array
    D21: Array
    D22: Array
    by: Array
    limits: Array
    P: Array | None


def named_weights(weights: Weights) -> dict[str, Array]:
    named = {"L": weights.L, "E": weights.E}
    for names, side in zip(SIDES, weights[2:], strict=True):
        named |= zip(names, weights.blocks(side), strict=True)
    return named


def read_weights(named: Mapping[str, Any], layout: Layout) -> Weights:
    order, units = layout.order, layout.units
    sides = []
    for (*names, bias), rows in zip(SIDES, (units, order, layout.outputs), strict=True):
        widths = zip(names, (order, units, layout.inputs), strict=True)
        blocks = [matrix(name, named[name], rows, width) for name, width in widths]
        sides.append(np.column_stack([*blocks, one_each(bias, named[bias], rows)]))
    weights = Weights(one_each("L", named["L"], units), matrix("E", named["E"], order, order), *sides)
    if np.triu(weights.blocks(weights.of_units).w).any():
        raise ValueError("D11 must be zero on and above its diagonal, as a unit sees only those before it.")
    if not (weights.L > 0).all():
        raise ValueError("L must be positive. To change the sign of a unit's v, change the rest of its row.")
    if not np.linalg.slogdet(weights.E)[0]:
        raise ValueError("E is singular, so the model does not determine its next state.")
    return weights


def read_limits(name: str, value: Any, units: int) -> Array:
    """They alone may be infinite."""
    given = np.asarray(value)
    if given.dtype.kind not in "iuf" or not (given > -np.inf).all():
        raise ValueError(f"{name} must hold numbers, with Inf for a unit that does not saturate.")
    is_free = given == np.inf
    finite = one_each(name, np.where(is_free, 0, given), units)
    return np.where(is_free.ravel(), np.inf, finite) if units else finite


def read_metric(value: Any, order: int) -> Array | None:
    return None if value is None else matrix("P", value, order, order)


def one_each(name: str, value: Any, count: int) -> Array:
    """A vector, for which one number stands for all its entries."""
    array = real_array(name, value)
    if array.ndim == 0 or array.size == count == 0:
        return np.resize(array, count)
    return vector(name, array, count)
