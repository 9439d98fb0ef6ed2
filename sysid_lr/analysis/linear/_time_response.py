"""Responses in time: lsim, step and impulse."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import control
import numpy as np

from sysid_lr._calling import Options, option, take_outputs
from sysid_lr._checks import one_of, positive_number
from sysid_lr._typing import Array, Outputs
from sysid_lr.analysis._arguments import (
    Entry,
    is_blank,
    is_system_or_data,
    models_and_rest,
    with_inputs,
    with_keywords,
)
from sysid_lr.analysis._options import simOptions
from sysid_lr.analysis._uncertainty import nothing, standard_deviations
from sysid_lr.analysis.linear._channels import linear_system
from sysid_lr.analysis.linear._dead_time import (
    dead_times,
    delayed_transients,
    gain_by_interpolation,
    has_dead_time,
    without_dead_time,
)
from sysid_lr.analysis.linear._fir import fir_deviations
from sysid_lr.analysis.linear._properties import dcgain
from sysid_lr.analysis.linear._sampling import hold_integrals
from sysid_lr.analysis.plots._confidence import ResponsePlot, take_sd
from sysid_lr.analysis.plots._responses import draw_input_response, draw_transients
from sysid_lr.analysis.running._nonlinear_steps import nonlinear_steps, settling_samples
from sysid_lr.analysis.running._pairing import bare_input
from sysid_lr.analysis.running._runs import given_states
from sysid_lr.analysis.running._sim import free_runs
from sysid_lr.data._data_set import DataSet
from sysid_lr.data._iddata import IdData
from sysid_lr.data._records import per_channel
from sysid_lr.data._signals import as_real
from sysid_lr.data._time import time_grid
from sysid_lr.estimation.nonparametric._impulseest import impulseest
from sysid_lr.models._fields import real_array
from sysid_lr.models._idss import IdSS, as_idss, as_model
from sysid_lr.models._idtf import IdTF
from sysid_lr.models._linear import simulate
from sysid_lr.models._model import Model
from sysid_lr.models._uncertainty import has_covariance

_JUMP = 0.75  # an input that moves by this share of its range in one sample is not smooth
_DECAYS = 6  # time constants that are drawn, which leaves 0.25% of the slowest mode
_MOST_SAMPLES = 100_000


class stepDataOptions(Options):
    """The levels of the input in `step` and `stepplot`: one number, or one for each input.

    Parameters
    ----------
    InputOffset : float or array_like, default 0
        The level before the step, under which the model has come to rest.
    StepAmplitude : float or array_like, default 1
        The size of the step.

    Examples
    --------
    >>> from sysid_lr import ss
    >>> step(ss(0.5, 1, 1, 0, 1), 2, stepDataOptions(InputOffset=-1, StepAmplitude=2), nargout=1).ravel()
    array([-2.,  0.,  1.])
    """

    InputOffset = option(0, real_array)
    StepAmplitude = option(1, real_array)


def lsim(*arguments: Any, nargout: int | None = None, **named: Any) -> Outputs[Array | list[Array]]:
    """The response of models to an input: ``lsim(sys, u, t, x0, method)``.

    Parameters
    ----------
    sys : model
        Several, each with a line style, may come before `u`.
    u : array_like or IdData
        One row per sample.
    t : array_like, optional
        Evenly spaced times. A discrete model needs none, and otherwise needs its own sample time.
    x0 : array_like, optional
        The initial state, zero by default.
    method : {"zoh", "foh"}, optional
        Whether a continuous model sees the input held or interpolated. By default a smooth input is
        interpolated, except for a model that was estimated from held inputs.
    nargout : int, optional
        Return that many of ``(y, t, x)`` and draw nothing. Left out, lsim draws and returns `y`.

    Examples
    --------
    >>> from sysid_lr import ss
    >>> lsim(ss(0, 1, 1, 0), [0, 1, 2], [0, 1, 2], nargout=1).ravel()
    array([0. , 0.5, 2. ])
    """
    entries, others = models_and_rest(arguments, "lsim")
    if others and isinstance(others[-1], str):
        named["method"] = others.pop()
    usage = "lsim(sys, u, t, x0, method)"
    u, t, x0, method = with_keywords(("u", "t", "x0", "method"), others, named, usage)
    method = None if method is None else one_of("zoh", "foh")("method", method)
    if isinstance(u, IdData):
        u, t = u.u, u.SamplingInstants if is_blank(t) else t
    results = [_forced(entry, u, t, x0, method) for entry in entries]
    if not nargout:
        inputs = bare_input(_by_rows(u, t), as_model(entries[0].subject)).u
        draw_input_response(entries, [result[:2] for result in results], inputs)
    return _outputs(results, nargout)


def step(*arguments: Any, nargout: int | None = None, **named: Any) -> Outputs[Array | list[Array]]:
    """The step response of models: ``step(sys1, "r", sys2, t)``.

    Parameters
    ----------
    sys1, sys2, ... : model or IdData
        Each may be followed by a line style. Data stand for the model that `impulseest` makes of them.
        A discrete nonlinear model starts from the state in which it comes to rest under the `InputOffset`.
    t : float or array_like, optional
        The final time, or evenly spaced times. By default, until the slowest pole has settled.
    opt : stepDataOptions, optional
        The levels of the input.
    sd : float, optional
        Draw confidence regions of this many standard deviations. ``"sd", 3`` is the same.
    nargout : int, optional
        Return that many of ``(y, t, x, ysd)`` and draw nothing. Left out, step draws and returns `y`, of
        shape (samples, outputs), or (samples, outputs, inputs) for several inputs. Its standard deviation
        `ysd` is empty for a model without a covariance.

    Examples
    --------
    >>> from sysid_lr import ss
    >>> step(ss(0.5, 1, 1, 0, 1), 3, nargout=1).ravel()
    array([0.  , 1.  , 1.5 , 1.75])
    """
    return _transients("step", arguments, named, nargout)


def impulse(*arguments: Any, nargout: int | None = None, **named: Any) -> Outputs[Array | list[Array]]:
    """The impulse response of linear models: ``impulse(sys, t)``.

    It has the arguments and the outputs of `step`. As in MATLAB, a discrete model gets a pulse of area 1, so
    of height 1/Ts.
    """
    return _transients("impulse", arguments, named, nargout)


def stepplot(*arguments: Any, **named: Any) -> ResponsePlot:
    """Draw as `step` does, and return a handle for `showConfidence`: ``h = stepplot(sys, t)``.

    Examples
    --------
    >>> from sysid_lr import tf
    >>> h = stepplot(tf(2, [10, 1], "InputDelay", 3), 60)
    """
    return _drawn("step", *_experiments("step", arguments, named))[0]


def impulseplot(*arguments: Any, **named: Any) -> ResponsePlot:
    """Draw as `impulse` does, and return a handle for `showConfidence`: ``h = impulseplot(sys, t)``.

    Examples
    --------
    >>> from sysid_lr import tf
    >>> h = impulseplot(tf(1, [1, 1, 4]))
    """
    return _drawn("impulse", *_experiments("impulse", arguments, named))[0]


def _outputs(results: list[tuple[Array, ...]], nargout: int | None) -> Any:
    outputs = results[0] if len(results) == 1 else map(list, zip(*results, strict=True))
    return take_outputs(1 if nargout is None else nargout, *outputs)


def _by_rows(u: Any, t: Any) -> Any:
    """As in MATLAB, an input may lie along the rows when the times show that it does."""
    is_wide = not is_blank(t) and np.ndim(u) == 2 and len(u) != np.size(t) == np.shape(u)[1]
    return np.transpose(u) if is_wide else u


def _forced(entry: Entry, u: Any, t: Any, x0: Any, method: str | None) -> tuple[Array, ...]:
    model = as_model(entry.subject)
    z = bare_input(_by_rows(u, t), model)
    if z.Ne > 1:
        raise ValueError("lsim takes one experiment. Use sim for several.")
    if is_blank(t) and model.Ts == 0:
        raise ValueError(f"{entry.label} is continuous, so lsim needs the times: lsim(sys, u, t).")
    times = z.Ts * np.arange(z.N) if is_blank(t) else as_real("t", t).ravel()
    if len(times) != z.N:
        raise ValueError(f"u has {z.N} samples and t has {len(times)}, but their lengths must be equal.")
    Ts = z.Ts if is_blank(t) else _step_of(times, model, entry.label)
    if has_dead_time(model):
        y, x = _forced_with_dead_time(model, z, Ts, x0, method, entry.label)
        return y, times, x
    shift = np.zeros((model.nstates, z.nu))
    if model.Ts == 0:
        model, shift = _with_holds(as_idss(model), Ts, _interpolated_inputs(model, z.u, method))
    start = given_states(model, 1, x0)[0] - np.nan_to_num(shift @ z.u[0])
    (y,), (x,) = free_runs(model, model, z, simOptions(InitialCondition=start), entry.label)
    return y, times, x + z.u @ shift.T


def _forced_with_dead_time(
    model: Any, z: IdData, Ts: float, x0: Any, method: str | None, label: str
) -> tuple[Array, Array]:
    sampled = model._sampled(Ts)
    start = given_states(sampled, 1, x0)[0]
    (y,), (x,) = free_runs(sampled, sampled, z, simOptions(InitialCondition=start), label)
    if not (is_interpolated := _interpolated_inputs(model, z.u, method)).any():
        return y, x
    more_y, more_x = gain_by_interpolation(model._realization(), z.u * is_interpolated, Ts)
    return y + more_y, x + more_x


def _step_of(times: Array, model: Model, label: str) -> float:
    Ts = time_grid("t", times)[1]
    if model.Ts > 0 and not math.isclose(Ts, model.Ts, rel_tol=1e-4):
        raise ValueError(
            f"The sample time of {label} is {model.Ts:g}, but t goes in steps of {Ts:g}. Make them equal."
        )
    return Ts


def _interpolated_inputs(model: Model, u: Array, method: str | None) -> Array:
    if method is not None or model.Report.Method:
        return np.full(u.shape[1], method == "foh")
    return np.abs(np.diff(u, axis=0)).max(axis=0) <= _JUMP * np.ptp(u, axis=0)


def _with_holds(model: IdSS, Ts: float, is_interpolated: Array) -> tuple[IdSS, Array]:
    """The sampled model, whose state is the continuous one less ``shift @ u``; and that shift."""
    if not model.nstates:
        return model._sampled(Ts), model.B
    A, hold, ramp = hold_integrals(model.A, Ts)
    shift = ramp @ model.B * is_interpolated
    return IdSS(A, hold @ model.B + A @ shift - shift, model.C, model.D + model.C @ shift, Ts=Ts), shift


class _Experiment(NamedTuple):
    """A step or an impulse in each input of a model in turn."""

    kind: str
    system: Any
    times: Array
    Ts: float
    levels: stepDataOptions | None

    def response(self, system: Any = None) -> list[Array]:
        """Outputs and states, each with a last axis for the input that was stirred."""
        system, skipped = self.system if system is None else system, round(self.times[0] / self.Ts)
        if _is_nonlinear(system):
            runs = nonlinear_steps(system, *_levels(system, self.levels), skipped + len(self.times))
            return [part[skipped:] for part in runs]
        if lead := _lead(system):
            system, skipped = system.copy(), skipped + lead
            system.InputDelay = system.InputDelay + lead
        y, x = (part[skipped:] for part in transient(self.kind, system, self.Ts, skipped + len(self.times)))
        if self.levels is None:
            return [y, x]
        offset, amplitude = _levels(system, self.levels)
        y_rest, x_rest = _at_rest(system, offset) if offset.any() else (np.zeros(1), np.zeros(1))
        return [y * amplitude + y_rest[:, None], x * amplitude + x_rest[:, None]]

    def deviation(self) -> Array:
        if (
            isinstance(self.system, IdTF)
            and self.system._is_fir
            and has_covariance(self.system)
            and not self.levels
        ):
            return fir_deviations(self.kind, self.system, np.round(self.times / self.Ts).astype(int))
        return standard_deviations(self.system, lambda model: self.response(model)[:1], 1)[0]

    def uncertainty(self) -> Array | None:
        return np.moveaxis(self.deviation(), 0, -1) if has_covariance(self.system) else None


def _experiments(
    kind: str, arguments: Sequence[Any], named: dict[str, Any]
) -> tuple[list[Entry], list[_Experiment], float | None]:
    arguments, sd = take_sd(arguments, named)
    entries, others = models_and_rest(arguments, kind, is_system_or_data)
    levels = others.pop() if kind == "step" and others and isinstance(others[-1], stepDataOptions) else None
    (t,) = with_keywords(("t",), others, named, f"{kind}(sys, ..., t)")
    for entry in entries:
        system = impulseest(entry.subject) if isinstance(entry.subject, DataSet) else entry.subject
        entry.subject = with_inputs(system, entry.label)
        if kind == "impulse" or entry.subject.dt == 0:
            linear_system(entry.subject)  # refuses a nonlinear model
    t = max(_duration(entry.subject, levels) for entry in entries) if is_blank(t) else t
    return entries, [_Experiment(kind, e.subject, *_time_grid(kind, e, t), levels) for e in entries], sd


def _is_nonlinear(system: Any) -> bool:
    return not isinstance(system, control.LTI) and isinstance(system, Model)


def _levels(system: Any, levels: stepDataOptions | None) -> tuple[Array, Array]:
    """The offset and the amplitude of each input."""
    offset, amplitude = (
        per_channel(*item, system.ninputs, 1)[0] for item in (levels or stepDataOptions())._items()
    )
    return offset, amplitude


def _lead(system: Any) -> int:
    """How many samples before its cause a response from `impulseest` begins."""
    return max(-int(system.InputDelay.min()), 0) if isinstance(system, IdTF) else 0


def _transients(kind: str, arguments: Sequence[Any], named: dict[str, Any], nargout: int | None) -> Any:
    entries, experiments, sd = _experiments(kind, arguments, named)
    responses = (
        [each.response() for each in experiments] if nargout else _drawn(kind, entries, experiments, sd)[1]
    )
    results = [
        (
            _squeezed(y),
            each.times,
            _squeezed(x),
            _squeezed(each.deviation()) if (nargout or 0) > 3 else nothing(),
        )
        for each, (y, x) in zip(experiments, responses, strict=True)
    ]
    return _outputs(results, nargout)  # type: ignore[arg-type]


def _drawn(
    kind: str, entries: list[Entry], experiments: list[_Experiment], sd: float | None
) -> tuple[ResponsePlot, list[list[Array]]]:
    responses = [each.response() for each in experiments]
    curves = [(y, each.times) for each, (y, _) in zip(experiments, responses, strict=True)]
    uncertainties = [each.uncertainty for each in experiments]
    plot = draw_transients(f"{kind.capitalize()} response", entries, curves, uncertainties)
    return plot._with_confidence(sd), responses


def _squeezed(response: Array) -> Array:
    return response[:, :, 0] if response.shape[2:] == (1,) else response


def _time_grid(kind: str, entry: Entry, t: Any) -> tuple[Array, float]:
    """The times, and their step."""
    model = as_model(without_dead_time(entry.subject))
    if np.size(t) == 1:
        times = _times_until(positive_number("The final time", np.ravel(t)[0]), model)
        return np.append(times[1] * np.arange(-_lead(entry.subject), 0), times), times[1]
    times = as_real("t", t).ravel()
    Ts = _step_of(times, model, entry.label)
    if (skipped := round(times[0] / Ts)) < -_lead(entry.subject) or not math.isclose(
        times[0] / Ts, skipped, abs_tol=1e-3
    ):
        raise ValueError(f"t must start at 0, when the {kind} comes, or a whole number of its steps later.")
    return times, Ts


def transient(kind: str, system: Any, Ts: float, count: int) -> list[Array]:
    """The first samples of the outputs and the states, each with a last axis for the input stirred."""
    if has_dead_time(system):
        runs = delayed_transients(system._realization(), kind, Ts, count)
    else:
        model = as_idss(system)
        sampled, pulse, starts = model._sampled(Ts), np.ones(count), np.zeros_like(model.B)
        if kind == "impulse" and model.Ts == 0:
            pulse[:], starts = 0, model.B
        elif kind == "impulse":
            pulse[0], pulse[1:] = 1 / abs(model.Ts), 0
        runs = [
            simulate(sampled.A, sampled.B, sampled.C, sampled.D, np.outer(pulse, direction), x0)
            for direction, x0 in zip(np.eye(model.ninputs), starts.T, strict=True)
        ]
    return [np.stack(parts, axis=2) for parts in zip(*runs, strict=True)]


def _at_rest(system: Any, u: Array) -> tuple[Array, Array]:
    """The output and the state under a constant input."""
    if not np.isfinite(np.reshape(dcgain(system), system.shape)[:, u != 0]).all():
        raise ValueError(
            "The model integrates its input, so it cannot rest at an InputOffset. Leave that at 0."
        )
    model = as_idss(without_dead_time(system))
    x = np.linalg.lstsq(np.eye(model.nstates) * (model.Ts != 0) - model.A, model.B @ u, rcond=0)[0]
    return model.C @ x + model.D @ u, x


def _times_until(end: float, model: Model) -> Array:
    if model.Ts != 0:
        return abs(model.Ts) * np.arange(max(math.floor(end / abs(model.Ts) + 1e-9), 1) + 1)
    fastest = np.abs(np.linalg.eigvals(as_idss(model).A)).max(initial=0)
    return np.linspace(0, end, int(np.clip(10 * fastest * end, 500, _MOST_SAMPLES)) + 1)


def _duration(system: Any, levels: stepDataOptions | None) -> float:
    """How long a transient is drawn by default."""
    if _is_nonlinear(system):
        return abs(system.Ts) * settling_samples(system, *_levels(system, levels))
    return _settling_time(as_idss(without_dead_time(system))) + dead_times(system).max()


def _settling_time(model: IdSS) -> float:
    """Long enough for the slowest mode to die out, an unstable one to show, or an undamped one to repeat."""
    poles, Ts = np.linalg.eigvals(model.A).astype(complex), abs(model.Ts)
    rates = np.log(poles[poles != 0]) / Ts if Ts else poles
    rates = rates[np.abs(rates) > 1e-7 * (1 / Ts if Ts else np.abs(rates).max(initial=0))]  # not integrators
    if (growth := rates.real.max(initial=0)) > 1e-7 * np.abs(rates).max(initial=0):
        end = _DECAYS / 2 / growth
    else:
        end = (_DECAYS / np.maximum(-rates.real, np.abs(rates) / 200)).max(initial=0)
    return min(max(end, 10 * Ts) + model.nstates * Ts, _MOST_SAMPLES * Ts) if Ts else end or 10.0
