"""Simulation, prediction, prediction errors and initial states."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, overload

import numpy as np

from sysid_lr._calling import fold_call, loose_keywords, take_outputs
from sysid_lr._typing import Array, Outputs
from sysid_lr._warnings import SysIdWarning
from sysid_lr.analysis._arguments import Entry, at_most, given_horizon, horizon_keywords, label_of
from sysid_lr.analysis._options import predictOptions, simOptions
from sysid_lr.analysis._uncertainty import nothing, standard_deviations
from sysid_lr.analysis.plots._data import draw_data
from sysid_lr.analysis.running._pairing import (
    bare_input,
    from_frame,
    is_frame,
    measured,
    model_and_data,
    outputs_only,
    pair,
)
from sysid_lr.analysis.running._runs import Prediction, check_divergence, offsets, place, run, start_states
from sysid_lr.data._iddata import IdData
from sysid_lr.data._labels import default_names
from sysid_lr.data._signals import as_experiments
from sysid_lr.data._validation import require_finite
from sysid_lr.models._idss import as_model
from sysid_lr.models._linear_model import LinearModel
from sysid_lr.models._model import Model
from sysid_lr.models._uncertainty import has_covariance

if TYPE_CHECKING:
    import pandas as pd

Signals: TypeAlias = "IdData | Array | list[Array] | pd.DataFrame | pd.Series"

_RUNAWAY = 1e6  # times the size of the response early on


@overload
def sim(sys: Any, data: IdData, *arguments: Any, nargout: Literal[1] = 1, **options: Any) -> IdData: ...
@overload
def sim(sys: Any, data: Any, *arguments: Any, nargout: int = 1, **options: Any) -> Outputs[Signals]: ...
@loose_keywords(u="data", data_or_u="data")
def sim(sys: Any, data: Any, *arguments: Any, nargout: int = 1, **options: Any) -> Outputs[Signals]:
    """Simulate a model, from the zero state unless told otherwise: ``sim(sys, data, x0)``.

    Parameters
    ----------
    sys : model
        A model of this package or a linear one of python-control. A continuous model holds each input for
        one sample time of the data.
    data : IdData, DataFrame, Series, array_like or list of arrays
        The input. Measured outputs are not used. With a further channel for each output, as in ``[u e]``,
        those drive a linear model's noise model: they are scaled by the root of its `NoiseVariance`.
    *arguments, **options
        The initial state `x0` or the data just before these, and the options of `simOptions`.
    nargout : int, default 1
        How many of the outputs to return. 0 draws.

    Returns
    -------
    y : the same kind as `data`
        The outputs alone, one row per sample.
    y_sd : ndarray
        The standard deviation that the uncertainty of the parameters gives `y`; noise is not counted. It is
        empty for a model without a covariance.
    x : ndarray
        The states, one row per sample.
    x_sd : ndarray
        Their standard deviation. For several experiments, the last three are lists.

    Examples
    --------
    >>> from sysid_lr import ss
    >>> sim(ss(0.5, 1, 1, 0, 1), [1, 1, 1, 1]).ravel()
    array([0.  , 1.  , 1.5 , 1.75])
    """
    sys, data = model_and_data(sys, data, "sim")
    others, settings = fold_call(simOptions, arguments, options)
    if (x0 := at_most(1, others, "sim(sys, data, x0)")[0]) is not None:
        settings.InitialCondition = x0
    label = label_of(sys)
    runner = as_model(sys)
    inputs = _as_input(_without_noise(data, runner, settings), runner)
    model, z = pair(sys, inputs, label, with_outputs=False)
    outputs, states = free_runs(sys, model, z, settings, label)
    y_sd = x_sd = nothing()
    if nargout > 1 and has_covariance(sys):
        y_sd, x_sd = map(z._unwrap, _deviations(sys, z, settings, label))

    response = outputs_only(z, outputs)
    response.set(OutputName=model.OutputName, OutputUnit=model.OutputUnit)
    if nargout == 0:
        draw_data([Entry(response, label)])
    return take_outputs(nargout, _like(data, response), y_sd, z._unwrap(states), x_sd)


def _deviations(sys: Model, z: IdData, options: simOptions, label: str) -> list[Any]:
    """Those of the outputs and of the states, in each experiment."""
    quiet = simOptions(options, AddNoise=False, NoiseData=None)

    def runs(other: Model) -> list[Any]:
        return list(free_runs(other, pair(other, z, label, with_outputs=False)[0], z, quiet, label))

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SysIdWarning)  # the model's own run has given them
        return standard_deviations(sys, runs, 2)


def _without_noise(data: Any, model: Model, options: simOptions) -> Any:
    """Move the last channels of MATLAB's [u e] to the options. Other data stay as they are."""
    nu, width = model.ninputs, model.ninputs + model.noutputs
    if not isinstance(model, LinearModel) or options.NoiseData is not None or (options.AddNoise and not nu):
        return data
    if isinstance(data, IdData):
        # A model that names its inputs picks them out of any others, and measured data hold no noise.
        is_picked = model.InputName != default_names("u", nu) and set(model.InputName) <= set(data.InputName)
        if data.nu != width or is_picked or data.ny:
            return data
        noise, data = [u[:, nu:] for u in data._inputs], data[:, :, :nu] if nu else data
    elif isinstance(data, np.ndarray) and data.shape[1:] == (width,) and len(data) > 1:
        noise, data = [data[:, nu:]], data[:, :nu]
    elif isinstance(data, np.ndarray) and data.ndim == width == 1:
        noise, data = [data], np.zeros((len(data), 0))
    else:
        return data
    options.AddNoise, options.NoiseData = True, noise
    return data


