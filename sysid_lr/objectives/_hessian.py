"""Hessians as sums of outer products, accumulated a slice at a time."""

import numpy as np

from sysid_lr._typing import Array

_AFFORDABLE_FLOPS = 3e8
_LEAST_ROWS_PER_UNKNOWN = 20
_LEAST_SHARE = 1 / 8  # with fewer, computing the rows costs more than summing them
_MOST_WAITING_ROWS = 2048  # an update with fewer rows than unknowns is mostly memory traffic


def affordable_share(rows: int, unknowns: int) -> float:
    """The share of its rows from which to build a costly Hessian.

    The gradient stays exact, and so does the minimum. Only the steps towards it are a little off.
    """
    wanted = max(_AFFORDABLE_FLOPS / unknowns**2, _LEAST_ROWS_PER_UNKNOWN * unknowns)
    return float(np.clip(wanted / rows, _LEAST_SHARE, 1.0))


class GramSum:
    """Accumulates 2 * rows' @ rows by rank-k updates, from all the rows or from a share of them."""

    def __init__(self, size: int, share: float = 1.0) -> None:
        self._sum, self._share = np.zeros((size, size)), share
        self._waiting: list[Array] = []

    def add(self, rows: Array) -> None:
        rows = rows.reshape(-1, len(self._sum))
        self._waiting.append(_thinned(rows, self._share) if self._share < 1 else rows)
        if sum(map(len, self._waiting)) >= min(len(self._sum), _MOST_WAITING_ROWS):
            self._update()
        elif self._share == 1:
            self._waiting[-1] = rows.copy()  # the caller may use its array again

    def _update(self) -> None:
        """NumPy's product is a dsyrk too, and unlike SciPy's it lets other threads run."""
        if self._waiting:
            rows = np.vstack(self._waiting) if len(self._waiting) > 1 else self._waiting[0]
            self._sum += rows.T @ rows
            self._waiting = []

    def total(self) -> Array:
        self._update()
        return 2 * self._sum


def _thinned(rows: Array, share: float) -> Array:
    """Evenly spaced picks, closer where the rows are large, and weighted to leave the sum unbiased."""
    sizes = np.einsum("ij,ij->i", rows, rows)
    if not sizes.any():
        return rows[:0]
    chances = np.minimum(1.0, share * (1 + sizes / sizes.mean()) / 2)
    kept = np.diff(np.floor(np.cumsum(chances) + 0.5), prepend=0) > 0
    return rows[kept] / np.sqrt(chances[kept, None])


def add_to_each_row(hessian: Array, positions: Array, block: Array) -> None:
    """Add `block` on the diagonal, once for each equation's run of coefficient `positions`."""
    for row in positions:
        hessian[row[0] : row[-1] + 1, row[0] : row[-1] + 1] += block
