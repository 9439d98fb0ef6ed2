"""Isolated spikes in the outputs: samples that stand far off a model which their neighbours follow."""

import math
from typing import Any

import numpy as np
import scipy.ndimage

from sysid_lr._typing import Array
from sysid_lr.data._iddata import IdData

_REACH = 3  # neighbours on each side, whose median survives another spike among them
_MARGIN = 2.0  # standard deviations beyond the largest value that normal noise is likely to reach
_LOCAL_SAMPLES = 41  # over which the noise level is taken, as it may vary along the record
_ALIKE_SAMPLES = 9  # likewise over the output's range: a nonlinearity leaves large errors at its ends
_FAINT = 1e-3  # of an output's spread: errors this small are no noise to measure a spike against
_RETURNS = 0.3  # of a spike's height: the errors after it must be this near those before
_WORTH_IT = 0.03  # spikes with a smaller share of the errors' fast part do not move a fit


def without_spikes(z: IdData, errors: list[Array]) -> tuple[IdData, list[Array]]:
    """The data with each spike taken off, and for each experiment which of its samples had one.

    `errors` are those of a free run, and may lack the first samples.
    """
    outputs: list[Array] = []
    masks: list[Any] = []
    for y, error in zip(z._outputs, errors, strict=True):
        heights, known = np.zeros(y.shape), slice(len(y) - len(error), None)
        if len(error) > 4 * _REACH and np.isfinite(error).all():
            heights[known] = _heights(y[known], error, len(z))
        outputs.append(y - heights)
        masks.append(heights.any(axis=1))
    return z._with_signals(outputs, z._inputs), masks


def _heights(y: Array, errors: Array, samples: int) -> Array:
    steps, spread = np.abs(np.diff(y, axis=0)), np.median(np.abs(y - np.median(y, axis=0)), axis=0)
    resolution = np.where(steps > 0, steps, np.inf).min(axis=0)  # a converter's last bit flickers
    least_noise = np.maximum(resolution / 2, _FAINT * spread)
    limit = math.sqrt(2 * math.log(samples)) + _MARGIN

    def far_off(signal: Array) -> Array:
        heights = signal - np.median(_neighbours(signal), axis=2)
        sizes = np.abs(heights)
        heights *= sizes > limit * np.maximum(np.quantile(sizes, 0.8, axis=0) / 1.28, least_noise)
        if not heights.any():
            return heights
        ranks, alike = np.argsort((y - errors)[: len(signal)], axis=0), np.empty(sizes.shape)
        np.put_along_axis(alike, ranks, _local_noise(np.take_along_axis(sizes, ranks, 0), _ALIKE_SAMPLES), 0)
        return heights * (sizes > limit * np.maximum(_local_noise(sizes, _LOCAL_SAMPLES), alike))

    heights = far_off(errors)
    # The initial state may have followed a spike at the start, so there the output itself must show it.
    is_missed = np.abs(errors[:_REACH]) > _usual(errors, least_noise)
    if not (is_missed.any() or heights.any()):
        return heights
    own = far_off(y[: 2 * _LOCAL_SAMPLES])[:_REACH]
    pace = np.array([steps[at + 1 : at + 1 + _REACH].max(axis=0) for at in range(_REACH)])
    heights[:_REACH] = own * is_missed * (np.abs(own) > 3 * pace)
    before, after = (np.median(side, axis=2) for side in np.split(_neighbours(errors), 2, axis=2))
    heights *= np.abs(after - before) < _RETURNS * np.abs(heights)
    # A model may miss a sharp change briefly. Then the errors have a bump, or the output has no spike.
    bends = _bends(errors - heights)
    heights *= np.abs(bends) < np.maximum(np.abs(bends - 2 * heights) / 2, _usual(bends, least_noise))
    around, sizes = np.sort(_neighbours(y), axis=2), np.abs(heights)
    sticks_out = np.where(heights > 0, y - around[:, :, -2], around[:, :, 1] - y) > sizes / 2
    heights *= sticks_out | (sizes < 2 * _usual(_bends(y), least_noise))
    fast_part = np.sum(np.diff(errors, axis=0) ** 2, axis=0) / 2
    return heights * (np.sum(heights**2, axis=0) > _WORTH_IT * fast_part)


def _bends(signal: Array) -> Array:
    return np.diff(np.pad(signal, ((1, 1), (0, 0)), "reflect", reflect_type="odd"), 2, axis=0)


def _usual(values: Array, least_noise: Array) -> Array:
    """Three standard deviations."""
    return 3 * np.maximum(np.median(np.abs(values), axis=0) / 0.675, least_noise)


def _local_noise(sizes: Array, samples: int) -> Array:
    return scipy.ndimage.median_filter(sizes, (samples, 1), mode="mirror") / 0.675


def _neighbours(signal: Array) -> Array:
    padded = np.pad(signal, ((_REACH, _REACH), (0, 0)), "reflect")
    return np.stack([padded[at : at + len(signal)] for at in range(2 * _REACH + 1) if at != _REACH], axis=2)


def listing(z: IdData, masks: list[Array]) -> str:
    """The warning."""
    places = [
        f"{sample}" + f" of {name!r}" * (z.Ne > 1)
        for name, mask in zip(z.ExperimentName, masks, strict=True)
        for sample in np.flatnonzero(mask).tolist()
    ]
    more = f" and {len(places) - 12} more" * (len(places) > 12)
    return (
        f"{len(places)} isolated spike(s) in the output were left out of the fit as outliers: at sample "
        f"{', '.join(places[:12])}{more} (counting from 0; Report.Outliers has them all). If they belong to "
        "the plant, set Outliers='keep'."
    )
