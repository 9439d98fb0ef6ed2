"""Least-squares estimation of an ARX model."""

import math
from typing import Any, Literal, overload

import numpy as np

from sysid_lr._calling import loose_keywords, option
from sysid_lr._checks import flag
from sysid_lr._typing import Array, Outputs
from sysid_lr.estimation._finish import Outcome, finish
from sysid_lr.estimation._preparation import Task, prepare
from sysid_lr.estimation._signals import Signals
from sysid_lr.estimation.prediction_error._initial_model import for_initial_model
from sysid_lr.estimation.prediction_error._lagged import affine_fit, require_samples
from sysid_lr.estimation.prediction_error._orders import polynomial_template, with_named_orders
from sysid_lr.estimation.prediction_error._polyest import oeOptions
from sysid_lr.estimation.prediction_error.templates._fit import fitted
from sysid_lr.estimation.prediction_error.templates._outcome import outcome_of
from sysid_lr.estimation.prediction_error.templates._problem import TemplateProblem
from sysid_lr.estimation.prediction_error.templates._templates import is_model
from sysid_lr.models._idpoly import IdPoly
from sysid_lr.models._narx_map import Regressors
from sysid_lr.models._report import Iterate


class arxOptions(oeOptions):
    """Options for `arx`: those of `polyestOptions`, with these meanings.

    Parameters
    ----------
    Focus : {"prediction", "simulation"}, default "prediction"
        "simulation" minimises the error of a free run, as `oe` does.
    InitialCondition : {"auto", "estimate", "zero"}, default "auto"
        "zero" takes the signals as zero before the record. Otherwise its first samples are only regressors.
    IntegrateNoise : bool, default False
        Fit the differenced data, for a disturbance that drifts. D is then [1, -1].
    """

    IntegrateNoise = option(False, flag)


@overload
def arx(*arguments: Any, orders: Any = None, nargout: Literal[1] = 1, **options: Any) -> IdPoly: ...
@overload
def arx(*arguments: Any, orders: Any = None, nargout: int, **options: Any) -> Outputs[IdPoly | Array]: ...
@loose_keywords(init_sys="orders")
def arx(*arguments: Any, orders: Any = None, nargout: int = 1, **options: Any) -> Any:
    """Estimate an ARX model by least squares.

    Call it as ``arx(data, [na, nb, nk], ...)``, ``arx(u, y, [na, nb, nk], ...)`` or ``arx(data, init_sys)``.
    The model, with white noise e, is::

        A(z) y(t) = B(z) u(t) + e(t)

        A(z) = 1 + a1 z^-1 + ... + a_na z^-na
        B(z) = (b1 + b2 z^-1 + ... + b_nb z^-(nb-1)) z^-nk

    Noise that is added to the output, and not to the equation, biases it: use `oe` or `iv4` then.

    Parameters
    ----------
    data : IdData, or the matrix [y u]
        With any number of inputs (or none), outputs and experiments. Remove offsets first: see `detrend`.
    orders : [na, nb, nk]
        The numbers of past outputs and of inputs, and the delay in samples. For several channels, na is
        ny x ny and nb and nk are ny x nu: side by side in one matrix as in MATLAB, or as a list of the
        three, where one number fills its matrix. Without inputs, na alone.
    init_sys : linear model
        It sets the orders. Its `Structure` fixes and bounds coefficients.
    **options
        Those of `arxOptions`: as keywords, name-value pairs or an options object.

    Returns
    -------
    sys : IdPoly
    x0 : ndarray
        With ``nargout=2``: the initial state of ``sys.to_control()``, for `sim`.

    See Also
    --------
    armax, oe, iv4, ar, arxstruc, arxRegul

    References
    ----------
    Ljung, L. (1999). *System Identification: Theory for the User*, 2nd edition. Prentice Hall.

    Examples
    --------
    >>> import numpy as np, scipy.signal
    >>> u = np.random.default_rng(0).standard_normal(300)
    >>> y = scipy.signal.lfilter([0, 2], [1, -0.8], u)
    >>> sys = arx(u, y, [1, 1, 1])
    >>> sys.A.round(6), sys.B.round(6)
    (array([ 1. , -0.8]), array([0., 2.]))
    """
    given, orders = with_named_orders(arguments, orders, options, "abk")
    task = for_initial_model(prepare("arx", arxOptions, given, orders, options, nargout))
    return finish(task, task.run(lambda: _outcome(task)))


def _outcome(task: Task) -> Outcome:
    z, options = task.z, task.options
    template, state = (
        polynomial_template(task, "abk"),
        "zero" if options.InitialCondition == "zero" else "estimate",
    )
    if np.any(template.IntegrateNoise):
        template.IntegrateNoise, template.D = False, [[1, -1]] * z.ny
        for part in template._parameters().parts:
            part.Free &= part.Name != "D"
    na, nb, nk = (np.reshape(orders, (z.ny, -1)) for orders in (template.na, template.nb, template.nk))
    require_samples([len(y) - options.IntegrateNoise for y in z._outputs], na, nb, nk)
    is_plain = options.Focus == "prediction" and not (
        is_model(task.structure) or options.Regularization.Lambda
    )
    if is_plain:
        _least_squares(task, template, Regressors.of_orders(na, nb, nk), state)
    # That is the minimum already, unless a weight couples the outputs or it is not stable enough.
    is_solved = is_plain and (options.OutputWeight is None or z.ny == 1)
    if is_solved and (not options.EnforceStability or template.certify()):
        problem = TemplateProblem.of(task, template)
        result = problem.start(problem.template, state)
        task.monitor.observe("arx", Iterate("least squares", 1, math.exp(result.cost)))
        outcome = outcome_of(problem, result)
        outcome.report.Status, outcome.report.History = "Completed", []
    else:
        outcome = fitted(task, template, state, searches=not is_plain)
    # As in MATLAB, a pure delay has no initial states to pay for.
    states = np.hstack([na, (nb - (nk == 0)).clip(0)]).max(axis=1).sum() * z.Ne * (state != "zero")
    return outcome._replace(
        parameters=int(template._parameters().free.sum() + states),
        excitation=(int(nb.max(initial=0)) + 1) // 2,
        simulation=options.Focus == "simulation",
        takes_offsets=options.IntegrateNoise,
    )


def _least_squares(task: Task, model: IdPoly, regressors: Regressors, state: str) -> None:
    """Enter the coefficients. All outputs share one factorisation, which the general search could not."""
    z, differences = task.weighted, int(task.options.IntegrateNoise)
    padding = ((regressors.memory + differences) * (state == "zero"), 0), (0, 0)
    y, u = (
        [np.diff(np.pad(part, padding), differences, axis=0) for part in side]
        for side in (z._outputs, z._inputs)
    )
    signals = Signals.of(z._with_signals(y, u))
    sizes = np.r_[signals.scaling.y_matrix.diagonal(), signals.scaling.u_scale]
    slopes = affine_fit(signals, regressors, offset=False).linear[:, :-1] * sizes[: z.ny, None]
    for i, k in np.argwhere(regressors.used):
        channel, lag, p = regressors.channels[k], regressors.lags[k], model._polynomials
        [*p.A[i], *p.B[i]][channel][lag] = slopes[i, k] / sizes[channel] * (-1 if channel < z.ny else 1)
