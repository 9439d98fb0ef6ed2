"""Solve for each experiment's own parameters, in a least-squares problem that shares the rest.

The columns of each experiment's [J r] are the shared parameters, its own, and the errors.
"""

from typing import NamedTuple

import numpy as np

from sysid_lr._typing import Array

RANK_TOLERANCE = 1e-13
_LEAST_EFFECT = 1e-11  # of the largest own column: a smaller one is rounding error
_RIDGES = 1e-15, 1e-12  # times the columns. The second is for the rounding of very long sums


class Reduced(NamedTuple):
    maps: Array  # for each experiment, the regression of [the shared columns, the errors] on its own
    rows: Array  # with the Gram matrix of what that leaves
    squares: Array  # of the shared columns, before


def from_rows(matrices: Array, shared: int) -> Reduced:
    """From [J r] of each experiment, or any matrix with its Gram matrix."""
    matrices = _finite(matrices, 1e150)
    own, rest = matrices[..., shared:-1], matrices.take([*range(shared), -1], axis=-1)
    sizes = _seen(np.linalg.norm(own, axis=1, keepdims=True))
    left, values, right = np.linalg.svd(own / sizes, full_matrices=False)
    is_seen = values[:, None] > RANK_TOLERANCE
    left, inverse = (
        left * is_seen,
        (right / sizes).swapaxes(1, 2) / np.where(is_seen, values[:, None], np.inf),
    )
    explained = left.swapaxes(1, 2) @ rest
    return Reduced(inverse @ explained, rest - left @ explained, np.einsum("erc,erc->c", rest, rest)[:-1])


def from_grams(grams: Array, shared: int) -> Reduced:
    """From the Gram matrices themselves. That is quicker, and keeps half the digits."""
    width = grams.shape[1]
    order, own = [*range(shared, width - 1), *range(shared), width - 1], width - 1 - shared
    grams = _finite(grams, 1e300).take(order, axis=1).take(order, axis=2)
    sizes = np.sqrt(grams.diagonal(axis1=1, axis2=2))[:, None]
    divisors = np.concatenate([_seen(sizes[..., :own]), np.maximum(sizes[..., own:], 1e-150)], axis=2)
    unit = grams / divisors / divisors.swapaxes(1, 2)
    try:
        lower = np.linalg.cholesky(unit + _RIDGES[0] * width * np.eye(width))
    except np.linalg.LinAlgError:
        lower = np.linalg.cholesky(unit + _RIDGES[1] * width * np.eye(width))
    upper = lower.swapaxes(1, 2)
    rest = upper[..., own:] * sizes[..., own:]
    maps = np.linalg.solve(upper[:, :own, :own], rest[:, :own]) / divisors[..., :own].swapaxes(1, 2)
    return Reduced(maps, rest[:, own:], np.sum(sizes[:, 0, own:-1] ** 2, axis=0))


def _finite(matrices: Array, limit: float) -> Array:
    """An experiment whose sensitivities overflow has no say."""
    if -limit < matrices.min(initial=0) and matrices.max(initial=0) < limit:
        return matrices
    return np.where(np.abs(matrices).max(axis=(1, 2), keepdims=True) < limit, matrices, 0.0)


def _seen(sizes: Array) -> Array:
    least = np.maximum(_LEAST_EFFECT * sizes.max(axis=2, keepdims=True, initial=0), 1e-100)
    return np.where(sizes > least, sizes, np.inf)
