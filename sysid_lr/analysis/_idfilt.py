"""Filtering the inputs and the outputs of data alike."""

import functools
from typing import Any

import numpy as np
import scipy.signal

from sysid_lr._calling import Options, fold_call, option
from sysid_lr._checks import counting_number, one_of
from sysid_lr._typing import Array
from sysid_lr._warnings import warn
from sysid_lr.data._filters import BUTTERWORTH_ORDER, bands_or_system, butterworth, zero_phase
from sysid_lr.data._frequencies import radians_per
from sysid_lr.data._frequency_data import IdFrequencyData
from sysid_lr.data._iddata import IdData
from sysid_lr.data._signals import as_complex, as_real
from sysid_lr.data._time import SECONDS_PER_UNIT, same_sample_time, time_unit
from sysid_lr.data._validation import from_matrix, require_data, require_finite
from sysid_lr.models._frequency_response import frequency_response
from sysid_lr.models._idss import as_idss, as_model
from sysid_lr.models._model import sample_time_of

_WORDS = ("causal", "noncausal", "high", "stop")
_USAGE = (
    "The call is idfilt(data, filter), with 'noncausal' or FilterOrder= after it, or idfilt(data, order, Wn)."
)


class _FilterOptions(Options):
    FilterOrder: int = option(BUTTERWORTH_ORDER, counting_number)
    Causality: str = option("causal", one_of("causal", "noncausal"))


def idfilt(data: Any, *arguments: Any, **options: Any) -> Any:
    """Filter every input and output of the data: ``idfilt(data, filter, Causality)``.

    Parameters
    ----------
    data : IdData, IdFrequencyData, or a matrix with a column for each channel
    filter
        One of:

        - passbands, as rows ``[low, high]``. In the time domain they are in rad/TimeUnit, and give a cascade
          of Butterworth filters that passes their union. In the frequency domain they are in `FrequencyUnit`,
          and select frequencies;
        - a linear model with one input and one output, a tuple ``(num, den)`` in 1/z, or ``(A, B, C, D)``. In
          the time domain a continuous one is sampled with a zero-order hold. Frequency-domain data are
          multiplied by its response;
        - for frequency-domain data, a weight for each frequency, or a list of such for several experiments.
          Frequencies of weight 0 are removed;
        - ``order, Wn``, MATLAB's older form: a low-pass or band-pass filter with edges `Wn` as fractions of
          the Nyquist frequency. "high" or "stop" may follow. In the frequency domain it selects frequencies.
    Causality : {"causal", "noncausal"}, default "causal"
        A causal filter starts from the zero state. A noncausal one runs forwards and backwards, which
        squares its gain and leaves no phase shift. The word alone may follow the filter.
    FilterOrder : int, default 5
        Of the Butterworth filters. A band with two edges has twice as many poles.

    Examples
    --------
    >>> idfilt(iddata([2, 0, 0], [0, 4, 0]), ([0.5], [1, -0.5])).y.ravel()
    array([1.  , 0.5 , 0.25])
    """
    if isinstance(data, np.ndarray):
        return idfilt(from_matrix(data, 1), *arguments, **options)._joined[0].reshape(data.shape)
    require_finite(z := require_data(data, "idfilt"))
    given, settings = fold_call(_FilterOptions, arguments, options, lambda word: word.lower() in _WORDS)
    words = {word.lower() for word in given if isinstance(word, str)}
    given = [value for value in given if not isinstance(value, str)]
    is_causal = "noncausal" not in {*words, settings.Causality}
    if len(given) == 2:
        settings.FilterOrder, given = given[0], [_older_bands(z, given[1], words)]
    elif len(given) != 1 or words & {"high", "stop"}:
        raise TypeError(_USAGE)
    if isinstance(z, IdFrequencyData):
        return _weighted(z, _weights(z, given[0], is_causal))
    form, filtered = bands_or_system("filter", given[0]), []
    for signals, Ts in zip(z._joined, z._steps, strict=True):
        if isinstance(form, np.ndarray):
            filtered.append(
                _through_bands(signals, butterworth("filter", form, Ts, settings.FilterOrder), is_causal)
            )
        else:
            filtered.append(_through_system(signals, form, Ts * _time_scale(z, form, Ts), is_causal))
    return z._with_signals([part[:, : z.ny] for part in filtered], [part[:, z.ny :] for part in filtered])


