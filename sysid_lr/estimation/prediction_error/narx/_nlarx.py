"""Estimation of a nonlinear ARX model, the usual black box without a stability guarantee."""

from dataclasses import replace
from typing import Any, Literal, overload

import numpy as np

from sysid_lr._calling import loose_keywords
from sysid_lr._typing import Array, Outputs
from sysid_lr.data._time import same_sample_time
from sysid_lr.estimation._finish import Outcome, Residuals, finish, record_search
from sysid_lr.estimation._preparation import Task, is_best, prepare
from sysid_lr.estimation._signals import Signals, scaled
from sysid_lr.estimation.prediction_error._initial_model import in_time_of, on_channels_of
from sysid_lr.estimation.prediction_error._lagged import _poles, arx_orders, record_gains, require_samples
from sysid_lr.estimation.prediction_error.narx._options import nlarxOptions
from sysid_lr.estimation.prediction_error.narx._search import NarxSearch
from sysid_lr.estimation.prediction_error.narx._template import idnlarx, is_arx, with_kind_named
from sysid_lr.estimation.prediction_error.templates._templates import penalty_of
from sysid_lr.estimation.predictors._minimisation import Penalty, Result
from sysid_lr.estimation.predictors._narx import Narx, derivatives
from sysid_lr.models._idpoly import IdPoly
from sysid_lr.models._linear_model import LinearModel
from sysid_lr.models._narx import IdNLARX
from sysid_lr.models._narx_map import Regressors
from sysid_lr.models._regressor_sets import regressors_of, terms_of
from sysid_lr.models._report import Report


@overload
def nlarx(*arguments: Any, orders: Any = None, nargout: Literal[1] = 1, **options: Any) -> IdNLARX: ...
@overload
def nlarx(*arguments: Any, orders: Any = None, nargout: int, **options: Any) -> Outputs[IdNLARX | Array]: ...
@loose_keywords()
def nlarx(*arguments: Any, orders: Any = None, nargout: int = 1, **options: Any) -> Any:
    """Estimate a nonlinear ARX model, whose output is a function of past outputs and inputs.

    Call it as ``nlarx(data, [na, nb, nk], kind, ...)`` or ``nlarx(u, y, [na, nb, nk], kind, ...)``. The
    function is affine in the regressors z, plus a weighted sum of units::

        z(t) = [y(t-1), ..., y(t-na), u(t-nk), ..., u(t-nk-nb+1)]
        y(t) = d + a' z(t) + c1 unit1(z(t)) + c2 unit2(z(t)) + ... + e(t)

    The same call always gives the same model. Unlike those of `lrest`, it has no stability guarantee.

    Parameters
    ----------
    data : IdData
        With any number of inputs (or none), outputs and experiments.
    orders : [na, nb, nk], "best", regressors or a model
        As for `arx`. "best" tries na = nb from 1 to 6, judged by the free run on held-out data.
        Regressors are a `linearRegressor` or its like, or a list of them. An ARX model lends its orders and
        a start, a template from `idnlarx` is estimated, and an estimated `IdNLARX` is refined.
    kind : {"wavelet", "sigmoid", "polynomial", "linear"}, default "wavelet"
        A unit is a radial Mexican hat with a centre and a dilation, the sigmoid 1 / (1 + exp(-w'z - b)), or a
        monomial up to `Degree`; "linear" or ``[]`` has none. Also `idWaveletNetwork` or `idSigmoidNetwork`
        with a number of units, or `idLinear`.
    **options
        Those of `nlarxOptions`: as keywords, name-value pairs or an options object.

    Returns
    -------
    sys : IdNLARX
    x0 : ndarray
        With ``nargout=2``: the initial state, as for `n4sid`.

    See Also
    --------
    idnlarx, getreg, nlhw, lrest, arx

    References
    ----------
    Sjöberg, J. et al. (1995). Nonlinear black-box modeling in system identification: a unified overview.
    *Automatica* 31(12), 1691-1724.

    Examples
    --------
    The plant y(t) = 0.5 y(t-1) + u(t-1) + 0.3 u(t-1)^2, judged on samples that were not fitted:

    >>> from scipy.signal import lfilter
    >>> u = np.random.default_rng(0).standard_normal(400)
    >>> z = iddata(lfilter([0, 1], [1, -0.5], u + 0.3 * u**2), u)
    >>> sys = nlarx(z[:300], [1, 1, 1], "polynomial")
    >>> _, fit = compare(z[300:], sys, nargout=2)
    >>> round(fit, 2)
    100.0
    """
    given, options = with_kind_named(arguments, options)
    task = prepare("nlarx", nlarxOptions, given, orders, options, nargout)
    task.require_discrete()
    if task.options.Focus == "simulation":
        task.require_input()
    if isinstance(task.structure, LinearModel):
        task = replace(task, structure=_of_linear(task))
    if isinstance(task.structure, IdNLARX):
        task = _with_model(task, task.structure)
    search = _search(task)
    result = task.run(lambda: _fit(task, search))
    return finish(task, task.run(lambda: _outcome(task, search, result)))


