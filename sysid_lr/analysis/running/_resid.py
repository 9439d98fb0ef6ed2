"""Residual analysis: correlations, and the band in which chance alone would keep them."""

from typing import Any

import numpy as np

from sysid_lr._calling import fold_call, take_outputs
from sysid_lr._typing import Array, Outputs
from sysid_lr.analysis._arguments import at_most, is_line_style, with_subjects
from sysid_lr.analysis._options import residOptions
from sysid_lr.analysis.plots._signals import Correlations, draw_correlations
from sysid_lr.analysis.running._compare import data_and_models
from sysid_lr.analysis.running._runs import run
from sysid_lr.data._covariances import lagged_products
from sysid_lr.data._iddata import IdData

_PLOT_TYPES = ("corr", "ir", "fr")
_NORMAL_99 = 2.5758  # 99% of a normal distribution lies within this many standard deviations


def resid(
    *arguments: Any, nargout: int | None = None, **options: Any
) -> Outputs[IdData | Array | list[IdData] | list[Array]]:
    """Test the one-step prediction errors of models: ``resid(data, sys1, "r", sys2, "b")``.

    It draws their autocorrelation and their correlation with each input, with the 99% band. Correlation with
    past inputs (positive lags) means that the model misses dynamics. Autocorrelation means that it misses
    the colour of the noise, which is to be expected of a model without a noise model.

    Parameters
    ----------
    data, sys1, sys2, ...
        As for `compare`.
    **options
        Those of `residOptions`.
    nargout : int, optional
        Return that many outputs and draw nothing. Left out, resid draws and returns `E`.

    Returns
    -------
    E : IdData
        The residuals as outputs, beside the inputs.
    R : ndarray
        ``R[k, i, j]`` is the mean of ``Z[t, i] Z[t + k, j]`` for ``Z = [E.y, E.u]`` and k up to `MaxLag`.

    Notes
    -----
    Both outputs are lists for several models.
    """
    positional, settings = fold_call(
        residOptions,
        with_subjects(arguments, options),
        options,
        lambda word: word.lower() in _PLOT_TYPES or is_line_style(word),
    )
    data, entries, others = data_and_models(positional, "resid")
    if others and isinstance(others[-1], str) and others.pop().lower() != "corr":
        raise ValueError("resid draws only correlations: MATLAB's types 'ir' and 'fr' are not supported.")
    at_most(0, others, "resid(data, sys, ...)")

    residuals = []
    for entry in entries:
        prediction = run(entry.subject, data, 1, settings, entry.label)
        E = prediction.noted(prediction.data._with_signals(prediction.errors, prediction.data._inputs))
        entry.label += " (with level)" * bool(prediction.levels)
        entry.label += " (with input offset)" * bool(prediction.offset_text)
        E.OutputName = [f"e@{name}" for name in E.OutputName]
        residuals.append(E)
    if not nargout:
        lag = min(settings.MaxLag, max(map(len, data._outputs)) - 1)
        tests = [residual_correlations(E._outputs, E._inputs, lag) for E in residuals]
        draw_correlations(entries, residuals, tests)

    products = [lagged_products(E._joined, settings.MaxLag) for E in residuals]
    outputs = (residuals, products) if len(entries) > 1 else (residuals[0], products[0])
    return take_outputs(1 if nargout is None else nargout, *outputs)


def residual_correlations(errors: list[Array], inputs: list[Array], max_lag: int) -> Correlations:
    """The whiteness and independence tests. An input's mean says nothing of either, so it is removed."""
    records = [np.hstack([e, u - u.mean(axis=0)]) for e, u in zip(errors, inputs, strict=True)]
    count, ny = sum(map(len, records)), errors[0].shape[1]
    products = lagged_products(records, max_lag)
    with np.errstate(all="ignore"):
        sizes = np.sqrt(np.diag(products[0]))
        sizes[sizes == 0] = 1
        both_ways = np.concatenate([products[:0:-1], products.transpose(0, 2, 1)]) / np.outer(sizes, sizes)
        own = np.diagonal(both_ways, axis1=1, axis2=2)
        # Bartlett's variance for independent signals, tapered so that it cannot come out negative.
        taper = np.bartlett(2 * max_lag + 3)[1:-1, None]
        variances = np.hstack([np.ones((ny, 1)), (taper * own[:, :ny]).T @ own[:, ny:]]) / count
        bands = _NORMAL_99 * np.sqrt(variances)
    values = np.concatenate([own[:, :ny, None], both_ways[:, :ny, ny:]], axis=2)
    return Correlations(np.arange(-max_lag, max_lag + 1), values, bands)
