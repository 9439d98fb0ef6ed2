"""ARX models by instrumental variables, which the colour of the noise does not bias."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.signal

from sysid_lr._calling import loose_keywords, option
from sysid_lr._checks import anything, flag, one_of, whole_number
from sysid_lr._typing import Array
from sysid_lr.data._iddata import IdData
from sysid_lr.estimation._finish import Outcome, finish
from sysid_lr.estimation._options import WeightedOptions
from sysid_lr.estimation._preparation import Task, prepare
from sysid_lr.estimation._signals import Signals, scaled
from sysid_lr.estimation._weighting import weighted
from sysid_lr.estimation.prediction_error._arx import arxOptions
from sysid_lr.estimation.prediction_error._lagged import arx_orders, require_samples
from sysid_lr.estimation.prediction_error._orders import with_named_orders
from sysid_lr.estimation.prediction_error.templates._fit import fitted
from sysid_lr.estimation.predictors._poles import STABLE_RADIUS
from sysid_lr.estimation.regression._arx_model import ArxModel, differenced
from sysid_lr.estimation.regression._equations import Equation, equations_of
from sysid_lr.estimation.regression._instruments import (
    instrumental_model,
    instruments_from,
    least_squares_model,
    noise_filter,
)
from sysid_lr.models._fields import real_array
from sysid_lr.models._idtf import delay_values
from sysid_lr.models._report import Iterate, Report


class ivOptions(WeightedOptions):
    """Options for `iv` and `ivx`. They are those of `iv4Options`.

    Examples
    --------
    >>> opt = ivOptions(EnforceStability=True)
    """

    IODelay = option(0, anything)
    InitialCondition = option("auto", one_of("auto", "estimate", "zero"))
    IntegrateNoise = option(False, flag)
    EnforceStability = option(False, flag)
    MaxIterations = option(50, whole_number)


class iv4Options(ivOptions):
    """Options for `iv4`, as keywords or name-value pairs. Each can also be assigned afterwards.

    The options of every estimator, listed in `n4sidOptions`, apply too. `OutputWeight` and `MaxIterations`
    (50) are for the free run alone.

    Parameters
    ----------
    Focus : {"prediction", "simulation"}, default "prediction"
        "simulation" goes on from the estimate to the stable model with the least error of a free run.
    EnforceStability : bool, default False
        Do the same if the estimate is unstable.
    WeightingFilter : optional
        Passbands, or a filter: the frequencies at which the fit counts.
    InitialCondition : {"auto", "estimate", "zero"}, default "auto"
        "zero" takes the signals as zero before the record. Otherwise its first samples are only regressors.
    IntegrateNoise : bool, default False
        Fit the differenced data, for a disturbance that drifts.
    IODelay : int or matrix, default 0
        In samples. It is added to nk, as `InputDelay` is.

    Examples
    --------
    >>> opt = iv4Options(WeightingFilter=[0, 1.5])
    """


class _Regression:
    """The equations of one call, and the way from the user's signals to their records."""

    def __init__(self, task: Task, orders: Any) -> None:
        task.require_discrete()
        self.task, options, z = task, task.options, task.z
        na, nb, nk = arx_orders(orders, z.nu, z.ny)
        if not nb.any():
            raise ValueError(
                f"{task.name} makes its instruments from the inputs, so nb cannot be 0. Use ar or arx."
            )
        delays = task.delays + delay_values("IODelay", options.IODelay, nk.shape, False).astype(int)
        self._orders, self._from_zero = (na, nb, nk + delays), options.InitialCondition == "zero"
        require_samples([len(y) - options.IntegrateNoise for y in z._outputs], *self._orders)
        self.signals = Signals.of(self._differenced(task.weighted), options.OutputWeight)
        self.equations = self.on(task.weighted)

    def _differenced(self, z: IdData) -> IdData:
        return differenced(z, int(self.task.options.IntegrateNoise), self._from_zero)

    def on(self, z: IdData) -> list[Equation]:
        z = self._differenced(z)
        records = [np.hstack([e.y, e.u]) for e in scaled(self.signals.scaling, z._inputs, z._outputs)]
        return equations_of(records, *self._orders, self._from_zero)

    def with_instruments(self, x: list[Array]) -> ArxModel:
        z = weighted(self.task.z._with_signals(x, self.task.z._inputs), self.task.options.WeightingFilter)
        return instrumental_model(self.equations, self.on(z), with_root=True)

    def two_stages(self, with_root: bool = True) -> ArxModel:
        """The instruments are a free run of the least-squares model."""
        instruments = instruments_from(self.equations, least_squares_model(self.equations).simulated())
        return instrumental_model(self.equations, instruments, with_root)

    def four_stages(self) -> ArxModel:
        second = self.two_stages(with_root=False)
        # The noise is that of the data as measured, or its filter would undo the user's.
        pairs = zip(self.on(self.task.z), second.by_output, strict=True)
        filters = [noise_filter(equation.errors(theta), equation.size) for equation, theta in pairs]
        longest = max(map(len, filters))  # so that all the equations keep the same samples
        filters = [np.pad(polynomial, (0, longest - len(polynomial))) for polynomial in filters]
        equations, instruments = (
            list(map(Equation.filtered, side, filters))
            for side in (self.equations, instruments_from(self.equations, second.simulated()))
        )
        return replace(instrumental_model(equations, instruments, with_root=True), equations=self.equations)

    def finish(self, method: Callable[[], ArxModel]) -> Any:
        return finish(self.task, self.task.run(lambda: self._outcome(method())))

    def _outcome(self, model: ArxModel) -> Outcome:
        task, report = self.task, Report(Status="Completed")
        if task.options.Focus == "simulation" or (
            task.options.EnforceStability and model.radius > STABLE_RADIUS
        ):
            return self._best_free_run(model)
        errors = np.concatenate([*itertools.chain(*map(Equation.errors, self.equations, model.by_output))])
        task.monitor.observe(task.name, Iterate("instrumental variables", 1, float(np.mean(errors**2))))
        return model.outcome(task, self.signals, report)._replace(advice=tuple(self._advice(model)))

    def _advice(self, model: ArxModel) -> Iterator[str]:
        if model.root is not None and model.root.shape[1] > len(model.theta):  # it has unseen directions
            yield (
                "The instruments depend on each other, so they do not determine all the coefficients. Lower "
                "the orders, or use a richer input or other instruments."
            )
        elif model.radius > 1 + 1e-6 and least_squares_model(self.equations).radius < 1:
            yield (
                "The model is unstable, though that of arx is stable. The instruments are weak, as when the "
                "orders are too high or the sampling is fast. Lower the orders, or set EnforceStability=True."
            )

    def _best_free_run(self, start: ArxModel) -> Outcome:
        """That of `arx`, with the estimate among its starts. Its least squares would bring the bias back."""
        options = arxOptions(self.task.options, Focus="simulation")
        template = start.polynomial_model(
            start.theta * start.units(self.signals),
            Ts=self.task.z._sample_time,
            IntegrateNoise=options.IntegrateNoise,
        )
        return fitted(
            replace(self.task, options=options), template, "zero" if self._from_zero else "estimate"
        )


