"""Estimation of a transfer function, continuous by default, with a known or an unknown dead time."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal, overload

import numpy as np

from sysid_lr._calling import loose_keywords, option
from sysid_lr._checks import anything, one_of
from sysid_lr._typing import Array, Outputs
from sysid_lr.estimation._finish import finish
from sysid_lr.estimation._options import UNSUPPORTED
from sysid_lr.estimation._preparation import Task, prepare
from sysid_lr.estimation.prediction_error._initial_model import for_initial_model
from sysid_lr.estimation.prediction_error.frequency._estimators import template_in_frequency
from sysid_lr.estimation.prediction_error.templates._fit import fitted
from sysid_lr.estimation.prediction_error.templates._templates import (
    TemplateOptions,
    is_model,
    require_no_limits,
)
from sysid_lr.models._conversion import as_idtf
from sysid_lr.models._idtf import IdTF, delay_values


class tfestOptions(TemplateOptions):
    """Options for `tfest`: those of `polyestOptions`, without `IntegrateNoise`, and these.

    Parameters
    ----------
    Ts : float, default 0
        That of the data gives a discrete model.
    IODelay : float or matrix, default 0
        From each input to each output: a time, or samples in a discrete model. NaN is estimated.
    InputDelay : float, or one an input, default 0
        Likewise, and known.
    Feedthrough : bool or matrix, default False
        Whether the numerator of a discrete model has a term without delay.
    InitializeMethod : {"iv", "svf", "gpmf", "n4sid", "all"}
        MATLAB's names are accepted. The search takes the best of its own starts, whichever is named.

    Examples
    --------
    >>> opt = tfestOptions(InitialCondition="zero", EnforceStability=True)
    """

    _aliases: ClassVar[Mapping[str, str]] = {**TemplateOptions._aliases, "InitMethod": "InitializeMethod"}
    _unsupported: ClassVar[Mapping[str, str]] = {
        **UNSUPPORTED,
        "InitializeOptions": "The starts have no settings, so leave it out.",
    }

    IODelay = option(None, anything)
    InputDelay = option(None, anything)
    Feedthrough = option(False, anything)
    InitializeMethod = option("iv", one_of("iv", "svf", "gpmf", "n4sid", "all"))


@overload
def tfest(*arguments: Any, nargout: Literal[1] = 1, **options: Any) -> IdTF: ...
@overload
def tfest(*arguments: Any, nargout: int, **options: Any) -> Outputs[IdTF | Array]: ...
@loose_keywords()
def tfest(*arguments: Any, nargout: int = 1, **options: Any) -> Any:
    """Estimate a transfer function by minimising the error of its free run.

    Call it as ``tfest(data, np, nz, iodelay, ...)``, where the last two are optional, as
    ``tfest(u, y, np, ...)`` or as ``tfest(data, init_sys, ...)``. The model is::

             b0 s^nz + b1 s^(nz-1) + ... + b_nz
        y = ------------------------------------ exp(-iodelay s) u + e
               s^np + a1 s^(np-1) + ... + a_np

    As in MATLAB, **it is continuous** unless ``Ts=data.Ts`` is given. The search takes the best of many
    starts, among them `lrest`'s model. The model is unstable only if that fits clearly better, and then with
    a warning.

    Parameters
    ----------
    data : IdData, frequency-domain data or IdFRD
        With any number of inputs, outputs and experiments. Remove offsets first: see `detrend`.
    np, nz : int, or a matrix of outputs by inputs
        The numbers of poles and zeros; by default one zero fewer than poles. In a discrete model they are the
        degrees in 1/z, and the numerator starts with a zero unless `Feedthrough` is set or nz is 0.
    iodelay : float or matrix, default 0
        The dead time. NaN is estimated, up to half the length of the record.
    init_sys : linear model
        It sets the orders and is one of the starts. Its `Structure` fixes and bounds coefficients.
    **options
        Those of `tfestOptions`: as keywords, name-value pairs or an options object.

    Returns
    -------
    sys : IdTF
        Its covariance allows for coloured errors.
    x0 : ndarray
        With ``nargout=2``: the initial state, for `sim`.

    See Also
    --------
    procest, oe, ssest, idtf

    References
    ----------
    Steiglitz, K. and McBride, L. (1965). A technique for the identification of linear systems. *IEEE
    Transactions on Automatic Control* 10(4), 461-464.

    Sanathanan, C. K. and Koerner, J. (1963). Transfer function synthesis as a ratio of two complex
    polynomials. *IEEE Transactions on Automatic Control* 8(1), 56-58.

    Examples
    --------
    >>> u = idinput(400, "rbs", [0, 0.1], seed=0)
    >>> y = sim(idtf(8, [1, 2, 4], IODelay=0.73), iddata([], u, 0.1)).y
    >>> sys = tfest(iddata(y, u, 0.1), 2, 0, np.nan)
    >>> sys.Denominator.round(3), round(sys.IODelay, 3)
    (array([1., 2., 4.]), 0.73)
    """
    named = {
        name.lower(): options.pop(name) for name in list(options) if name.lower() in ("np", "nz", "init_sys")
    }
    first = named.get("np", named.get("init_sys"))
    task = for_initial_model(
        prepare("tfest", tfestOptions, arguments, first, options, nargout, needs_input=True, parts=3)
    )
    template, state = transfer_template(task, named.get("nz")), task.options.InitialCondition
    if task.in_frequency:
        return template_in_frequency(task, template, state)
    return finish(task, fitted(task, template, state))


def transfer_template(task: Task, named_zeros: Any = None) -> IdTF:
    options, shape = task.options, (task.z.ny, task.z.nu)
    poles, zeros, delays = (
        None if part is None or (not is_model(part) and not np.size(part)) else part
        for part in [*task.structure, None, None, None][:3]
    )
    delays = options.IODelay if delays is None else delays
    if is_model(poles):
        if zeros is not None:
            raise TypeError("An initial model sets the orders, so the call is tfest(data, init_sys).")
        if not isinstance(poles, IdTF):
            require_no_limits(poles, task)
        model = as_idtf(poles)
    else:
        poles = _counts("np", poles, shape)
        zeros = named_zeros if zeros is None else zeros
        zeros = np.maximum(poles - 1, 0) if zeros is None else _counts("nz", zeros, shape)
        if not options.Ts and (zeros > poles).any():
            raise ValueError(
                "nz must not exceed np: such a model cannot be simulated. Lower nz, or raise np."
            )
        waits = bool(options.Ts) & (zeros > 0) & (_counts("Feedthrough", options.Feedthrough, shape) == 0)
        tops = [
            [np.r_[[0] * w, [np.nan] * (m + 1 - w)] for m, w in zip(*row, strict=True)]
            for row in zip(zeros, waits.astype(int), strict=True)
        ]
        model = IdTF(tops, [[np.r_[1, [np.nan] * n] for n in row] for row in poles], options.Ts or 0)
    if delays is not None:
        if model.Ts and np.isnan(delay_values("IODelay", delays, shape, False, unknown=True)).any():
            raise ValueError(
                "Only a continuous model's delay can be estimated. Leave out Ts, or use delayest."
            )
        model.IODelay = delays
    if options.InputDelay is not None:
        model.InputDelay = options.InputDelay
    for part in model._parameters().parts:
        if part.Name == "IODelay" and model.Ts:
            part.Free = False
    return model


def _counts(name: str, value: Any, shape: tuple[int, int]) -> Array:
    counts = np.asarray(np.nan if value is None else value)
    is_whole = counts.dtype.kind in "biuf" and ((counts >= 0) & (counts < 1000) & (counts % 1 == 0)).all()
    if not is_whole or (counts.size != 1 and counts.squeeze().shape != np.empty(shape).squeeze().shape):
        each = f", or a {shape[0]} x {shape[1]} matrix of them" * (max(shape) > 1)
        raise ValueError(f"{name} must be a whole number from 0 up{each}, not {value!r}.")
    return np.resize(counts, shape).astype(int)
