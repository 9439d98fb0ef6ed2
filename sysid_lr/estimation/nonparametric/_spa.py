"""Spectral analysis: with a fixed resolution, and with one that depends on the frequency."""

from typing import Any

import numpy as np

from sysid_lr._checks import counting_number
from sysid_lr._typing import Array
from sysid_lr._warnings import warn
from sysid_lr.data._arguments import data_and_arguments
from sysid_lr.data._covariances import lagged_products
from sysid_lr.data._frequencies import as_frequencies, default_frequencies
from sysid_lr.data._iddata import IdData
from sysid_lr.data._signals import as_real
from sysid_lr.estimation.nonparametric._lines import Lines, half_band, signals_of
from sysid_lr.estimation.nonparametric._spectra import Spectra, estimate, excited, warn_of_offsets
from sysid_lr.models._idfrd import IdFRD

_LONGEST_DEFAULT_WINDOW = 30
_HANN_ENERGY = 0.75  # the sum of the squares of the lag window, over M
_LINES_TO_SPARE = 3  # beyond one for each input, in the default window of spafdr


def spa(*arguments: Any, **keywords: Any) -> IdFRD:
    """The frequency response and the noise spectrum, by spectral analysis: ``spa(data, winSize, freq)``.

    This is Blackman and Tukey's method: the covariance functions are tapered by a Hann window and
    transformed into the spectra Py, Pu and Pyu. With one input, they give G and the spectrum of v::

        y(t) = G(z) u(t) + v(t),    G = Pyu / Pu,    Pv = Py - |Pyu|^2 / Pu

    Means are left in. Under feedback the estimate is biased.

    Parameters
    ----------
    data : IdData, IdFrequencyData or IdFRD
        Also ``u, y``, a matrix ``[y u]`` or a DataFrame. Without inputs, the result is the spectrum of y.
    winSize : int, optional
        The number of lags, M. The resolution is about 2 pi / M radians per sample, so M must exceed the
        length of the impulse response, and the variance grows with it. By default a tenth of the samples,
        and 30 at most.
    freq : array_like, optional
        In rad/TimeUnit. By default 128 frequencies, evenly spaced above 0 up to the Nyquist frequency.

    Returns
    -------
    IdFRD
        With `ResponseData`, `SpectrumData`, and their variances `CovarianceData` and `NoiseCovariance`.

    See Also
    --------
    spafdr, etfe, bode, spectrum, tfest

    References
    ----------
    Ljung, L. (1999). *System Identification: Theory for the User*, 2nd edition. Prentice Hall.

    Stoica, P. and Moses, R. L. (2005). *Spectral Analysis of Signals*. Prentice Hall.

    Examples
    --------
    >>> u = idinput(4000, seed=0)
    >>> G = spa(iddata(sim(idpoly(1, [0, 2]), u), u), 30, [1.0])
    >>> abs(G.ResponseData).round(1), np.angle(G.ResponseData).round(1)
    (array([[[2.]]]), array([[[-1.]]]))
    """
    data, (size, freq, _) = data_and_arguments("spa", arguments, keywords, "winSize", "freq", "maxSize")
    z = signals_of(data, "spa")
    size = None if size is None else counting_number("winSize", size)
    radians = default_frequencies(np.pi / half_band(z)) if freq is None else _frequencies("freq", freq, z)
    if not isinstance(z, IdData):
        return _in_frequency(z, size, radians, is_default=freq is None)
    longest = max(map(len, z._outputs))
    if (M := size or _default_window(longest)) > longest:
        raise ValueError(f"winSize is {M}, but the record has only {longest} samples. Lower it.")
    warn_of_offsets(z)
    return estimate(z, _blackman_tukey(z, M, radians), "spa", M)


