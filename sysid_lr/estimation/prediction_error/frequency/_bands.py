"""The frequencies of each experiment that are fitted, and the weight that WeightingFilter gives each."""

import math
from typing import Any, NamedTuple

import numpy as np

from sysid_lr._typing import Array
from sysid_lr.estimation._frequency_domain import ResponseData
from sysid_lr.models._frequency_response import frequency_response
from sysid_lr.models._idss import IdSS

_POWERS = {"inv": 1.0, "invsqrt": 0.5}
_ROUNDING = 1e-9  # the edge of a band may have been converted from another unit


def stacked(values: Array) -> Array:
    """The real parts, and below them the imaginary ones."""
    return np.concatenate([values.real, values.imag])


class Band(NamedTuple):
    """One experiment in the user's units, a row for each frequency."""

    radians: Array
    u: Array
    y: Array
    weights: Array  # of each output's error

    @property
    def fitted(self) -> Array:
        return np.ones(2 * len(self.radians), dtype=bool)

    @property
    def held_out(self) -> Array:
        return ~self.fitted

    def at(self, rows: Any) -> "Band":
        return Band(*(part[rows] for part in self))


def known_bands(z: Any) -> list[Band]:
    """Every frequency that has values, with equal weights."""
    return [band.at(_is_known(band)) for band in _whole(z)]


def fitted_bands(z: Any, weighting: Any) -> list[Band]:
    """In rising order. A negative frequency that mirrors a positive one adds nothing, as signals are real."""
    bands = []
    for band in _whole(z):
        w, weights = band.radians, np.broadcast_to(_weights(z, band, weighting), band.y.shape)
        is_mirror = (w < 0) & np.isin(-w, w)
        has_weight = np.isfinite(weights).all(axis=1) & weights.any(axis=1)
        rows = np.flatnonzero(_is_known(band) & has_weight & ~is_mirror)
        if not rows.size:
            raise ValueError(
                "No frequency is left to fit: each is NaN, or has no weight. The bands of WeightingFilter "
                f"are in rad/TimeUnit, and the data run from {w.min():.4g} to {w.max():.4g}."
            )
        bands.append(band._replace(weights=weights).at(rows[np.argsort(np.abs(w[rows]), kind="stable")]))
    return bands


def _whole(z: Any) -> list[Band]:
    return [
        Band(w, u, y, np.ones(y.shape)) for w, u, y in zip(z._radians, z._inputs, z._outputs, strict=True)
    ]


def _is_known(band: Band) -> Array:
    return np.isfinite(np.hstack([band.u, band.y])).all(axis=1)


def _weights(z: Any, band: Band, weighting: Any) -> Array:
    w = np.abs(band.radians)[:, None]
    if weighting is None:
        return band.weights
    if isinstance(weighting, str):
        if not isinstance(z, ResponseData):
            raise ValueError(
                f"WeightingFilter={weighting!r} needs a frequency response. Make one with etfe or spa, or "
                "give a weight for each frequency."
            )
        sizes = np.abs(band.y)
        return np.where(sizes > 0, sizes, np.inf) ** -_POWERS[weighting]
    if isinstance(weighting, np.ndarray) and weighting.ndim == 1:
        if len(weighting) != len(w):
            raise ValueError(f"WeightingFilter has {len(weighting)} weights for {len(w)} frequencies.")
        return weighting[:, None]
    if isinstance(weighting, np.ndarray):
        low, high = weighting.T
        return 1.0 * ((w >= low * (1 - _ROUNDING)) & (w <= high * (1 + _ROUNDING))).any(axis=1, keepdims=True)
    Ts, step = weighting["Ts"], z._sample_time
    if Ts and not (step and (Ts < 0 or math.isclose(Ts, step, rel_tol=1e-6))):
        raise ValueError(
            f"WeightingFilter has the sample time {Ts:g} and the data {step:g}. Design it at the data's, or "
            "give a continuous filter."
        )
    return np.abs(frequency_response(IdSS(**weighting | {"Ts": Ts and step}), band.radians)[0].T)
