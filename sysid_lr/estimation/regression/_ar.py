"""The autoregressive model of one time series."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from sysid_lr._calling import fold_call, loose_keywords, option, take_outputs
from sysid_lr._checks import counting_number, flag, one_of
from sysid_lr._names import match
from sysid_lr._typing import Array
from sysid_lr.estimation._finish import Outcome, finish
from sysid_lr.estimation._options import EstimatorOptions
from sysid_lr.estimation._preparation import Task, prepare
from sysid_lr.estimation._signals import Signals
from sysid_lr.estimation.predictors._poles import STABLE_RADIUS
from sysid_lr.estimation.regression._arx_model import ArxModel, differenced
from sysid_lr.estimation.regression._equations import equations_of, solution
from sysid_lr.estimation.regression._instruments import covariance_root
from sysid_lr.models._report import Report

_APPROACHES = ("fb", "ls", "yw", "burg", "gl")
_WINDOWS = {"now": (0, 0), "prw": (1, 0), "pow": (0, 1), "ppw": (1, 1)}  # zeros before and after the data


class arOptions(EstimatorOptions):
    """Options for `ar`, as keywords or name-value pairs. Each can also be assigned afterwards.

    The options of every estimator, listed in `n4sidOptions`, apply too.

    Parameters
    ----------
    Approach : {"fb", "ls", "yw", "burg", "gl"}, default "fb"
        The method, of which only the last three always give a stable model:

        - "fb" is least squares on the series and on its reverse, and "ls" on the series alone;
        - "yw" solves the Yule-Walker equations;
        - "burg" and "gl" are lattices, with the arithmetic or the geometric mean of the energies of the
          forward and backward errors.
    Window : {"now", "prw", "pow", "ppw"}, default "now"
        The series is taken as zero nowhere, before its start, after its end, or both. "yw" implies "ppw".
    IntegrateNoise : bool, default False
        Fit the differenced series.
    EnforceStability : bool, default False
        Mirror any unstable poles in the unit circle, which keeps the shape of the spectrum.
    DataOffset : float, optional
        Subtracted first. It is another name for `OutputOffset`.

    Examples
    --------
    >>> opt = arOptions(Approach="burg")
    """

    _aliases: ClassVar[Mapping[str, str]] = {**EstimatorOptions._aliases, "DataOffset": "OutputOffset"}

    Approach = option("fb", one_of(*_APPROACHES))
    Window = option("now", one_of(*_WINDOWS))
    IntegrateNoise = option(False, flag)
    EnforceStability = option(False, flag)


@loose_keywords(n="order")
def ar(*arguments: Any, order: Any = None, nargout: int = 1, **options: Any) -> Any:
    """Estimate an autoregressive model of a time series.

    Call it as ``ar(y, n, approach, window, ...)``, where `approach` and `window` are optional. The model,
    with white noise e, is::

        y(t) + a1 y(t-1) + ... + a_n y(t-n) = e(t)

    `arx` fits several series at once.

    Parameters
    ----------
    y : IdData or array_like
        One output and no input, in any number of experiments. Remove its mean first: see `detrend`.
    order : int
        n, the number of past samples.
    approach, window : str, optional
        See `arOptions`.
    **options
        Those of `arOptions`: as keywords, name-value pairs or an options object.

    Returns
    -------
    sys : IdPoly
    refl : ndarray of shape (2, n + 1)
        With ``nargout=2``: the reflection coefficients of orders 0 to n, above the losses. It is empty unless
        the approach is "burg" or "gl".

    See Also
    --------
    arx, armax, spectrum, forecast

    References
    ----------
    Stoica, P. and Moses, R. L. (2005). *Spectral Analysis of Signals*. Prentice Hall.

    Examples
    --------
    >>> import numpy as np, scipy.signal
    >>> y = scipy.signal.lfilter([1], [1, -1.5, 0.7], np.random.default_rng(0).standard_normal(5000))
    >>> ar(y, 2, "burg").A.round(1)
    array([ 1. , -1.5,  0.7])
    """
    take_outputs(nargout, None, None)
    task = prepare("ar", arOptions, _positional(arguments, order, options), None, {})
    task.require_discrete()
    if task.z.ny > 1 or task.z.nu:
        raise ValueError(
            f"ar fits one time series, but the data have {task.z.ny} output(s) and {task.z.nu} input(s). "
            "Use arx, or pick one output: data[:, 0, []]."
        )
    if task.options.Focus == "simulation":
        task.require_input()
    if task.options.IntegrateNoise and task.options.EnforceStability:
        raise ValueError("A series with IntegrateNoise is never stable. Leave that or EnforceStability out.")
    outcome, reflections = task.run(lambda: _estimate(task, counting_number("order", task.structure)))
    return take_outputs(nargout, finish(task, outcome), reflections)


def _positional(arguments: tuple[Any, ...], order: Any, keywords: Mapping[str, Any]) -> list[Any]:
    """The data, the order, and options that hold any approach and window."""

    def is_choice(word: str) -> bool:
        return word is arguments[-1] or bool(match(word, [*_APPROACHES, *_WINDOWS]))

    given, options = fold_call(arOptions, arguments, keywords, is_choice)
    given[1:1] = [] if order is None else [order]
    if not 2 <= len(given) <= 4:
        raise TypeError("Call ar(y, n), ar(y, n, approach) or ar(y, n, approach, window).")
    for name, word in zip(("Approach", "Window"), given[2:], strict=False):
        if word is not None and np.size(word):
            setattr(options, "Window" if word in _WINDOWS else name, word)
    is_row = isinstance(given[0], np.ndarray) and given[0].shape[:-1] == (1,)
    return [given[0].T if is_row else given[0], given[1], options]


def _estimate(task: Task, n: int) -> tuple[Outcome, Array]:
    options, none = task.options, np.zeros((1, 0), int)
    lengths = [len(y) - options.IntegrateNoise for y in task.z._outputs]
    if min(lengths) <= n or sum(lengths) - n * len(lengths) <= n:
        raise ValueError(
            f"Too few samples for order {n}: the data have {sum(lengths)}. Lower it or give more data."
        )
    signals = Signals.of(differenced(task.z, int(options.IntegrateNoise)))
    before, after = _WINDOWS["ppw" if options.Approach == "yw" else options.Window]
    series = [np.pad(y, ((n * before, n * after), (0, 0))) for y in signals.outputs]
    (forward,), reflections = equations_of(signals.outputs, np.array([[n]]), none, none), np.zeros((0, 0))
    if options.Approach in ("burg", "gl"):
        polynomial, found = _lattice([y[:, 0] for y in series], n, options.Approach == "gl")
        power = np.mean(np.vstack(signals.outputs) ** 2) * signals.scaling.y_matrix.item() ** 2
        reflections = np.array([found, power * np.cumprod(1 - found**2)])
    else:  # with zeros on both sides, the normal equations are Yule and Walker's
        series += [y[::-1] for y in series if options.Approach == "fb"]
        polynomial = np.r_[1, -solution(replace(forward, records=series).factor())]
    if options.EnforceStability and np.abs(poles := np.roots(polynomial)).max() > STABLE_RADIUS:
        polynomial = np.poly(poles / np.maximum(np.abs(poles), 1) ** 2).real
    model, rows = ArxModel([forward], -polynomial[1:]), forward.factor()[:n]
    model = replace(model, root=covariance_root(model, [forward], [np.hstack([rows[:, :n], rows])]))
    return model.outcome(task, signals, Report(Status="Completed")), reflections


def _lattice(series: list[Array], n: int, geometric: bool) -> tuple[Array, Array]:
    """The polynomial, and the reflection coefficients from order 0."""
    errors, polynomial, reflections = [np.array([y, y]) for y in series], np.ones(1), np.zeros(n + 1)
    for order in range(1, n + 1):
        pairs = [np.array([forward[1:], backward[:-1]]) for forward, backward in errors]
        (ahead, cross), (_, behind) = np.sum([pair @ pair.T for pair in pairs], axis=0)
        mean = np.sqrt(ahead * behind) if geometric else (ahead + behind) / 2
        reflections[order] = k = np.clip(-cross / mean, -1, 1) if mean else 0.0
        errors = [pair + k * pair[::-1] for pair in pairs]
        polynomial = np.r_[polynomial, 0] + k * np.r_[0, polynomial[::-1]]
    return polynomial, reflections
