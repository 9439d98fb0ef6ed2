"""Prediction-error estimation of polynomial models: polyest, and its special cases armax, oe and bj."""

from typing import Any, Literal, overload

from sysid_lr._calling import loose_keywords, option
from sysid_lr._checks import anything, flag
from sysid_lr._typing import Array, Outputs
from sysid_lr.estimation._finish import finish
from sysid_lr.estimation._options import each
from sysid_lr.estimation._preparation import Task, prepare
from sysid_lr.estimation.prediction_error._initial_model import for_initial_model
from sysid_lr.estimation.prediction_error._orders import polynomial_template, with_named_orders
from sysid_lr.estimation.prediction_error.frequency._estimators import polynomials_in_frequency
from sysid_lr.estimation.prediction_error.templates._fit import fitted
from sysid_lr.estimation.prediction_error.templates._templates import TemplateOptions
from sysid_lr.models._idpoly import IdPoly


class oeOptions(TemplateOptions):
    """Options for `oe`: those of `polyestOptions`, without `IntegrateNoise`."""

    IODelay = option(0, anything)


class polyestOptions(oeOptions):
    """Options for `polyest`, as keywords or name-value pairs. Each can also be assigned afterwards.

    The options of every estimator, listed in `n4sidOptions`, apply too. By default each output is fitted on
    its own.

    Parameters
    ----------
    Focus : {"prediction", "simulation"}, default "prediction"
        "simulation" fits a stable plant to its free run, and then the noise model beside it.
    InitialCondition : {"auto", "zero", "estimate", "backcast"}, default "auto"
        "auto" estimates it if that lowers the BIC. "backcast" means "estimate".
    EnforceStability : bool, default False
        Keep the plant stable, so that ``sys.certify()`` passes. The predictor always is.
    IntegrateNoise : bool, or one an output, default False
        The noise passes through an integrator, for a disturbance that drifts.
    IODelay : int or matrix, default 0
        In samples. It is added to nk, as `InputDelay` is.
    WeightingFilter : optional
        The errors pass through it: rows [low, high] of passbands in rad/TimeUnit, a linear model, a tuple
        (num, den) in powers of 1/z, or (A, B, C, D). The noise model is then fitted to the unfiltered data.
        Outside the band the model may be far off.

        In the frequency domain each error is multiplied by a weight: 1 within the bands and 0 outside, the
        gain of the filter, or the entry of a vector as long as `Frequency`. For a response, "inv" is one over
        the measured gain, and "invsqrt" one over its root.
    Regularization : dict, optional
        With `Lambda` (0), `R` (1) and `Nominal` ("zero", or "model"). The sum of squared errors gains
        ``Lambda (theta - nominal)' R (theta - nominal)``, where theta is ``getpvec(sys, "free")``.
    MaxIterations : int, default 50
        For the last search, from the best of the starts. With 0 an initial model stays as it is.
    Tolerance : float, default 0.01
        That search ends when a step lowers the loss by less than this, in percent.
    SearchMethod : {"auto", "lm", "gn", "gna", "grad", "lsqnonlin", "fmincon"}, default "auto"
        Each means Levenberg-Marquardt, within the bounds.

    Examples
    --------
    >>> opt = polyestOptions(EnforceStability=True)
    >>> opt.Regularization.Lambda = 0.1
    >>> opt.SearchOptions.MaxIterations = 100
    """

    IntegrateNoise = option(False, each(flag))


class armaxOptions(polyestOptions):
    """Options for `armax`: those of `polyestOptions`."""


class bjOptions(polyestOptions):
    """Options for `bj`: those of `polyestOptions`."""


def _estimate(task: Task, letters: str) -> Any:
    task = for_initial_model(task)
    if task.in_frequency:
        return polynomials_in_frequency(task, letters)
    return finish(task, fitted(task, polynomial_template(task, letters), task.options.InitialCondition))


