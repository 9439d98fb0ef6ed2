"""Hessians as sums of outer products, accumulated a slice at a time."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from sysid_lr._cores import side_by_side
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

    def add_all(self, blocks: Iterator[Array]) -> None:
        """A spare core sums each batch while the next is computed."""
        batches = self._batches(blocks)
        batch = next(batches, None)
        while batch is not None:
            batch = side_by_side([partial(next, batches, None), partial(self._update, batch)])[0]

    def _batches(self, blocks: Iterator[Array]) -> Iterator[list[Array]]:
        for rows in blocks:
            if batch := self._batch_with(rows):
                yield batch

    def add(self, rows: Array) -> None:
        self._update(self._batch_with(rows))

    def _batch_with(self, rows: Array) -> list[Array]:
        """Empty until there are enough rows."""
        rows = rows.reshape(-1, len(self._sum))
        self._waiting.append(_thinned(rows, self._share) if self._share < 1 else rows)
        if sum(map(len, self._waiting)) < min(len(self._sum), _MOST_WAITING_ROWS):
            self._waiting[-1] = self._waiting[-1].copy()  # the caller may use its array again
            return []
        batch, self._waiting = self._waiting, []
        return batch

    def _update(self, batch: list[Array]) -> None:
        """NumPy's product is a dsyrk too, and unlike SciPy's it lets other threads run."""
        if batch:
            rows = np.vstack(batch) if len(batch) > 1 else batch[0]
            self._sum += rows.T @ rows

    def total(self) -> Array:
        self._update(self._waiting)
        self._waiting = []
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
