"""The networks that carry one guarantee, as a linear matrix inequality in [the free weights, upper(P)]."""

import functools
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse as sparse

from sysid_lr._typing import Array
from sysid_lr.network._inequalities import boundedness, contraction, incremental_gain
from sysid_lr.network._layout import Layout, Weights
from sysid_lr.sos._gram import symmetric, upper_triangle


@dataclass(frozen=True, eq=False)
class Guarantee:
    kind: str = "contracting"  # or "bounded"
    gain: tuple[Array, Array] | None = None  # the R and the Q of `incremental_gain`

    def matrix(self, weights: Weights, P: Array) -> Array:
        """It is positive definite where the guarantee holds."""
        if self.kind == "bounded":
            return scipy.linalg.block_diag(boundedness(weights, P), np.diag(weights.L))
        return contraction(weights, P) if self.gain is None else incremental_gain(weights, P, *self.gain)


def unknowns_of(layout: Layout, weights: Weights, P: Array) -> Array:
    return np.append(weights.flat()[layout.free], upper_triangle(P))


def parts_of(layout: Layout, unknowns: Array) -> tuple[Weights, Array]:
    return layout.expand(unknowns[: len(layout.free)]), symmetric(unknowns[len(layout.free) :])


@functools.lru_cache(maxsize=32)
def affine_map(layout: Layout, guarantee: Guarantee) -> tuple[Array, sparse.sparray]:
    """upper(matrix) = constant + map @ unknowns."""
    size = len(layout.free) + layout.order * (layout.order + 1) // 2

    def at(index: int) -> Array:
        return upper_triangle(guarantee.matrix(*parts_of(layout, 1.0 * (np.arange(size) == index))))

    constant = at(-1)
    columns = [at(index) - constant for index in range(size)]
    rows = [np.flatnonzero(column) for column in columns]
    values = np.concatenate([column[kept] for column, kept in zip(columns, rows, strict=True)])
    starts = np.cumsum([0, *map(len, rows)])
    return constant, sparse.csc_array((values, np.concatenate(rows), starts), (len(constant), size))
