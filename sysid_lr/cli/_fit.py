"""sysid-lr fit."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

from sysid_lr._atomic import writable_target
from sysid_lr._names import match
from sysid_lr._typing import Array
from sysid_lr.cli._results import fit_text, plot_target, write_comparison
from sysid_lr.cli._values import column, file_options, option_value
from sysid_lr.data._iddata import IdData
from sysid_lr.estimation.certified._lrest import lrest
from sysid_lr.io._files import find_file
from sysid_lr.io._load import load
from sysid_lr.io._readdata import readdata
from sysid_lr.io._save import save, save_target
from sysid_lr.io.saved._iddata import iddata_from_fields

# Only those that the user gave are passed on, as Family="auto" chooses what is left open.
_FLAGS = {
    "Family": "family",
    "InputDegree": "input_degree",
    "Units": "units",
    "Stability": "stability",
    "MaxGain": "max_gain",
}


def fit(call: argparse.Namespace) -> None:
    out, plot = call.out and _model_target(call), call.plot and plot_target(call.plot)
    options = _lrest_options(call)
    order = options.pop(match("Order", options) or "", "best")
    data = _read(call.file, call)
    held_out = _read_validation(call, data) if call.validation else None
    if held_out and (held_out.nu, held_out.ny) != (data.nu, data.ny):
        raise ValueError(
            f"{call.validation} has other channels than {call.file}. Name --inputs and --outputs."
        )
    offsets = _means(data) if call.detrend else {}
    if offsets:
        data, held_out = _without(offsets, data), held_out and _without(offsets, held_out)

    model = lrest(data, order, **options)
    if out:  # first, so that no later fault costs the fit
        save(out, model=model, **offsets)
    lines = [_description(data), "", str(model), ""]
    if held_out:
        lines.append(f"Fit to validation data: {fit_text(held_out, model)}")
    if plot:
        write_comparison(plot, held_out or data, model)
    if not call.quiet:
        print("\n".join(lines + [f"Wrote {path}" for path in (out, plot) if path]).rstrip())


def _means(data: IdData) -> dict[str, Array]:
    """One operating point for all the experiments, and for the validation record too."""
    sides = {"InputOffset": data._inputs, "OutputOffset": data._outputs}
    return {name: np.nanmean(np.vstack(signals), axis=0, keepdims=True) for name, signals in sides.items()}


def _without(offsets: dict[str, Array], data: IdData) -> IdData:
    outputs = [y - offsets["OutputOffset"] for y in data._outputs]
    return data._with_signals(outputs, [u - offsets["InputOffset"] for u in data._inputs])


def _model_target(call: argparse.Namespace) -> Path:
    path = save_target(call.out)
    if writable_target(path) in [find_file(name).resolve() for name in (call.file, call.validation) if name]:
        raise ValueError(f"--out would replace {path}, which holds the data. Give another name.")
    return path


def _read_validation(call: argparse.Namespace, data: IdData) -> IdData:
    """Two logs with uneven stamps seldom give just the same Ts, so the second goes on the first's grid."""
    if call.ts or call.uneven == "error":
        return _read(call.validation, call)
    try:
        return _read(call.validation, call, uneven="error")
    except ValueError:  # any other fault is met again
        return _read(call.validation, call, uneven="regrid", Ts=data._sample_time)


def _read(file: str, call: argparse.Namespace, **overrides: Any) -> IdData:
    inputs, outputs = (
        side and [item for word in side for item in word] for side in (call.inputs, call.outputs)
    )
    time = None if call.time is None else False if call.time.lower() == "none" else column(call.time)
    options = {"Ts": call.ts, "Time": time, "Variable": call.variable, **file_options(call), **overrides}
    return readdata(file, inputs, outputs, **options)


def _lrest_options(call: argparse.Namespace) -> dict[str, Any]:
    """The flags override --option, which overrides the struct in the file."""
    flags = [
        (name, option_value(" ".join(words)))
        for name, words in (("Order", call.order), ("Degree", call.degree))
        if words
    ]
    flags += [(name, value) for name, flag in _FLAGS.items() if (value := getattr(call, flag)) is not None]
    options: dict[str, Any] = {"Display": "off"} if call.quiet else {}
    for name, value in (*_stored_options(call).items(), *call.option, *flags):
        options[match(name, options) or name] = value
    return options


def _stored_options(call: argparse.Namespace) -> dict[str, Any]:
    if call.options is None:
        return {}
    limits = {name: value for name, value in file_options(call).items() if name in ("max_bytes", "max_depth")}
    stored = load(call.file, call.options, **limits).get(call.options)
    if not isinstance(stored, dict):
        raise ValueError(f"--options needs a struct, and {call.options} in {call.file} is not one.")
    return {name: _stored_value(name, value) for name, value in stored.items()}


def _stored_value(name: str, value: Any) -> Any:
    """MATLAB's 1 x 1 and 1 x n arrays are numbers and lists, and a struct with y and u is data."""
    if isinstance(value, dict) and {"y", "u", "Ts"} <= value.keys():
        return iddata_from_fields(value)
    if not isinstance(value, np.ndarray) or match(name, ["States"]):
        return value
    return np.squeeze(value).tolist() if value.size else None


def _description(data: IdData) -> str:
    experiments = f" in {data.Ne} experiments" if data.Ne > 1 else ""
    return (
        f"Read {len(data)} samples{experiments}: {', '.join(data.InputName)} -> {', '.join(data.OutputName)}"
    )
