"""The record of how a model was estimated and how well it fits."""

import copy
import dataclasses
import math
import numbers
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sysid_lr._calling import Options
from sysid_lr._names import LooseAttributes
from sysid_lr._typing import Array
from sysid_lr.data._iddata import IdData
from sysid_lr.models._fields import text, texts
from sysid_lr.models._parameters import Covariance


def _show(value: Any) -> str:
    if isinstance(value, np.ndarray | list | tuple):
        shown = [_show(entry) for entry in np.ravel(value)[:8].tolist()]
        return f"[{', '.join(shown)}{', ...' if np.size(value) > 8 else ''}]"
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _listing(items: Mapping[str, str]) -> str:
    width = max(map(len, items), default=0)
    margin = "\n" + " " * (width + 4)
    return "\n".join(f"  {name:>{width}}: " + shown.replace("\n", margin) for name, shown in items.items())


def _table(rows: Sequence[Any]) -> str:
    names = [column.name for column in dataclasses.fields(rows[0])]
    names = [name for name in names if any(getattr(row, name) not in (0, "") for row in rows)]
    columns = [[name, *(_show(getattr(row, name)) for row in rows)] for name in names]
    padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in columns]
    return "\n".join("  ".join(line).rstrip() for line in zip(*padded, strict=True))


def _plain(value: Any) -> Any:
    """A saved number or array as Python would write it: whole numbers as int, vectors as tuples."""
    array = np.squeeze(value)
    if array.size == 0:
        return None
    if array.ndim == 0:
        if array.dtype == bool:
            return bool(array)
        return int(array) if float(array).is_integer() else float(array)
    return tuple(map(_plain, array)) if array.ndim == 1 else array


def _is_unset(value: Any) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


def _saved(value: Any) -> Any:
    if isinstance(value, str):
        return value
    array = np.array([] if value is None else value)
    return array if array.dtype == bool else array.astype(float)


def _log_loss(errors: Array) -> float:
    covariance = errors.T @ errors / len(errors)
    return float(np.linalg.slogdet(covariance)[1]) if np.isfinite(covariance).all() else math.inf


@dataclass(repr=False, eq=False)
class Fit(LooseAttributes):
    """How well a model fits its estimation data, all experiments taken together.

    Attributes
    ----------
    FitPercent : float, or array with one entry an output
        100 (1 - |error| / |y - mean(y)|).
    MSE : float
        The mean over time of the squared norm of the error.
    LossFcn : float
        det(E'E / N).
    Kind : str
        Which errors those three measure: "simulation" or "prediction" (one step ahead).
    FPE, AIC, AICc, nAIC, BIC : float
        From the one-step errors, whatever the `Kind`, so that they compare across estimators.
    Parameters : int
        The independent parameters of the model and its noise model, and the estimated initial states.
    """

    FitPercent: Any = math.nan
    LossFcn: float = math.nan
    MSE: float = math.nan
    FPE: float = math.nan
    AIC: float = math.nan
    AICc: float = math.nan
    nAIC: float = math.nan
    BIC: float = math.nan
    Kind: str = ""
    Parameters: int = 0
    Samples: int = 0

    @classmethod
    def _from_residuals(
        cls, errors: Array, y: Array, parameters: int, kind: str, one_step: Array | None = None
    ) -> "Fit":
        """From arrays of shape (samples, outputs). The `one_step` errors are by default the same ones."""
        (N, ny), d = errors.shape, parameters
        with np.errstate(all="ignore"):
            squares = np.nan_to_num(np.mean(errors**2, axis=0), nan=math.inf, posinf=math.inf)
            percent = 100 * (1 - np.sqrt(squares) / y.std(axis=0))
            log_loss = _log_loss(errors if one_step is None else one_step)
            loss, one_step_loss = np.exp([_log_loss(errors), log_loss]).tolist()
        deviance = N * log_loss + N * ny * (math.log(2 * math.pi) + 1)
        return cls(
            FitPercent=float(percent[0]) if ny == 1 else percent,
            LossFcn=loss,
            MSE=float(squares.sum()),
            FPE=one_step_loss * (N + d) / (N - d) if d < N else math.inf,
            AIC=deviance + 2 * d,
            AICc=deviance + 2 * d * N / (N - d - 1) if d + 1 < N else math.inf,
            nAIC=log_loss + 2 * d / N,
            BIC=deviance + d * math.log(N),
            Kind=kind,
            Parameters=d,
            Samples=N,
        )

    def __repr__(self) -> str:
        return _listing({name: _show(value) for name, value in vars(self).items()})


