"""Estimation of a process model: a gain, lags, and perhaps a zero, an integrator and a dead time."""

import re
from dataclasses import replace
from typing import Any, Literal, overload

import numpy as np

from sysid_lr._calling import loose_keywords, option, take_outputs
from sysid_lr._checks import anything, one_of, optional
from sysid_lr._typing import Array, Outputs
from sysid_lr.estimation._finish import Outcome, finish
from sysid_lr.estimation._preparation import Task, prepare
from sysid_lr.estimation.prediction_error._initial_model import for_initial_model
from sysid_lr.estimation.prediction_error.frequency._estimators import template_in_frequency
from sysid_lr.estimation.prediction_error.templates._fit import best_fit, fitted
from sysid_lr.estimation.prediction_error.templates._outcome import outcome_of
from sysid_lr.estimation.prediction_error.templates._problem import TemplateProblem
from sysid_lr.estimation.prediction_error.templates._templates import TemplateOptions, is_model
from sysid_lr.models._fields import real_array
from sysid_lr.models._idproc import IdProc

_NOISE_ORDERS = {"none": 0, "ARMA1": 1, "ARMA2": 2}


def _input_offset(name: str, value: Any) -> Any:
    return one_of("auto", "estimate")(name, value) if isinstance(value, str) else real_array(name, value)


class procestOptions(TemplateOptions):
    """Options for `procest`: those of `polyestOptions`, without `IntegrateNoise` and `IODelay`, and these.

    Parameters
    ----------
    DisturbanceModel : {"estimate", "none", "ARMA1", "ARMA2"}, default "estimate"
        The order of the noise model. "estimate" keeps that of the initial model, and a type has none.
    InputOffset : "auto", "estimate" or array_like, default "auto"
        "auto" estimates one for a model with an integrator, and keeps it if that lowers the BIC. It is in
        `Report.InputOffset`, and `compare` and `predict` subtract it.
    InputDelay : float, or one an input, default 0
        A known time, beside any Td.

    Examples
    --------
    >>> opt = procestOptions(DisturbanceModel="ARMA1")
    """

    DisturbanceModel = option("estimate", one_of("estimate", *_NOISE_ORDERS))
    InputOffset = option("auto", optional(_input_offset))
    InputDelay = option(None, anything)


@overload
def procest(*arguments: Any, type: Any = None, nargout: Literal[1] = 1, **options: Any) -> IdProc: ...
@overload
def procest(*arguments: Any, type: Any = None, nargout: int, **options: Any) -> Outputs[IdProc | Array]: ...
@loose_keywords(init_sys="type")
def procest(*arguments: Any, type: Any = None, nargout: int = 1, **options: Any) -> Any:
    """Estimate a process model, such as a first-order lag with dead time.

    Call it as ``procest(data, type, ...)``, ``procest(u, y, type, ...)`` or ``procest(data, init_sys, ...)``.
    The type picks the factors of the model. "P1D" has only Kp, Tp1 and Td, and "P3DIZ" has all::

                          1 + Tz s
        y = Kp ----------------------------------- exp(-Td s) u + e
               s (1 + Tp1 s)(1 + Tp2 s)(1 + Tp3 s)

    The search takes the best of many starts, and looks for a dead time up to half the length of the record.

    Parameters
    ----------
    data : IdData, frequency-domain data or IdFRD
        With any number of inputs, outputs and experiments. The model has no constant term, so subtract the
        operating point from a step test: see `InputOffset` and `OutputOffset`.
    type : str, or lists of them indexed [output][input]
        P and the number of lags, 0 to 3, then any of D (dead time), I (integrator), Z (zero) and U
        (underdamped). With U, 1 + 2 Zeta Tw s + (Tw s)^2 replaces the first two lags.
    init_sys : IdProc
        Its values are one of the starts. Its `Structure` fixes and bounds them.
    **options
        Those of `procestOptions`: as keywords, name-value pairs or an options object.

    Returns
    -------
    sys : IdProc
        As in MATLAB, its covariance takes the errors as white. `Report.StaticGainSD` does not.
    offset : ndarray
        With ``nargout=2``: the offset of each input.
    x0 : ndarray
        With ``nargout=3``: the initial state, for `sim`.

    See Also
    --------
    tfest, lrest, idproc

    References
    ----------
    Ljung, L. (1999). *System Identification: Theory for the User*, 2nd edition. Prentice Hall.

    Examples
    --------
    >>> t = np.arange(200.0)
    >>> u, y = 1.0 * (t >= 10), 3 * (1 - np.exp(-np.maximum(t - 14.5, 0) / 20))
    >>> sys = procest(iddata(y, u, 1), "P1D")
    >>> round(sys.Kp, 3), round(sys.Tp1, 3), round(sys.Td, 3)
    (3.0, 20.0, 4.5)
    """
    take_outputs(nargout, None, None, None)
    task = for_initial_model(
        prepare(
            "procest", procestOptions, arguments, type, options, 2, needs_input=True, is_structure=is_type
        )
    )
    if task.in_frequency:
        model, x0 = template_in_frequency(task, process_template(task), task.options.InitialCondition)
    else:
        model, x0 = finish(task, _outcome(task, process_template(task)))
    given = task.options.InputOffset
    offset = model.Report.InputOffset if given is None or isinstance(given, str) else given
    return take_outputs(nargout, model, np.zeros(task.z.nu) if offset is None else offset, x0)


def is_type(word: str) -> bool:
    return bool(re.match(r"\s*[pP]\d", word))


def process_template(task: Task) -> IdProc:
    given, options, z = task.structure, task.options, task.z
    if is_model(given) and not isinstance(given, IdProc):
        raise TypeError(
            f"procest needs a type such as 'P1D' or an idproc, not {type(given).__name__}. Use tfest."
        )
    if isinstance(given, IdProc):
        model = given._with_values(given._parameters().values)
    else:
        words = np.asarray(given, dtype=object)
        if words.size not in (1, z.ny * z.nu):
            raise ValueError(f"Give one type for all channels, or {z.ny} x {z.nu} of them, not {given!r}.")
        model = IdProc(np.resize(words, (z.ny, z.nu)))
    if (order := _NOISE_ORDERS.get(options.DisturbanceModel)) is not None and any(
        len(pair[0].Value) != order + 1 for pair in model._noise
    ):
        unknown = [np.r_[1, [np.nan] * order]] * model.noutputs
        model.NoiseTF = {"num": unknown, "den": unknown}
    if options.InputDelay is not None:
        model.InputDelay = options.InputDelay
    options.Ts = None  # with arrays it gave their sample time
    return model


def _outcome(task: Task, template: IdProc) -> Outcome:
    state, offset = task.options.InitialCondition, task.options.InputOffset
    if not isinstance(offset, str) or (offset == "auto" and not np.any(template.Integration)):
        return fitted(task, template, state)
    problem = TemplateProblem.of(task, template, offsets=True)
    result = task.run(lambda: best_fit(problem, state))
    if offset == "auto":
        plain = replace(problem, template=result.model, has_offsets=False, searches=False)
        rival = task.run(lambda: best_fit(plain, state))
        if not problem.is_worth(result, rival, task.z.nu + result.local.size - rival.local.size):
            problem, result = plain, rival
    return task.run(lambda: outcome_of(problem, result))