def _as_input(data: Any, model: Model) -> IdData:
    if isinstance(data, IdData):
        return data
    if hasattr(data, "to_frame"):  # a Series, whose index may hold the times
        data = data.to_frame("u1")
    if is_frame(data):
        is_named = set(model.InputName) <= set(data.columns)
        z = from_frame(data, model, model.InputName if is_named else None, [])
        has_time = z._starts[0] is not None
    else:
        z, has_time = bare_input(data, model), False
    if model.Ts == 0 and not has_time:
        raise ValueError(
            "The model is continuous, and a bare input has no sample time. "
            "Use sim(sys, iddata([], u, Ts)) or lsim(sys, u, t)."
        )
    return z


def free_runs(
    system: Any, model: Model, z: IdData, options: simOptions, label: str
) -> tuple[list[Array], list[Array]]:
    """The outputs and the states in each experiment. `model` is `system` at the sample time of `z`."""
    if model.ninputs:
        require_finite(z)
    if isinstance(options.InitialCondition, str) and options.InitialCondition == "e":
        raise ValueError(
            "sim cannot estimate the initial state. Pass it findstates(sys, data, inf), or the data just "
            "before these."
        )
    input_offsets, output_offsets = offsets(model, z.Ne, options)
    noises = _unit_noise(options, z, model.noutputs)
    outputs, states = [], []
    for index, x0 in enumerate(start_states(system, model, z.Ne, options, label)):
        u = z._inputs[index][:, : model.ninputs] - input_offsets[index]
        runner = model._in_experiment(z, index)
        y, x = runner._simulate_with_noise(u, x0, noises[index]) if noises else runner._simulate(u, x0)
        check_divergence(model, y, _RUNAWAY * _early_size(y), label, place(z, index))
        outputs.append(y + output_offsets[index])
        states.append(x)
    return outputs, states


