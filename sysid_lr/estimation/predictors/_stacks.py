"""Short experiments side by side in one, since each call of a predictor has its overhead."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sysid_lr._typing import Array
from sysid_lr.objectives._simulation_error import Experiment

_SHORT = 500  # samples of an experiment that is stacked
_MOST_SAMPLES = 4096  # in a stack, whose Jacobian is held whole


class Stack(NamedTuple):
    positions: list[int]  # of its experiments
    experiment: Experiment  # with an axis for them after the time's, if there are several


def stacks(experiments: Sequence[Experiment], may_stack: bool) -> list[Stack]:
    """Those of like length go together. They are padded with samples that are not fitted."""
    groups = (
        _groups([len(e.y) for e in experiments]) if may_stack else ([at] for at in range(len(experiments)))
    )
    return [Stack(group, _stacked([experiments[at] for at in group])) for group in groups]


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