@overload
def polyest(*arguments: Any, orders: Any = None, nargout: Literal[1] = 1, **options: Any) -> IdPoly: ...
@overload
def polyest(*arguments: Any, orders: Any = None, nargout: int, **options: Any) -> Outputs[IdPoly | Array]: ...
@loose_keywords(init_sys="orders")
def polyest(*arguments: Any, orders: Any = None, nargout: int = 1, **options: Any) -> Any:
    """Estimate the general polynomial model by minimising its prediction error.

    Call it as ``polyest(data, [na, nb, nc, nd, nf, nk], ...)``, ``polyest(u, y, orders, ...)`` or
    ``polyest(data, init_sys, ...)``. The model, with white noise e, is::

                     B(z)          C(z)
        A(z) y(t) = ------ u(t) + ------ e(t)
                     F(z)          D(z)

        A(z) = 1 + a1 z^-1 + ... + a_na z^-na,    and C, D and F likewise
        B(z) = (b1 + b2 z^-1 + ... + b_nb z^-(nb-1)) z^-nk

    The search takes the best of many starts, among them `lrest`'s model.

    Parameters
    ----------
    data : IdData, or the matrix [y u]
        With any number of inputs, outputs and experiments. Remove offsets first: see `detrend`.
    orders : array_like
        The numbers of coefficients, and the delay nk in samples. For several channels na is ny x ny; nb, nf
        and nk are ny x nu; nc and nd are ny x 1: side by side in one matrix as in MATLAB, or as a list in
        which one number fills its matrix. A time series has no nb, nf or nk.
    init_sys : linear model
        It sets the orders and is one of the starts. Its `Structure` fixes and bounds coefficients.
    **options
        Those of `polyestOptions`: as keywords, name-value pairs or an options object.

    Returns
    -------
    sys : IdPoly
    x0 : ndarray
        With ``nargout=2``: the initial state, for `sim`.

    See Also
    --------
    arx, armax, oe, bj, pem

    References
    ----------
    Ljung, L. (1999). *System Identification: Theory for the User*, 2nd edition. Prentice Hall.

    Steiglitz, K. and McBride, L. (1965). A technique for the identification of linear systems. *IEEE
    Transactions on Automatic Control* 10(4), 461-464.

    Examples
    --------
    >>> from scipy.signal import lfilter
    >>> u, e = np.random.default_rng(0).standard_normal((2, 5000))
    >>> y = lfilter(1, [1, -0.5], lfilter([0, 2], 1, u) + lfilter(0.1, [1, -0.9], e))
    >>> polyest(u, y, [1, 1, 0, 1, 0, 1]).D.round(1)
    array([ 1. , -0.9])
    """
    given, orders = with_named_orders(arguments, orders, options, "abcdfk")
    return _estimate(prepare("polyest", polyestOptions, given, orders, options, nargout), "abcdfk")


@overload
def armax(*arguments: Any, orders: Any = None, nargout: Literal[1] = 1, **options: Any) -> IdPoly: ...
@overload
def armax(*arguments: Any, orders: Any = None, nargout: int, **options: Any) -> Outputs[IdPoly | Array]: ...
@loose_keywords(init_sys="orders")
def armax(*arguments: Any, orders: Any = None, nargout: int = 1, **options: Any) -> Any:
    """Estimate an ARMAX model by minimising its prediction error: ``armax(data, [na, nb, nc, nk], ...)``.

    The noise passes through the poles of the plant, and has zeros of its own::

        A(z) y(t) = B(z) u(t) + C(z) e(t)

    A time series takes ``[na, nc]``. All else is as for `polyest`, and the options are `armaxOptions`.

    See Also
    --------
    polyest, arx, bj, ssest

    References
    ----------
    Ljung, L. (1999). *System Identification: Theory for the User*, 2nd edition. Prentice Hall.

    Examples
    --------
    >>> from scipy.signal import lfilter
    >>> u, e = np.random.default_rng(0).standard_normal((2, 5000))
    >>> y = lfilter([0, 2], [1, -0.8], u) + lfilter([1, 0.5], [1, -0.8], 0.1 * e)
    >>> sys = armax(u, y, [1, 1, 1, 1])
    >>> sys.A.round(2), sys.C.round(1)
    (array([ 1. , -0.8]), array([1. , 0.5]))
    """
    given, orders = with_named_orders(arguments, orders, options, "abck")
    return _estimate(prepare("armax", armaxOptions, given, orders, options, nargout), "abck")


