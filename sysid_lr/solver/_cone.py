"""The constraint S(v) > 0, for a sparse affine map S onto symmetric matrices."""

import math

import numpy as np
import scipy.sparse as sparse
from scipy.linalg import lapack

from sysid_lr._kernel import kernel
from sysid_lr._typing import Array

# Every iterate keeps S > MARGIN * diag(S), so that its definiteness outlasts any rounding in a later check.
MARGIN = 1e-10
# Scaling a model up can be free of cost, which leaves -log det S unbounded below. The barrier's term
# trace(S) / RADIUS holds the eigenvalues of S near this size then, and vanishes with the barrier's weight.
RADIUS = 1e3
_DENSE_ENTRIES = 20_000  # up to which a dense product takes less time than the call of a sparse one


class Cone:
    """upper(S) = constant + matrix @ v, the triangle read row by row."""

    def __init__(self, constant: Array, matrix: sparse.sparray) -> None:
        self.constant, self.matrix = constant, matrix
        self.dimension = int(np.sqrt(2 * len(constant)))
        self.size = matrix.shape[1]
        rows, columns = np.triu_indices(self.dimension)
        shrink = np.where(rows == columns, 1 - MARGIN, 1.0)
        upper = sparse.csc_array(matrix, copy=True)
        upper.data *= shrink[upper.indices]
        entry_of = np.empty((self.dimension, self.dimension), dtype=np.intp)
        entry_of[rows, columns] = entry_of[columns, rows] = range(len(shrink))
        self._constant, self._matrix = (shrink * constant)[entry_of], upper.tocsr()[entry_of.ravel()]
        self._transpose = self._matrix.T.tocsr()
        if math.prod(self._matrix.shape) <= _DENSE_ENTRIES:
            self._matrix, self._transpose = self._matrix.toarray(), self._transpose.toarray()
        self._starts, self._rows, self._columns = upper.indptr, rows[upper.indices], columns[upper.indices]
        self._owners = np.repeat(np.arange(self.size, dtype=np.uint64), np.diff(upper.indptr))
        self._values = upper.data * np.where(self._rows == self._columns, 0.5**0.5, 2**0.5)

    def at(self, point: Array) -> Array:
        return self._constant + self.along(point)

    def along(self, direction: Array) -> Array:
        return (self._matrix @ direction).reshape(self._constant.shape)

    def adjoint(self, matrix: Array) -> Array:
        """The gradient of trace(matrix @ S(v))."""
        return self._transpose @ matrix.ravel()

    def factor(self, point: Array) -> Array | None:
        """The lower Cholesky factor of S, or None outside the cone. Any unknowns in front of v are free."""
        lower, failed = lapack.dpotrf(self.at(point[len(point) - self.size :]), lower=True, clean=True)
        return None if failed or not np.isfinite(lower[-1, -1]) else lower

    def curvature(self, weight: Array, hessian: Array, out: Array) -> None:
        """Write trace(W S_a W S_b), plus a smaller `hessian`, to the upper triangle of `out`.

        For W = inv(S) the first is the barrier's Hessian.
        """
        left, right = weight.take(self._rows, axis=1) * self._values, weight.take(self._columns, axis=1)
        nonzeros = self._starts, self._owners, self._rows, self._columns, self._values
        _curvature(*nonzeros, left, right, np.ascontiguousarray(hessian), np.empty(len(self._values)), out)


def barrier(lower: Array, pull: Array) -> float:
    """trace(pull @ S) - log det S, from the Cholesky factor of S. It is least at S = inv(pull)."""
    return float(np.vdot(lower, pull @ lower)) - 2 * sum(map(math.log, lower.diagonal().tolist()))


def longest_step(relative_change: Array) -> float:
    """The largest a with I + a * relative_change >= 0."""
    eigenvalues, _, _ = lapack.dsyevd(relative_change, compute_v=False)
    return -1 / eigenvalues[0] if eigenvalues[0] < 0 else np.inf


@kernel
def _curvature(
    starts: Array,
    owners: Array,
    rows: Array,
    columns: Array,
    values: Array,
    left: Array,
    right: Array,
    hessian: Array,
    terms: Array,
    out: Array,
) -> None:
    """A term for each pair of nonzeros, which goes to the pair of unknowns that own them."""
    for a in range(len(out)):
        first, count = np.uint64(starts[a]), np.uint64(len(terms))
        for k in range(first, count):
            terms[k] = 0.0
        for entry in range(starts[a], starts[a + 1]):
            i, j, value = rows[entry], columns[entry], values[entry]
            for k in range(first, count):
                terms[k] += value * (left[i, k] * right[j, k] + left[j, k] * right[i, k])
        for b in range(np.uint64(a), np.uint64(len(out))):
            out[a, b] = 0.0
        for b in range(np.uint64(a), np.uint64(len(hessian))):
            out[a, b] = hessian[a, b]
        for k in range(first, count):
            out[a, owners[k]] += terms[k]
