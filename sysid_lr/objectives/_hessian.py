"""Hessians as sums of outer products, accumulated a slice at a time."""

import numpy as np

from sysid_lr._cores import unlocked
from sysid_lr._typing import Array

_MOST_WAITING_ROWS = 2048  # an update with fewer rows than unknowns is mostly memory traffic


class GramSum:
    """Accumulates 2 * rows' @ rows by rank-k updates."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._sum: Array | None = None
        self._waiting: list[Array] = []

    def add(self, rows: Array) -> None:
        self._waiting.append(rows.reshape(-1, self._size))
        if sum(map(len, self._waiting)) >= min(self._size, _MOST_WAITING_ROWS):
            self._update()
        else:
            self._waiting[-1] = self._waiting[-1].copy()  # the caller may use its array again

    def _update(self) -> None:
        """NumPy's product is a dsyrk too, and unlike SciPy's it lets other threads run."""
        rows = np.vstack(self._waiting) if len(self._waiting) > 1 else self._waiting[0]
        product, self._waiting = unlocked(np.matmul, rows.T, rows), []
        self._sum = product if self._sum is None else np.add(self._sum, product, out=self._sum)

    def total(self) -> Array:
        if self._waiting:
            self._update()
        return np.zeros((self._size, self._size)) if self._sum is None else 2 * self._sum


def add_to_each_row(hessian: Array, positions: Array, block: Array) -> None:
    """Add `block` on the diagonal, once for each equation's run of coefficient `positions`."""
    for row in positions:
        hessian[row[0] : row[-1] + 1, row[0] : row[-1] + 1] += block