@loose_keywords()
def iv4(*arguments: Any, orders: Any = None, nargout: int = 1, **options: Any) -> Any:
    """Estimate an ARX model under noise of any colour, by instrumental variables in four stages.

    Call it as ``iv4(data, [na, nb, nk], ...)`` or ``iv4(u, y, [na, nb, nk], ...)``. The model has the
    polynomials of `arx`, and noise v that need not be white::

        A(z) y(t) = B(z) u(t) + v(t)

    A free run of the least-squares model gives instruments for a second model. Its errors give a filter that
    whitens the noise, and its free run new instruments, for a last estimate on the filtered data. The loop
    must be open.

    Parameters
    ----------
    data : IdData
        With any number of inputs, outputs and experiments. Remove offsets first: see `detrend`.
    orders : [na, nb, nk]
        As for `arx`.
    **options
        Those of `iv4Options`: as keywords, name-value pairs or an options object.

    Returns
    -------
    sys : IdPoly
    x0 : ndarray
        With ``nargout=2``: the initial state of ``sys.to_control()``, for `sim`.

    See Also
    --------
    iv, ivx, ivstruc, arx, oe

    References
    ----------
    Ljung, L. (1999). *System Identification: Theory for the User*, 2nd edition. Prentice Hall.

    Söderström, T. and Stoica, P. (1983). *Instrumental Variable Methods for System Identification*. Springer.

    Examples
    --------
    >>> import numpy as np, scipy.signal
    >>> u, e = np.random.default_rng(0).standard_normal((2, 5000))
    >>> y = scipy.signal.lfilter([0, 2], [1, -0.8], u) + e
    >>> iv4(u, y, [1, 1, 1]).A.round(2)
    array([ 1. , -0.8])
    """
    given, orders = with_named_orders(arguments, orders, options, "abk")
    task = prepare("iv4", iv4Options, given, orders, options, nargout, needs_input=True)
    regression = _Regression(task, task.structure)
    return regression.finish(regression.four_stages)


