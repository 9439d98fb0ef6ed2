"""The default linear fit, from the call to the public model: its starts, its search and its report."""

import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.linalg

from sysid_lr._typing import Array
from sysid_lr.estimation._finish import Outcome, Residuals
from sysid_lr.estimation._monitor import Monitor
from sysid_lr.estimation._preparation import Task
from sysid_lr.estimation._signals import Signals
from sysid_lr.estimation.certified import _tuning as tuning
from sysid_lr.estimation.certified._advice import ASSUMED_ZERO, lrest_advice, on_wrong_gain
from sysid_lr.estimation.certified._family import ConvexSolve, Estimate
from sysid_lr.estimation.certified._plan import LINEAR, Plan, plan_signals
from sysid_lr.estimation.certified.linear._fit import Fitter, LinearFit
from sysid_lr.estimation.certified.linear._search import LinearSearch, supported
from sysid_lr.estimation.certified.polynomial._convex import convex_fit
from sysid_lr.estimation.certified.polynomial._family import Polynomial
from sysid_lr.estimation.certified.polynomial._surrogates import Surrogate, aligned_frame, surrogates
from sysid_lr.estimation.predictors._noise import with_noise_model
from sysid_lr.estimation.predictors._realization import Realization
from sysid_lr.estimation.selection._holdout import excerpt
from sysid_lr.estimation.selection._ranking import Score, simplest_of_the_best
from sysid_lr.models._implicit import ImplicitSystem
from sysid_lr.models._linear import absorb_input_delay
from sysid_lr.models._lti import LTIImplicitModel
from sysid_lr.models._lyapunov import with_lyapunov_certificate
from sysid_lr.models._parameters import parameter_vector
from sysid_lr.models._report import Candidate
from sysid_lr.models._scaling import Scaling
from sysid_lr.solver._problem import Status
from sysid_lr.sos._structure import Coefficients, Structure


