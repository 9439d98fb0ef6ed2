"""Recursive estimation of an ARX model, whose parameters may change with time."""

from typing import Any

import numpy as np

from sysid_lr._calling import loose_keywords, take_outputs
from sysid_lr._checks import one_of, positive_number
from sysid_lr._kernel import kernel
from sysid_lr._typing import Array
from sysid_lr._warnings import warn
from sysid_lr.data._iddata import IdData
from sysid_lr.data._signals import as_real
from sysid_lr.data._validation import require_finite, require_iddata
from sysid_lr.estimation.prediction_error._lagged import arx_orders
from sysid_lr.estimation.regression._equations import equations_of
from sysid_lr.models._fields import real_array

_INITIAL_COVARIANCE = 1e4
_CURES = {
    "ff": "The covariance grows while the input is still: raise the forgetting factor, or excite the plant.",
    "kf": "Lower R1 or P0, or scale the data.",
    "ng": "Keep the gain below 2.",
    "ug": "Lower the gain, or use 'ng', whose gain does not depend on the size of the signals.",
}


@loose_keywords()
def rarx(
    z: Any,
    nn: Any,
    adm: str,
    adg: Any,
    th0: Any = None,
    P0: Any = None,
    phi0: Any = None,
    *,
    nargout: int = 1,
) -> Any:
    """Estimate an ARX model again at every sample, to follow parameters that change with time.

    The model is that of `arx`. Each sample corrects the parameters theta, by a gain K that `adm` chooses::

          phi(t) = [-y(t-1), ..., -y(t-na), u(t-nk), ..., u(t-nk-nb+1)]
            y(t) = phi(t)' theta + e(t)
        theta(t) = theta(t-1) + K(t) (y(t) - phi(t)' theta(t-1))

    Parameters
    ----------
    z : IdData, or a matrix [y u]
        One output, any number of inputs, and one experiment. It may be a single sample.
    nn : [na, nb, nk], or na for a time series
    adm, adg : str, and its gain
        One of:

        - "ff" and a forgetting factor up to 1: recursive least squares, with a memory of about 1 / (1 - adg)
          samples;
        - "kf" and R1, as a matrix, its diagonal or a number: a Kalman filter for parameters that drift with
          this covariance, over that of the noise;
        - "ng" and a gain below 2: a gradient step, over the energy of the regressors;
        - "ug" and a gain: a plain gradient step.
    th0, P0, phi0 : array_like, optional
        The start: by default zeros, 1e4 times the identity, and zeros. ``thm[-1]``, `P` and `phi` of one call
        continue it in the next.

    Returns
    -------
    thm : ndarray
        Row k holds [a1, ..., a_na, b1, ...] from the data up to and including sample k.
    yhat : ndarray of shape (samples, 1)
        With ``nargout=2``: the prediction of each output from the earlier ones.
    P : ndarray
        With ``nargout=3``: the last covariance, over the noise variance. Empty for a gradient method.
    phi : ndarray
        With ``nargout=4``: minus the last na outputs, and the last nb + nk - 1 of each input, newest first.

    See Also
    --------
    arx

    References
    ----------
    Ljung, L. and Söderström, T. (1983). *Theory and Practice of Recursive Identification*. MIT Press.

    Examples
    --------
    >>> import numpy as np, scipy.signal
    >>> u = np.random.default_rng(0).standard_normal(300)
    >>> y = scipy.signal.lfilter([0, 2], [1, -0.8], u)
    >>> rarx(iddata(y, u), [1, 1, 1], "ff", 0.98)[-1].round(4)
    array([-0.8,  2. ])
    """
    take_outputs(nargout, *[None] * 4)
    adm, record = one_of(*_CURES)("adm", adm), _record(z, nn)
    na, nb, nk = arx_orders(nn, record.shape[1] - 1, 1)
    record[:, 0] *= -1  # the regressors of A
    (equation,) = equations_of([record], na, nb, nk, from_zero=True)
    (padded,), size, first = equation.records, equation.size, equation.first
    depths = np.r_[na[0], (nb + nk - 1).clip(0)[0]]
    padded = np.pad(padded, ((depths.max() - first, 0), (0, 0)))  # an unused input may have the longest delay
    ages, channels = np.concatenate(list(map(np.arange, depths))), np.arange(len(depths)).repeat(depths)
    padded[depths.max() - 1 - ages, channels] = _vector("phi0", phi0, len(ages), spare=1)
    thm, yhat, theta = np.empty((len(record), size)), np.empty(len(record)), _vector("th0", th0, size)
    regression = np.ascontiguousarray(padded), equation.channels, equation.lags, theta, thm, yhat
    if adm in ("ng", "ug"):
        P = np.zeros((0, 0))
        _gradient_steps(*regression, positive_number("adg", adg), adm == "ng")
    else:
        P = _covariance("P0", _INITIAL_COVARIANCE if P0 is None or not np.size(P0) else P0, size)
        forgetting = positive_number("adg", adg) if adm == "ff" else 1.0
        if forgetting > 1:
            raise ValueError(f"adg is the forgetting factor, which is at most 1 (such as 0.98), not {adg!r}.")
        _kalman_steps(*regression, P, forgetting, _covariance("adg", adg if adm == "kf" else 0, size))
    if (is_wild := ~(np.abs(yhat) <= 1e8 * np.abs(padded[:, 0]).max()) | ~np.isfinite(thm).all(axis=1))[-1]:
        warn(f"rarx diverged, by sample {is_wild.argmax()}. {_CURES[adm]}")
    return take_outputs(nargout, thm, yhat[:, None], P, padded[-1 - ages, channels])