def _default_window(samples: float) -> int:
    return min(max(round(samples) // 10, 2), _LONGEST_DEFAULT_WINDOW)


def _in_frequency(z: Any, size: int | None, radians: Array, is_default: bool) -> IdFRD:
    """A window over the lines, with the main lobe and the variance of the window over the lags."""
    lines, turn = Lines.of(z), 2 * half_band(z)
    own = np.unique(lines.radians)
    spacing = np.ptp(own) / max(len(own) - 1, 1) or turn
    M = size or _default_window(turn / spacing)  # the length of a record whose lines lie this far apart
    if not is_default:
        return estimate(z, lines.smoothed(radians, turn / M), "spa", M)
    covered = radians[(own[0] - spacing < radians) & (radians < own[-1] + spacing)]
    return estimate(z, excited(lines.smoothed(covered if covered.size else own, turn / M), z.ny), "spa", M)


def _blackman_tukey(z: IdData, M: int, radians: Array) -> Spectra:
    lags = np.arange(M)
    window = (1 + np.cos(np.pi * lags / max(M - 1, 1))) / 2
    window[0] /= 2  # each half of the sum holds half of lag 0
    tapered = lagged_products(z._joined, M - 1) * window[:, None, None]
    half = np.polynomial.polynomial.polyval(np.exp(1j * radians * z._sample_time), tapered).transpose(2, 0, 1)
    return Spectra(
        radians, half + half.conj().swapaxes(1, 2), np.full(len(radians), _HANN_ENERGY * M / len(z))
    )


def spafdr(*arguments: Any, **keywords: Any) -> IdFRD:
    """Spectral analysis with a resolution that depends on the frequency: ``spafdr(data, Resol, w)``.

    The Fourier transforms Y and U of the data are averaged under a Hann window W about each frequency. With
    one input::

        Y = G U + V,    G = sum(W Y conj(U)) / sum(W |U|^2)

    By default the resolution is fine at low frequencies and coarse at high ones, which suits a Bode diagram
    over several decades.

    Parameters
    ----------
    data : IdData, IdFrequencyData or IdFRD
        Also ``u, y``, a matrix ``[y u]`` or a DataFrame. The means of time-domain data are left out.
    Resol : float, or one for each frequency, optional
        The width of the window at half its height, in rad/TimeUnit. By default twice the spacing of `w`,
        or more where that would average too few lines.
    w : array_like or {wmin, wmax}, optional
        In rad/TimeUnit. A set gives 50 frequencies in that range, evenly spaced on a logarithmic axis.
        By default there are 100, over the range of the data.

    Returns
    -------
    IdFRD
        As from `spa`. ``Report.WindowSize`` holds the resolutions.

    See Also
    --------
    spa, etfe, bode

    References
    ----------
    Ljung, L. (1999). *System Identification: Theory for the User*, 2nd edition. Prentice Hall.

    Examples
    --------
    >>> u = idinput(4000, seed=0)
    >>> G = spafdr(iddata(sim(idpoly(1, [0, 2]), u), u))
    >>> len(G.Frequency), abs(G.ResponseData[:, :, 50]).round(1)
    (100, array([[2.]]))
    """
    data, (Resol, w) = data_and_arguments("spafdr", arguments, keywords, "Resol", "w")
    z = signals_of(data, "spafdr")
    lines = Lines.of(z)
    above_zero = lines.radians > 0
    if len(distinct := np.unique(lines.radians[above_zero])) < 2:
        raise ValueError("spafdr needs data at two or more frequencies above 0. Use a longer record.")
    if isinstance(z, IdData):
        lines = Lines(lines.radians[above_zero], lines.values[above_zero], z.ny)
    if isinstance(w, set):
        if len(w) != 2 or not 0 < min(w) < max(w) < np.inf:
            raise ValueError(
                f"w as a range must be {{wmin, wmax}} with 0 < wmin < wmax, not {w}. For another count, give "
                "numpy.geomspace(wmin, wmax, count)."
            )
        w = np.geomspace(min(w), max(w), 50)
    radians = np.geomspace(distinct[0], distinct[-1], 100) if w is None else _frequencies("w", w, z)
    widths = (
        _default_resolution(radians, distinct, z.nu) if Resol is None else as_real("Resol", Resol).ravel()
    )
    if len(widths) not in (1, len(radians)) or not (np.isfinite(widths) & (widths > 0)).all():
        raise ValueError(
            f"Resol must be a positive number, or one for each of the {len(radians)} frequencies."
        )
    return estimate(z, lines.smoothed(radians, widths), "spafdr", widths)


def _default_resolution(radians: Array, lines: Array, inputs: int) -> Array:
    order, spacing = np.argsort(radians), np.zeros(len(radians))
    if len(radians) > 1:
        spacing[order] = np.gradient(radians[order])
    count = min(2 * inputs + _LINES_TO_SPARE, len(lines) - 1)
    reach = [np.partition(np.abs(lines - w), count)[count] for w in radians]
    return np.maximum(2 * spacing, reach)


def _frequencies(name: str, value: Any, z: Any) -> Array:
    radians = as_frequencies(name, value)
    if radians.min() < 0:
        raise ValueError(f"{name} must not be negative. The response at -w is the conjugate of that at w.")
    if z._sample_time and radians.max() > half_band(z) * (1 + 1e-3):
        warn(
            f"{name} goes beyond the Nyquist frequency, {half_band(z):.4g} rad/TimeUnit, above which the "
            "data tell nothing. Lower it."
        )
    return radians
