"""Short experiments side by side in one, since each call of a predictor has its overhead."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sysid_lr._cores import cached_property
from sysid_lr._typing import Array
from sysid_lr.objectives._simulation_error import Experiment

_SHORT = 500  # samples of an experiment that is stacked
_MOST_SAMPLES = 4096  # in a stack, whose Jacobian is held whole


class Stack(NamedTuple):
    positions: list[int]  # of its experiments
    experiment: Experiment  # with an axis for them after the time's, if there are several


class Stacked(list[Experiment]):
    """Experiments, with their stacks. Those of like length go together, padded with samples not fitted."""

    def __init__(self, experiments: Sequence[Experiment], may_stack: bool = True) -> None:
        super().__init__(experiments)
        lengths = [len(experiment.fitted) for experiment in self]  # a frequency has two errors
        groups = _groups(lengths) if may_stack else ([at] for at in range(len(self)))
        self.stacks = [Stack(group, _stacked([self[at] for at in group])) for group in groups]
        self.ends = np.cumsum(lengths)
        self.fitted = np.concatenate([experiment.fitted for experiment in self])
        self.held_out = np.concatenate([experiment.held_out for experiment in self])

    def joined(self, parts: list[Array]) -> Array:
        """The rows of each experiment in turn, from an array for each stack."""
        if len(self) == 1:
            return parts[0]
        return np.concatenate([part.reshape(-1, part.shape[-1]) for part in parts]).take(self._rows, axis=0)

    @cached_property
    def _rows(self) -> Array:
        rows, first = {}, 0
        for positions, experiment in self.stacks:
            for k, at in enumerate(positions):
                rows[at] = first + k + len(positions) * np.arange(len(self[at].fitted))
            first += experiment.fitted.size
        return np.concatenate([rows[at] for at in range(len(self))])


def _groups(lengths: list[int]) -> Iterator[list[int]]:
    left = sorted(range(len(lengths)), key=lambda at: -lengths[at])
    while left:
        longest = lengths[left[0]]
        most = _MOST_SAMPLES // longest if longest <= _SHORT else 1
        yield (group := [at for at in left[:most] if 2 * lengths[at] >= longest])
        left = left[len(group) :]


def _stacked(group: list[Experiment]) -> Experiment:
    def joined(parts: Sequence[Array]) -> Array:
        whole = np.zeros((len(parts[0]), len(parts), *parts[0].shape[1:]), parts[0].dtype)
        for at, part in enumerate(parts):
            whole[: len(part), at] = part
        return whole

    return Experiment(*map(joined, list(zip(*group, strict=True))[:4])) if len(group) > 1 else group[0]
