"""readdata: an IdData from a table of text, a spreadsheet or a MAT-file."""

from pathlib import Path
from typing import Any

from sysid_lr._calling import fold_call
from sysid_lr.data._iddata import IdData
from sysid_lr.io._files import Budget, PathLike, Refusal, find_file, reading
from sysid_lr.io._load import read_variables
from sysid_lr.io._workspace import iddata_from_variables
from sysid_lr.io.mat._versions import first_bytes, is_mat_file
from sysid_lr.io.tables._options import ReadOptions
from sysid_lr.io.tables._spreadsheet import Spreadsheet
from sysid_lr.io.tables._table import Table
from sysid_lr.io.tables._text import TextTable

_POSITIONAL = ("Inputs", "Outputs", "Ts")
_TEXT_OPTIONS = {"Delimiter", "Encoding"}
_TABLE_OPTIONS = {"DecimalSeparator", "NumHeaderLines", "TreatAsMissing"}


def readdata(path: PathLike, *arguments: Any, **options: Any) -> IdData:
    """Read measured signals: ``readdata(path, Inputs, Outputs, Ts)``.

    The file may be CSV, TSV, columns between spaces (each also gzipped), xlsx, .mat, LabVIEW's .lvm, or the
    export of an oscilloscope or a historian. The encoding, delimiter, decimal mark, title, header and row
    of units are worked out; what is in doubt is refused.

    Parameters
    ----------
    path : str or path
    Inputs, Outputs : name, number from 1, or a list of them
        Columns, or in a MAT-file also variables and fields such as ``"data.u"``. Case and spaces do not
        count. Left out, the output is the last column and the inputs are the others; a MAT-file then
        gives its iddata, or its ``y`` and ``u``.
    Ts : float, optional
        Left out, it comes from a time column, from the header, or from a column or variable called Ts. Or
        else it is 1, with a warning. Within 10% of the usual step of uneven stamps, it is the step of their
        grid: give it to get two logs at just the same rate.
    Time : name, number or False, optional
        The time column, where its name or its dates do not give it away. False for none.
    Uneven : {"regrid", "error"}, optional
        Time stamps that jitter, repeat or skip are put on an even grid, with a warning: inputs are held and
        outputs interpolated. "error" refuses them. With "regrid", `Ts` is the grid's step, in the unit of the
        time column, even where it is far from that of the stamps.
    MaxGap : float, default 5
        The longest step, in samples, that is bridged. A longer one is filled with NaN.
    TreatAsMissing : number, word or a list of them, optional
        In a table, what stands for a missing value, in place of the usual codes such as -9999. ``[]`` for
        none.
    QualityFlags : bool, default True
        In a table, whether a column of flags such as Good and Bad marks samples as missing.
    Variable : str, optional
        In a MAT-file, the variable to look in.
    Sheet : name or number from 1, optional
        In a workbook; by default the first sheet of numbers.
    Delimiter, DecimalSeparator, Encoding, NumHeaderLines : optional
        For a table whose form is in doubt. `NumHeaderLines` lines are skipped unread.
    MaxBytes, MaxDepth : optional
        The limits of `load`. Each chosen cell of a table counts 64 bytes, and an xlsx four times its unpacked
        size.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "tank.csv")
    ...     _ = file.write_text("Time (s);Pump (V);Level (cm)\\n0;1;0\\n0,5;1;0,4\\n1;0;0,7\\n")
    ...     z = readdata(file, "pump", "level")
    >>> z.Ts, z.OutputUnit, z.y.ravel()
    (0.5, ['cm'], array([0. , 0.4, 0.7]))
    """
    settings = _fold(arguments, options)
    file, budget = find_file(path), Budget(settings)
    with reading(file):
        if not holds_variables(file):
            return open_table(file, settings, budget).iddata()
        _refuse_idle(settings, {"Sheet", *_TEXT_OPTIONS, *_TABLE_OPTIONS}, "a MAT-file")
        return iddata_from_variables(read_variables(file, [], budget), settings, budget)


def holds_variables(file: Path) -> bool:
    return is_mat_file(first_bytes(file)) or file.suffix.lower() in (".mat", ".sid")


def open_table(file: Path, settings: ReadOptions, budget: Budget) -> Table:
    head = first_bytes(file)
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise Refusal("it is an old .xls workbook, or has a password. Save it as plain xlsx or CSV.")
    if head.startswith(b"PK\x03\x04"):
        _refuse_idle(settings, {"Variable", *_TEXT_OPTIONS}, "a workbook")
        return Table(Spreadsheet(file, budget, settings.Sheet, settings.NumHeaderLines), settings, budget)
    _refuse_idle(settings, {"Variable", "Sheet"}, "a text file")
    source = TextTable(file, budget, settings.Encoding, settings.Delimiter, settings.NumHeaderLines)
    return Table(source, settings, budget)


def _fold(arguments: tuple[Any, ...], keywords: dict[str, Any]) -> ReadOptions:
    """A column's name is a string too, so name-value pairs follow Inputs and Outputs, or begin with them."""
    first = arguments[0] if len(arguments) >= 4 and isinstance(arguments[0], str) else ""
    has_ts = len(arguments) > 2 and not isinstance(arguments[2], str)
    count = 0 if first.lower() in ("inputs", "outputs") and not has_ts else 2 + has_ts
    leading = dict(zip(_POSITIONAL, arguments[:count], strict=False))
    stray, settings = fold_call(ReadOptions, arguments[count:], leading | keywords)
    if stray:
        raise TypeError(
            f"readdata takes Inputs, Outputs and Ts, then name-value pairs; {stray[0]!r} is no name."
        )
    return settings


def _refuse_idle(settings: ReadOptions, idle: set[str], kind: str) -> None:
    if given := sorted(name for name in idle if getattr(settings, name)):
        raise Refusal(f"{given[0]} does not apply to {kind}. Leave it out.")
