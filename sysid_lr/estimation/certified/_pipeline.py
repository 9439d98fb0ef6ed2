"""What the fits of all families share, from the call to the public model: split, search, settle, report."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from sysid_lr.estimation._finish import Outcome, Residuals
from sysid_lr.estimation._preparation import Task
from sysid_lr.estimation._rest import seems_at_rest
from sysid_lr.estimation._signals import Signals
from sysid_lr.estimation.certified import _tuning as tuning
from sysid_lr.estimation.certified._advice import lrest_advice
from sysid_lr.estimation.certified._family import ConvexSolve, Family
from sysid_lr.estimation.certified._plan import Plan, plan_signals
from sysid_lr.estimation.certified._refined import final_choice, from_rest
from sysid_lr.estimation.certified._refinement import Refinement
from sysid_lr.estimation.certified._search import Fold, Selection, search
from sysid_lr.estimation.predictors._noise import with_noise_model
from sysid_lr.estimation.predictors._realization import Realization
from sysid_lr.estimation.selection._holdout import FOLDS, can_hold_out, excerpt, hold_out
from sysid_lr.models._linear import visible_poles
from sysid_lr.models._lti import LTIImplicitModel


class Pipeline:
    def __init__(self, task: Task, plan: Plan, orders: list[int]) -> None:
        self.task, self.plan, self.orders = task, plan, orders
        self._start = self._first_start = "estimate" if plan.initial_state == "auto" else plan.initial_state
        signals = plan_signals(task, plan, self._start)
        self.whole = signals.weighted(signals.weight).starting(self._start)
        self.refine = Refinement(plan.max_iterations, plan.tolerance)

    def splits(self, size: int, can_overfit: bool, has_choice: bool) -> tuple[Signals, list[Signals]]:
        """The excerpt on which candidates of about this size compete, and its folds if they need any."""
        order, needed = max(self.orders), tuning.EXCERPT_SAMPLES_PER_COEFFICIENT * size // self.whole.ny
        part = excerpt(self.whole, max(tuning.EXCERPT_SAMPLES, needed))
        if not ((has_choice or can_overfit) and can_hold_out(part, order)):
            return part, [part]
        is_small = (
            part.samples * part.ny <= tuning.FOLDED_OUTPUT_VALUES and size <= tuning.FOLDED_COEFFICIENTS
        )
        return part, [hold_out(part, order, fold) for fold in range(FOLDS if can_overfit and is_small else 1)]

    def searched(
        self, first: Callable[[int], Family], orders: list[int], splits: list[Signals]
    ) -> list[Fold]:
        return search(first, orders, splits, self.whole, self.refine.from_every_start, self.task.monitor)

    def settled(self, folds: list[Fold]) -> Selection:
        """One model of the whole record, which starts at rest if the record does."""
        whole, monitor = self.whole, self.task.monitor
        selection = final_choice(folds, whole, self.refine, monitor)
        if self.plan.initial_state == "auto" and all(map(seems_at_rest, whole.inputs, whole.outputs)):
            resting = whole.starting("steady")
            steady = monitor.run([partial(from_rest, selection.estimate, whole, resting, self.refine)])[0]
            if steady and not monitor.stopped:
                self._start, self.whole = "steady", resting
                return selection._replace(estimate=steady)
        return selection

    def resumed(self, selection: Selection, task: Task) -> Selection:
        """On the same record with other samples left out."""
        whole = self.whole.holding(task.z, self.plan.delays, self._first_start)
        self.task, self.whole = task, whole.without(task.spikes).starting(self._start)
        estimate = self.refine(selection.estimate, self.whole, task.monitor, tuning.FINAL_STEPS, gently=True)
        return selection._replace(estimate=replace(estimate, status=selection.estimate.status))

    def outcome(self, selection: Selection) -> Outcome:
        task, plan, whole, z = self.task, self.plan, self.whole, self.task.z
        estimate, family = selection.estimate, selection.estimate.family
        everywhere = [e._replace(fitted=np.ones(len(e.y), dtype=bool)) for e in whole.experiments]
        run = estimate.run(everywhere)
        estimate = replace(estimate, starts=run.starts)
        model, x0s = family.model(estimate, whole, z._sample_time)
        if any(plan.delays):
            x0s = self._delayed_states(model, x0s)
        errors = [-error @ whole.scaling.y_matrix.T for error in run.errors]
        residuals = Residuals(errors, errors, list(x0s))
        initial = estimate.starts.size if self._start == "estimate" else 0
        parameters = family.parameters + initial

        report, status = plan.report(task.options), task.monitor.stopped or estimate.status
        if isinstance(model, LTIImplicitModel) and task.options.DisturbanceModel != "none":
            self._add_noise_model(model, family.order)
            residuals = residuals._replace(one_step=Residuals.of(model, z, simulation=False).errors)
            parameters += family.order * z.ny
        poles = np.zeros(0)
        if plan.contracting and family.row.Stability != "bounded":  # which may have no one equilibrium
            mean = np.vstack(z._inputs).mean(axis=0)
            linear = model if isinstance(model, LTIImplicitModel) else model.linearize(mean)
            poles = visible_poles(linear.A, linear.B, linear.C)
        report.Bound, report.Iterations, report.Unknowns = estimate.convex or ConvexSolve()
        report.Unknowns = len(estimate.unknowns) if estimate.is_certified else report.Unknowns
        report.Status, report.RefinementIterations = status.value, estimate.refinements
        report.Candidates, report.History = selection.candidates(whole, plan.refine), list(estimate.history)
        report.Skipped = list(selection.skipped)
        report.InitialState, report.InputDelay = self._start, np.array(plan.delays)
        report.Feedthrough = plan.feedthrough
        advice = lrest_advice(plan, z, family.order, poles, residuals) if status.converged else ()
        return Outcome(
            model, report, residuals, parameters, family.order, status, True, plan.offset, advice, poles
        )

    def _delayed_states(self, model: LTIImplicitModel, x0s: np.ndarray) -> np.ndarray:
        """With the delay lines, which are known if the record starts at rest."""
        z, state = self.task.z, self._start
        if state == "estimate":
            return np.array([model._initial_state(u, y) for u, y in zip(z._inputs, z._outputs, strict=True)])
        before = [u[0] * (state == "steady") for u in z._inputs]
        return np.hstack([x0s, np.repeat(before, self.plan.delays, axis=1)])

    def _add_noise_model(self, model: LTIImplicitModel, order: int) -> None:
        (E, _, K, C, D, _), scaling = model.implicit, self.whole.scaling
        plain = Realization(model.A[:order, :order], np.linalg.solve(E, K), C, D, 0 * C.T)
        gain = with_noise_model(plain.scaled(scaling), self.whole).unscaled(scaling).K
        model.K = np.pad(gain, ((0, model.nstates - order), (0, 0)))
