"""The empirical transfer function estimate, and the periodogram."""

import math
from typing import Any

import numpy as np
import scipy.fft

from sysid_lr._checks import counting_number, positive_number
from sysid_lr._typing import Array
from sysid_lr._warnings import warn
from sysid_lr.data._arguments import data_and_arguments
from sysid_lr.data._frequencies import default_frequencies
from sysid_lr.data._iddata import IdData
from sysid_lr.data._signals import as_real
from sysid_lr.estimation.nonparametric._lines import HAMMING, Lines, half_band, signals_of
from sysid_lr.estimation.nonparametric._spectra import Spectra, estimate, excited, warn_of_offsets
from sysid_lr.models._idfrd import IdFRD

_DEFAULT_COUNT = 128


def etfe(*arguments: Any, **keywords: Any) -> IdFRD:
    """The ratio of the Fourier transforms of output and input, or a periodogram: ``etfe(data, M, N)``.

    With the transforms Y and U of the output and the input, the estimate at the frequency w is::

        G(w) = Y(w) / U(w)

    Unless it is smoothed or the input is periodic, its variance does not fall as the record grows.

    Parameters
    ----------
    data : IdData, IdFrequencyData or IdFRD
        Also ``u, y``, a matrix ``[y u]`` or a DataFrame. Without inputs, the result is the periodogram of y.
        If ``data.Period`` is set and the record holds whole periods, the estimate is at the harmonics that
        the input excites, and `M` and `N` are ignored.
    M : float, optional
        Smooth by a Hamming window over the frequencies, about as much as `spa` does with `M` lags.
    N : int, optional
        The number of frequencies, which are evenly spaced up to the Nyquist frequency: 128 by default.
        Frequency-domain data keep their own by default.

    Returns
    -------
    IdFRD
        With a noise spectrum and variances where there is something to average: smoothing, or several
        periods or experiments.

    See Also
    --------
    spa, spafdr, fft, bode

    References
    ----------
    Ljung, L. (1999). *System Identification: Theory for the User*, 2nd edition. Prentice Hall.

    Examples
    --------
    >>> G = etfe(iddata([0, 2, 1, 0], [1, 0, 0, 0]), N=2)
    >>> G.Frequency / np.pi, G.ResponseData.round(12)
    (array([0.5, 1. ]), array([[[-1.-2.j, -1.+0.j]]]))
    """
    data, (M, N) = data_and_arguments("etfe", arguments, keywords, "M", "N")
    z = signals_of(data, "etfe")
    M, N = (None if M is None else positive_number("M", M)), (None if N is None else counting_number("N", N))
    period = _period(z) if isinstance(z, IdData) else None
    if period or (M and isinstance(z, IdData) and max(map(len, z._outputs)) <= M):
        M = None
    if not isinstance(z, IdData):
        spectra = _in_frequency(Lines.of(z), None if M is None else 2 * half_band(z) / M, N)
    elif period:
        spectra = _harmonics(z, period).pooled()
    elif M is None:
        spectra = _on_grid(z, N or _DEFAULT_COUNT).pooled()
    else:
        warn_of_offsets(z)
        radians = default_frequencies(z._sample_time, N or _DEFAULT_COUNT)
        spectra = Lines.of(z).smoothed(radians, 2 * half_band(z) / M, HAMMING)
    if M is None and z.nu > z.Ne:
        spectra = _input_by_input(spectra, z.ny)
    has_own_grid = period or not isinstance(z, IdData)
    return estimate(z, excited(spectra, z.ny) if has_own_grid else spectra, "etfe", M)


def _input_by_input(spectra: Spectra, outputs: int) -> Spectra:
    """As if the inputs were uncorrelated. What is left over is then no estimate of the noise."""
    warn(
        "Without smoothing, etfe needs an experiment for each input to tell their effects apart, so each "
        "ratio here also holds the effects of the other inputs. Smooth it, as in etfe(data, 30), or use spa."
    )
    means = spectra.means.copy()
    means[:, outputs:, outputs:] *= np.eye(means.shape[1] - outputs)
    return spectra._replace(means=means, squared=means[:, outputs:, outputs:])


def _in_frequency(lines: Lines, width: float | None, count: int | None) -> Spectra:
    """Without smoothing, the data's own frequencies that are nearest to an even grid stand in for it."""
    own = excited(lines.pooled(), lines.outputs)
    radians = own.radians if count is None else np.linspace(lines.radians[0], lines.radians[-1], count)
    if width is not None:
        return lines.smoothed(radians, width, HAMMING)
    nearest = np.interp(radians, own.radians, np.arange(len(own.radians))).round().astype(int)
    return own.at(np.unique(nearest))


def _period(z: IdData) -> int | None:
    """The samples in which all the inputs repeat, if every experiment holds whole periods."""
    listed = z.Period if isinstance(z.Period, list) else [z.Period]
    periods = np.concatenate([[], *(as_real("Period", part).ravel() for part in listed if part is not None)])
    if not (z.nu and periods.size and np.isfinite(periods).all()):
        return None
    if (periods < 1).any() or (periods % 1).any():
        raise ValueError(f"Period must be a whole number of samples, or inf, not {z.Period!r}.")
    period = math.lcm(*map(int, periods))
    if any(len(y) % period for y in z._outputs):
        warn(
            f"data has {z.N} samples, which is no whole number of periods of {period}, so it is treated as "
            "not periodic. Cut it to whole periods, after the transient has died out."
        )
        return None
    return period


def _harmonics(z: IdData, period: int) -> Lines:
    """Each period is an experiment of its own, so their scatter shows the noise."""
    periods = np.vstack(z._joined).reshape(-1, period, z.ny + z.nu)
    return _lines(
        z,
        2 * np.pi * scipy.fft.rfftfreq(period, z._sample_time),
        scipy.fft.rfft(periods, axis=1, norm="ortho"),
    )


def _on_grid(z: IdData, count: int) -> Lines:
    """At multiples of pi / count, a record has the transform of the sum of its blocks of 2 count samples."""
    transforms = []
    for signals in z._joined:
        blocks = np.pad(signals, ((0, -len(signals) % (2 * count)), (0, 0))).reshape(
            -1, 2 * count, z.ny + z.nu
        )
        transforms.append(scipy.fft.rfft(blocks.sum(axis=0), axis=0)[1:] / math.sqrt(len(signals)))
    return _lines(z, default_frequencies(z._sample_time, count), np.array(transforms))


def _lines(z: IdData, radians: Array, transforms: Array) -> Lines:
    """From transforms indexed (experiment, frequency, channel)."""
    return Lines(radians.repeat(len(transforms)), transforms.swapaxes(0, 1).reshape(-1, z.ny + z.nu), z.ny)
