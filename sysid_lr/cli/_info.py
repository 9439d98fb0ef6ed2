"""sysid-lr info."""

import argparse
import textwrap
from pathlib import Path
from typing import Any

import control
import numpy as np

from sysid_lr._warnings import warn
from sysid_lr.cli._values import file_options
from sysid_lr.data._data_set import DataSet
from sysid_lr.data._labels import with_unit
from sysid_lr.io._files import Budget, Refusal, find_file, reading
from sysid_lr.io._load import read_variables
from sysid_lr.io._readdata import holds_variables, open_table
from sysid_lr.io.mat._arrays import class_of
from sysid_lr.io.tables._options import ReadOptions
from sysid_lr.models._idfrd import IdFRD
from sysid_lr.models._idpoly import IdPoly
from sysid_lr.models._idproc import IdProc
from sysid_lr.models._idtf import IdTF
from sysid_lr.models._model import Model

_MOST_ITEMS = 30
_DEEPEST = 3


def info(call: argparse.Namespace) -> None:
    file, options = find_file(call.file), ReadOptions(**file_options(call))
    with reading(file):
        if holds_variables(file):
            variables = read_variables(file, [], Budget(options))
            lines = [f"{file.name}: {len(variables)} variable(s)", *_listing(variables, depth=0)]
        else:
            lines = _table(file, options)
    print("\n".join(lines))


def _table(file: Path, options: ReadOptions) -> list[str]:
    table = open_table(file, options, Budget(options))
    title, roles = f"{file.name}: {table.row_count()} rows", table.roles()
    if table.states_time():
        try:
            data = table.iddata()
            title += f", Ts = {data.Ts:g} {data.TimeUnit}"
        except Refusal as fault:  # the list of columns is still of use
            warn(f"{file.name}: {fault}")
    names = [with_unit(name, unit) for name, unit, _ in table.headings]
    width = max(map(len, names))
    return [title, *(f"{k + 1:4}  {names[k]:{width}}  {role}" for k, role in enumerate(roles))]


def _listing(members: dict[Any, Any], depth: int) -> list[str]:
    shown = list(members.items())[: _MOST_ITEMS if depth else None]
    width = max((len(str(name)) for name, _ in shown), default=0)
    lines = []
    for name, value in shown:
        lines.append(f"{name!s:{width}}  {_headline(value)}")
        lines += _details(value, depth + 1)
    if len(members) > len(shown):
        lines.append(f"and {len(members) - len(shown)} more")
    return textwrap.indent("\n".join(lines), "  ").splitlines()


def _headline(value: Any) -> str:
    import pandas as pd

    kind = type(value).__name__
    if isinstance(value, DataSet):
        rows = "samples" if value.Domain == "Time" else "frequencies"
        experiments = f" in {value.Ne} experiments" if value.Ne > 1 else ""
        return f"{kind}: {len(value)} {rows}{experiments}, Ts = {value.Ts} {value.TimeUnit}"
    if isinstance(value, Model | control.LTI):
        timing = "Ts unspecified" if value.dt is None or value.dt is True else f"Ts = {value.dt:g}"
        return f"{kind}: {', '.join([*_form(value), 'continuous' if value.dt == 0 else timing])}"
    if isinstance(value, pd.DataFrame):
        return f"{kind}: {len(value)} rows of {_brief(', '.join(map(str, value.columns)))}"
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        only = f": {value.item():g}" if value.size == 1 else ""
        return f"{' x '.join(map(str, value.shape))} {class_of(value)}{only}"
    if isinstance(value, dict | list):
        return "struct" if isinstance(value, dict) else f"cell of {len(value)}"
    return _brief(repr(value)) if value is None or isinstance(value, str | int | float | complex) else kind


def _form(model: Any) -> list[str]:
    """The size of a model, in the terms of its class."""
    if isinstance(model, IdFRD):
        unit = model.FrequencyUnit.replace("TimeUnit", model.TimeUnit)
        return [f"{len(w := model.Frequency)} frequencies from {w.min():.4g} to {w.max():.4g} {unit}"]
    if isinstance(model, IdPoly):
        orders = ((name, getattr(model, name)) for name in ("na", "nb", "nc", "nd", "nf", "nk"))
        shown = [f"{name} = {_numbers(order)}" for name, order in orders if np.any(order)]
        return shown + ["integrated noise"] * bool(np.any(model.IntegrateNoise))
    if isinstance(model, IdProc):
        return [" ".join(np.ravel(model.Type)), *_delays(model.Td + model.InputDelay)]
    if isinstance(model, IdTF):
        poles = [[len(bottom) - 1 for bottom in row] for row in model._table(1)]
        return [f"{_numbers(poles)} pole(s)", *_delays(model.IODelay + model.InputDelay)]
    sizes = ("order {}", getattr(model, "nstates", None)), ("{} unit(s)", getattr(model, "Units", None))
    return [words.format(size) for words, size in sizes if isinstance(size, int | np.integer)]


def _delays(delays: Any) -> list[str]:
    return [f"delay {_numbers(delays)}"] * bool(np.any(delays))


def _numbers(values: Any) -> str:
    """As MATLAB writes a number or a matrix."""
    written = "; ".join(" ".join(f"{value:.4g}" for value in row) for row in np.atleast_2d(values))
    return written if np.size(values) == 1 else f"[{written}]"


def _parameters(model: Model) -> list[str]:
    if not len(parameters := model._parameters()):
        return []
    is_unknown, has_covariance = np.isnan(parameters.values).any(), model._covariance is not None
    state = ", yet to be estimated" if is_unknown else ", with covariance" * has_covariance
    return [f"  {parameters.free.sum()} of {len(parameters)} parameters free{state}"]


def _details(value: Any, depth: int) -> list[str]:
    if isinstance(value, dict) and depth < _DEEPEST:
        return _listing(value, depth)
    if (
        isinstance(value, list)
        and depth < _DEEPEST
        and not all(isinstance(v, str | float | int) for v in value)
    ):
        return _listing({f"[{position}]": item for position, item in enumerate(value)}, depth)
    if not isinstance(value, DataSet | Model | control.LTI):
        return []
    lines = [f"  inputs:  {_channels(value, 'Input')}", f"  outputs: {_channels(value, 'Output')}"]
    if not isinstance(value, Model):
        return lines
    certificate = value._certificate()
    return lines + _parameters(value) + [f"  {certificate}"] * (certificate is not None)


def _channels(owner: Any, side: str) -> str:
    named = getattr(owner, f"{side}Name", None)
    names = named if named is not None and all(named) else getattr(owner, f"{side.lower()}_labels")
    units = getattr(owner, f"{side}Unit", [""] * len(names))
    return ", ".join(map(with_unit, names, units))


def _brief(text: str) -> str:
    return text if len(text) <= 70 else f"{text[:67]}..."
