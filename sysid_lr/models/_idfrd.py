"""A frequency response and a noise spectrum, held as values on a grid of frequencies."""

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NoReturn

import control
import numpy as np

from sysid_lr._names import match
from sysid_lr._typing import Array
from sysid_lr.data._frequencies import (
    DEFAULT_UNIT,
    as_frequencies,
    complex_frequency,
    frequency_unit,
    radians_per,
)
from sysid_lr.data._labels import Checked, positions
from sysid_lr.data._signals import as_complex, as_real
from sysid_lr.data._time import between_samples
from sysid_lr.models._fields import require
from sysid_lr.models._linear_model import ControlNames
from sysid_lr.models._model import Model

NO_EQUATIONS = (
    "A frequency response holds values at some frequencies, and no equations to run in time or to analyse. "
    "Fit a model to it first, with tfest(sys, poles) or ssest(sys, order)."
)
_TABLES = ("ResponseData", "CovarianceData", "SpectrumData", "NoiseCovariance")
_OLDER_NAMES = {
    "Units": "FrequencyUnit",
    "Freq": "Frequency",
    "Resp": "ResponseData",
    "Response": "ResponseData",
}


def _table(name: str, values: Array, shape: tuple[int, ...]) -> Array:
    """Axes of length 1 may be left out, as MATLAB's squeeze does."""
    if [n for n in values.shape if n != 1] != [n for n in shape if n != 1]:
        raise ValueError(
            f"{name} must have the shape {shape}, with the frequencies along the third axis, "
            f"not {values.shape}. To drop frequencies, use fselect."
        )
    return values.reshape(shape)


def _optional(
    read: Callable[[str, Any], Array], shape: Callable[[int, int, int], tuple[int, ...]]
) -> Checked:
    """A table that may be absent, and whose shape follows from the outputs, inputs and frequencies."""

    def check(model: "IdFRD", name: str, value: Any) -> Array | None:
        if value is None or not (values := read(name, value)).size:
            return None
        return _table(name, values, shape(*model.ResponseData.shape))

    return Checked(check)


def _spectra(name: str, value: Any) -> Array:
    """Real, unless there are cross spectra with a phase."""
    values = as_complex(name, value)
    return values if values.imag.any() else values.real.copy()


