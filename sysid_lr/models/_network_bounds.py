"""Proved limits on a network's incremental gain and on its outputs, in the user's units."""

from typing import Any

import numpy as np

from sysid_lr._threads import one_blas_thread
from sysid_lr._typing import Array
from sysid_lr.models._exact import inverse, product, rational
from sysid_lr.models._network_ellipsoid import ellipsoid_bound
from sysid_lr.models._network_gain import least_gain
from sysid_lr.models._network_proof import check_network
from sysid_lr.models._network_system import NetworkSystem
from sysid_lr.models._normal_form import Realization
from sysid_lr.models._reach import ALLOWANCE, Reach, behind_delays, input_limits
from sysid_lr.network._layout import Weights
from sysid_lr.objectives._network import ramp

_SWEEPS = 200


def network_gain_bound(system: NetworkSystem) -> float:
    """A g such that two runs from one state have norm(y1 - y2) <= g norm(u1 - u2). Delays do not alter it."""
    metric = _checked_metric(system, "gain_bound")
    if system.kind != "contracting":
        raise ValueError(
            "gain_bound needs a contracting model, and this one is only proved bounded: a small change of "
            "its input may change its output for good. Use output_bound, or fit with "
            'Stability="contracting".'
        )
    with one_blas_thread():
        return least_gain(_in_user_units(system), metric)


def network_output_bound(system: NetworkSystem, u_max: Any, x0s: Any) -> Array:
    """A limit on each |y| at all times, for all inputs with |u| <= u_max, from each row of `x0s`.

    The states are in the user's units, and end with those of any delay lines.
    """
    metric, order = _checked_metric(system, "output_bound"), len(system.weights.E)
    u_max, x0s = input_limits(u_max, len(system.delays)), np.unique(np.atleast_2d(x0s), axis=0)
    delayed = np.concatenate([np.full(order, -1), np.repeat(np.arange(len(u_max)), system.delays)])
    arriving, states = zip(*(behind_delays(u_max, x0, delayed) for x0 in x0s), strict=True)
    u_max, starts = np.max(arriving, axis=0), system.scaling.scale_states(np.array(states))

    weights, bound = _in_user_units(system), np.full(len(system.weights.of_outputs), np.inf)
    with one_blas_thread(), np.errstate(over="ignore", invalid="ignore"):
        if np.isfinite(system.limits).all():
            bound = np.max([_interval_bound(weights, system.limits, u_max, x0) for x0 in starts], axis=0)
        if system.kind == "contracting" and len(system.limits):
            bound = np.fmin(bound, ellipsoid_bound(weights, metric, system.limits, u_max, starts))
    if not np.isfinite(bound).all():
        raise ValueError(
            "No limit on the output could be proved: the numbers overflow, or the model contracts too "
            'slowly. Try a smaller u_max, or a model fitted with Stability="bounded".'
        )
    return bound


def _checked_metric(system: NetworkSystem, caller: str) -> Array:
    if not (certificate := check_network(system, exact=True)) or system.metric is None:
        raise ValueError(f"{caller} needs a certified model, but {certificate.reason}")
    return system.metric


def _in_user_units(system: NetworkSystem) -> Weights:
    """As fractions, with the scaling of the inputs and the outputs taken in. The states stay scaled."""
    scaling, weights = system.scaling, Weights(*map(rational, system.weights))
    for side in map(weights.blocks, weights[2:]):
        side.u[:] /= rational(scaling.u_scale)
        side.bias[:] -= side.u @ rational(scaling.u_offset)
    of_outputs = product(scaling.y_matrix, weights.of_outputs)
    of_outputs[:, -1] += rational(scaling.y_offset)
    return weights._replace(of_outputs=of_outputs)


def _interval_bound(weights: Weights, limits: Array, u_max: Array, start: Array) -> Array:
    """The linear part takes intervals of [w, u, 1] to those of [v, y]. Those of v narrow those of w again."""
    order, units = len(weights.E), len(weights.L)
    ahead = product(inverse(weights.E), weights.of_states)
    now = np.vstack([weights.of_units / weights.L[:, None], weights.of_outputs])
    linear_part = Realization(*np.hsplit(ahead, [order]), *np.hsplit(now, [order]))

    signals = np.concatenate([start, np.zeros(units + len(u_max)), [1]])
    for k, row in enumerate(now[:units].astype(float)):
        signals[order + k] = ramp(np.minimum(row @ signals, limits[k]))
    reach = Reach(linear_part, start, signals[order:])

    low, high = np.full(units, -0.5), _ramp_above(limits)
    for _ in range(_SWEEPS):
        below, above = reach.interval(np.r_[low, -u_max, 1], np.r_[high, u_max, 1])
        widths = high - low
        low = np.maximum(low, _ramp_below(np.minimum(below[:units], limits)))
        high = np.minimum(high, _ramp_above(above[:units]))
        if (high - low >= (1 - 1e-6) * widths).all():
            break
    return np.maximum(-below, above)[units:]


def _ramp_above(v: Array) -> Array:
    return ramp(v) + ALLOWANCE * (1 + np.abs(v))


def _ramp_below(v: Array) -> Array:
    return ramp(v) - ALLOWANCE * (1 + np.abs(v))