class LinearPipeline:
    def __init__(self, task: Task, plan: Plan, orders: list[int], samples: int = sys.maxsize) -> None:
        """With fewer `samples` than the record has, the fit is only a start for another."""
        self._task, self._plan, self._orders = task, plan, orders
        self._signals = excerpt(plan_signals(task, plan, plan.initial_state), samples)
        self._fitter = Fitter(task.monitor, (plan.max_iterations, plan.tolerance))
        self._report = plan.report(task.options)
        self._rival: LinearFit | None = None

    def fit(self) -> LinearFit:
        """Each stage is a job of its own, so that Ctrl-C loses none before it."""
        task, plan = self._task, self._plan
        search = LinearSearch(
            self._signals,
            self._fitter,
            self._starts(),
            self._orders,
            self._signals.loss_weight(plan.weight, np.eye(self._signals.ny)),
            level=task.options.Offset is None,
            initial_state=plan.initial_state,
            disturbance=task.options.DisturbanceModel,
            feedthrough=task.options.Feedthrough if plan.feedthrough else False,
            keeps_order=plan.states == "given",
        )
        fits = search.by_order()
        chosen = task.run(lambda: self._choice(fits))
        fit = task.run(lambda: search.restricted(chosen, fits))
        self._rival = task.run(lambda: search.with_other_gains(fit))
        state = fit.assumptions.initial_state
        if any(plan.delays) and state not in ("estimate", plan.initial_state) and not task.monitor.stopped:
            # The inputs before the record are now known, so the first samples can be fitted too.
            signals = plan_signals(task, plan, state)
            model = fit.model.unscaled(fit.signals.scaling).scaled(signals.scaling)
            start = LinearFit.start(signals, model, fit.assumptions, fit.origin)
            fit = replace(self._fitter.converged(start), history=fit.history, needs_more=fit.needs_more)
        listed = [other for other in fits if other.order in self._orders and other.order != fit.order]
        listed = sorted([fit, *listed], key=lambda each: each.order)
        self._report.Candidates = [self._row(each, each is fit) for each in listed]
        return fit

    def _starts(self) -> list[tuple[str, Realization]]:
        """From the convex fits to the most promising states, and from the best subspace models."""
        plan, order, count = self._plan, max(self._orders), tuning.STARTS_OF_A_KIND
        has_level = self._task.options.Offset is None
        whole = (self._signals.centred() if has_level else self._signals).weighted(self._signals.weight)
        part = excerpt(whole, tuning.EXCERPT_SAMPLES)
        recipes, models = surrogates(part, order, plan, whole)
        family = Polynomial.of(order, LINEAR, 1, replace(plan, offset=has_level), whole)
        estimates = self._task.monitor.run(
            [partial(_rough_fit, family, recipe, part) for recipe in recipes[:count]]
        )
        convex = estimates[0].convex or ConvexSolve()
        self._report.Bound, self._report.Iterations, self._report.Unknowns = convex
        self._report.History = list(estimates[0].history)
        if source := recipes[0].source:
            self._report.SingularValues = source.singular_values
        starts = [(estimate.origin, _realization(estimate, whole.nu)) for estimate in estimates]
        starts += [(f"{start.name} model", start.model) for start in models[:count]]
        return [(name, model.unscaled(whole.scaling).scaled(self._signals.scaling)) for name, model in starts]

    def _choice(self, fits: list[LinearFit]) -> LinearFit:
        """Of several listed orders, a lower one wins if it is nearly as good."""
        chosen = supported(fits)
        listed = [fit for fit in fits if fit is chosen or fit.order in self._orders]
        if self._signals.validation:
            return simplest_of_the_best(listed, self._validation)
        among = [fit for fit in listed if fit.order <= chosen.order and fit.is_rival]
        ny = self._signals.ny
        return simplest_of_the_best(among, lambda fit: Score.close(np.exp(fit.aic / ny), fit.order))

    def _errors(self, fit: LinearFit, signals: Signals) -> Array:
        """Of the free run, such that their mean square is the error under the user's weight."""
        weight = np.eye(signals.ny) if signals.weight is None else signals.weight
        return fit.free_run(weight, signals).errors() @ np.linalg.cholesky(weight)

    def _validation(self, fit: LinearFit) -> Score:
        held = fit.signals.with_experiments(fit.signals.validation)
        return Score.measured(self._errors(fit, held), fit.order)

    def _row(self, fit: LinearFit, is_chosen: bool) -> Candidate:
        validation = self._validation(fit).error if fit.signals.validation else np.nan
        training = float(np.mean(self._errors(fit, fit.signals) ** 2))
        return Candidate(
            fit.order,
            tuple(LINEAR),
            1,
            fit.origin,
            "refinement",
            training,
            validation,
            is_chosen,
            "linear",
            0,
            "contracting",
        )

    def outcome(self, fit: LinearFit) -> Outcome:
        options, z, scaling = self._task.options, self._task.z, fit.signals.scaling
        order = min(order for order in self._orders if order >= fit.order)
        level, initial_state, direct, _, colour, _ = fit.assumptions
        change, cautious = _basis_change(fit), fit.allowing_random_walks()
        plant = change(fit.movable.model)
        model = _certified(_with_spare_states(plant, order), scaling, self._plan.delays, z._sample_time)

        residuals = Residuals.of(model, z, True, initial_state, level != "none")
        if options.DisturbanceModel != "none":
            gain = self._gain(plant, fit, residuals).unscaled(scaling).K
            model.K = np.pad(gain, ((0, model.nstates - fit.order), (0, 0)))
            one_step = Residuals.of(model, z, False, initial_state, level != "none").errors
            residuals = residuals._replace(one_step=one_step)
        if options.EstimateCovariance:
            origin = parameter_vector(self._public(plant, order, scaling, 0))
            moved = [parameter_vector(self._public(change(d), order, scaling)) for d in cautious.deviations]
            model._set_covariance(np.pad((moved - origin).T, ((0, model.K.size), (0, 0))))
        # The criteria are those of the public predictor, in which K stands for the colour.
        in_gain = fit.order * bool(model.K.any())
        parameters = fit.parameters + z.ny * (in_gain - fit.assumptions.colour_parameters)

        self._report.StaticGain, self._report.StaticGainSD = map(scaling.gains, (fit.gain, cautious.gain_sd))
        status, poles = self._complete_report(fit, residuals), np.linalg.eigvals(plant.A)
        outcome = Outcome(model, self._report, residuals, parameters, order, status, simulation=True)
        # Errors that hold a trend say nothing about feedthrough.
        plan, is_coloured = replace(self._plan, feedthrough=direct or level == "trend"), colour is not None
        advice = lrest_advice(plan, z, fit.order, poles, residuals, is_coloured) if status.converged else ()
        if (rival := self._rival) is not None:
            gains = self._report.StaticGain, rival.signals.scaling.gains(rival.gain)
            advice += (on_wrong_gain(z, order, *gains, by_feedthrough=rival.order == fit.order),)
        if initial_state == "zero" and options.InitialState == "auto":
            advice += (ASSUMED_ZERO,)
        return outcome._replace(takes_offsets=options.Offset is None, advice=advice, poles=poles)

    def _complete_report(self, fit: LinearFit, residuals: Residuals) -> Status:
        report, levels = self._report, residuals.levels
        level, report.InitialState, report.Feedthrough, _, colour, fits_colour = fit.assumptions
        if level != "none":
            report.OutputOffset = levels[0] if len(levels) == 1 else np.column_stack(levels)
        report.DisturbanceModel = "trend" if level == "trend" else "none"
        if colour is not None:
            report.DisturbanceModel = "estimate" if fits_colour or colour[0].min() < 1 else "high-pass"
        report.SupportedOrder, report.InputDelay = fit.order + fit.needs_more, np.array(self._plan.delays)
        # A search that outlasts the default limit creeps along the edge of stability.
        ending = Status.ALMOST_SOLVED if fit.result.status is Status.MAX_ITERATIONS else fit.result.status
        status = self._task.monitor.stopped or (Status.MAX_ITERATIONS if fit.was_cut else ending)
        report.Status, report.RefinementIterations = status.value, len(fit.history)
        steps = [replace(step, Iteration=at) for at, step in enumerate(fit.history, 1)]
        report.History = report.History + steps
        return status

    def _gain(self, plant: Realization, fit: LinearFit, residuals: Residuals) -> Realization:
        """The Kalman gain, for the data less their level."""
        signals = fit.signals
        levels = [level @ signals.scaling.y_inverse.T for level in residuals.levels]
        pairs = zip(signals.experiments, levels, strict=True)
        centred = signals.with_experiments(e._replace(y=e.y - level) for e, level in pairs)
        return with_noise_model(plant, centred)

    def _public(
        self, model: Realization, order: int, scaling: Scaling, factor: float = 1.0
    ) -> tuple[Array, ...]:
        A, B, C, D, _ = model.unscaled(scaling).matrices
        extra = order - model.order
        A, B, C = np.pad(A, (0, extra)), np.pad(B, ((0, extra), (0, 0))), np.pad(C, ((0, 0), (0, extra)))
        return absorb_input_delay(factor * A, factor * B, factor * C, factor * D, self._plan.delays)


