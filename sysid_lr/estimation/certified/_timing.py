"""The delays and the feedthrough of a nonlinear model. Less of either wins a tie."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sysid_lr.estimation._preparation import Task
from sysid_lr.estimation.certified import _tuning as tuning
from sysid_lr.estimation.certified._families import FamilyPipeline
from sysid_lr.estimation.certified._plan import Plan
from sysid_lr.estimation.certified.network._starts import LinearStarts
from sysid_lr.estimation.selection._ranking import Score, simplest_of_the_best


def with_timing_decided(task: Task, plan: Plan, order: int, starts: LinearStarts) -> Plan:
    """A linear fit proposes the delays and the feedthrough. It may see little, so small networks check."""
    options, delays = task.options, np.array(plan.delays)
    is_open = options.Feedthrough == "auto"
    directs = [starts.default(order).assumptions.direct if is_open else plan.feedthrough]
    proposal = plan.delays, directs[0]
    if is_open and (delays.any() or not directs[0]):
        directs = [False, True]
    settings = [(plan.delays, direct) for direct in directs]
    if options.InputDelay == "auto" and delays.any():
        sooner = tuple((delays - 1).clip(0).tolist())
        settings = [*(((0,) * len(delays), direct) for direct in directs), (sooner, directs[0]), proposal]
    plans = [replace(plan, delays=each, feedthrough=direct) for each, direct in dict.fromkeys(settings)]

    def best(among: list[Plan], **changes: Any) -> Plan:
        def score(each: Plan) -> Score:
            trial = FamilyPipeline(task, replace(each, max_gain=None, **changes), [order], starts)
            found = task.run(partial(trial.networks, "bounded", [order])).score
            return found._replace(parameters=among.index(each), margin=max(found.margin, tuning.TIMING_LEAD))

        return simplest_of_the_best(among, score)

    if len(plans) == 1:
        return plans[0]
    chosen = best(plans, is_trial=True)
    if is_open and chosen.feedthrough:
        # Feedthrough also lets each unit do more, which only counts while there are too few of them.
        return best([replace(chosen, feedthrough=False), chosen], units=tuning.REMATCH_UNITS)
    return chosen
