"""Refuse data that cannot give the model asked for, before any work is done."""

import math
from typing import Any

import numpy as np

from sysid_lr._qr import compressed
from sysid_lr._typing import Array
from sysid_lr.data._iddata import IdData
from sysid_lr.data._validation import require_finite, require_iddata
from sysid_lr.estimation._preparation import Task
from sysid_lr.estimation.certified._plan import LINEAR, Plan
from sysid_lr.estimation.certified.polynomial._surrogates import has_full_rank
from sysid_lr.estimation.subspace._regression import horizon_problem, samples_needed, shortest_horizon
from sysid_lr.sos._stable_set import stable_set


def check_data(task: Task, orders: list[int], plan: Plan, is_open: bool) -> list[int]:
    """Of open orders, those that the data and the size limit allow. Named ones must all be allowed."""
    z, held = task.z, task.options.ValidationData
    if is_open and plan.terms is not None:
        raise ValueError("Terms names the states, so give the order as one number.")
    if held is not None:
        _check_validation_data(held, z)
    if isinstance(plan.weight, np.ndarray) and not has_full_rank(
        plan.weight / np.sqrt(plan.weight.diagonal() + 1e-300), 1e-14
    ):
        raise ValueError(
            "OutputWeight must be positive definite. To ignore an output, leave it out of the data."
        )
    problems = [
        _too_large(z, order, plan) or _too_short(z, order, plan) or _too_short_to_validate(held, order, plan)
        for order in orders
    ]
    if problem := problems[0] if is_open else next(filter(None, reversed(problems)), None):
        raise ValueError(problem)
    if plan.states == "given":
        _check_states(task.options.States, z, orders, plan)
    return [order for order, problem in zip(orders, problems, strict=True) if not problem]


def _too_large(z: IdData, order: int, plan: Plan) -> str:
    if plan.units is not None:
        what = f"with {plan.units} Units"
        unknowns = (plan.units + 2 * order + z.ny) * (order + plan.units + z.nu + 1) - plan.units**2 // 2
    elif plan.terms is None:
        degrees = plan.degrees or LINEAR
        what, unknowns = (
            f"at Degree {tuple(degrees)}",
            plan.unknowns(order, z.nu, z.ny, degrees, plan.input_degree or 1),
        )
    else:
        what = "with these Terms"
        unknowns = stable_set(plan.from_terms(order, z.nu, z.ny), plan.contracting).size
    if unknowns <= plan.max_unknowns:
        return ""
    gigabytes = 2 * 8 * unknowns**2 / 1e9  # the Newton matrix, and as much for the Hessians
    memory = f"{gigabytes:,.0f}" if gigabytes > 10 else f"{gigabytes:.2g}"
    return (
        f"order {order} {what} is too large: it has {unknowns:,} unknowns and needs about "
        f"{memory} GB of memory. Lower the order, "
        f"{'Degree or InputDegree' if plan.units is None else 'or Units'}. "
        f"The limit is MaxUnknowns={plan.max_unknowns}."
    )


def _too_short_to_validate(held: IdData | None, order: int, plan: Plan) -> str:
    if held is None or (min(map(len, held._outputs)) - max(plan.delays)) * held.ny > order:
        return ""
    return f"ValidationData has too few samples for the initial state of order {order}. Give more."


def _too_short(z: IdData, order: int, plan: Plan) -> str:
    lengths = [len(y) - max(plan.delays) for y in z._outputs]
    delayed = f" after an InputDelay of {max(plan.delays)}" if max(plan.delays) else ""
    if min(lengths) * z.ny <= order or min(lengths) < 2:
        name = z.ExperimentName[int(np.argmin(lengths))]
        return (
            f"Too few samples for order {order}: experiment {name!r} of data has {max(min(lengths), 0)}"
            f"{delayed}, too few for even its initial state. Lower the order or give more data."
        )
    lacking = -(-(order * (z.nu + z.ny + len(lengths)) + 1) // z.ny) - sum(lengths)
    if plan.states not in ("given", "lags"):
        for horizon in plan.horizons or ():
            if problem := horizon_problem(horizon, order, z.nu, z.ny, lengths):
                return problem
        lacking = max(lacking, samples_needed(shortest_horizon(order, z.ny), order, z.nu, z.ny, lengths))
    if lacking > 0:
        return (
            f"Too few samples for order {order}: data has {sum(lengths)}{delayed} and needs at least "
            f"{sum(lengths) + lacking}. Lower the order or give more data."
        )
    return ""


def _check_states(states: list[Array], z: IdData, orders: list[int], plan: Plan) -> None:
    if len(states) != z.Ne:
        raise ValueError(
            f"States holds {len(states)} array(s), but data has {z.Ne} experiment(s). Give one for each."
        )
    for index, (x, y) in enumerate(zip(states, z._outputs, strict=True)):
        name = "States" if z.Ne == 1 else f"States[{index}]"
        if orders != [x.shape[1]] or len(x) != len(y):
            raise ValueError(
                f"{name} has shape {x.shape}, but needs one row for each of the {len(y)} samples and one "
                f"column for each state of order {orders[0] if len(orders) == 1 else orders}."
            )
        if not np.isfinite(x).all():
            row, column = np.argwhere(~np.isfinite(x))[0]
            raise ValueError(f"{name} has NaN or Inf at [{row}, {column}]. Fill it in, or slice the data.")
    stacked = np.vstack([x[max(plan.delays) :] for x in states])
    if not has_full_rank(compressed(stacked - plan.offset * stacked[0]).T):
        raise ValueError(
            f"States has rank below {orders[0]}: a column is constant, zero or a combination of the others. "
            "Drop it and lower the order, or use States='auto'."
        )


def _check_validation_data(value: Any, z: IdData) -> None:
    held = require_iddata(value, "ValidationData")
    require_finite(held, "ValidationData")
    if (held.nu, held.ny) != (z.nu, z.ny):
        raise ValueError(
            f"ValidationData has {held.nu} input(s) and {held.ny} output(s), but data has {z.nu} and {z.ny}. "
            "Give both the same channels."
        )
    for ours, theirs in ((z.InputName, held.InputName), (z.OutputName, held.OutputName)):
        if ours != theirs and sorted(ours) == sorted(theirs):
            raise ValueError(
                f"ValidationData has its channels as {theirs}, but data as {ours}. Reorder them."
            )
    if not math.isclose(held._sample_time, z._sample_time, rel_tol=1e-6):
        raise ValueError(
            f"ValidationData is sampled every {held._sample_time:g}, but data every {z._sample_time:g}. "
            "Resample it."
        )
