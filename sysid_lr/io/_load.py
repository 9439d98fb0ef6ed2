"""load: the variables of a MAT-file, as Python values."""

import fnmatch
import json
import re
import struct
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sysid_lr._calling import fold_call
from sysid_lr._names import suggestion
from sysid_lr._warnings import warn
from sysid_lr.io._files import Budget, Limits, PathLike, Refusal, find_file, reading
from sysid_lr.io.mat._arrays import MatObject, NoCounterpart, Variable, elements, is_cell
from sysid_lr.io.mat._versions import first_bytes, is_mat_file, open_variables
from sysid_lr.io.matlab import (
    _datatypes,
    _frequency_responses,
    _hammerstein_wiener,
    _models,
    _nonlinear_arx,
    _signals,
)
from sysid_lr.io.matlab._datatypes import Context
from sysid_lr.io.saved._classes import from_struct, is_saved_struct
from sysid_lr.io.saved._hints import HINTS_VARIABLE, Hint, item_hint, restore_cell, restore_numbers
from sysid_lr.io.tables._text import read_matrix

_TEXT_SUFFIXES = (".dat", ".txt", ".asc")
_MOST_REMARKS = 20
_LIMIT_NAMES = ("maxbytes", "maxdepth")
# What reading raises when a file is not laid out as it should be.
_FAULTS = (
    *(ValueError, TypeError, LookupError, AttributeError, ArithmeticError),
    *(OSError, RuntimeError, struct.error, zlib.error),
)
_CONVERTERS: dict[str, Callable[[MatObject, Context], Any]] = {
    **_datatypes.CONVERTERS,
    **_frequency_responses.CONVERTERS,
    **_hammerstein_wiener.CONVERTERS,
    **_models.CONVERTERS,
    **_nonlinear_arx.CONVERTERS,
    **_signals.CONVERTERS,
}
_CURES = {
    **dict.fromkeys(["idgrey", "pid", "pidstd", "genss", "uss"], "In MATLAB, save ss(sys) instead."),
    **dict.fromkeys(
        ["Simulink.SimulationData.Dataset", "Simulink.SimulationOutput"],
        "In MATLAB, save the timeseries in it as variables of their own.",
    ),
}


def load(path: PathLike, *names: str, **limits: Any) -> dict[str, Any]:
    """Read a MAT-file of any version from 4 to 7.3, or a .sid session. No code in the file is run.

    Parameters
    ----------
    path : str or path
        As in MATLAB, ".mat" may be left off, and a .dat or .txt file of plain numbers gives one matrix.
    *names : str
        The variables to read, by default all. ``*`` stands for any characters.
    MaxBytes : float, default 1 GiB
        The most that the variables may take once unpacked, with a few hundred bytes for each cell or field.
    MaxDepth : int, default 64
        The deepest that cells, structs and objects may nest.

    Returns
    -------
    dict
        Numbers are arrays in MATLAB's shape, text is str, a struct is a dict and a row or column of cells
        a list. iddata becomes `IdData`, linear models become python-control models, with any bounds and
        covariance, and tables, timeseries and Simulink logs become DataFrames. What `save` wrote comes back
        as it was.

    Warns
    -----
    SysIdWarning
        For each value that cannot be read, with its name and class. The rest still load.
    """
    patterns, settings = fold_call(Limits, names, limits, lambda word: word.lower() not in _LIMIT_NAMES)
    if not all(isinstance(pattern, str) for pattern in patterns):
        raise TypeError("load takes the names of variables as separate strings: load(path, 'u', 'y').")
    file, budget = find_file(path), Budget(settings)
    with reading(file):
        if file.suffix.lower() in _TEXT_SUFFIXES and not is_mat_file(first_bytes(file)):
            name = re.sub(r"^(?=[^A-Za-z])", "X", re.sub(r"\W", "_", file.stem, flags=re.ASCII))
            return {name: read_matrix(file, budget)}
        return read_variables(file, [pattern for pattern in patterns if pattern != "-mat"], budget)