def _of_linear(task: Task) -> Any:
    """A template, if it is an ARX model for these data. Another polynomial model lends only its orders."""
    model, z = task.structure, task.z
    is_for_data = model.shape == (z.ny, z.nu) and (model.Ts < 0 or same_sample_time(model.Ts, z._sample_time))
    if isinstance(model, IdPoly) and not (is_arx(model) and is_for_data and not task.delays.any()):
        return [model.na, model.nb, model.nk] if model.ninputs else model.na
    template = idnlarx(model)
    template._label_like(z)  # as for orders, the channels go by position
    return template


def _with_model(task: Task, initial: IdNLARX) -> Task:
    """With a copy of the model, after the options of the call and the model have completed each other."""
    model, options, named = initial.copy(), task.options, dict(vars(task.options))
    if np.any(options.InputDelay):
        raise ValueError(
            "InputDelay does not apply to a model, whose regressors hold the delays. Leave it out."
        )
    units = named.get("NumberOfUnits", "auto")
    has_other_units = units != "auto" and units * model.noutputs != model.NumberOfUnits
    if (kind := named.get("OutputFcn", model.OutputFcn)) != model.OutputFcn or (
        has_other_units and kind != "linear"
    ):
        model.OutputFcn = nlarxOptions(
            **(model._request or {}) if kind == model.OutputFcn else {}, OutputFcn=kind
        )
    if options.NonlinearRegressors != "all":
        model.NonlinearRegressors = options.NonlinearRegressors
    options.OutputFcn = kind
    for name, value in (model._request or {}).items():
        if name not in named or named[name] == getattr(nlarxOptions(), name):
            setattr(options, name, value)
    parameters = model._parameters()
    parameters.require_consistent()
    is_constrained = not parameters.free.all() or np.isfinite([parameters.minimum, parameters.maximum]).any()
    if model._request is not None and is_constrained:
        raise ValueError("Only an estimated idnlarx can have fixed or bounded parameters. Estimate it first.")
    task = replace(on_channels_of(model, task), structure=model)
    return in_time_of(model, task) if model._request is None else task


def _search(task: Task) -> NarxSearch:
    """An estimated model keeps its scaling. A template's linear part is taken to that of the data."""
    model, z = task.structure, task.z
    signals = Signals.of(z, task.options.OutputWeight, centre="uy")
    if not isinstance(model, IdNLARX):
        return NarxSearch(task, signals)
    if model._request is None:
        (y_offset, u_offset), (y_scale, u_scale) = (
            np.split(v, [z.ny]) for v in (model._centre, model._spread)
        )
        ratios = y_scale / signals.scaling.y_matrix.diagonal()
        weight = None if signals.weight is None else signals.weight * np.outer(ratios, ratios)
        scaling = replace(
            signals.scaling, u_offset=u_offset, u_scale=u_scale, y_offset=y_offset, y_matrix=np.diag(y_scale)
        )
        return NarxSearch(task, Signals(scaled(scaling, z._inputs, z._outputs), scaling, weight))
    if np.isnan(model._map.linear).any() or model._map.regressors.formulas is not None:
        return NarxSearch(task, signals)
    spread, channels = _scales(signals)[1], model._map.regressors.channels
    slopes = model._map.linear[:, :-1] * spread[channels] / spread[: z.ny, None]
    return NarxSearch(task, signals, np.c_[slopes, np.zeros(z.ny)])


def _scales(signals: Signals) -> tuple[Array, Array]:
    scaling = signals.scaling
    return np.r_[scaling.y_offset, scaling.u_offset], np.r_[scaling.y_matrix.diagonal(), scaling.u_scale]


def _fit(task: Task, search: NarxSearch) -> Result:
    """A search from nothing, unless there are coefficients to refine; then any penalty."""
    options, signals, model = task.options, search.signals, task.structure
    limits = options.MaxIterations, options.Tolerance / 100, task.monitor, f"{options.Focus} error", task.name
    weight = signals.loss_weight(options.OutputWeight, "separate")
    if isinstance(model, IdNLARX) and model._request is None:
        _require_samples(model._map.regressors, signals)
        start = Narx(model._map, search.simulation).constrained(model._parameters()).on(signals, weight)
        if start.cost == np.inf:
            raise ValueError(
                "The model diverges on these data, so it cannot be refined. Estimate its structure afresh: "
                "nlarx(data, idnlarx(sys), Focus='simulation')."
            )
        if not options.Regularization.Lambda:
            return start.minimised(*limits)
    else:
        start = search.fit(signals, _regressors(task, search), options.MaxIterations)
    return (
        _penalised(task, start, _scales(signals)).minimised(*limits)
        if options.Regularization.Lambda
        else start
    )


