"""Where new units look, and where they bend."""

import numpy as np

from sysid_lr._typing import Array
from sysid_lr.estimation._signals import Signals
from sysid_lr.estimation.certified import _tuning as tuning
from sysid_lr.estimation.certified.network._embedding import Member
from sysid_lr.network._layout import Layout


def new_units(member: Member, layout: Layout, signals: Signals, draw: int) -> Array:
    """For each unit that the layout adds, the row that gives its v from the member's [x, w, u, 1].

    Most nonlinearities are of one input or one output, so the units of draw 0 look along those by turns. The
    others look along random directions of the states and the inputs. Each bends inside the data.
    """
    order, old, random = layout.order, len(member.weights.L), np.random.default_rng([draw, layout.units])
    is_free = np.delete(layout.is_free.of_units[old:], range(order + old, order + layout.units), axis=1)
    rows, values = random.standard_normal(is_free.shape), member.signals(signals)[0]
    axes = member.weights.of_outputs, np.eye(len(values))[order + old : -1]
    for unit, row in enumerate(rows, old):
        if draw == 0:
            side = axes[unit % 2]
            row[:] = 0.1 * row + random.choice([-1, 1]) * side[unit // 2 % len(side)]
        row *= is_free[unit - old]
        row[order : order + old] = row[-1] = 0.0
        row *= tuning.UNIT_SPREAD / ((row @ values).std() or 1.0)
        row[-1] = -np.quantile(row @ values, random.uniform(0.1, 0.9)) * layout.offset
    return rows
