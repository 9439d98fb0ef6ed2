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


def affine_map(layout: Layout, guarantee: Guarantee) -> tuple[Array, sparse.sparray]:
    """upper(matrix) = constant + map @ unknowns."""
    full = Layout(layout.order, layout.units, layout.inputs, layout.outputs)
    whole = _linear_map(full, guarantee.kind, guarantee.gain is not None)
    kept = np.append(np.searchsorted(full.free, layout.free), np.arange(len(full.free), whole.shape[1]))
    return upper_triangle(guarantee.matrix(*parts_of(full, np.zeros(whole.shape[1])))), whole[:, kept]


@functools.lru_cache(maxsize=64)
def _linear_map(layout: Layout, kind: str, limits_gain: bool) -> sparse.csc_array:
    zeros = np.zeros((layout.inputs,) * 2), np.zeros((layout.outputs,) * 2)
    guarantee = Guarantee(kind, zeros if limits_gain else None)
    size = len(layout.free) + layout.order * (layout.order + 1) // 2
    matrices = (guarantee.matrix(*parts_of(layout, 1.0 * (np.arange(size) == at))) for at in range(size))
    columns = list(map(upper_triangle, matrices))
    rows = [np.flatnonzero(column) for column in columns]
    values = np.concatenate([column[kept] for column, kept in zip(columns, rows, strict=True)])
    starts = np.cumsum([0, *map(len, rows)])
    return sparse.csc_array((values, np.concatenate(rows), starts), (len(columns[0]), size))
