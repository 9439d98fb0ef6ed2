"""Comparing models with measured data."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sysid_lr._calling import fold_call, take_outputs
from sysid_lr._typing import Array, Outputs
from sysid_lr._warnings import warn
from sysid_lr.analysis._arguments import (
    Entry,
    given_horizon,
    horizon_keywords,
    is_blank,
    is_line_style,
    is_system,
    split_entries,
    with_subjects,
)
from sysid_lr.analysis._options import compareOptions
from sysid_lr.analysis.plots._signals import Trace, draw_comparison
from sysid_lr.analysis.running._criteria import relative_error
from sysid_lr.analysis.running._pairing import bare_input, channel_order, measured, outputs_only
from sysid_lr.analysis.running._runs import Prediction, place, run
from sysid_lr.analysis.running._spectra import compare_spectra, is_in_frequency
from sysid_lr.data._iddata import IdData
from sysid_lr.data._time import same_sample_time
from sysid_lr.models._idss import as_model
from sysid_lr.models._model import Model


def compare(
    *arguments: Any, nargout: int | None = None, **options: Any
) -> Outputs[IdData | float | Array | list[Any]]:
    """Compare models with measured data: ``compare(data, sys1, "r", sys2, "b--", horizon)``.

    Each model runs free from the initial state that suits the data best. Channels are matched by name.
    A model that `lrest` fitted beside a level gets the best level too, unless an offset is given; the legend
    and the `Notes` of its output say so, as they do where an input offset from `procest` is subtracted.

    Parameters
    ----------
    data : IdData, DataFrame, the two arrays ``u, y`` or the one matrix ``[y u]``
        It may also come after the models. Data in the frequency domain, or a frequency response, are compared
        with linear models and frequency responses at their own frequencies. The horizon then has no effect.
    sys1, sys2, ... : model
        Models of this package, linear ones of python-control, or outputs that are already simulated, as an
        IdData. Each may be followed by a line style.
    horizon : int, default inf
        A finite horizon compares predictions that many samples ahead.
    **options
        Those of `compareOptions`.
    nargout : int, optional
        Return that many outputs and draw nothing. Left out, compare draws and returns all three.

    Returns
    -------
    y : IdData
        The model's output.
    fit : float, or an array with an entry for each output (and input, for a frequency response)
        ``100 (1 - |measured - y| / |measured - mean|)``, and -inf for a run that overflowed.
    x0 : ndarray
        The initial state.

    Notes
    -----
    Each output is a list for several models or several experiments, and indexed [model][experiment] for both.

    Examples
    --------
    >>> from sysid_lr import IdData, ss
    >>> y, fit, x0 = compare(IdData([8, 4, 3, 1.5], [0, 1, 0, 0]), ss(0.5, 1, 1, 0, 1), nargout=3)
    >>> round(fit), x0
    (100, array([8.]))
    """
    named = horizon_keywords(options)
    positional, settings = fold_call(
        compareOptions, with_subjects(arguments, options), options, is_line_style
    )
    if is_in_frequency(positional):
        return compare_spectra(positional + named, settings, nargout)
    data, entries, others = data_and_models(positional, "compare")
    horizon = given_horizon(others + named, math.inf, "compare(data, sys, ..., horizon)")
    scored = _scored_samples(settings.Samples, data)

    predictions = [_response(entry, data, horizon, settings) for entry in entries]
    fits = [_fits(prediction, scored) for prediction in predictions]
    for entry, fit in zip(entries, fits, strict=True):
        _warn_of_offsets(entry, np.concatenate(fit), settings)
    if not nargout:
        traces = [
            Trace(
                entry,
                prediction.data.OutputName,
                prediction.outputs,
                fit,
                prediction.diverged,
                prediction.levels,
                prediction.offset_text,
            )
            for entry, prediction, fit in zip(entries, predictions, fits, strict=True)
        ]
        draw_comparison(data, traces, scored, horizon)

    def table(cell: Callable[[int, int], Any]) -> Any:
        rows = [data._unwrap([cell(m, e) for e in range(data.Ne)]) for m in range(len(entries))]
        return rows[0] if len(rows) == 1 else rows

    responses = [each.noted(outputs_only(each.data, each.outputs)) for each in predictions]
    return take_outputs(
        3 if nargout is None else nargout,
        table(lambda m, e: responses[m][:, :, :, e]),
        table(lambda m, e: fits[m][e] if len(fits[m][e]) > 1 else fits[m][e].item()),
        table(lambda m, e: predictions[m].states[e]),
    )


def _warn_of_offsets(entry: Entry, fits: Array, options: compareOptions) -> None:
    """As in MATLAB, a model does not keep the offsets that its estimator was given."""
    used = vars(entry.subject.Report.OptionsUsed) if isinstance(entry.subject, Model) else {}
    given: dict[str, Any] = {name: used.get(name) for name in ("InputOffset", "OutputOffset")}
    named = [
        f"{name}={np.squeeze(v).tolist()}"
        for name, v in given.items()
        if not isinstance(v, str) and np.any(v)
    ]
    if named and options.InputOffset is None and options.OutputOffset is None and (fits < 0).any():
        warn(f"{entry.label} was fitted with {' and '.join(named)}. On such data, give compare the same.")


def data_and_models(arguments: list[Any], caller: str) -> tuple[IdData, list[Entry], list[Any]]:
    """The measured data, the models and the remaining arguments of `compare` or `resid`."""
    first = next((at for at, value in enumerate(arguments) if isinstance(value, IdData)), None)
    rest = [value for at, value in enumerate(arguments) if at != first]
    entries, others = split_entries(rest, lambda value: is_system(value) or isinstance(value, IdData))
    if not entries or (first is None and not others):
        raise TypeError(f"{caller} needs data and at least one model: {caller}(data, sys).")
    if first is not None:
        return arguments[first], entries, others
    if len(others) > 1 and np.ndim(others[1]) and not is_blank(others[1]):
        z = bare_input(others[0], model := as_model(entries[0].subject))
        if model.Ts == 0:
            raise ValueError(f"A continuous model needs a sample time: {caller}(iddata(y, u, Ts), sys).")
        z.y = others[1]
        return z, entries, others[2:]
    return measured(others[0], entries[0].subject, caller), entries, others[1:]


def _response(entry: Entry, data: IdData, horizon: float, options: compareOptions) -> Prediction:
    other = entry.subject
    if not isinstance(other, IdData):
        return run(other, data, horizon, options, entry.label)
    if other.N != data.N or not same_sample_time(other._sample_time, data._sample_time) or not other.ny:
        raise ValueError(f"{entry.label} must have outputs with the sample time and the length of the data.")
    z = data[:, channel_order("output", other.OutputName, data.OutputName, entry.label), []]
    return Prediction(z, other._outputs, [np.zeros(0)] * z.Ne, [False] * z.Ne)


def _fits(prediction: Prediction, scored: list[Array]) -> list[Array]:
    z, fits = prediction.data, []
    for index, (y, output, rows) in enumerate(zip(z._outputs, prediction.outputs, scored, strict=True)):
        is_constant = np.ptp(y[rows], axis=0) == 0
        for name in np.array(z.OutputName, dtype=object)[is_constant]:
            warn(f"Output {name!r}{place(z, index)} is constant, so its fit in percent is undefined (NaN).")
        fits.append(np.where(is_constant, np.nan, 100 * (1 - relative_error(output[rows], y[rows]))))
    return fits


def _scored_samples(samples: Any, data: IdData) -> list[Array]:
    """The rows that count, in each experiment."""
    is_listed = isinstance(samples, list | tuple) and any(
        np.ndim(s) or isinstance(s, slice) for s in samples[:1]
    )
    choices = samples if is_listed else [samples] * data.Ne
    if len(choices) != data.Ne:
        raise ValueError(f"Samples has {len(choices)} entries, but the data has {data.Ne} experiment(s).")
    return [_rows(choice, len(y)) for choice, y in zip(choices, data._outputs, strict=True)]


def _rows(choice: Any, length: int) -> Array:
    numbers = np.arange(1, length + 1)
    chosen = (
        numbers if is_blank(choice) else numbers[choice] if isinstance(choice, slice) else np.ravel(choice)
    )
    if not chosen.size or chosen.dtype.kind not in "iuf" or not np.isin(chosen, numbers).all():
        raise ValueError(
            f"Samples must be sample numbers from 1 to {length}, as in MATLAB, or a slice that selects some."
        )
    return chosen.astype(int) - 1