def _penalised(task: Task, start: Result, scales: tuple[Array, Array]) -> Result:
    settings, problem, model = task.options.Regularization, start.problem, task.structure
    is_refined = isinstance(model, IdNLARX) and model._request is None
    if settings.Nominal == "model" and not is_refined:
        raise ValueError("Regularization.Nominal = 'model' needs an estimated model: nlarx(data, sys, opt).")
    penalty = penalty_of(task.options, (model if is_refined else IdNLARX(start.model, *scales))._parameters())
    assert penalty is not None
    to_theta = np.eye(len(start.theta))[Narx(start.model).free(start.theta)]  # from the entries of getpvec
    penalty = Penalty(penalty.root @ to_theta, penalty.nominal @ to_theta)
    weight = np.eye(task.z.ny) if isinstance(problem.weight, str) else problem.weight
    return Result(replace(problem, weight=weight, penalty=penalty), start.theta, start.local)


def _regressors(task: Task, search: NarxSearch) -> Regressors:
    z, orders, choice = task.z, task.structure, task.options.NonlinearRegressors
    if isinstance(orders, IdNLARX):
        regressors = orders._map.regressors
    elif (terms := terms_of(orders)) is not None:
        regressors = regressors_of(terms, z.OutputName, z.InputName)[0]
        regressors = replace(
            regressors, lags=regressors.lags + np.r_[np.zeros(z.ny, int), task.delays][regressors.channels]
        )
    else:
        na, nb, nk = arx_orders(([3, 3, 1] if z.nu else 3) if is_best(orders) else orders, z.nu, z.ny)
        require_samples(search.signals.lengths, na, nb, nk + task.delays)
        regressors = search.orders() if is_best(orders) else Regressors.of_orders(na, nb, nk + task.delays)
    _require_samples(regressors, search.signals)
    if regressors.formulas is not None:
        taps = np.vstack([regressors.taps(np.hstack([e.y, e.u])) for e in search.signals.experiments])
        scales = (part[regressors.channels] for part in _scales(search.signals))
        regressors = replace(regressors, formulas=regressors.formulas.scaled(taps, *scales))
    if choice == "search":
        return search.nonlinear_regressors(regressors)
    if choice == "all":
        return regressors
    return regressors.seeing(regressors.chosen(choice, [*z.OutputName, *z.InputName]))


def _require_samples(regressors: Regressors, signals: Signals) -> None:
    rows, count = (
        [length - regressors.memory for length in signals.lengths],
        regressors.used.sum(axis=1).max(),
    )
    if min(rows) < 1 or sum(rows) <= count:
        raise ValueError(
            f"Too few samples for {count} regressors with lags up to {regressors.memory}: the shortest "
            f"experiment has {min(signals.lengths)}. Use fewer regressors or give more data."
        )


def _outcome(task: Task, search: NarxSearch, result: Result) -> Outcome:
    z, function, (centre, spread) = task.z, result.model, _scales(search.signals)
    model = IdNLARX(function, centre, spread, Ts=z._sample_time)
    if isinstance(initial := task.structure, IdNLARX):
        model.Name, model._limits = initial.Name, initial._limits * (initial._request is None)
    report = Report(Method="nlarx", Candidates=search.candidates(function.regressors))
    status, advice = record_search(report, result), []
    if (regressors := function.regressors).formulas is None:
        poles = record_gains(report, result, search.signals.scaling)
    else:  # the gain depends on the operating point, even with a linear output function
        poles = _poles(regressors, derivatives(function, np.zeros((1, len(regressors.lags))))[1][0])
    report.Feedthrough = function.regressors.has_feedthrough

    # As in MATLAB, each run starts from the measured past, so no initial state is paid for.
    runs = (Narx(function, simulation).on(search.signals, "separate") for simulation in (False, True))
    one_step, free_run = (
        [e[function.regressors.memory :] * spread[: z.ny] for e in run.all_errors] for run in runs
    )
    if z.nu and not np.isfinite(np.vstack(free_run)).all():
        report.Status += "; the free run diverged on the estimation data"
        advice.append(
            "The model's free run diverged on its own estimation data. Try Focus='simulation', or lrest."
        )
    records = list(zip(z._inputs, z._outputs, strict=True))[: None if task.nargout == 2 else 1]
    x0s = [model._initial_state(u, y, np.inf if z.nu else 1) for u, y in records]
    residuals = Residuals(free_run if search.simulation else one_step, one_step, x0s)
    parameters = len(result.problem.parametrisation.free(result.theta))
    return Outcome(
        model, report, residuals, parameters, 1, status, search.simulation, True, tuple(advice), poles
    )
