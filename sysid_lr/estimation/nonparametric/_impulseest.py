"""The impulse response, as the coefficients of a long FIR model."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.signal

from sysid_lr._calling import fold_call, loose_keywords, option
from sysid_lr._checks import auto_or, flag, one_of, whole_number
from sysid_lr._qr import compressed
from sysid_lr._typing import Array
from sysid_lr.data._iddata import IdData
from sysid_lr.estimation._finish import Outcome, Residuals, finish
from sysid_lr.estimation._options import EstimatorOptions
from sysid_lr.estimation._preparation import Task, prepare
from sysid_lr.estimation._rest import seems_at_rest, starts_near_zero
from sysid_lr.estimation._signals import Signals
from sysid_lr.estimation.regression._empirical_bayes import with_white_errors
from sysid_lr.estimation.regression._equations import (
    Equation,
    equations_of,
    factors,
    inverse_of,
    records_of,
    whitening_filter,
)
from sysid_lr.estimation.regression._kernels import KERNELS
from sysid_lr.estimation.regression._sandwich import gradient_spread
from sysid_lr.models._fields import real_array
from sysid_lr.models._idtf import IdTF
from sysid_lr.models._report import Report

_DEFAULT_ORDER = 70
_PREWHITENING_ORDER = 10
_UNSETTLED = 0.03  # of the whole response, in its last fifth


class impulseestOptions(EstimatorOptions):
    """Options for `impulseest`, as keywords or name-value pairs. Each can also be assigned afterwards.

    The options of every estimator, listed in `n4sidOptions`, apply too. `InputDelay` is added to nk, and each
    output is fitted on its own.

    Parameters
    ----------
    RegularizationKernel : {"TC", "DC", "DI", "HF", "SS", "SE", "CS", "none"}, default "TC"
        The prior on the coefficients, which is tuned to the data. "TC" and "DC" suit a smooth response that
        dies out, "SS" a very smooth one, "DI" a rough one and "HF" one that alternates in sign. Under "SE"
        and "CS" it need not die out. "none", with ``PW=0``, is plain least squares.
    PW : "auto" or int, default "auto"
        The order of a filter that whitens the inputs, and is applied to all signals. "auto" is 10 without a
        kernel, and 0 with one.
    InitialCondition : {"auto", "estimate", "zero"}, default "auto"
        "zero" takes the inputs as zero before the record, and "auto" does so if it starts at rest at zero.
        Otherwise the first samples are only regressors.
    EnforceStability : bool
        Has no effect, as an FIR model is always stable.

    Examples
    --------
    >>> opt = impulseestOptions(RegularizationKernel="none", PW=5)
    """

    RegularizationKernel = option("TC", one_of(*KERNELS, "none"))
    PW = option("auto", auto_or(whole_number))
    InitialCondition = option("auto", one_of("auto", "estimate", "zero"))
    EnforceStability = option(False, flag)


class _Response(NamedTuple):
    """To one output: its coefficients, with the input and the lag of each, and a root of their covariance."""

    values: Array
    inputs: Array
    lags: Array
    root: Array

    def total(self, j: int, start: float = 0) -> tuple[float, float]:
        """The sum over input j from this lag on, and its standard deviation."""
        chosen = (self.inputs == j) & (self.lags >= start)
        return self.values[chosen].sum(), float(np.linalg.norm(self.root[chosen].sum(axis=0)))

    def spread(self, entries: Array, j: int, start: int) -> Array:
        """Those of the entries that belong to input j, as a polynomial in 1/z that starts at this lag."""
        chosen = (self.inputs == j) & (self.lags >= start)
        return np.bincount(self.lags[chosen] - start, entries[chosen], 1).astype(float)


@loose_keywords(n="order")
def impulseest(*arguments: Any, order: Any = None, nk: Any = None, nargout: int = 1, **options: Any) -> Any:
    """Estimate the impulse response, without choosing a model.

    Call it as ``impulseest(data, n, nk, ...)``, where n and nk are optional. ``u, y`` can stand for the data.
    The response g has n coefficients, and the noise v need not be white::

        y(t) = g(nk) u(t-nk) + ... + g(nk+n-1) u(t-nk-n+1) + v(t)

    The estimate is regularised towards a smooth response that dies out, as far as the data bear that out.

    Parameters
    ----------
    data : IdData
        With any number of inputs, outputs and experiments. Remove offsets first: see `detrend`.
    order : int, or ny x nu of them, optional
        n, the number of coefficients. By default, or for ``[]``, 70, and fewer on a short record; without a
        kernel, no more than each input excites. A response that has not died out by its last lag gives a
        warning, as its static gain is then wrong.
    nk : int, or ny x nu of them, or "negative"; default 0
        The first lag. "negative" is ``-(n // 5)``. A response at negative lags is a sign of feedback.
    **options
        Those of `impulseestOptions`: as keywords, name-value pairs or an options object.

    Returns
    -------
    IdTF
        `Numerator` holds the coefficients. With negative lags it starts at the lag `InputDelay`, and the
        model runs on those from lag 0.

    See Also
    --------
    cra, impulse, step, delayest, arxRegul

    References
    ----------
    Chen, T., Ohlsson, H. and Ljung, L. (2012). On the estimation of transfer functions, regularizations and
    Gaussian processes - revisited. *Automatica* 48(8), 1525-1535.

    Examples
    --------
    >>> import numpy as np, scipy.signal
    >>> u = np.random.default_rng(0).standard_normal(300)
    >>> y = scipy.signal.lfilter([1, 2, 0.5], 1, u)
    >>> impulseest(u, y, 3).Numerator.round(6)
    array([1. , 2. , 0.5])
    """
    given, settings = fold_call(impulseestOptions, arguments, options, _is_negative)
    given += [None] * (0 < len(given) < 3)  # an order that is left out, so that y is not taken for it
    task = prepare(
        "impulseest", impulseestOptions, [*given, settings], None, {}, nargout, True, 2, _is_negative
    )
    task.require_discrete()
    z, start = task.z, settings.InitialCondition
    n, delay = [*task.structure, None][:2]
    if start == "auto":
        pairs = zip(z._inputs, z._outputs, strict=True)
        start = (
            "zero" if all(seems_at_rest(*pair) and starts_near_zero(*pair) for pair in pairs) else "estimate"
        )
    signals = Signals.of(z, settings.OutputWeight)
    equations = _equations(task, signals, n if order is None else order, delay if nk is None else nk, start)
    return finish(task, _outcome(task, task.run(lambda: _responses(task, signals, equations)), start))


def _is_negative(word: Any) -> bool:
    return isinstance(word, str) and word.lower() == "negative"


def _by_channel(name: str, value: Any, z: IdData, default: Any) -> Array:
    if value is None or not np.size(value):
        return np.full((z.ny, z.nu), default)
    table = np.atleast_2d(real_array(name, value))
    table = table.T if z.nu == 1 and len(table) == 1 else table
    if table.shape not in ((1, 1), (z.ny, z.nu)) or (table % 1).any() or (np.abs(table) > 2**30).any():
        raise ValueError(f"{name} must be a whole number, or {z.ny} x {z.nu} of them, not {value!r}.")
    return np.broadcast_to(table, (z.ny, z.nu)).astype(int)


def _equations(task: Task, signals: Signals, n: Any, nk: Any, start: str) -> list[Equation]:
    z, is_regularised = task.z, task.options.RegularizationKernel != "none"
    no_feedback, longest = np.zeros((z.ny, z.ny), int), max(signals.lengths)
    default: Any = max(min(_DEFAULT_ORDER, longest // 3, signals.samples // (2 * z.nu + z.Ne)), 1)
    if not is_regularised:  # no more than each input excites
        full = np.full((z.ny, z.nu), default)
        trial = equations_of(records_of(signals), no_feedback, full, 0 * full, start == "zero")[0]
        columns = np.hsplit(trial.factor()[:, :-1], z.nu)
        default = [max(np.linalg.matrix_rank(part, 1e-6 * np.linalg.norm(part)), 1) for part in columns]
    counts = _by_channel("n", n, z, default)
    if (counts < 0).any() or not counts.any(axis=1).all():
        raise ValueError(f"n must be 0 or more, and give each output at least one coefficient, unlike {n!r}.")
    firsts = -np.maximum(counts // 5, 1) if _is_negative(nk) else _by_channel("nk", nk, z, 0)
    firsts = firsts + task.delays
    lost = max((firsts + counts - 1).max(), 0) * (start != "zero") - min(firsts.min(), 0)
    left = sum(max(length - lost, 0) for length in signals.lengths) - _prewhitening_order(task) * z.Ne
    if left <= (1 if is_regularised else counts.sum(axis=1).max()) or (firsts + counts).max() > longest:
        raise ValueError(
            f"Too few samples for {counts.max()} coefficients from lag {firsts.max()}: the longest "
            f"experiment has {longest}. Lower n, nk or PW, or give more data."
        )
    return equations_of(records_of(signals), no_feedback, counts, firsts, start == "zero")


def _prewhitening_order(task: Task) -> int:
    if task.options.PW != "auto":
        return task.options.PW
    order = min(_PREWHITENING_ORDER, max(map(len, task.z._outputs)) // 10)
    return order * (task.options.RegularizationKernel == "none")


def _prewhitening_filter(inputs: Sequence[Array], order: int) -> Array:
    """The one autoregression that suits all inputs best, from Yule and Walker's equations."""
    columns = [column for u in inputs for column in u.T]
    sums = np.array([sum(u[lag:] @ u[: max(len(u) - lag, 0)] for u in columns) for lag in range(order + 1)])
    return np.r_[1, -np.linalg.lstsq(scipy.linalg.toeplitz(sums[:-1]), sums[1:], rcond=None)[0]]


def _responses(task: Task, signals: Signals, equations: list[Equation]) -> list[_Response]:
    if order := _prewhitening_order(task):
        polynomial = _prewhitening_filter(signals.inputs, order)
        equations = [equation.filtered(polynomial) for equation in equations]
    responses = []
    for equation, factor in zip(equations, factors(equations), strict=True):
        theta, root = _fit(equation, factor, task)
        inputs = equation.channels - signals.ny
        units = signals.scaling.y_matrix.diagonal()[equation.output] / signals.scaling.u_scale[inputs]
        responses.append(_Response(theta * units, inputs, equation.lags, root * units[:, None]))
    return responses


def _fit(equation: Equation, factor: Array, task: Task) -> tuple[Array, Array]:
    """The coefficients, and a root of the covariance of their errors, which includes the prior's bias."""
    if task.options.RegularizationKernel == "none":
        root, unseen = inverse_of(factor[:-1, :-1])
        theta = root @ factor[:-1, -1]
        spread = gradient_spread([equation], [equation.errors(theta)])
        return theta, np.hstack([root @ (spread @ root).T, unseen])
    whitened, posterior = with_white_errors(equation, factor, task.options.RegularizationKernel, task.monitor)
    theta, root = posterior.theta, posterior.root
    if len(whitening_filter(errors := whitened.errors(theta))) == 1:
        return theta, root * math.sqrt(posterior.variance)
    bias = posterior.white_root * math.sqrt(posterior.variance)
    return theta, root @ compressed(gradient_spread([whitened], [errors]) @ root, bias).T


def _outcome(task: Task, responses: list[_Response], start: str) -> Outcome:
    z = task.z
    leads = [min(r.lags[r.inputs == j].min(initial=0) for r in responses) for j in range(z.nu)]
    numerators = [[r.spread(r.values, j, lead) for j, lead in enumerate(leads)] for r in responses]
    model = IdTF(numerators, 1, z._sample_time, InputDelay=leads)
    if task.options.EstimateCovariance:
        model._set_covariance(_covariance_root(model, responses, leads))
    report = Report(Method="impulseest", Status="Completed", InitialState=start)
    report.Feedthrough = any((response.lags <= 0).any() for response in responses)
    totals = [[response.total(j) for j in range(z.nu)] for response in responses]
    report.StaticGain, report.StaticGainSD = np.moveaxis(np.array(totals), 2, 0)
    causal = [[response.spread(response.values, j, 0) for j in range(z.nu)] for response in responses]
    runs = [_run(causal, *pair, start) for pair in zip(z._inputs, z._outputs, strict=True)]
    errors, x0s = map(list, zip(*runs, strict=True))
    states = sum(max(map(len, row)) - 1 for row in causal) * z.Ne * (start != "zero")
    # A prior makes up for all but the poorest input.
    longest = max(np.bincount(response.inputs).max() for response in responses)
    excitation = (
        max((longest if task.options.RegularizationKernel == "none" else min(longest, 5)) - 1, 2) // 2
    )
    parameters = sum(len(response.values) for response in responses) + states
    outcome = Outcome(model, report, Residuals(errors, errors, x0s), parameters, int(excitation))
    return outcome._replace(simulation=True, advice=tuple(_on_length(z, responses)))


def _covariance_root(model: IdTF, responses: list[_Response], leads: list[int]) -> Array:
    """The outputs are taken as independent: no response or gain depends on two of them."""
    root = scipy.linalg.block_diag(np.zeros((1, 0)), *(response.root for response in responses))
    numbers = np.split(np.arange(1, len(root)), np.cumsum([len(response.values) for response in responses]))
    channels = (
        (response.spread(own, j, lead), 0, 0)
        for j, lead in enumerate(leads)
        for response, own in zip(responses, numbers, strict=False)
    )
    arrays = [*(part for channel in channels for part in channel), np.zeros(len(leads))]
    return root[model._parameters().vector(arrays).astype(int)]


def _run(numerators: list[list[Array]], u: Array, y: Array, start: str) -> tuple[Array, Array]:
    """The errors and the initial state, by convolution: the state-space form of a long response is vast.

    Each channel's states are the first samples of its free response, so the longest takes up their errors.
    """
    errors, x0 = y.copy(), []
    for error, row in zip(errors.T, numerators, strict=True):
        for numerator, column in zip(row, u.T, strict=True):
            error -= scipy.signal.convolve(column, numerator)[: len(u)]
        states = [np.zeros(len(numerator) - 1) for numerator in row]
        if start != "zero":
            free = max(states, key=len)[: len(y)]
            free[:], error[: len(free)] = error[: len(free)], 0
        x0 += states
    return errors, np.concatenate(x0)


def _on_length(z: IdData, responses: list[_Response]) -> Iterator[str]:
    spreads = np.vstack(z._inputs).std(axis=0)
    for name, response in zip(z.OutputName, responses, strict=True):
        whole = np.abs(response.values) @ spreads[response.inputs]
        for j in np.unique(response.inputs):
            lags = response.lags[response.inputs == j]
            tail, sd = response.total(j, lags[-1] + 1 - len(lags) // 10 * 2)
            is_exact = sd < 1e-9 * abs(tail)  # no errors are left, so nothing is missing
            if not is_exact and abs(tail) > 3 * sd and abs(tail) * spreads[j] > _UNSETTLED * whole:
                yield (
                    f"The response of {name!r} to {z.InputName[j]!r} has not died out by lag {lags[-1]}, "
                    "so the model may lack the rest of it and have a wrong static gain. Raise n, as in "
                    f"impulseest(data, {3 * len(lags)}), or resample the data at a lower rate."
                )
                return
