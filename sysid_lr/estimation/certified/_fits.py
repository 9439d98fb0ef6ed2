"""From a plan to an outcome: the pipeline that the plan calls for, and again without any spikes."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sysid_lr._typing import Array
from sysid_lr.estimation._finish import Outcome
from sysid_lr.estimation._preparation import Task
from sysid_lr.estimation._signals import Signals
from sysid_lr.estimation._spikes import without_spikes
from sysid_lr.estimation.certified import _tuning as tuning
from sysid_lr.estimation.certified._advice import on_gain_limit, on_skipped_degree
from sysid_lr.estimation.certified._checks import check_data
from sysid_lr.estimation.certified._families import FamilyPipeline
from sysid_lr.estimation.certified._options import lrestOptions
from sysid_lr.estimation.certified._pipeline import Pipeline
from sysid_lr.estimation.certified._plan import Plan
from sysid_lr.estimation.certified._search import Selection
from sysid_lr.estimation.certified._timing import with_timing_decided
from sysid_lr.estimation.certified.linear._delays import input_delays
from sysid_lr.estimation.certified.linear._fit import Fitter
from sysid_lr.estimation.certified.linear._pipeline import LinearPipeline
from sysid_lr.estimation.certified.network._gain_limit import within_gain
from sysid_lr.estimation.certified.network._starts import LinearStarts
from sysid_lr.estimation.certified.polynomial._pipeline import PolynomialPipeline
from sysid_lr.estimation.predictors._filters import autoregression
from sysid_lr.estimation.predictors._minimisation import error_covariance
from sysid_lr.estimation.selection._ranking import NOISELESS
from sysid_lr.models._implicit_poly import ImplicitPolyModel


class _Fitted(NamedTuple):
    outcome: Outcome
    resume: "Callable[[Task], _Fitted] | None" = None  # for a search that is too costly to repeat lightly


def without_outliers(given: Task, plan: Plan, orders: list[int]) -> tuple[Task, Outcome]:
    """Fit again for as long as the errors show new spikes. Large ones hide small ones."""
    task, fitted, monitor = given, _fit(given, plan, orders), given.monitor
    for _ in range(tuning.SPIKE_ROUNDS if plan.refine and given.options.Outliers == "auto" else 0):
        errors = fitted.outcome.residuals.errors
        triples = zip(errors, given.z._outputs, task.z._outputs, strict=True)
        z, spikes = without_spikes(given.z, [e + (raw - y)[-len(e) :] for e, raw, y in triples])
        if monitor.stopped or all(map(np.array_equal, spikes, task.spikes)):
            break
        are_few = _share_of_the_error(spikes, errors) < tuning.FEW_SPIKES
        cleaned = replace(given, z=z, spikes=spikes)
        again = fitted.resume if fitted.resume and are_few else partial(_fit, plan=plan, orders=orders)
        refit = task.run(lambda: None if monitor.stopped else again(cleaned))  # noqa: B023
        if refit is None or monitor.stopped:  # a finished fit is better than one that was cut short
            break
        task, fitted = cleaned, refit
    return task, fitted.outcome


def _share_of_the_error(masks: list[Array], errors: list[Array]) -> float:
    """Of the one-step error, in the output on which these samples weigh most."""
    mask = np.concatenate([each[-len(e) :] for each, e in zip(masks, errors, strict=True)])
    squares = autoregression(errors)[1] ** 2
    return float(np.max(squares[mask].sum(axis=0) / (squares.sum(axis=0) + 1e-300)))


def _fit(task: Task, plan: Plan, orders: list[int]) -> _Fitted:
    if task.options.InputDelay == "auto":
        signals = Signals.of(task.z).without(task.spikes)
        fitter = Fitter(task.monitor, (plan.max_iterations, plan.tolerance))
        delays = input_delays(signals, max(orders), task.options.Feedthrough, fitter)
        plan = replace(plan, delays=tuple(delays.tolist()))
    if plan.is_linear and plan.refine:
        return _Fitted(_linear(task, plan, orders))
    if plan.family == "polynomial":
        return _Fitted(_polynomial(task, plan, orders))
    return _best_family(task, plan, orders)


def _linear(task: Task, plan: Plan, orders: list[int]) -> Outcome:
    pipeline = LinearPipeline(task, plan, orders)
    outcome = _outcome(pipeline, fit := pipeline.fit(), task)
    if plan.max_gain is None or (needed := outcome.model.gain_bound()) <= plan.max_gain:
        return outcome
    outcome = _outcome(pipeline, task.run(lambda: within_gain(fit, plan, task.monitor)), task)
    return outcome._replace(advice=(on_gain_limit(plan.max_gain, needed),))


def _best_family(task: Task, proposed: Plan, orders: list[int]) -> _Fitted:
    starts = LinearStarts(task, proposed)
    plan = with_timing_decided(task, proposed, max(orders), starts)
    if isinstance(plan.weight, str) and task.z.ny > 1:
        trial = FamilyPipeline(task, replace(plan, family="network", is_trial=True), [max(orders)], starts)
        plan = _weighted_by_noise(plan, task, _run(trial, task))
        starts = LinearStarts(task, replace(proposed, weight=plan.weight))
    pipeline = FamilyPipeline(task, plan, orders, starts)

    def fitted(selection: Selection) -> _Fitted:
        outcome = _outcome(pipeline, selection, task)
        outcome = pipeline.with_families(outcome, selection.estimate.family.row)
        return _Fitted(outcome, lambda cleaned: fitted(pipeline.resumed(selection, cleaned)))

    def linear(task: Task) -> _Fitted:
        if task.options.Offset:  # the constant terms belong in the model
            outcome = _polynomial(task, replace(plan.as_linear(), offset=True), orders)
        else:
            outcome = _linear(task, proposed.as_linear(), orders)
        return _Fitted(pipeline.with_families(outcome, None), linear)

    return fitted(selection) if (selection := pipeline.fit()) else linear(task)


def _polynomial(task: Task, plan: Plan, orders: list[int]) -> Outcome:
    if task.options.Feedthrough == "auto":
        plan = replace(plan, feedthrough=_has_feedthrough(task, plan, max(orders)))
    outcome = _run(PolynomialPipeline(task, plan, orders), task)
    if isinstance(plan.weight, str) and task.z.ny > 1 and not task.monitor.stopped:
        plan = _weighted_by_noise(plan, task, outcome)
        outcome = _run(PolynomialPipeline(task, plan, orders), task)
    is_affine = plan.degrees is None and max(*outcome.model.Degree, outcome.model.InputDegree) == 1
    if is_affine and not (task.options.Offset or task.monitor.stopped):
        outcome = _linear_after_all(task, plan, outcome)
    return outcome._replace(advice=(*outcome.advice, *on_skipped_degree(outcome.report)))


def _weighted_by_noise(plan: Plan, task: Task, first: Outcome) -> Plan:
    """OutputWeight="noise" is the inverse covariance of the errors that a first fit leaves."""
    spread = np.vstack(task.z._outputs).std(axis=0)
    covariance = error_covariance(np.vstack(first.residuals.errors) / spread)
    return replace(plan, weight=np.linalg.inv(covariance) / np.outer(spread, spread))


def _run(pipeline: LinearPipeline | PolynomialPipeline | FamilyPipeline, task: Task) -> Outcome:
    return _outcome(pipeline, pipeline.fit(), task)


def _outcome(pipeline: LinearPipeline | Pipeline, fit: Any, task: Task) -> Outcome:
    stopped = task.monitor.stopped
    outcome = task.run(lambda: pipeline.outcome(fit))
    task.monitor.stopped = stopped  # a Ctrl-C after the last step has cost nothing
    return outcome


def _has_feedthrough(task: Task, plan: Plan, order: int) -> bool:
    """A linear fit decides that for a polynomial one."""
    plan = replace(plan.as_linear(), states="auto", method="lr", refine=True, horizons=None)
    task = replace(task, options=lrestOptions(Feedthrough="auto"))
    try:
        check_data(task, [order], plan, False)
    except ValueError:  # too short a record for a subspace step, which given states do without
        return True
    return LinearPipeline(task, plan, [order]).fit().assumptions.direct


def _linear_after_all(task: Task, plan: Plan, affine: Outcome) -> Outcome:
    """Degree="auto" has found nothing nonlinear. If the constant terms are idle too, the model is linear."""
    plan = replace(plan.as_linear(), initial_state=task.options.InitialState if plan.refine else "estimate")
    pipeline = LinearPipeline if plan.refine else PolynomialPipeline
    linear = _run(pipeline(task, plan, [affine.model.Order]), task)
    if task.monitor.stopped:
        return affine
    linear.report.Candidates[:0] = [replace(row, Chosen=False) for row in affine.report.Candidates]
    linear.report.Skipped = affine.report.Skipped

    def loss(errors: list[Array]) -> float:
        return np.mean(np.vstack(errors) ** 2 / np.vstack(task.z._outputs).var(axis=0)) + NOISELESS

    errors, levels = linear.residuals.errors, linear.residuals.levels or [np.zeros(task.z.ny)] * task.z.Ne
    without_level = loss([part + level for part, level in zip(errors, levels, strict=True)])
    with_level = loss(errors if plan.refine else affine.residuals.errors)
    if without_level <= with_level * (1 + max(tuning.IDLE_LEVEL, 2 * tuning.CHANCE_GAIN / len(task.z))):
        return linear
    if not plan.refine or task.z.Ne > 1:
        return affine
    system = linear.model._system
    system = replace(system, scaling=replace(system.scaling, y_offset=levels[0]))
    linear.report.OutputOffset = None
    return linear._replace(model=ImplicitPolyModel._from_system(system, Ts=linear.model.Ts))
