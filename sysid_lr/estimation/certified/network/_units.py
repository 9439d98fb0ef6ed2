"""Where new units look, and where they bend."""

from typing import NamedTuple

import numpy as np

from sysid_lr._typing import Array
from sysid_lr.estimation._signals import Signals
from sysid_lr.estimation.certified import _tuning as tuning
from sysid_lr.estimation.certified.network._embedding import Member
from sysid_lr.network._layout import Layout


class Draw(NamedTuple):
    """A way to add units."""

    see_input: tuple[bool, ...]  # repeated over the new units. The others look at the state alone
    is_aimed: bool  # along one input or one output, as most nonlinearities are. Else along random directions


MIXED, ON_INPUTS, ON_OUTPUTS = Draw((False, True), True), Draw((True,), True), Draw((False,), True)
RANDOM = Draw((False, True), False)
FURTHER = MIXED, Draw((True,), False), Draw((False,), False)


def new_units(member: Member, layout: Layout, signals: Signals, is_aimed: bool, seed: int) -> Array:
    """For each unit that the layout adds, the row that gives its v from the member's [x, w, u, 1]."""
    order, old, random = layout.order, len(member.weights.L), np.random.default_rng([seed, layout.units])
    values, inputs = member.signals(signals)[0], slice(order + old, -1)
    rows = random.standard_normal((layout.units - old, len(values)))
    for unit, row in enumerate(rows, old):
        sees_input = layout.see_input[unit]
        if is_aimed:
            axes = np.eye(len(values))[inputs] if sees_input else member.weights.of_outputs
            row[:] = (
                0.1 * row
                + random.choice([-1, 1]) * axes[layout.see_input[:unit].count(sees_input) % len(axes)]
            )
        row[inputs] *= sees_input or (layout.feedthrough and is_aimed)
        row[order : order + old] = row[-1] = 0.0
        row *= tuning.UNIT_SPREAD / ((row @ values).std() or 1.0)
        row[-1] = -np.quantile(row @ values, random.uniform(0.1, 0.9)) * layout.offset  # inside the data
    return rows