@overload
def oe(*arguments: Any, orders: Any = None, nargout: Literal[1] = 1, **options: Any) -> IdPoly: ...
@overload
def oe(*arguments: Any, orders: Any = None, nargout: int, **options: Any) -> Outputs[IdPoly | Array]: ...
@loose_keywords(init_sys="orders")
def oe(*arguments: Any, orders: Any = None, nargout: int = 1, **options: Any) -> Any:
    """Estimate an output-error model by the error of its free run: ``oe(data, [nb, nf, nk], ...)``.

    The noise is added to the output, and has no model::

                B(z)
        y(t) = ------ u(t) + e(t)
                F(z)

    The covariance allows for coloured errors. All else is as for `polyest`, and the options are `oeOptions`.
    It also takes frequency-domain data or an `IdFRD`. With those, ``oe(data, [nb, nf], Ts=0)`` is continuous.

    See Also
    --------
    polyest, bj, tfest, lrest

    References
    ----------
    Ljung, L. (1999). *System Identification: Theory for the User*, 2nd edition. Prentice Hall.

    Steiglitz, K. and McBride, L. (1965). A technique for the identification of linear systems. *IEEE
    Transactions on Automatic Control* 10(4), 461-464.

    Examples
    --------
    >>> from scipy.signal import lfilter
    >>> u, e = np.random.default_rng(0).standard_normal((2, 5000))
    >>> oe(u, lfilter([0, 2], [1, -0.8], u) + 0.1 * e, [1, 1, 1]).F.round(2)
    array([ 1. , -0.8])
    """
    given, orders = with_named_orders(arguments, orders, options, "bfk")
    return _estimate(prepare("oe", oeOptions, given, orders, options, nargout, needs_input=True), "bfk")


@overload
def bj(*arguments: Any, orders: Any = None, nargout: Literal[1] = 1, **options: Any) -> IdPoly: ...
@overload
def bj(*arguments: Any, orders: Any = None, nargout: int, **options: Any) -> Outputs[IdPoly | Array]: ...
@loose_keywords(init_sys="orders")
def bj(*arguments: Any, orders: Any = None, nargout: int = 1, **options: Any) -> Any:
    """Estimate a Box-Jenkins model by its prediction error: ``bj(data, [nb, nc, nd, nf, nk], ...)``.

    The plant and the noise model share no coefficients::

                B(z)          C(z)
        y(t) = ------ u(t) + ------ e(t)
                F(z)          D(z)

    All else is as for `polyest`, and the options are `bjOptions`.

    See Also
    --------
    polyest, oe, armax

    References
    ----------
    Ljung, L. (1999). *System Identification: Theory for the User*, 2nd edition. Prentice Hall.

    Examples
    --------
    >>> from scipy.signal import lfilter
    >>> u, e = np.random.default_rng(0).standard_normal((2, 5000))
    >>> y = lfilter([0, 2], [1, -0.5], u) + lfilter(0.1, [1, -0.9], e)
    >>> sys = bj(u, y, [1, 0, 1, 1, 1])
    >>> sys.F.round(2), sys.D.round(1)
    (array([ 1. , -0.5]), array([ 1. , -0.9]))
    """
    given, orders = with_named_orders(arguments, orders, options, "bcdfk")
    return _estimate(prepare("bj", bjOptions, given, orders, options, nargout), "bcdfk")
