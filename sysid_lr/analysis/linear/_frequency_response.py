"""Responses in frequency."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import control
import numpy as np
from matplotlib.figure import Figure

from sysid_lr._calling import take_outputs
from sysid_lr._typing import Array, Outputs
from sysid_lr.analysis._arguments import (
    Entry,
    is_blank,
    is_system_or_data,
    models_and_rest,
    one_for_outputs,
    with_inputs,
    with_keywords,
)
from sysid_lr.analysis._uncertainty import nothing, plane_covariance
from sysid_lr.analysis.linear._channels import linear_system, roots_of
from sysid_lr.analysis.linear._dead_time import dead_times
from sysid_lr.analysis.plots._confidence import ResponsePlot, take_sd
from sysid_lr.analysis.plots._responses import draw_bode, draw_nyquist
from sysid_lr.analysis.running._spectra import interpolated, polar
from sysid_lr.data._data_set import DataSet
from sysid_lr.data._frequencies import complex_frequency, frequency_unit, radians_per
from sysid_lr.data._iddata import IdData
from sysid_lr.data._signals import as_real
from sysid_lr.estimation.nonparametric._etfe import etfe
from sysid_lr.estimation.nonparametric._spa import spa
from sysid_lr.models._frd_functions import as_idfrd
from sysid_lr.models._idfrd import IdFRD
from sysid_lr.models._model import sample_time_of
from sysid_lr.models._uncertainty import has_covariance

_POINTS_PER_DECADE = 250


def bode(*arguments: Any, nargout: int | None = None, **named: Any) -> Figure | Outputs[Array]:
    """The Bode diagram of linear models: ``bode(sys1, "r", sys2, "b--", w)``.

    Parameters
    ----------
    sys1, sys2, ... : linear model, frequency response or data
        Each may be followed by a line style. Data stand for the response that `spa` estimates from them, or
        `etfe` in the frequency domain.
    w : array_like or {wmin, wmax}, optional
        Frequencies in radians per unit of time, or a set of the two ends of their range.
    sd : float, optional
        Draw confidence regions of this many standard deviations. ``"sd", 3`` is the same.
    nargout : int, optional
        Return that many outputs and draw nothing. Left out, bode returns the figure.

    Returns
    -------
    mag, phase : ndarray of shape (outputs, inputs, frequencies)
        The gain as a ratio, and the phase in degrees.
    w : ndarray
    sdmag, sdphase : ndarray
        Their standard deviations, which are empty for a model without a covariance.

    Examples
    --------
    >>> from sysid_lr import tf
    >>> mag, phase = bode(tf(1, [1, 1]), [1.0], nargout=2)
    >>> mag.round(4), phase
    (array([[[0.7071]]]), array([[[-45.]]]))
    """
    if not nargout:
        return bodeplot(*arguments, **named).figure
    response = _only_response("bode", arguments, named)
    gain, phase, w = response.curves()
    spreads = response.polar_deviations() if nargout > 3 else None
    return take_outputs(
        nargout, gain, phase, w, *((gain * spreads[0], spreads[1]) if spreads else [nothing()] * 2)
    )


def bodeplot(*arguments: Any, **named: Any) -> ResponsePlot:
    """Draw as `bode` does, and return a handle for `showConfidence`: ``h = bodeplot(sys, w)``.

    Examples
    --------
    >>> from sysid_lr import tf
    >>> h = bodeplot(tf(1, [1, 1]), {0.1, 10})
    """
    return _bode_plot("bode", arguments, named, with_phase=True)


def bodemag(*arguments: Any, **named: Any) -> Figure:
    """Draw the magnitude of `bode` alone: ``bodemag(sys, w)``.

    It takes the same arguments, and returns the figure.

    Examples
    --------
    >>> from sysid_lr import tf
    >>> len(bodemag(tf(1, [1, 1]), "r--").axes)
    1
    """
    return _bode_plot("bodemag", arguments, named, with_phase=False).figure


def nyquist(*arguments: Any, nargout: int | None = None, **named: Any) -> Figure | Outputs[Array]:
    """The Nyquist diagram of linear models: ``nyquist(sys, w)``.

    It takes the arguments of `bode`. `nargout` gives ``(re, im, w, sdre, sdim)``.
    """
    if not nargout:
        return nyquistplot(*arguments, **named).figure
    response = _only_response("nyquist", arguments, named)
    spreads, G = [nothing()] * 2, response.values
    if nargout > 3 and (covariance := response.covariance()) is not None:
        spreads = [np.sqrt(covariance[..., k, k]) for k in range(2)]
    return take_outputs(nargout, G.real, G.imag, response.w, *spreads)


def nyquistplot(*arguments: Any, **named: Any) -> ResponsePlot:
    """Draw as `nyquist` does, and return a handle for `showConfidence`: ``h = nyquistplot(sys, w)``.

    Examples
    --------
    >>> from sysid_lr import tf
    >>> h = nyquistplot(tf(2, [1, 1], "InputDelay", 0.5))
    """
    arguments, sd = take_sd(arguments, named)  # type: ignore[assignment]
    entries, responses = _responses("nyquist", arguments, named)
    plot = draw_nyquist(entries, [each.values for each in responses], [each.covariance for each in responses])
    return plot._with_confidence(sd)


def freqresp(sys: Any, w: Any = None, units: str = "rad/TimeUnit", *, nargout: int = 1) -> Outputs[Array]:
    """The complex response of a linear model or a frequency response: ``freqresp(sys, w, units)``.

    Returns
    -------
    H : ndarray of shape (outputs, inputs, frequencies)
    w : ndarray
        In `units`, such as "Hz". By default those of `bode`.
    covH : ndarray of shape (outputs, inputs, frequencies, 2, 2)
        The covariance of the real and the imaginary part. It is empty for a model without one.

    Examples
    --------
    >>> from sysid_lr import tf
    >>> freqresp(tf(1, [1, 1]), 1).item()
    (0.5-0.5j)
    """
    scale = radians_per(frequency_unit("units", units), getattr(sys, "TimeUnit", "seconds"))
    response = _only_response("freqresp", [sys], {} if is_blank(w) else {"w": scale * as_real("w", w)})
    covariance = response.covariance() if nargout > 2 else None
    return take_outputs(
        nargout, response.values, response.w / scale, nothing() if covariance is None else covariance
    )


class _Response(NamedTuple):
    system: Any
    w: Array
    values: Array  # (outputs, inputs, frequencies)

    def curves(self) -> tuple[Array, Array, Array]:
        """The gain, the phase and the frequencies."""
        if isinstance(self.system, IdFRD):
            return *polar(self.values), self.w
        lag = np.degrees(dead_times(self.system)[:, :, None] * self.w)
        return np.abs(self.values), _phase(linear_system(self.system), self.w) - lag, self.w

    def covariance(self) -> Array | None:
        if isinstance(self.system, IdFRD):
            known = self.system.CovarianceData
            return None if known is None else interpolated(self.system, known, self.w)
        return (
            plane_covariance(self.system, partial(_exact, w=self.w)) if has_covariance(self.system) else None
        )

    def polar_deviations(self) -> tuple[Array, Array] | None:
        """That of the gain, as a share of it, and that of the phase in degrees."""
        if (covariance := self.covariance()) is None:
            return None
        with np.errstate(all="ignore"):
            along = 1 / self.values.conj()
            directions = (np.stack([d.real, d.imag], axis=-1) for d in (along, 1j * along))
            gain, phase = (
                np.sqrt(np.abs(np.einsum("...i,...ij,...j", d, covariance, d))) for d in directions
            )
        return gain, np.degrees(phase)


def _bode_plot(
    caller: str, arguments: Sequence[Any], named: dict[str, Any], with_phase: bool
) -> ResponsePlot:
    arguments, sd = take_sd(arguments, named)
    entries, responses = _responses(caller, arguments, named)
    curves, uncertainties = zip(*((each.curves(), each.polar_deviations) for each in responses), strict=True)
    return draw_bode(entries, curves, uncertainties, with_phase)._with_confidence(sd)


def _only_response(caller: str, arguments: Sequence[Any], named: dict[str, Any]) -> _Response:
    entries, responses = _responses(caller, take_sd(arguments, named)[0], named)
    one_for_outputs(entries, caller)
    return responses[0]


def _responses(
    caller: str, arguments: Sequence[Any], named: dict[str, Any]
) -> tuple[list[Entry], list[_Response]]:
    entries, others = models_and_rest(arguments, caller, is_system_or_data)
    (w,) = with_keywords(("w",), others, named, f"{caller}(sys, ..., w)")
    for entry in entries:
        entry.subject = with_inputs(_as_system(entry.subject, caller), entry.label)
    systems = [entry.subject for entry in entries]
    if is_blank(w) or isinstance(w, set):
        grids = _own_grids(systems, None if is_blank(w) else _given_range(w))
    else:
        grids = [as_real("w", w).ravel()] * len(systems)
        if not np.isfinite(grids[0]).all():
            raise ValueError("w must hold finite frequencies.")
    return entries, [_Response(s, grid, _exact(s, grid)) for s, grid in zip(systems, grids, strict=True)]


def _as_system(subject: Any, caller: str) -> Any:
    if isinstance(subject, DataSet):
        return spa(subject) if isinstance(subject, IdData) else etfe(subject)
    return as_idfrd(subject, caller) if isinstance(subject, control.FrequencyResponseData) else subject


def _own_grids(systems: list[Any], ends: tuple[float, float] | None) -> list[Array]:
    """A frequency response keeps its frequencies, and the models beside it are drawn over their range."""
    measured = {k: np.sort(s._radians) for k, s in enumerate(systems) if isinstance(s, IdFRD)}
    corners = {k: _corners(system) for k, system in enumerate(systems) if k not in measured}
    if ends:
        measured = {k: w[(ends[0] <= w) & (w <= ends[1])] for k, w in measured.items()}
        if not all(map(len, measured.values())):
            raise ValueError(f"The frequency response has no frequency from {ends[0]:g} to {ends[1]:g}.")
    elif len(known := np.setdiff1d(np.abs(np.concatenate([[], *measured.values()])), 0)) > 1:
        ends = known[0], known[-1]
    low, high = ends or _default_range(systems, np.concatenate([[], *corners.values()]))
    return [
        measured[k] if k in measured else _grid(low, min(high, _nyquist(system)), corners[k])
        for k, system in enumerate(systems)
    ]


def _exact(system: Any, w: Array) -> Array:
    if isinstance(system, IdFRD):
        return interpolated(system, system.ResponseData, w)
    response = _evaluate(linear_system(system), w)
    return (
        response * np.exp(-1j * delays[:, :, None] * w) if (delays := dead_times(system)).any() else response
    )


def _evaluate(system: Any, w: Array) -> Array:
    return system(complex_frequency(w, sample_time_of(system)), squeeze=False, warn_infinite=False)


def _phase(system: Any, w: Array) -> Array:
    """In degrees, followed up from low frequency, where each integrator gives -90, however sparse `w` is."""
    corners = _corners(system)
    dense = _grid(*_default_range([system], corners), corners)
    path = np.union1d(dense, w)
    response, start = _evaluate(system, path), np.searchsorted(path, dense[0])
    phase = np.degrees(np.unwrap(np.nan_to_num(np.angle(response))))
    with np.errstate(all="ignore"):
        rise = np.diff(np.log(np.abs(_evaluate(system, dense[:2])))) / np.log(dense[1] / dense[0])
    lowest = 90 * np.nan_to_num(rise).round() - 90  # a negative gain then reads +180
    phase -= 360 * np.floor((phase[:, :, [start]] - lowest) / 360)
    return phase[:, :, np.searchsorted(path, w)]


def _nyquist(system: Any) -> float:
    return math.pi / Ts if (Ts := abs(sample_time_of(system))) else math.inf


def _corners(system: Any) -> Array:
    """The natural frequencies of the poles and zeros, without integrators; and 1 over each dead time."""
    roots = roots_of(system)
    if Ts := abs(sample_time_of(system)):
        corners = np.abs(np.log(roots[roots != 0])) / Ts
        return corners[corners > 1e-7 / Ts]
    delays, sizes = dead_times(system), np.abs(roots)
    return np.append(sizes[sizes > 1e-9 * sizes.max(initial=0)], 1 / delays[delays > 0])


def _default_range(systems: list[Any], corners: Array) -> tuple[float, float]:
    """Whole decades, from below the slowest corner to above the fastest or to the Nyquist frequency."""
    limits = [limit for limit in map(_nyquist, systems) if limit < math.inf]
    marks = [*corners, *(limit / 10 for limit in limits)] or [1.0]
    low, high = 10.0 ** math.floor(math.log10(min(marks)) - 1), 10.0 ** math.ceil(math.log10(max(marks)) + 1)
    return low, max(limits) if len(limits) == len(systems) else high


def _given_range(ends: set[Any]) -> tuple[float, float]:
    if len(ends) != 2 or not 0 < min(ends) < max(ends) < math.inf:
        raise ValueError(f"w as a range must be {{wmin, wmax}} with 0 < wmin < wmax, not {ends}.")
    return min(ends), max(ends)


def _grid(low: float, high: float, corners: Array) -> Array:
    """Logarithmic, and denser round each corner so that no resonance is missed."""
    if low >= high:
        raise ValueError(f"w starts at {low:g}, above the Nyquist frequency of the model, {high:g}.")
    even = np.geomspace(low, high, max(math.ceil(_POINTS_PER_DECADE * math.log10(high / low)), 200))
    near = np.outer(np.unique(corners), 1 + np.array([-1e-2, -3e-3, -1e-3, 1e-6, 1e-3, 3e-3, 1e-2])).ravel()
    return np.union1d(even, near[(low < near) & (near < high)])
