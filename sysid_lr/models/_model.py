"""What the model classes share: names, units, the report, printing, the saved fields and the noise."""

import copy
import html
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from sysid_lr._names import LooseAttributes
from sysid_lr._typing import Array
from sysid_lr.data._labels import with_unit
from sysid_lr.models import _report
from sysid_lr.models._fields import matrix, real_array, require, text, texts, vector
from sysid_lr.models._parameters import Covariance, Parameters

if TYPE_CHECKING:
    from sysid_lr.data._iddata import IdData
    from sysid_lr.models._certificate import Certificate

ModelT = TypeVar("ModelT", bound="Model")

_LABELS = ("InputName", "OutputName", "InputUnit", "OutputUnit", "TimeUnit", "Name")
_LIMITS = ("Free", "Minimum", "Maximum")
_STORAGE = {"NoiseVariance": "_noise_variance", "Name": "_given_name", "name": "_name", "dt": "_dt"}


class _ChannelLabels:
    """One string for each input or output. Names default to u1, u2, ..., and units to blanks."""

    def __init__(self, count: str, prefix: str = "") -> None:
        self.count, self.prefix = count, prefix

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, model: Any, owner: type) -> list[str]:
        return self if model is None else vars(model)[self.name]  # type: ignore[return-value]

    def __set__(self, model: Any, value: Any) -> None:
        count = getattr(model, self.count)
        is_blank = value is None or (isinstance(value, str | list | tuple) and len(value) == 0)
        labels = [""] * count if is_blank else texts(self.name, value, count)
        if self.prefix:
            labels = [label or f"{self.prefix}{number}" for number, label in enumerate(labels, 1)]
        vars(model)[self.name] = labels


