"""Experiments joined or cut into pieces of a handy length, which are worked on side by side.

Short experiments share a piece, as each call has its overhead. The pieces depend on the lengths alone, so a
result does not depend on the number of cores.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sysid_lr._typing import Array

_SHORT = 500  # samples of an experiment that shares a piece
_LENGTH = 2500  # the least of a piece that is cut off, and the most of one that is shared
_MOST_CUTS = 8


class Piece(NamedTuple):
    span: slice  # of the samples of all the experiments, end to end
    experiments: range  # those that it has samples of
    begins: Array  # whether a run begins at each sample, and after the last. One does at the first
    continues: bool  # whether that first run goes on from the piece before


def pieces(lengths: Sequence[int], may_cut: bool) -> list[Piece]:
    found, edges, first = [], np.cumsum([0, *lengths]).tolist(), 0
    while first < len(lengths):
        stop = first + 1
        while (
            stop < len(lengths)
            and max(lengths[first : stop + 1]) <= _SHORT
            and edges[stop + 1] - edges[first] <= _LENGTH
        ):
            stop += 1
        count = min(max(lengths[first] // _LENGTH, 1), _MOST_CUTS) if may_cut else 1
        length = math.ceil((edges[stop] - edges[first]) / count)
        for start in range(edges[first], edges[stop], length):
            begins = np.zeros(min(length, edges[stop] - start) + 1, dtype=bool)
            begins[np.subtract(edges[first:stop], edges[first])] = True
            found.append(
                Piece(slice(start, start + len(begins) - 1), range(first, stop), begins, start > edges[first])
            )
        first = stop
    return found


def one_run(samples: int) -> Array:
    """The `begins` of a single run."""
    begins = np.zeros(samples + 1, dtype=bool)
    begins[0] = True
    return begins