@dataclass
class Candidate(LooseAttributes):
    """One structure that an estimator tried. A lower error is better; NaN means not measured."""

    Order: int = 0
    Degree: Any = 1
    InputDegree: int = 1
    States: str = ""
    Stage: str = ""
    TrainingError: float = math.nan
    ValidationError: float = math.nan
    Chosen: bool = False
    Family: str = ""
    Units: int = 0
    Stability: str = ""

    def _size(self) -> str:
        degrees = f", degree {np.ravel(self.Degree)[0]}" + f" and {self.InputDegree} in u" * (
            self.InputDegree > 1
        )
        return f"order {self.Order}" + {"network": f", {self.Units} units", "polynomial": degrees}.get(
            self.Family, ""
        )


@dataclass
class Iterate(LooseAttributes):
    """One step of a solver."""

    Stage: str = ""
    Iteration: int = 0
    Cost: float = math.nan
    Gap: float = math.nan
    ValidationError: float = math.nan


class _Listed(LooseAttributes):
    def __repr__(self) -> str:
        return _listing({name: _show(value) for name, value in vars(self).items() if name[0] != "_"})


@dataclass(repr=False, eq=False)
class EstimatedParameters(_Listed):
    """`getpvec` as the estimator left it, which of its entries were free, and the initial states."""

    ParVector: Array
    Free: Array
    Labels: list[str]
    X0: Array
    _covariance: Covariance | None = None

    @property
    def FreeParCovariance(self) -> Array:
        root = np.zeros((0, 0)) if self._covariance is None else self._covariance.full_root[self.Free]
        return root @ root.T


@dataclass(repr=False, eq=False)
class UsedData(_Listed):
    """The estimation data. `Length` has an entry for each of several experiments."""

    Name: str = ""
    Type: str = "Time domain data"
    Length: Any = 0
    Ts: float = math.nan
    InterSample: str = "zoh"


@dataclass(repr=False, eq=False)
class Termination(_Listed):
    """How a search ended. `LastImprovement` is the fall of the loss in its last step, in percent."""

    WhyStop: str
    Iterations: int
    LastImprovement: float


@dataclass(repr=False, eq=False)
class EstimationInfo(_Listed):
    """The report, under the names that MATLAB used before 2012."""

    Status: str
    Method: str
    LossFcn: float
    FPE: float
    DataName: str
    DataLength: Any
    DataTs: float
    InitialState: str
    WhyStop: str
    Iterations: int

    @classmethod
    def of(cls, report: "Report") -> "EstimationInfo":
        data, fit, status = report.DataUsed or UsedData(), report.Fit, report.Status
        described = report.Method, fit.LossFcn, fit.FPE, data.Name, data.Length, data.Ts, report.InitialState
        return cls(status, *described, report.Termination.WhyStop, report.Iterations)


class UsedOptions(Options):
    """A copy of the options of a finished fit. Callbacks are left out: they neither pickle nor save."""

    def __init__(self, options: Options | Mapping[str, Any] | None = None) -> None:
        items = options._items() if isinstance(options, Options) else (options or {}).items()
        kept = {name: value for name, value in items if name != "Callback" or value is None}
        vars(self).update(copy.deepcopy(kept))

    def _names(self) -> list[str]:  # type: ignore[override]
        return list(vars(self))

    def _items(self) -> Iterator[tuple[str, Any]]:
        return iter(vars(self).items())

    def __repr__(self) -> str:
        return _listing({name: _show_option(value) for name, value in self._items()})