class Model(LooseAttributes):
    """The base of every model class.

    A subclass sets `ninputs`, `noutputs` and `nstates`, calls `_describe`, and supplies `_simulate`,
    `_initial_state`, `_state_after`, `_structure`, `_to_fields` and `_from_fields`. Signals and states are
    in the user's units. Its own public attributes must be declared in the class body, as assignment refuses
    other names. `save` and `load` know every subclass that the package exports, under its exported name.

    One that supplies `_parameters` gets `getpvec`, bounds and a covariance, and all three are saved.
    """

    ninputs: int
    noutputs: int
    nstates: int
    dt: Any  # python-control's spelling of Ts
    TimeUnit: str
    Name: str
    Report: _report.Report
    _estimated_covariance: Covariance | None = None
    _can_vary = True  # whether `_with_values` gives a model that runs
    _default_start = "z"  # of sim

    InputName = _ChannelLabels("ninputs", "u")
    OutputName = _ChannelLabels("noutputs", "y")
    InputUnit = _ChannelLabels("ninputs")
    OutputUnit = _ChannelLabels("noutputs")

    def _describe(self, Ts: Any = 1, x0: Any = None, **properties: Any) -> None:
        """Give the common properties their defaults, then the values that the caller named."""
        self.Ts, self.x0 = Ts, x0
        self.InputName = self.OutputName = self.InputUnit = self.OutputUnit = None
        self.TimeUnit, self.Name, self.Report = "seconds", "", _report.Report()
        for name, value in properties.items():
            try:
                setattr(self, name, value)
            except AttributeError as error:
                raise ValueError(str(error)) from None

    @property
    def Ts(self) -> float:
        """The sample time, which is 0 for a continuous model, and -1 where it is left unspecified."""
        return sample_time_of(self)

    @Ts.setter
    def Ts(self, value: Any) -> None:
        sample_time = float(vector("Ts", value, 1)[0])
        if sample_time < 0 and sample_time != -1:
            raise ValueError(f"Ts must be positive, 0 (continuous) or -1 (unspecified), not {sample_time:g}.")
        if "_x0" in vars(self) and (sample_time == 0) != (self.Ts == 0):
            raise ValueError("Setting Ts cannot turn a discrete model continuous, or back. Use d2c or c2d.")
        self.dt = True if value is True or sample_time == -1 else sample_time

    @property
    def x0(self) -> Array:
        """The initial state of the estimation data (of its first experiment)."""
        if len(self._x0) != self._state_count:  # an edit has changed the order
            self.x0 = None
        return self._x0

    @x0.setter
    def x0(self, value: Any) -> None:
        is_blank = value is None or np.size(value) == 0
        self._x0 = np.zeros(self._state_count) if is_blank else vector("x0", value, self._state_count)

    @property
    def _state_count(self) -> int:
        return self.nstates

    @property
    def EstimationInfo(self) -> _report.EstimationInfo:
        """What older MATLAB scripts read in place of `Report`."""
        return _report.EstimationInfo.of(self.Report)

    def _parameters(self) -> Parameters:
        """They hold the model's own arrays."""
        return Parameters([])

    def _editable_parameters(self) -> Parameters:
        """The same, for a change of their flags or bounds."""
        return self._parameters()

    @property
    def _has_own_limits(self) -> bool:
        """Whether any flag or bound of a parameter is not the default."""
        return not all(
            np.array_equal(part._limits(), part._default_limits()) for part in self._parameters().parts
        )

    def _with_values(self: ModelT, values: Array) -> ModelT:
        """A copy with other values of `getpvec`. It shares the report."""
        shared = self.Report, self._estimated_covariance
        twin = copy.deepcopy(self, {id(part): part for part in shared})
        twin._parameters().assign(values)
        return twin

    @property
    def _covariance(self) -> Covariance | None:
        """That of the estimate, until a parameter is changed."""
        known = self._estimated_covariance
        return (
            known if known is not None and np.array_equal(known.values, self._parameters().values) else None
        )

    def _set_covariance(self, root: Array) -> None:
        """From a root with a row for each entry of `getpvec`."""
        self._estimated_covariance = Covariance.of(root, self._parameters().values)

    def _standard_deviations(self) -> list[Array] | None:
        """Laid out as the parameters are."""
        if (covariance := self._covariance) is None:
            return None
        parameters = self._parameters()
        blank = parameters.arrays(np.zeros(len(parameters)))
        filled = parameters.arrays(np.linalg.norm(covariance.full_root, axis=1))
        return [sd - zeros for sd, zeros in zip(filled, blank, strict=True)]

    def _labels(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _LABELS}

    def _label_like(self, source: Any) -> None:
        """Take the channel names and the units from an IdData or another model."""
        for name in _LABELS[:-1]:
            setattr(self, name, getattr(source, name))

    def _sampled(self, sample_time: float) -> "Model":
        """The discrete model that runs on data of this sample time: itself, unless it is continuous."""
        if self.Ts == 0:
            raise ValueError("dt was set to 0, but this model is discrete. Set dt to its sample time.")
        return self

    def _in_experiment(self, z: "IdData", index: int) -> "Model":
        """After `_sampled`: itself, unless it depends on the time or has settings for each experiment."""
        return self

    def _stored_states(self, count: int) -> list[Array]:
        """Its own initial state for each of that many experiments."""
        return [self.x0.copy() for _ in range(count)]

    def _simulate(self, u: Array, x0: Array) -> tuple[Array, Array]:
        """The outputs and the states of a free run, one row a sample."""
        raise NotImplementedError

    def _predict(self, u: Array, y: Array, x0: Array, horizon: float) -> Array:
        """The prediction `horizon` steps ahead. Without a noise model that is the simulation."""
        return self._simulate(u, x0)[0]

    def _simulate_with_noise(self, u: Array, x0: Array, noise: Array) -> tuple[Array, Array]:
        """A free run that is also driven by this noise, which has unit variance."""
        raise ValueError("AddNoise needs a linear model. Add noise to the simulated output yourself.")

    def _initial_state(self, u: Array, y: Array, horizon: float = math.inf) -> Array:
        """The initial state with the least squared prediction error."""
        raise NotImplementedError

    @property
    def _past_length(self) -> int:
        """The fewest samples that can show the state."""
        return math.ceil(self._state_count / self.noutputs)

    def _state_after(self, u: Array, y: Array) -> Array:
        """The state that follows the last sample, on the run with the least one-step prediction error."""
        raise NotImplementedError

    def _certificate(self) -> "Certificate | None":
        """The verdict on stability, for a class that gives one by `certify`."""
        return None

    def _structure(self, sds: Sequence[Array] | None = None) -> str:
        """The equations and coefficients, with any `_standard_deviations`: the first part of the summary."""
        raise NotImplementedError

    def _summary(self, with_deviations: bool = False) -> str:
        lines = [self._structure(self._standard_deviations() if with_deviations else None), ""]
        if self.Name:
            lines.append(f"Name: {self.Name}")
        if self.Ts:
            lines.append("Sample time: " + (f"{self.Ts:g} {self.TimeUnit}" if self.Ts > 0 else "unspecified"))
        elif self.TimeUnit != "seconds":
            lines.append(f"Time unit: {self.TimeUnit}")
        for title, names, units in (
            ("Inputs", self.InputName, self.InputUnit),
            ("Outputs", self.OutputName, self.OutputUnit),
        ):
            lines.append(f"{title}: {', '.join(map(with_unit, names, units)) or 'none'}")
        return "\n".join([*lines, "", *self._status()])

    def _status(self) -> list[str]:
        report, fit = self.Report, self.Report.Fit
        lines = [
            f"Estimated using {report.Method}. Status: {report.Status}" if report.Method else report.Status
        ]
        found, now = report.Parameters, self._parameters()
        if found is not None and len(found.Free) == len(now) and found.Labels == now.labels:
            if not np.array_equal(found.ParVector, now.values):
                return [f"Modified after estimation by {report.Method}."]
            is_held = now.free & ((now.values <= now.minimum) | (now.values >= now.maximum))
            lines += [f"At a bound: {', '.join(np.compress(is_held, now.labels))}"] * bool(is_held.any())
        if fit.Kind:
            percent = ", ".join(f"{value:.4g}%" for value in np.ravel(fit.FitPercent))
            lines.append(f"Fit to estimation data: {percent} ({fit.Kind})")
            lines.append(f"FPE: {fit.FPE:.4g}, MSE: {fit.MSE:.4g}")
        lines += report._findings(self.InputName, self.OutputName, self._state_count)
        return lines if (certificate := self._certificate()) is None else [*lines, str(certificate)]

    def __repr__(self) -> str:
        return self._summary()

    def __str__(self) -> str:
        return self._summary()

    def _repr_html_(self) -> str:
        # The entity keeps MathJax from reading a name with dollar signs as mathematics.
        return f"<pre>{html.escape(self._summary()).replace('$', '&#36;')}</pre>"

    def _to_fields(self) -> dict[str, Any]:
        """The saved struct. A subclass adds its coefficients to these common fields."""
        common = {"Ts": np.array(self.Ts), "x0": self.x0[:, None], **self._labels()}
        return {**common, "Report": self.Report._to_fields()}

    @classmethod
    def _from_fields(cls: type[ModelT], fields: Mapping[str, Any]) -> ModelT:
        """The model of a saved struct. A subclass passes `_common_fields` on to its constructor."""
        raise NotImplementedError

    def _parameter_fields(self) -> dict[str, Any]:
        """What is saved beside `_to_fields`: any flags and bounds of its own, and the covariance."""
        fields: dict[str, Any] = {}
        parts = self._parameters().parts
        if self._has_own_limits:
            rows = np.hstack([part._limits() for part in parts])
            fields["Structure"] = dict(zip(_LIMITS, rows[:, :, None], strict=True))
        if (covariance := self._covariance) is not None:
            fields["Covariance"] = {
                "Parameters": covariance.positions[:, None] + 1.0,
                "Root": covariance.root,
            }
        return fields

    def _restore_parameters(self, fields: Mapping[str, Any]) -> None:
        if "Structure" in fields:
            parts = self._editable_parameters().parts
            rows = np.array([np.ravel(part) for part in require(fields["Structure"], *_LIMITS)], dtype=float)
            ends = np.cumsum([part._value.size for part in parts])
            if rows.shape[1] != ends[-1]:
                raise ValueError("The saved Structure does not fit the parameters of the model.")
            for part, own in zip(parts, np.split(rows, ends[:-1], axis=1), strict=True):
                part._set_limits(own)
        if "Covariance" in fields:
            saved = require(fields["Covariance"], "Parameters", "Root")
            numbers, root = (np.atleast_2d(real_array("Covariance", part)) for part in saved)
            values = self._parameters().values
            if numbers.size != len(root) or not np.isin(numbers - 1, np.arange(len(values))).all():
                raise ValueError("The saved Covariance does not fit the parameters of the model.")
            self._estimated_covariance = Covariance(numbers.ravel().astype(int) - 1, root, values)
            if self.Report.Parameters is not None:
                self.Report.Parameters._covariance = self._estimated_covariance

    @staticmethod
    def _common_fields(fields: Mapping[str, Any]) -> dict[str, Any]:
        """The common fields of a saved struct, as keywords for `_describe`."""
        common = {"Ts": require(fields, "Ts")[0]}
        common |= {name: fields[name] for name in ("x0", *_LABELS[:4]) if name in fields}
        common |= {name: text(name, fields[name]) for name in _LABELS[4:] if name in fields}
        if isinstance(report := fields.get("Report"), Mapping):
            common["Report"] = _report.Report._from_fields(report)
        return common


