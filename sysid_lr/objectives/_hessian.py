"""Hessians as sums of outer products, accumulated a slice at a time."""

from functools import partial

import numpy as np

from sysid_lr._cores import side_by_side, spare_cores, unlocked
from sysid_lr._typing import Array

_MOST_WAITING_ROWS = 2048  # an update with fewer rows than unknowns is mostly memory traffic
_BYTES_AT_ONCE = 2**27  # of updates side by side, each of which has a matrix of its own


class GramSum:
    """Accumulates 2 * rows' @ rows by rank-k updates. It keeps the rows that it is given for a while."""

    def __init__(self, size: int) -> None:
        self._size, self._sum = size, np.zeros((size, size))
        self._updates: list[list[Array]] = [[]]

    def add(self, rows: Array) -> None:
        self._updates[-1].append(rows.reshape(-1, self._size))
        if sum(map(len, self._updates[-1])) >= min(self._size, _MOST_WAITING_ROWS):
            if len(self._updates) >= min(1 + spare_cores(), _BYTES_AT_ONCE / self._sum.nbytes):
                self._update()
            self._updates.append([])

    def _update(self) -> None:
        for product in side_by_side([partial(_product, parts) for parts in self._updates if parts]):
            self._sum += product
        self._updates = []

    def total(self) -> Array:
        self._update()
        return 2 * self._sum


def _product(parts: list[Array]) -> Array:
    """NumPy's product is a dsyrk too, and unlike SciPy's it lets other threads run."""
    rows = np.vstack(parts) if len(parts) > 1 else parts[0]
    return unlocked(np.matmul, rows.T, rows)


def add_to_each_row(hessian: Array, positions: Array, block: Array) -> None:
    """Add `block` on the diagonal, once for each equation's run of coefficient `positions`."""
    for row in positions:
        hessian[row[0] : row[-1] + 1, row[0] : row[-1] + 1] += block