def _rough_fit(family: Polynomial, recipe: Surrogate, signals: Signals, monitor: Monitor) -> Estimate:
    return convex_fit(family, recipe.states(signals, family.plan), signals, monitor, rough=True)


def _realization(estimate: "Estimate[Polynomial]", inputs: int) -> Realization:
    """Its A and C, which are all that a start needs."""
    structure = estimate.family.structure
    E, F, C = structure.state_part(structure.expand(estimate.unknowns[: estimate.family.size]))
    return Realization(
        np.linalg.solve(E, F), np.zeros((len(E), inputs)), C, np.zeros((len(C), inputs)), 0 * C.T
    )


def _basis_change(fit: LinearFit) -> Callable[[Realization], Realization]:
    """To the coordinates of the user's states, as nearly as a linear map can bring it."""
    frame = None if fit.signals.states is None else aligned_frame(fit.states(), fit.signals.states, True)
    if frame is None:
        return lambda model: model
    return lambda model: model.in_basis(np.linalg.inv(frame.matrix), frame.matrix)


def _with_spare_states(model: Realization, order: int) -> Realization:
    """They are fast and uncoupled. Their poles are distinct and positive, so that d2c takes them."""
    extra = order - model.order
    A = scipy.linalg.block_diag(model.A, np.diag(np.linspace(0.1, 0.2, extra)))
    C = np.pad(model.C, ((0, 0), (0, extra)))
    return Realization(A, np.pad(model.B, ((0, extra), (0, 0))), C, model.D, 0 * C.T)


def _certified(model: Realization, scaling: Scaling, delays: tuple[int, ...], Ts: float) -> LTIImplicitModel:
    order, (ny, nu) = model.order, model.D.shape
    scaling = replace(scaling, x_offset=np.zeros(order), x_matrix=np.eye(order))
    structure = Structure.polynomial(order, nu, ny)
    for shrinkage in 0.0, *0.1 ** np.arange(6, 0, -1):  # rounding can spoil the proof for poles near one
        f, g = np.hstack([(1 - shrinkage) * model.A, model.B]), np.hstack([model.C, model.D])
        system = ImplicitSystem(structure, Coefficients(np.eye(order), f, g), scaling, None, delays)
        if (public := LTIImplicitModel._from_system(with_lyapunov_certificate(system), Ts=Ts)).certify():
            break
    return public