def _early_size(y: Array) -> Array:
    """Each output's peak over the first tenth of its response."""
    moving = y[np.argmax(y.any(axis=1)) :]
    return np.minimum(np.abs(moving[: len(moving) // 10 + 1]).max(axis=0), 1e300)


def _unit_noise(options: simOptions, z: IdData, channels: int) -> list[Array]:
    given = as_experiments("NoiseData", options.NoiseData)
    shapes = [(len(u), channels) for u in z._inputs]
    if given and not options.AddNoise:
        raise ValueError("NoiseData is used only with AddNoise=True.")
    if given and [noise.shape for noise in given] != shapes:
        raise ValueError(f"NoiseData must have shape {z._unwrap(shapes)}: samples by outputs.")
    return given or [np.random.standard_normal(shape) for shape in shapes if options.AddNoise]


def _like(given: Any, response: IdData) -> Signals:
    """The outputs of `response` in the kind of container that the caller used."""
    if isinstance(given, IdData):
        return response
    if is_frame(given) or hasattr(given, "to_frame"):
        frame = response[:, :, []].to_dataframe().set_axis(given.index)
        return frame if is_frame(given) else frame.squeeze("columns")  # a Series holds only one output
    is_listed = isinstance(given, list | tuple) and isinstance(given[0], np.ndarray)
    return response._outputs if is_listed else response.y


def predict(sys: Any, data: Any, *arguments: Any, nargout: int = 1, **options: Any) -> Outputs[Signals]:
    """Predict each output from the measurements up to k samples before: ``predict(sys, data, k)``.

    A model without a noise model, such as an ImplicitPolyModel, predicts its simulation.

    Parameters
    ----------
    sys : model
    data : IdData, DataFrame or the matrix ``[y u]``
    *arguments, **options
        The horizon `k` (1 by default, inf for a free run), and the options of `predictOptions`.
        The initial state is estimated by default.
    nargout : int, default 1
        2 also returns the initial state, and 0 draws.

    Examples
    --------
    >>> from sysid_lr import IdData, IdSS
    >>> last_value = IdSS(A=1, B=0, C=1, D=0, K=1)
    >>> predict(last_value, IdData([3, 5, 4], [0, 0, 0]), 1).y.ravel()
    array([3., 3., 5.])
    """
    sys, data = model_and_data(sys, data, "predict")
    prediction = _prediction("predict", sys, data, arguments, options)
    response = prediction.noted(outputs_only(prediction.data, prediction.outputs))
    if nargout == 0:
        measurement = Entry(prediction.data[:, :, []], "Measured", {"color": "0.6"})
        draw_data([measurement, Entry(response, label_of(sys))])
    return take_outputs(nargout, _like(data, response), _columns(prediction.states))


def pe(sys: Any, data: Any, *arguments: Any, nargout: int = 1, **options: Any) -> Outputs[Signals]:
    """The prediction errors: ``pe(sys, data, k)``.

    They are the measured output less that of `predict`, which takes the same arguments.
    """
    sys, data = model_and_data(sys, data, "pe")
    prediction = _prediction("pe", sys, data, arguments, options)
    errors = prediction.noted(outputs_only(prediction.data, prediction.errors))
    errors.OutputName = [f"e@{name}" for name in errors.OutputName]
    if nargout == 0:
        draw_data([Entry(errors, label_of(sys))])
    return take_outputs(nargout, _like(data, errors), _columns(prediction.states))


def findstates(sys: Any, data: Any, *arguments: Any, **options: Any) -> Array:
    """The initial state with the least prediction error: ``findstates(sys, data, horizon)``.

    The horizon is 1 by default, as in MATLAB. Use inf for the state to pass to `sim`; for a model without a
    noise model it makes no difference. The options are the offsets of `predictOptions`.

    Returns
    -------
    ndarray
        A vector, or a column for each of several experiments.

    Examples
    --------
    >>> from sysid_lr import IdData, ss
    >>> findstates(ss(0.5, 1, 1, 0, 1), IdData([8, 4, 2], [0, 0, 0]), np.inf)
    array([8.])
    """
    sys, data = model_and_data(sys, data, "findstates")
    return _columns(_prediction("findstates", sys, data, arguments, options).states)


def _prediction(
    caller: str, sys: Any, data: Any, arguments: Sequence[Any], keywords: dict[str, Any]
) -> Prediction:
    named = horizon_keywords(keywords)
    others, options = fold_call(predictOptions, arguments, keywords)
    horizon = given_horizon(others + named, 1, f"{caller}(sys, data, horizon)")
    return run(sys, measured(data, sys, caller), horizon, options, label_of(sys))


def _columns(states: list[Array]) -> Array:
    return states[0] if len(states) == 1 else np.column_stack(states)