def _show_option(value: Any) -> str:
    if isinstance(value, IdData):
        return f"IdData with {value.N} samples"
    if isinstance(value, list) and value and isinstance(value[0], np.ndarray):
        return f"array(s) of shape {', '.join(str(part.shape) for part in value)}"
    return repr(dict(value._items()) if isinstance(value, Options) else value)


def _saved_option(value: Any) -> Any:
    """Data become a struct, lists of arrays or of text a cell, and sympy's terms their text."""
    if isinstance(value, IdData):
        value = {name: getattr(value, name) for name in ("y", "u", "Ts", "InputName", "OutputName")}
    if isinstance(value, Options):
        value = dict(value._items())
    if isinstance(value, Mapping):
        return {name: _saved_option(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple) and not all(isinstance(entry, numbers.Real) for entry in value):
        return [str(entry) if isinstance(entry, numbers.Real) else _saved_option(entry) for entry in value]
    if isinstance(value, np.ndarray) and value.dtype.kind in "OU":
        return _saved_option(value.tolist())
    return str(value) if hasattr(value, "free_symbols") else _saved(value)


def _loaded_option(value: Any) -> Any:
    if isinstance(value, Mapping) and "y" in value:
        return IdData(**value)
    if isinstance(value, Mapping):  # a group, such as Regularization
        return {name: _loaded_option(entry) for name, entry in value.items()}
    return value if isinstance(value, str | list) else _plain(value)


_TABLES = ("Families", "Candidates", "Skipped")
_ARRAYS = ("OutputOffset", "InputOffset", "InputDelay", "StaticGain", "StaticGainSD")
_STARTS = {
    "estimate": "initial state estimated",
    "steady": "starts at rest (steady)",
    "zero": "starts from the zero state",
}
_DISTURBANCES = {
    "none": "errors fitted as white noise",
    "estimate": "a coloured or drifting disturbance, fitted with the plant",
    "trend": "a steady drift, fitted with the plant",
    "high-pass": "errors high-pass filtered against drift",
}
_Fit = Fit  # within Report, its attributes hide the classes
_Termination = Termination


@dataclass(repr=False, eq=False)
class Report(LooseAttributes):
    """How a model was estimated.

    Attributes
    ----------
    Method, Status : str
        The estimator, and how it ended.
    Iterations, RefinementIterations : int
        Steps of the main solve, and of the refinement that followed it.
    Bound : float
        The optimum of the convex cost; NaN for the estimators that have none.
    Unknowns : int
        The size of the convex problem.
    Candidates, History : list
        The structures that were tried, with their scores, and the solver's steps.
    Families : list
        What each family of `lrest` reached under each guarantee, where they competed.
    Skipped : list
        The structures that an open search left out for their size. `Stage` has the reason.
    SingularValues : ndarray
        Those of the subspace step. They drop after the order of the system.
    N4Weight, N4Horizon
        The weighting and the horizons [r, sy, su] that n4sid chose.
    InitialState, DisturbanceModel : str
        What the fit took them to be: "estimate", "steady" or "zero"; "none", "estimate", "trend" or
        "high-pass".
    OutputOffset : ndarray or None
        The level that `lrest` estimated beside a linear model, with a column for each of several experiments.
    InputOffset : ndarray or None
        The offset that `procest` estimated for each input.
    Outliers : ndarray, or a list with one an experiment
        The samples that `lrest` left out, counting from 0.
    Feedthrough, InputDelay
        As given, or as `lrest` chose them.
    SupportedOrder : int
        The states of a linear `lrest` model that the data bear out; one above its order if they need more.
    StaticGain, StaticGainSD : ndarray or None
        Of a stable linear model, from each input (column) to each output, with their standard deviations.
    OptionsUsed
        The options, which can be passed to the estimator again.
    Fit
        The fit to the estimation data.
    Parameters
        `ParVector`, `Free`, `Labels`, `FreeParCovariance` and `X0`, as estimated.
    DataUsed, Termination, InitialCondition
        As in MATLAB. The last is another name for `InitialState`.
    WhyStop, LastImprovement
        Those of `Termination`, for a model that MATLAB estimated.
    """

    Method: str = ""
    Status: str = "Created by direct construction"
    Iterations: int = 0
    Bound: float = math.nan
    Unknowns: int = 0
    RefinementIterations: int = 0
    Candidates: list[Candidate] = field(default_factory=list)
    History: list[Iterate] = field(default_factory=list)
    SingularValues: Array = field(default_factory=lambda: np.zeros(0))
    N4Weight: str = ""
    N4Horizon: Array = field(default_factory=lambda: np.zeros(0, int))
    OptionsUsed: Any = None
    Fit: _Fit = field(default_factory=_Fit)
    InitialState: str = ""
    DisturbanceModel: str = ""
    OutputOffset: Any = None
    Outliers: Any = None
    Feedthrough: bool = False
    InputDelay: Any = None
    SupportedOrder: int = 0
    StaticGain: Any = None
    StaticGainSD: Any = None
    InputOffset: Any = None
    Parameters: EstimatedParameters | None = None
    DataUsed: UsedData | None = None
    WhyStop: str = ""
    LastImprovement: float = math.nan
    Families: list[Candidate] = field(default_factory=list)
    Skipped: list[Candidate] = field(default_factory=list)

    @property
    def InitialCondition(self) -> str:
        return self.InitialState

    @property
    def Termination(self) -> _Termination:
        costs = [step.Cost for step in self.History[-2:]]
        improvement = (
            100 * (1 - costs[1] / costs[0]) if len(costs) == 2 and costs[0] else self.LastImprovement
        )
        return _Termination(self.WhyStop or self.Status, self.Iterations, improvement)

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, UsedOptions(value) if name == "OptionsUsed" else value)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The pickle of an earlier release lacks the later fields."""
        vars(self).update(vars(Report()) | state)

    def __repr__(self) -> str:
        scalars = ["Method", "Status", "Iterations", "Bound", "Unknowns", "RefinementIterations"]
        scalars += ["InitialState", "DisturbanceModel", "Feedthrough", "SupportedOrder"]
        values = {name: getattr(self, name) for name in scalars}
        shown = {name: _show(value) for name, value in values.items() if value and not _is_unset(value)}
        for name in _ARRAYS:
            if np.any(value := getattr(self, name)):
                shown[name] = _show(value)
        if self._outlier_count:
            shown["Outliers"] = f"{self._outlier_count} samples"
        shown |= {name: _table(rows) for name in _TABLES if (rows := getattr(self, name))}
        if self.History:
            shown["History"] = f"{len(self.History)} steps"
        if len(self.SingularValues):
            shown["SingularValues"] = _show(self.SingularValues)
        if self.N4Weight:
            shown |= {"N4Weight": self.N4Weight, "N4Horizon": _show(self.N4Horizon)}
        if vars(self.OptionsUsed):
            shown["OptionsUsed"] = f"{len(vars(self.OptionsUsed))} options"
        if self.Fit.Kind:
            shown["Fit"] = repr(self.Fit)
        return _listing(shown)

    @property
    def WindowSize(self) -> Any:
        """The window of `spa` or `etfe`, or the resolutions of `spafdr`."""
        return vars(self.OptionsUsed).get("WindowSize")

    @property
    def _outliers(self) -> list[Array]:
        if self.Outliers is None:
            return []
        return self.Outliers if isinstance(self.Outliers, list) else [self.Outliers]

    @property
    def _outlier_count(self) -> int:
        return sum(map(len, self._outliers))

    def _findings(self, inputs: list[str], outputs: list[str], order: int) -> list[str]:
        """For the summary: the gains, and what the fit decided about its record."""
        lines = []
        if self.StaticGain is not None and self.StaticGain.shape == (len(outputs), len(inputs)):
            lines.append("Static gain, +/- one standard deviation:")
            for (i, j), gain in np.ndenumerate(self.StaticGain):
                lines.append(f"  {inputs[j]} to {outputs[i]}: {gain:.5g} +/- {self.StaticGainSD[i, j]:.2g}")
        if self.InputOffset is not None:
            lines.append(
                f"Estimated input offset: {_show(self.InputOffset)}. compare and predict subtract it."
            )
        if self.Outliers is None:  # only lrest decides
            return lines
        found = [_STARTS[self.InitialState]] if self.InitialState in _STARTS else []
        if self.DisturbanceModel in _DISTURBANCES:
            level = f"a level (output offset) of {_show(self.OutputOffset)}"
            found += ["no level" if self.OutputOffset is None else level]
            found += [_DISTURBANCES[self.DisturbanceModel]]
        found += [f"{self._outlier_count} spike(s) left out as outliers"] * bool(self._outlier_count)
        found += ["feedthrough"] * self.Feedthrough
        found += [f"an input delay of {_show(self.InputDelay)} samples"] * bool(np.any(self.InputDelay))
        lines += [f"Record: {'; '.join(found)}.", *self._choices()]
        order -= int(np.sum(0 if self.InputDelay is None else self.InputDelay))
        if 0 < self.SupportedOrder < order:
            lines.append(
                f"The data support {self.SupportedOrder} of the {order} states. The others have no effect."
            )
        if self.SupportedOrder > order:
            lines.append("The data support a higher order, or a dead time (InputDelay='auto').")
        return lines

    def _choices(self) -> list[str]:
        """For the summary: what each family reached, and the structures that were too large to try."""
        lines = []
        if len(self.Families) > 1:
            is_held_out = not _is_unset(self.Families[0].ValidationError)
            lines.append(
                f"Weighted RMS error of each family, on {'held-out' if is_held_out else 'the'} data:"
            )
            for row in self.Families:
                error = math.sqrt(row.ValidationError if is_held_out else row.TrainingError)
                name = "bounded " * (row.Stability == "bounded") + row.Family
                shown = f"{error:.3g}" if error < 1e30 else "ran away"
                lines.append(f"  {name}, {row._size()}: {shown}" + " (chosen)" * row.Chosen)
            first, *others = (row.ValidationError for row in self.Families if row.Stability != "bounded")
            if self.Families[0].Chosen and 1.25 * min(others, default=first) < first:
                lines.append(
                    "  The others only follow a disturbance: one step ahead, they predict no better."
                )
        if self.Skipped:
            named = (f"{row._size()} ({row.Stage})" for row in self.Skipped)
            lines.append(f"Not tried, for their size: {'; '.join(named)}.")
        return lines

    def _to_fields(self) -> dict[str, Any]:
        nested = {
            **{name: _to_columns(Candidate, getattr(self, name)) for name in _TABLES},
            "History": _to_columns(Iterate, self.History),
            "OptionsUsed": {name: _saved_option(value) for name, value in self.OptionsUsed._items()},
            "Outliers": [part + 1.0 for part in self._outliers],  # MATLAB counts from 1
            **{name: _public_fields(getattr(self, name)) for name in ("Fit", "Parameters", "DataUsed")},
        }
        return {name: nested[name] if name in nested else _saved(value) for name, value in vars(self).items()}

    @classmethod
    def _from_fields(cls, fields: Mapping[str, Any]) -> "Report":
        report = cls(**_scalars(cls, fields))
        for name in _TABLES:
            setattr(report, name, _from_columns(Candidate, _struct(fields, name)))
        report.History = _from_columns(Iterate, _struct(fields, "History"))
        report.SingularValues = np.ravel(fields.get("SingularValues", [])).astype(float)
        report.N4Horizon = np.ravel(fields.get("N4Horizon", [])).astype(int)
        for name in _ARRAYS:
            if (value := np.atleast_2d(fields.get(name, []))).size:
                is_vector = value.shape[1] == 1 and not name.startswith("Static")
                value = value.astype(int if name == "InputDelay" else float)
                setattr(report, name, value[:, 0] if is_vector else value)
        if outliers := [np.ravel(part).astype(int) - 1 for part in fields.get("Outliers", [])]:
            report.Outliers = outliers if len(outliers) > 1 else outliers[0]
        options = _struct(fields, "OptionsUsed").items()
        report.OptionsUsed = {name: _loaded_option(value) for name, value in options}
        fit = _struct(fields, "Fit")
        percent = np.ravel(fit.get("FitPercent", math.nan)).astype(float)
        report.Fit = _Fit(float(percent[0]) if percent.size == 1 else percent, **_scalars(_Fit, fit))
        if used := _struct(fields, "DataUsed"):
            report.DataUsed = UsedData(Length=_plain(used.get("Length", 0)), **_scalars(UsedData, used))
        if found := _struct(fields, "Parameters"):
            values, free = np.ravel(found["ParVector"]).astype(float), np.ravel(found["Free"]).astype(bool)
            states = np.atleast_2d(found["X0"]).astype(float)
            states = states.ravel() if states.shape[1] <= 1 else states
            report.Parameters = EstimatedParameters(values, free, texts("Labels", found["Labels"]), states)
        return report


def _public_fields(part: Any) -> dict[str, Any]:
    items = () if part is None else vars(part).items()
    return {name: value if name == "Labels" else _saved(value) for name, value in items if name[0] != "_"}


def _struct(fields: Mapping[str, Any], name: str) -> Mapping[str, Any]:
    value = fields.get(name)
    return value if isinstance(value, Mapping) else {}


def _scalars(kind: Any, fields: Mapping[str, Any]) -> dict[str, Any]:
    """Those saved fields of a dataclass that are one string or number, in their declared types."""
    types: dict[str, Any] = {entry.name: entry.type for entry in dataclasses.fields(kind)}
    return {
        name: text(name, value) if types[name] is str else types[name](np.asarray(value).item())
        for name, value in fields.items()
        if types.get(name) in (str, int, float, bool)
    }


def _to_columns(kind: Any, rows: Sequence[Any]) -> dict[str, Any]:
    columns: dict[str, Any] = {}
    for column in dataclasses.fields(kind):
        values = [getattr(row, column.name) for row in rows]
        if column.name == "Degree":  # one number, or the three of (e, f, g)
            columns[column.name] = [" ".join(map(str, np.ravel(degree))) for degree in values]
        else:
            columns[column.name] = values if column.type is str else np.array(values, float).reshape(-1, 1)
    return columns


def _from_columns(kind: Any, saved: Mapping[str, Any]) -> list[Any]:
    columns: dict[str, list[Any]] = {}
    for column in dataclasses.fields(kind):
        if (values := saved.get(column.name)) is None:
            continue
        if column.name == "Degree":
            columns[column.name] = [_degree(words) for words in texts(column.name, values)]
        elif column.type is str:
            columns[column.name] = texts(column.name, values)
        else:
            columns[column.name] = list(map(column.type, np.ravel(values)))  # type: ignore[arg-type]
    if len({len(values) for values in columns.values()}) > 1:
        raise ValueError(f"The columns of the saved report's {kind.__name__} table differ in length.")
    return [kind(**dict(zip(columns, row, strict=True))) for row in zip(*columns.values(), strict=True)]


def _degree(words: str) -> Any:
    return _plain([int(word) for word in words.split()]) if words.replace(" ", "").isdigit() else words