def _record(z: Any, nn: Any) -> Array:
    if isinstance(z, list | tuple | np.ndarray | float) or hasattr(z, "to_frame"):
        columns = as_real("z", z)
        is_series = np.size(np.asarray(nn, dtype=object)) == 1
        columns = (
            columns.reshape(-1, 1)
            if is_series and columns.size == max(columns.shape, default=1)
            else np.atleast_2d(columns)
        )
        z = IdData(columns[:, :1], columns[:, 1:]) if len(columns) > 1 else None
        if z is None:
            return real_array("z", columns).copy()
    if (require_iddata(z, "rarx").ny, z.Ne) != (1, 1) or not len(z._outputs[0]):
        raise ValueError("rarx takes one output and one experiment. Pick them with data[:, 0] and getexp.")
    require_finite(z)
    return np.hstack([z._outputs[0], z._inputs[0]])


def _vector(name: str, value: Any, size: int, spare: int = 0) -> Array:
    """MATLAB's own phi has a `spare` entry at its end."""
    entries = np.zeros(size) if value is None or not np.size(value) else real_array(name, value).ravel()
    if not size <= len(entries) <= size + spare:
        raise ValueError(f"{name} must have {size} entries for these orders, not {len(entries)}.")
    return entries[:size].copy()


def _covariance(name: str, value: Any, size: int) -> Array:
    matrix = real_array(name, value).squeeze()
    if matrix.shape in ((), (size,)):
        matrix = matrix * np.eye(size)
    rounding = 1e-8 * np.abs(matrix).max(initial=0)
    is_symmetric = matrix.shape == (size, size) and np.allclose(matrix, matrix.T, atol=rounding)
    if is_symmetric and np.linalg.eigvalsh(matrix)[0] >= -rounding:
        return np.ascontiguousarray(matrix + matrix.T) / 2
    raise ValueError(
        f"{name} must be a positive semidefinite {size} x {size} matrix, its diagonal, or a number."
    )


@kernel
def _gradient_steps(
    record: Array,
    channels: Array,
    lags: Array,
    theta: Array,
    thm: Array,
    yhat: Array,
    gain: float,
    normalised: bool,
) -> None:
    """The record holds minus the output, and starts with the past."""
    phi, past = np.empty(len(theta)), len(record) - len(thm)
    for t in range(len(thm)):
        prediction, energy = 0.0, 0.0
        for i in range(len(phi)):
            phi[i] = record[past + t - lags[i], channels[i]]
            prediction, energy = prediction + phi[i] * theta[i], energy + phi[i] ** 2
        step = gain * (-record[past + t, 0] - prediction) / (energy if normalised and energy else 1.0)
        for i in range(len(phi)):
            thm[t, i] = theta[i] = theta[i] + step * phi[i]
        yhat[t] = prediction


@kernel
def _kalman_steps(
    record: Array,
    channels: Array,
    lags: Array,
    theta: Array,
    thm: Array,
    yhat: Array,
    P: Array,
    forgetting: float,
    R1: Array,
) -> None:
    """P stays exactly symmetric, without which forgetting makes its rounding errors grow."""
    size, past = len(theta), len(record) - len(thm)
    phi, spread = np.empty(size), np.empty(size)
    for t in range(len(thm)):
        prediction, variance = 0.0, forgetting
        for i in range(size):
            phi[i] = record[past + t - lags[i], channels[i]]
            prediction += phi[i] * theta[i]
        for i in range(size):
            spread[i] = 0.0
            for j in range(size):
                spread[i] += P[i, j] * phi[j]
            variance += phi[i] * spread[i]
        for i in range(size):
            thm[t, i] = theta[i] = theta[i] + spread[i] / variance * (-record[past + t, 0] - prediction)
            for j in range(i + 1):
                P[i, j] = P[j, i] = (P[i, j] - spread[i] * spread[j] / variance) / forgetting + R1[i, j]
        yhat[t] = prediction
