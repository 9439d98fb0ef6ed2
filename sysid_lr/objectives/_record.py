"""The data that a cost is measured on, and its basis functions in cache-sized slices."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sysid_lr._cores import cached_property
from sysid_lr._typing import Array
from sysid_lr.sos._structure import Structure

_SLICE_BYTES = 2**21
_SHORTEST_SLICE = 128
_KEPT_BYTES = 2**25  # slices of a longer record are computed afresh on each pass


class Record(NamedTuple):
    """One experiment, scaled, with its surrogate states."""

    u: Array
    y: Array
    x: Array


class Slice:
    """The basis functions over a run of samples."""

    def __init__(self, structure: Structure, record: Record, span: slice) -> None:
        self._basis = structure.states
        self.span = span
        values = np.zeros((span.stop - span.start + 1, len(structure.states)))
        states = record.x[span.start : span.stop + 1]
        values[: len(states)] = structure.states.values(states)
        self.values, self.following = values[:-1], values[1:]  # zeros follow the record's last sample
        self.driving = structure.input_values(record.u[span])

    @cached_property
    def gradients(self) -> Array:
        return self._basis.gradients(self.values)


class SlicedRecord:
    """Iterates over a record's slices, so that no (samples x parameters) array is ever held."""

    def __init__(self, structure: Structure, record: Record) -> None:
        self._structure, self.record = structure, record
        self._spans = spans(len(record.y), structure.order * structure.size)
        is_small = 8 * len(record.y) * len(structure.states) * (structure.order + 1) <= _KEPT_BYTES
        self._kept = list(self._compute()) if is_small else None

    def _compute(self) -> Iterator[Slice]:
        return (Slice(self._structure, self.record, span) for span in self._spans)

    def __iter__(self) -> Iterator[Slice]:
        return self._compute() if self._kept is None else iter(self._kept)


def spans(samples: int, floats_per_sample: int) -> list[slice]:
    """Runs of near-equal length, longest first, each about the size of the cache."""
    count = -(-samples // max(_SHORTEST_SLICE, _SLICE_BYTES // (8 * floats_per_sample)))
    length = -(-samples // count)
    return [slice(start, min(start + length, samples)) for start in range(0, samples, length)]