def read_variables(file: Path, patterns: Sequence[str], budget: Budget) -> dict[str, Any]:
    decoder = _Decoder(budget)
    with open_variables(file, budget) as found:
        hints = _hints([variable for variable in found if variable.name == HINTS_VARIABLE])
        chosen = _select([variable for variable in found if variable.name != HINTS_VARIABLE], patterns)
        values = decoder.variables(chosen, hints)
    if decoder.damaged and not values:
        raise Refusal(f"{decoder.damaged[0]} Copy or save the file again.")
    remarks = list(dict.fromkeys(decoder.damaged + decoder.remarks))
    for remark in remarks[:_MOST_REMARKS]:
        warn(f"{file.name}: {remark}")
    if rest := remarks[_MOST_REMARKS:]:
        warn(f"{file.name}: likewise " + ", ".join(remark.partition(") ")[0] + ")" for remark in rest[:500]))
    return values


def _select(variables: list[Variable], patterns: Sequence[str]) -> list[Variable]:
    names, wanted = [variable.name for variable in variables], set()
    if not names:
        raise Refusal("it holds no variables, so it is empty or truncated. Copy or save it again.")
    for pattern in patterns:
        if not (matches := [name for name in names if fnmatch.fnmatchcase(name, pattern)]):
            raise Refusal(f"it has no variable {pattern!r}. {suggestion(pattern, names)}")
        wanted.update(matches)
    return [variable for variable in variables if not patterns or variable.name in wanted]


def _hints(stored: list[Variable]) -> Any:
    """Without its hints a file still loads, with every value in MATLAB's shape."""
    try:
        return json.loads(stored[0].read())
    except Refusal:
        raise
    except _FAULTS:
        return None


class _Decoder:
    """Decodes the variables of one file, and collects what the user should be told about them."""

    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self.remarks: list[str] = []
        self.damaged: list[str] = []

    def variables(self, variables: list[Variable], hints: Any) -> dict[str, Any]:
        decoded = {}
        for variable in variables:
            try:
                value = variable.read()
            except (Refusal, RecursionError):
                raise
            except _FAULTS as fault:
                self.damaged.append(f"{variable.name} (class {variable.class_name}) is damaged: {fault}.")
                continue
            result = self._value(value, variable.name, 0, item_hint(hints, variable.name))
            if result is not None or not isinstance(value, MatObject):
                decoded[variable.name] = result
        return decoded

    def _value(self, value: Any, place: str, depth: int, hint: Hint) -> Any:
        self._budget.check_depth(depth)
        if isinstance(value, MatObject):
            return self._object(value, place, depth)
        if isinstance(value, dict):
            return self._struct(value, place, depth, hint)
        if is_cell(value):
            items = [
                self._value(item, f"{place}[{position}]", depth + 1, item_hint(hint, position))
                for position, item in enumerate(elements(value))
            ]
            return restore_cell(items, value.shape, hint)
        return restore_numbers(value, hint) if isinstance(value, np.ndarray) else value

    def _struct(self, record: dict[str, Any], place: str, depth: int, hint: Hint) -> Any:
        if hint.get("type") != "dict" and _signals.is_simulink_log(record):
            return _signals.simulink_log(record)
        fields = {
            name: self._value(value, f"{place}.{name}", depth + 1, item_hint(hint, name))
            for name, value in record.items()
        }
        return from_struct(fields, place) if is_saved_struct(fields) else fields

    def _object(self, value: MatObject, place: str, depth: int) -> Any:
        """The counterpart of a MATLAB object, or None with a remark that names it."""
        subject = f"{place} (class {value.class_name})"
        context = Context(
            decode=lambda part, name: self._value(part, f"{place}.{name}", depth + 1, {}),
            remark=lambda remark: self.remarks.append(f"{subject} {remark}"),
            budget=self._budget,
        )
        try:
            if value.class_name not in _CONVERTERS:
                raise NoCounterpart(f"it has no counterpart here. {_CURES.get(value.class_name, '')}")
            return _CONVERTERS[value.class_name](value, context)
        except (Refusal, RecursionError):
            raise
        except NoCounterpart as reason:
            context.remark(f"was not loaded: {str(reason).rstrip('. ')}.")
        except _FAULTS as fault:
            context.remark(f"was not loaded: its contents are not laid out as expected ({fault}).")
        return None
