"""Estimation of the parameters and the initial states of a nonlinear grey-box model."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, Literal, overload

import numpy as np

from sysid_lr._calling import loose_keywords
from sysid_lr._typing import Array, Outputs
from sysid_lr.estimation._finish import Outcome, Residuals, finish, record_search
from sysid_lr.estimation._options import UNSUPPORTED, IterativeOptions, RegularizedOptions
from sysid_lr.estimation._preparation import Task, prepare
from sysid_lr.estimation._signals import Signals
from sysid_lr.estimation.prediction_error._initial_model import in_time_of, on_channels_of
from sysid_lr.estimation.prediction_error.templates._templates import penalty_of
from sysid_lr.estimation.predictors._minimisation import Penalty, Problem, Result, error_covariance, log_loss
from sysid_lr.estimation.predictors._nonlinear_grey import NonlinearGrey
from sysid_lr.models._idnlgrey import IdNLGrey, growing_lengths
from sysid_lr.models._parameters import Parameters
from sysid_lr.models._report import Report

_PART_ITERATIONS, _PART_TOLERANCE = 10, 0.02
_NOTABLE = 1.0  # points of fit; fixed initial states that cost less are not worth a warning
_INDISTINCT = 3e-5  # a singular value of the Jacobian, in unit columns, that is within its own error


class nlgreyestOptions(IterativeOptions, RegularizedOptions):
    """Options for `nlgreyest`, as keywords or name-value pairs. Each can also be assigned afterwards.

    The options of every estimator, listed in `n4sidOptions`, apply too, except `InputDelay`. The model has no
    noise dynamics, so `Focus` makes no difference.

    Parameters
    ----------
    OutputWeight : array_like or "noise", optional
        As in MATLAB, by default the squared errors are added in the units of the data. "noise" weights them
        by the inverse of their covariance, which suits outputs of unlike size or precision.
    Regularization : dict, optional
        `Lambda` (0), `R` and `Nominal` add ``Lambda (p - p0)' R (p - p0)`` to the sum of squared errors, for
        the free parameters p. The nominal values p0 are "zero", or those of the initial "model".
    MaxIterations : int, default 20
        For each search. `Report.Iterations` counts the last.
    Tolerance : float, default 0.01
        A search ends when a step lowers the loss by less than this, in percent.
    EstimateCovariance : bool, default True
        For `getcov`, `getpvec` and `present`. It allows for coloured errors and estimated initial states.
    SearchMethod : str, default "auto"
        As for `polyestOptions`.

    Examples
    --------
    >>> opt = nlgreyestOptions("OutputWeight", "noise")
    >>> opt.SearchOptions.MaxIterations = 50
    """

    _unsupported: ClassVar[Mapping[str, str]] = {
        **UNSUPPORTED,
        "GradientOptions": "The differences are scaled to each parameter, and share the steps of one run.",
        "InitialState": "Set Value and Fixed in sys.InitialStates, or use setinit.",
    }


@overload
def nlgreyest(*arguments: Any, init_sys: Any = None, nargout: Literal[1] = 1, **options: Any) -> IdNLGrey: ...
@overload
def nlgreyest(
    *arguments: Any, init_sys: Any = None, nargout: int, **options: Any
) -> Outputs[IdNLGrey | Array]: ...
@loose_keywords()
def nlgreyest(*arguments: Any, init_sys: Any = None, nargout: int = 1, **options: Any) -> Any:
    """Estimate the free parameters and initial states of a nonlinear grey-box model, by its free-run error.

    Call it as ``nlgreyest(data, init_sys, ...)`` or ``nlgreyest(u, y, init_sys, "Ts", Ts, ...)``. The
    model's function gives f and h, which depend on the parameters p::

        dx/dt = f(t, x(t), u(t), p)
         y(t) = h(t, x(t), u(t), p) + e(t)

    A discrete model has x(t+1) in place of dx/dt. The search is local, so start each parameter at about the
    right size.

    Parameters
    ----------
    data : IdData
        With any number of inputs (or none), outputs and experiments. Each has its own initial state.
    init_sys : IdNLGrey
        The values to start from, with their bounds. It is left as it is.
    **options
        Those of `nlgreyestOptions`: as keywords, name-value pairs or an options object.

    Returns
    -------
    sys : IdNLGrey
        `getpvec`, `getcov` and `present` give its parameters with their uncertainty.
    x0 : ndarray
        With ``nargout=2``: the initial state, with a column for each of several experiments.

    See Also
    --------
    idnlgrey, greyest, setpar, setinit

    References
    ----------
    Bohlin, T. (2006). *Practical Grey-box Process Identification*. Springer.

    Examples
    --------
    >>> def tank(t, x, u, outflow):
    ...     return u - outflow * np.sqrt(x), x
    >>> u = iddata([], np.repeat([4, 1, 3], 10), 0.5)
    >>> z = iddata(sim(idnlgrey(tank, [1, 1, 1], [2], [1]), u).y, u.u, 0.5)
    >>> getpvec(nlgreyest(z, idnlgrey(tank, [1, 1, 1], [0.5], [1]))).round(4)
    array([2.])
    """
    task = prepare("nlgreyest", nlgreyestOptions, arguments, init_sys, options, nargout)
    if not isinstance(initial := task.structure, IdNLGrey):
        raise TypeError(
            f"nlgreyest needs a model from idnlgrey to start from, not {type(initial).__name__}. "
            "For a linear idgrey, use greyest."
        )
    if np.any(task.options.InputDelay):
        raise ValueError("An idnlgrey has no InputDelay. Shift the data's inputs first, with nkshift.")
    task = in_time_of(initial, on_channels_of(initial, task))
    initial = initial._for_experiments(task.z.Ne)
    _require_estimable(Parameters([*initial.Parameters, *initial.InitialStates]), task)
    result = task.run(lambda: _search(task, initial))
    return finish(task, task.run(lambda: _outcome(task, result)))


def _require_estimable(entries: Parameters, task: Task) -> None:
    entries.require_consistent()
    if unknown := [
        label for label, value in zip(entries.labels, entries.values, strict=True) if not math.isfinite(value)
    ]:
        raise ValueError(
            f"{unknown[0]} has no finite Value. Give it one of about the right size to start from."
        )
    if (count := sum(y.size for y in task.z._outputs)) <= entries.free.sum():
        raise ValueError(
            f"Too few samples: the data have {count} output values for {entries.free.sum()} free parameters "
            "and initial states. Fix some, or give more data."
        )


def _search(task: Task, initial: IdNLGrey) -> Result:
    """Ever longer parts of the record lead up to the whole, each from the better of two points.

    Until the last search the parameters are tied, since one with little effect would take wild steps.
    """
    options, signals = task.options, Signals.of(task.z, task.options.OutputWeight)
    scale = signals.scaling.y_matrix.diagonal()
    weight = signals.loss_weight(options.OutputWeight, np.diag(scale**2))
    whole, penalty = NonlinearGrey(initial, task.z, scale), penalty_of(options, initial._parameters())
    penalty = penalty and _in_theta(penalty, whole)
    theta, limits = whole.start, (options.MaxIterations, options.Tolerance / 100, task.monitor)

    def better_start(parametrisation: NonlinearGrey, penalty: Penalty | None = None) -> Result:
        problem = Problem(parametrisation, parametrisation.experiments, weight, penalty)
        points = (Result(problem, point, np.zeros((task.z.Ne, 0))) for point in (whole.start, theta))
        return min(points, key=lambda point: point.cost)

    for samples in growing_lengths(max(signals.lengths), len(whole.free(theta)))[:-1]:
        start = better_start(NonlinearGrey(initial, task.z, scale, samples).tied())
        rough = min(options.MaxIterations, _PART_ITERATIONS), _PART_TOLERANCE, task.monitor
        theta = start.minimised(*rough, f"first {samples} samples", task.name).theta
    _require_finite_run(start := better_start(whole.tied()))
    theta = (tied := start.minimised(*limits, "all samples", task.name)).theta
    if penalty is not None and isinstance(weight, str):  # a penalty needs a fixed weight to be set against
        weight = np.linalg.inv(error_covariance(tied.errors()))
    return better_start(whole, penalty).minimised(*limits, "simulation error", task.name)


def _in_theta(penalty: Penalty, parametrisation: NonlinearGrey) -> Penalty:
    """From one on the parameters, which are the first entries of theta."""
    origin, sizes = parametrisation.origin, parametrisation.sizes
    states = 0, len(origin) - len(penalty.nominal)
    return Penalty(
        np.pad(penalty.root, ((0, 0), states)) * sizes, (np.pad(penalty.nominal, states) - origin) / sizes
    )


def _require_finite_run(result: Result) -> None:
    parametrisation: Any = result.problem.parametrisation
    if result.cost == math.inf:
        failures = (parametrisation.run(result.theta, e).failure for e in result.problem.experiments)
        failure = next((reason for reason in failures if reason), ValueError("The outputs diverge."))
        raise ValueError(
            f"nlgreyest cannot start, as the model does not run through the data. {failure} Start from other "
            "parameters or initial states, and look at compare(data, init_sys)."
        ) from failure.__cause__


def _outcome(task: Task, result: Result) -> Outcome:
    parametrisation: Any = result.problem.parametrisation
    model, free = result.model, parametrisation.free(result.theta)
    report = Report(
        Method="nlgreyest",
        InitialState="estimate" if any(s._free.any() for s in model.InitialStates) else "model",
    )
    status, count = record_search(report, result), len(model._parameters())
    report.Feedthrough = True  # as far as anyone can tell from a function
    model._estimated_covariance, spreads = None, np.zeros(len(result.theta))
    if task.options.EstimateCovariance and len(free):
        root = result.covariance_root() * parametrisation.sizes[:, None]
        model._set_covariance(root[:count])
        spreads[:count] = np.linalg.norm(root[:count], axis=1)
    errors = [part * parametrisation.scale for part in result.all_errors]
    residuals = Residuals(errors, errors, model._stored_states(task.z.Ne))
    advice = (*_on_fixed_states(task, result), *_undetermined(result, spreads)) if len(free) else ()
    return Outcome(model, report, residuals, len(free), None, status, True, True, advice)


def _on_fixed_states(task: Task, result: Result) -> Iterator[str]:
    """A few steps with every state free show whether the parameters are making up for a wrong start."""
    model, problem, fits = result.model, result.problem, _fits(result)
    fixed = [state for state in model.InitialStates if state._fixed.any()]
    is_plain_fit = problem.penalty is None and task.options.MaxIterations and not task.monitor.stopped
    if not (fixed and is_plain_fit and (fits < 100 - _NOTABLE).any()):
        return
    count = sum(state._fixed.sum() for state in fixed)
    for state in fixed:
        state.Fixed = False
    form = NonlinearGrey(model, task.z, problem.parametrisation.scale).tied()  # type: ignore[attr-defined]
    start = Result(Problem(form, form.experiments, problem.weight), form.start, result.local)
    freed = start.minimised(_PART_ITERATIONS, _PART_TOLERANCE)  # unseen, as it is no part of the search
    size, gains = result.errors().size, _fits(freed) - fits
    fall = log_loss(result.errors(), problem.weight) - log_loss(freed.errors(), problem.weight)
    # Twice the penalty of BIC, so that noise alone hardly ever passes.
    if size * fall > 2 * count * math.log(size) and gains[i := gains.argmax()] > _NOTABLE:
        yield (
            f"The data do not seem to start from the fixed initial {', '.join(s.Name for s in fixed)}, so "
            f"the parameters may be wrong: the fit of {task.z.OutputName[i]} is {fits[i]:.4g}%, and with "
            f"free initial states it reaches {fits[i] + gains[i]:.4g}%. Free them: "
            "nlgreyest(data, setinit(sys, 'Fixed', False))."
        )


def _fits(result: Result) -> Array:
    """In percent, for each output. A constant one has nothing to fit."""
    spreads = np.vstack([e.y for e in result.problem.experiments]).std(axis=0)
    return 100 * (1 - np.sqrt(np.mean(result.errors() ** 2, axis=0)) / np.where(spreads, spreads, math.inf))


def _undetermined(result: Result, spreads: Array) -> Iterator[str]:
    """Those that others can stand in for, as exact data would not show; then those that the noise hides."""
    problem, theta = result.problem, result.theta
    parametrisation: Any = problem.parametrisation
    free, labels = parametrisation.free(theta), np.array(parametrisation.entries.labels)
    blocks = (b for e in problem.experiments for b in parametrisation.jacobian(theta, free, np.zeros(0), e))
    rows = [block.reshape(-1, len(free)) for block in blocks]
    jacobian = np.vstack(rows if problem.penalty is None else [*rows, problem.penalty.root[:, free]])
    _, values, right = np.linalg.svd(
        jacobian / (np.linalg.norm(jacobian, axis=0) + 1e-300), full_matrices=False
    )
    is_lost = np.isin(np.arange(len(theta)), free[np.linalg.norm(right[values < _INDISTINCT], axis=0) > 0.05])
    if is_lost.any():
        yield (
            f"The data do not determine {', '.join(labels[is_lost])}: other values give the same output. Fix "
            "what is known (Fixed = True), or measure another output."
        )
    estimates, origin = parametrisation.values(theta), parametrisation.origin
    is_wide = ~is_lost & (origin != 0) & (1.96 * spreads > np.maximum(np.abs(estimates), np.abs(origin)))
    if is_wide.any():
        listed = (
            f"{labels[k]} ({estimates[k]:.3g} +/- {1.96 * spreads[k]:.2g})" for k in np.flatnonzero(is_wide)
        )
        yield (
            f"The data do not determine {', '.join(listed)}, at 95% confidence. Fix what is known, or record "
            "an experiment that depends on it more."
        )