class IdFRD(ControlNames, Model, control.FrequencyResponseData):
    """A frequency response and the spectrum of the noise on the output, with their uncertainty.

    `spa` and `etfe` return one, and `idfrd` builds one. To python-control it is a ``FrequencyResponseData``.
    ``sys[outputs, inputs]`` copies some channels, by name or by number from 0.

    Parameters
    ----------
    ResponseData : array_like of shape (outputs, inputs, frequencies)
        Complex. A vector serves for one input and one output, and None for a time series.
    Frequency : array_like
        In `FrequencyUnit`.
    Ts : float, default 1
        The sample time, or 0 for a continuous system.
    **properties
        The attributes below, and `InputName`, `OutputName`, `InputUnit`, `OutputUnit`, `TimeUnit` and `Name`.

    Attributes
    ----------
    CovarianceData : ndarray of shape (outputs, inputs, frequencies, 2, 2), or None
        The covariance of the real and the imaginary part of the response.
    SpectrumData : ndarray of shape (outputs, outputs, frequencies), or None
        The spectrum of the noise. White noise of variance v has the spectrum v Ts.
    NoiseCovariance : ndarray of that shape, or None
        The variance of each entry of `SpectrumData`.
    FrequencyUnit : str
        "rad/TimeUnit" (the default), "cycles/TimeUnit", "rad/s", "Hz", "kHz", "MHz", "GHz" or "rpm".
        Setting it leaves the numbers in `Frequency` as they are; `chgFreqUnit` converts them.
    InterSample : list of str
        How each input moved between samples, as in `IdData`.
    Report
        Of an estimate. Its `WindowSize` is the window that was used.

    Examples
    --------
    >>> sys = IdFRD([1, 0.5 - 0.5j], [0, 1], 0, FrequencyUnit="Hz")
    >>> sys.ResponseData.shape, sys.omega.round(3)
    ((1, 1, 2), array([0.   , 6.283]))
    """

    ResponseData = Checked(
        lambda g, name, value: _table(name, as_complex(name, value), (*g.shape, len(g.Frequency)))
    )
    CovarianceData = _optional(as_real, lambda ny, nu, count: (ny, nu, count, 2, 2))
    SpectrumData = _optional(_spectra, lambda ny, nu, count: (ny, ny, count))
    NoiseCovariance = _optional(as_real, lambda ny, nu, count: (ny, ny, count))
    FrequencyUnit = Checked(lambda g, name, value: frequency_unit(name, value))
    InterSample = Checked(lambda g, name, value: between_samples(name, value, g.ninputs))

    # What python-control assigns to its responses.
    params: dict[str, Any]
    state_index: dict[str, int]
    title: Any = None
    plot_phase: Any = None
    plot_type = "bode"
    return_magphase = _return_singvals = False
    _ifunc = None

    def __init__(self, ResponseData: Any, Frequency: Any, Ts: Any = 1, **properties: Any) -> None:
        self._frequency = as_frequencies("Frequency", Frequency)
        response = as_complex("ResponseData", [] if ResponseData is None else ResponseData)
        if not response.size:
            spectrum = properties.get(match("SpectrumData", properties) or "")
            if spectrum is None or not np.size(spectrum):
                raise ValueError("ResponseData is empty. Give it, or give SpectrumData for a time series.")
            outputs = len(spectrum) if np.size(spectrum) > len(self._frequency) else 1
            response = np.zeros((outputs, 0, len(self._frequency)))
        is_table = response.ndim == 3 or (response.ndim == 2 and len(self._frequency) == 1)
        ny, nu = response.shape[:2] if is_table else (1, 1)
        control.LTI.__init__(self, inputs=nu, outputs=ny)
        self.ResponseData, self.FrequencyUnit, self.InterSample = response, DEFAULT_UNIT, None
        self.CovarianceData = self.SpectrumData = self.NoiseCovariance = None
        self._describe(1 if Ts is None or not np.size(Ts) else Ts, **properties)

    @property
    def Frequency(self) -> Array:
        return self._frequency

    @Frequency.setter
    def Frequency(self, value: Any) -> None:
        self._frequency = _table("Frequency", as_frequencies("Frequency", value), self._frequency.shape)

    @property
    def _radians(self) -> Array:
        """The frequencies in rad/TimeUnit."""
        return self.Frequency * radians_per(self.FrequencyUnit, self.TimeUnit)

    @property
    def _response_sd(self) -> Array | None:
        """The root of the expected squared modulus of each response's error."""
        return None if self.CovarianceData is None else np.sqrt(np.einsum("...aa", self.CovarianceData))

    @property
    def omega(self) -> Array:
        """python-control's name for the frequencies, which it takes in rad/TimeUnit."""
        return self._radians

    @property
    def frdata(self) -> Array:
        """python-control's name for `ResponseData`."""
        return self.ResponseData

    @property
    def sysname(self) -> str:
        """What python-control's plots call it."""
        return self.name

    @sysname.setter
    def sysname(self, value: str) -> None:
        self.name = value

    def __call__(self, x: Any = None, squeeze: Any = None, **settings: Any) -> Any:
        """python-control takes only j w, though it gives a discrete system points on the unit circle."""
        if self.Ts and x is not None and np.ndim(x) < 2 and np.real(x).any():
            own = complex_frequency(self.omega, self.Ts)
            nearest = np.array([np.abs(own - point).argmin() for point in np.ravel(x)]).reshape(np.shape(x))
            x = np.where(np.abs(own[nearest] - x) < 1e-12, 1j * self.omega[nearest], x)
        return super().__call__(x, squeeze, **settings)

    @property
    def _state_count(self) -> int:
        return 0

    def _resolve(self, name: str) -> str:
        if match(name, ("InputDelay", "OutputDelay", "IODelay")):
            raise AttributeError(
                f"An IdFRD has no {name}: a delay is part of its response. To add one, multiply ResponseData "
                "by exp(-1j * w * delay)."
            )
        return _OLDER_NAMES[older] if (older := match(name, _OLDER_NAMES)) else super()._resolve(name)

    def _sampled(self, sample_time: float) -> NoReturn:
        raise TypeError(NO_EQUATIONS)

    def __getitem__(self, key: Any) -> "IdFRD":
        if not isinstance(key, tuple) or len(key) != 2:
            raise IndexError(
                "An IdFRD has two indices: sys[outputs, inputs]. Select frequencies with fselect."
            )
        outputs, inputs = (
            positions("output", key[0], self.OutputName),
            positions("input", key[1], self.InputName),
        )
        return self._part(outputs, inputs, np.arange(len(self.Frequency)))

    def _part(self, outputs: Any, inputs: Any, rows: Array) -> "IdFRD":
        tables = {
            name: table[np.ix_(outputs, columns, rows)]
            for name, columns in zip(_TABLES, (inputs, inputs, outputs, outputs), strict=True)
            if (table := getattr(self, name)) is not None
        }
        labels = self._labels()
        for name in ("OutputName", "OutputUnit", "InputName", "InputUnit", "InterSample"):
            labels[name] = [labels[name][k] for k in (outputs if name.startswith("Output") else inputs)]
        report = copy.deepcopy(self.Report)
        return IdFRD(Frequency=self.Frequency[rows], Ts=self.Ts, Report=report, **tables, **labels)

    def _labels(self) -> dict[str, Any]:
        return super()._labels() | {"FrequencyUnit": self.FrequencyUnit, "InterSample": self.InterSample}

    def _structure(self, sds: Sequence[Array] | None = None) -> str:
        words = "response", "its covariance", "noise spectrum" if self.ninputs else "spectrum", "its variance"
        held = [word for name, word in zip(_TABLES, words, strict=True) if _is_filled(getattr(self, name))]
        w, unit = self.Frequency, self.FrequencyUnit.replace("TimeUnit", self.TimeUnit)
        return (
            f"{'Discrete' if self.Ts else 'Continuous'}-time frequency response data at {len(w)} "
            f"frequencies, from {w.min():.4g} to {w.max():.4g} {unit}.\n  Holds: {', '.join(held)}."
        )

    def _to_fields(self) -> dict[str, Any]:
        tables = {name: table for name in _TABLES if _is_filled(table := getattr(self, name))}
        common = {name: value for name, value in super()._to_fields().items() if name != "x0"}
        return {"Frequency": self.Frequency[:, None], **tables, **common}

    @classmethod
    def _from_fields(cls, fields: Mapping[str, Any]) -> "IdFRD":
        own = {
            name: fields[name] for name in (*_TABLES[1:], "FrequencyUnit", "InterSample") if name in fields
        }
        return IdFRD(
            fields.get("ResponseData"), require(fields, "Frequency")[0], **own, **cls._common_fields(fields)
        )


def _is_filled(table: Array | None) -> bool:
    return table is not None and table.size > 0