def sample_time_of(system: Any) -> float:
    """MATLAB's Ts of a model or of a python-control system."""
    return -1.0 if system.dt is True or system.dt is None else float(system.dt)


class NoisyModel(Model):
    """A model that is driven by white noise e.

    `NoiseVariance` is the covariance of e. Continuous white noise has none, so there it is the intensity,
    as in MATLAB: sampled every Ts, e has the covariance NoiseVariance / Ts.

    Version 1 of the file format held the covariance of the sampled e instead, and not the Ts that would
    convert it. A continuous model from such a file keeps that meaning until `NoiseVariance` is assigned.
    """

    _is_noise_per_sample = False

    @property
    def NoiseVariance(self) -> Array:
        """The covariance of e, or its intensity in a continuous model."""
        return self._noise_variance

    @NoiseVariance.setter
    def NoiseVariance(self, value: Any) -> None:
        self._noise_variance = matrix("NoiseVariance", value, self.noutputs, self.noutputs)
        self._is_noise_per_sample = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The first release pickled plain attributes where there are now properties."""
        for name, value in state.items():
            is_property = isinstance(getattr(type(self), name, None), property)
            vars(self)[_STORAGE.get(name, name) if is_property else name] = value
        if "_is_noise_per_sample" not in state:
            self._is_noise_per_sample = self.Ts == 0

    def _status(self) -> list[str]:
        note = "NoiseVariance is per sample, as in its file. Multiply it by the data's Ts for an intensity."
        return [*super()._status(), *[note] * self._is_noise_per_sample]

    @property
    def _noise_root(self) -> Array:
        try:
            return np.linalg.cholesky(self.NoiseVariance)
        except np.linalg.LinAlgError:  # it is singular
            values, vectors = np.linalg.eigh(self.NoiseVariance)
            return vectors * np.sqrt(np.maximum(values, 0))

    def _noise_like(self, source: "NoisyModel") -> None:
        self.NoiseVariance, self._is_noise_per_sample = source.NoiseVariance, source._is_noise_per_sample

    def _noise_variance_at(self, sample_time: float) -> Array:
        """The NoiseVariance after a conversion to this sample time, or from discrete time to 0."""
        if sample_time == 0:
            return self.NoiseVariance * self.Ts
        return self.NoiseVariance / (1 if self._is_noise_per_sample else sample_time)
