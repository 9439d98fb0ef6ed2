"""The spectrum of a time series, or of the noise on a model's output."""

from typing import Any, NamedTuple

import control
import numpy as np
from matplotlib.figure import Figure

from sysid_lr._calling import take_outputs
from sysid_lr._typing import Array, Outputs
from sysid_lr.analysis._arguments import Entry, is_blank, models_and_rest, one_for_outputs, with_keywords
from sysid_lr.analysis._uncertainty import nothing
from sysid_lr.analysis.linear._frequency_response import bode
from sysid_lr.analysis.plots._confidence import ResponsePlot, Uncertainty, take_sd
from sysid_lr.analysis.plots._spectra import draw_power
from sysid_lr.data._data_set import DataSet
from sysid_lr.data._frequencies import as_frequencies
from sysid_lr.models._frequency_response import noise_model, noise_spectrum, spectrum_variance
from sysid_lr.models._idfrd import IdFRD
from sysid_lr.models._model import Model


class _Spectrum(NamedTuple):
    power: Array
    radians: Array
    deviation: Uncertainty


def spectrum(*arguments: Any, nargout: int | None = None, **named: Any) -> Figure | Outputs[Array]:
    """The spectrum of a time series, or of the noise on an output: ``spectrum(sys1, "r", sys2, "b--", w)``.

    For ``y = G u + H e`` it is ``NoiseVariance * Ts * |H|^2``, without the ``Ts`` for a continuous model.

    Parameters
    ----------
    sys1, sys2, ... : identified linear model or IdFRD
        Each may be followed by a line style.
    w : array_like or {wmin, wmax}, optional
        Frequencies in rad/TimeUnit, or a set of the two ends of their range. An `IdFRD` is interpolated.
    nargout : int, optional
        Return that many of ``(ps, w, sdps)`` and draw nothing. Left out, spectrum returns the figure.

    Returns
    -------
    ps : ndarray of shape (outputs, outputs, frequencies)
        The power, not in dB. The cross spectra of several outputs are complex.
    w : ndarray
    sdps : ndarray
        The standard deviation of `ps`; empty if the model has no covariance.

    Examples
    --------
    >>> spectrum(idpoly([1, -0.5], Ts=0.1), [0.0], nargout=1)
    array([[[0.4]]])
    """
    if not nargout:
        return spectrumplot(*arguments, **named).figure
    entries, w = _models_and_frequencies(take_sd(arguments, named)[0], named)
    power, radians, deviation = _spectrum(one_for_outputs(entries, "spectrum"), w)
    sd = deviation() if nargout > 2 else None
    return take_outputs(nargout, power, radians, nothing() if sd is None else sd)


def spectrumplot(*arguments: Any, **named: Any) -> ResponsePlot:
    """Draw as `spectrum` does, and return a handle for `showConfidence`: ``h = spectrumplot(sys, w)``.

    Examples
    --------
    >>> showConfidence(spectrumplot(spa(iddata(idinput(500, seed=0))), "r--"), 2)
    """
    rest, sd = take_sd(arguments, named)
    entries, w = _models_and_frequencies(rest, named)
    spectra = [_spectrum(entry, w) for entry in entries]
    plot = draw_power(entries, [each[:2] for each in spectra], [each.deviation for each in spectra])
    return plot._with_confidence(sd)


def _models_and_frequencies(arguments: list[Any], named: dict[str, Any]) -> tuple[list[Entry], Any]:
    if arguments and isinstance(arguments[0], DataSet):
        raise TypeError("spectrum needs a model. For data, use spectrum(spa(data)) or spectrum(etfe(data)).")
    entries, others = models_and_rest(arguments, "spectrum")
    return entries, with_keywords(("w",), others, named, "spectrum(sys, ..., w)")[0]


def _spectrum(entry: Entry, w: Any) -> _Spectrum:
    return (_of_table if isinstance(entry.subject, IdFRD) else _of_model)(entry, w)


def _root(variance: Array | None) -> Array | None:
    return None if variance is None else np.sqrt(variance)


def _of_model(entry: Entry, w: Any) -> _Spectrum:
    if not isinstance(system := entry.subject, Model):
        raise TypeError(f"{entry.label} has no noise model, so it has no spectrum. For its gain, use bode.")
    if is_blank(w) or isinstance(w, set):
        form = noise_model(system)
        colouring = control.ss(form.A, form.K, form.C, np.eye(form.noutputs), form.dt)
        w = bode(colouring, w, nargout=3)[2]  # type: ignore[index]
    radians = as_frequencies("w", w)
    return _Spectrum(
        noise_spectrum(system, radians), radians, lambda: _root(spectrum_variance(system, radians))
    )


def _of_table(entry: Entry, w: Any) -> _Spectrum:
    table = entry.subject
    if table.SpectrumData is None:
        raise ValueError(
            f"{entry.label} holds no spectrum. Estimate one with spa, or with etfe and smoothing: etfe(data, "
            "M)."
        )
    order = np.argsort(table._radians)
    radians = own = table._radians[order]
    if isinstance(w, set):
        if not (radians := own[(min(w) <= own) & (own <= max(w))]).size:
            raise ValueError(
                f"{entry.label} has no frequency in {w}: they run from {own[0]:g} to {own[-1]:g}."
            )
    elif not is_blank(w):
        radians = as_frequencies("w", w)

    def resampled(values: Array) -> Array:
        return np.apply_along_axis(lambda row: np.interp(radians, own, row[order], np.nan, np.nan), 2, values)

    variance = None if table.NoiseCovariance is None else resampled(table.NoiseCovariance)
    return _Spectrum(resampled(table.SpectrumData), radians, lambda: _root(variance))
