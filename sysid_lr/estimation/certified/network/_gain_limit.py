"""A linear model under MaxGain, fitted as a network without units."""

from dataclasses import replace

import numpy as np

from sysid_lr.estimation._monitor import Monitor
from sysid_lr.estimation.certified._plan import Plan
from sysid_lr.estimation.certified._refinement import Refinement
from sysid_lr.estimation.certified.linear._fit import LinearFit
from sysid_lr.estimation.certified.network._family import Network, member_of
from sysid_lr.estimation.predictors._realization import Realization


def within_gain(fit: LinearFit, plan: Plan, monitor: Monitor) -> LinearFit:
    """The best free run that the limit allows. Constant terms stand for the level."""
    level, start, direct, *_ = fit.assumptions
    signals = replace(fit.signals if level == "none" else fit.signals.centred(), validation=[])
    signals = signals.weighted(signals.weight).starting(
        "estimate" if level != "none" and start == "zero" else start
    )
    plan, scalings = (
        replace(plan, feedthrough=direct, offset=level != "none"),
        (fit.signals.scaling, signals.scaling),
    )
    first = fit.model.unscaled(scalings[0]).scaled(scalings[1])
    family = Network.linear([(fit.origin, first)], "contracting", plan, signals)
    best = Refinement(plan.max_iterations, plan.tolerance).from_every_start(family, None, signals, monitor)[0]
    of_states, of_outputs = np.split(member_of(best).weights.explicit()[:, :-1], [fit.order])
    (A, B), (C, D) = np.hsplit(of_states, [fit.order]), np.hsplit(of_outputs, [fit.order])
    return fit.moved_to(Realization(A, B, C, D, 0 * C.T).unscaled(scalings[1]).scaled(scalings[0]))