@loose_keywords()
def iv(*arguments: Any, orders: Any = None, nargout: int = 1, **options: Any) -> Any:
    """Estimate an ARX model with instruments that are the input, passed through a filter.

    Call it as ``iv(data, [na, nb, nk], N, M, ...)``. The noise v need not be white, and the instruments x
    stand in for the past outputs::

        A(z) y(t) = B(z) u(t) + v(t),    N(z) x(t) = M(z) u(t)

    N and M are in rising powers of 1/z, M has a row for each input, and there is one output. Without them, x
    is a free run of the least-squares model, and there may be several outputs. `ivOptions` lists the options,
    and the results are those of `iv4`, which is more accurate.

    See Also
    --------
    iv4, ivx, arx

    References
    ----------
    Söderström, T. and Stoica, P. (1983). *Instrumental Variable Methods for System Identification*. Springer.

    Examples
    --------
    >>> import numpy as np, scipy.signal
    >>> u = np.random.default_rng(0).standard_normal(300)
    >>> y = scipy.signal.lfilter([0, 2], [1, -0.8], u)
    >>> iv(iddata(y, u), [1, 1, 1], [1, -0.5], [0, 1]).B.round(6)
    array([0., 2.])
    """
    task = prepare("iv", ivOptions, arguments, orders, options, nargout, needs_input=True, parts=3)
    orders, *polynomials = task.structure or [None]
    regression = _Regression(task, orders)
    if not polynomials:
        return regression.finish(regression.two_stages)
    x = _filtered_inputs(task.z, polynomials)
    return regression.finish(lambda: regression.with_instruments(x))


def _filtered_inputs(z: IdData, polynomials: list[Any]) -> list[Array]:
    if z.ny > 1:
        raise ValueError("N and M make the instruments of one output. Leave them out, or use iv4 or ivx.")
    if len(polynomials) != 2:
        raise TypeError(
            "Call iv(data, orders, N, M) with both polynomials, or iv(data, orders) with neither."
        )
    N, M = real_array("N", polynomials[0]).ravel(), np.atleast_2d(real_array("M", polynomials[1]))
    if not N[:1].any() or np.abs(np.roots(N)).max(initial=0) > 1 + 1e-9:
        raise ValueError(f"N must be a stable polynomial in 1/z, such as [1, -0.5], not {polynomials[0]!r}.")
    if M.ndim > 2 or len(M) != z.nu or not M.any():
        raise ValueError(f"M must have a row for each of {z.nu} input(s), and not be zero.")
    return [
        np.sum([scipy.signal.lfilter(row, N, u[:, [j]], axis=0) for j, row in enumerate(M)], axis=0)
        for u in z._inputs
    ]


@loose_keywords()
def ivx(*arguments: Any, nargout: int = 1, **options: Any) -> Any:
    """Estimate an ARX model with instruments of your own, which stand in for the past outputs.

    Call it as ``ivx(data, [na, nb, nk], x, ...)`` or ``ivx(u, y, [na, nb, nk], x, ...)``. The fit makes the
    noise v uncorrelated with x(t-1), ..., x(t-na) and with the inputs in the model::

        A(z) y(t) = B(z) u(t) + v(t)

    x has the shape of the outputs, and is a list for several experiments. It should follow the noise-free
    outputs, and owe nothing to the noise. `ivOptions` lists the options, and the results are those of `iv4`.

    See Also
    --------
    iv4, iv, arx

    References
    ----------
    Söderström, T. and Stoica, P. (1983). *Instrumental Variable Methods for System Identification*. Springer.

    Examples
    --------
    >>> import numpy as np, scipy.signal
    >>> u = np.random.default_rng(0).standard_normal(300)
    >>> y = scipy.signal.lfilter([0, 2], [1, -0.8], u)
    >>> ivx(u, y, [1, 1, 1], np.r_[0, u[:-1]]).A.round(6)
    array([ 1. , -0.8])
    """
    task = prepare("ivx", ivOptions, arguments, None, options, nargout, needs_input=True, parts=2)
    if len(task.structure) != 2:
        raise TypeError("Call ivx(data, orders, x) with the instruments x, or use iv4, which makes its own.")
    orders, given = task.structure
    x = (given if isinstance(given, IdData) else IdData(given))._outputs
    shapes, wanted = ([part.shape for part in side] for side in (x, task.z._outputs))
    if shapes != wanted or not all(np.isfinite(part).all() for part in x):
        raise ValueError(f"x must be finite, and have the shape of the outputs, {wanted}, not {shapes}.")
    regression = _Regression(task, orders)
    return regression.finish(lambda: regression.with_instruments(x))