def _older_bands(z: IdData | IdFrequencyData, Wn: Any, words: set[str]) -> Array:
    edges = as_real("Wn", Wn).ravel()
    counts = [1] if "high" in words else [2] if "stop" in words else [1, 2]
    if len(edges) not in counts or not (np.diff([0, *edges, 1]) > 0).all() or not z._sample_time:
        raise ValueError(
            f"Wn must be {' or '.join(map(str, counts))} rising fraction(s) of the Nyquist frequency of "
            f"sampled data, between 0 and 1, not {Wn!r}. For rad/TimeUnit, use idfilt(data, [low, high])."
        )
    unit = radians_per(z.FrequencyUnit, z.TimeUnit) if isinstance(z, IdFrequencyData) else 1
    from_zero = [0] * ("stop" in words or (len(edges) == 1 and "high" not in words))
    to_nyquist = [np.inf] * bool(words & {"high", "stop"})
    return np.reshape([*from_zero, *edges, *to_nyquist], (-1, 2)) * np.pi / z._sample_time / unit


def _time_scale(z: IdData | IdFrequencyData, system: Any, step: float) -> float:
    """The data's unit of time in that of the filter, which must suit data of this sample time."""
    if not system.issiso():
        raise ValueError("filter must have one input and one output. It is applied to each channel.")
    unit = time_unit("TimeUnit", getattr(system, "TimeUnit", z.TimeUnit))
    scale = SECONDS_PER_UNIT[z.TimeUnit] / SECONDS_PER_UNIT[unit]
    if (Ts := sample_time_of(system)) and not (step and (Ts < 0 or same_sample_time(Ts, step * scale))):
        raise ValueError(
            f"filter has the sample time {Ts:g} and the data {step * scale:g}. Design it at the data's, or "
            "give a continuous filter."
        )
    return scale


def _through_bands(signals: Array, sections: Array, is_causal: bool) -> Array:
    run = functools.partial(scipy.signal.sosfilt, sections, axis=0)
    gain = np.prod(sections[:, :3].sum(axis=1) / sections[:, 3:].sum(axis=1))
    order = int(np.sum(1 + (sections[:, 5] != 0)))
    return run(signals) if is_causal else zero_phase(run, gain, order, signals)


def _through_system(signals: Array, system: Any, step: float, is_causal: bool) -> Array:
    form, model = as_idss(system), as_model(system)._sampled(step)

    def run(columns: Array) -> Array:
        return np.hstack(
            [model._simulate(column[:, None], np.zeros(model.nstates))[0] for column in columns.T]
        )

    if not (is_stable := form.certify()) and not is_causal:
        raise ValueError("A noncausal filter must be stable. Filter causally, or move its poles.")
    if not is_causal:
        return zero_phase(run, frequency_response(form, np.zeros(1)).real.item(), form.nstates, signals)
    if not is_stable:
        warn("filter is not stable, so the filtered signals may grow without limit. Check its denominator.")
    return run(signals)


def _weights(z: IdFrequencyData, given: Any, is_causal: bool) -> list[Any]:
    """The factor at each frequency of each experiment."""
    lengths = [len(y) for y in z._outputs]
    listed = given if isinstance(given, list) and z.Ne > 1 and len(given) == z.Ne else [given] * z.Ne
    if all(map(_is_weights, listed, lengths)):
        return [as_complex("filter", part).ravel() for part in listed]
    if isinstance(form := bands_or_system("filter", given), np.ndarray):
        return [((form[:, :1] <= np.abs(w)) & (np.abs(w) <= form[:, 1:])).any(axis=0) for w in z._frequencies]
    responses = []
    for w, step in zip(z._radians, z._steps, strict=True):
        scale = _time_scale(z, form, step)
        responses.append(frequency_response(form, w * step if sample_time_of(form) < 0 else w / scale)[0, 0])
    return responses if is_causal else [np.abs(response) ** 2 for response in responses]


def _is_weights(value: Any, length: int) -> bool:
    is_flat = isinstance(value, list) and not any(map(np.ndim, value))
    return (is_flat or isinstance(value, np.ndarray)) and np.shape(value) in (
        (length,),
        (length, 1),
        (1, length),
    )


def _weighted(z: IdFrequencyData, weights: list[Array]) -> IdFrequencyData:
    if not all(np.isfinite(part).all() for part in weights):
        raise ValueError("filter is not finite at every frequency of the data. Leave those out first.")
    if not all(part.any() for part in weights):
        raise ValueError(
            f"filter passes none of the frequencies of the data. Its bands are in {z.FrequencyUnit}."
        )
    outputs, inputs = (
        [(signals * part[:, None])[part != 0] for signals, part in zip(side, weights, strict=True)]
        for side in (z._outputs, z._inputs)
    )
    result = z._with_signals(outputs, inputs)
    result.Frequency = [w[part != 0] for w, part in zip(z._frequencies, weights, strict=True)]
    return result
