"""Simulation, prediction, initial states and sampling of linear models, on arrays."""

import math
import warnings
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import scipy.linalg
import scipy.signal

from sysid_lr._qr import compressed
from sysid_lr._threads import one_blas_thread
from sysid_lr._typing import Array
from sysid_lr.objectives._simulation import recur

_BLOCK = 2048  # samples of the free response that are held at once
_OVERFLOW = 1e100  # beyond this an unstable response has no digits left for a least-squares fit


def propagate(A: Array, B: Array, u: Array, x0: Array) -> Array:
    """The states of x(t+1) = A x(t) + B u(t), one row for each of u. A middle axis is for several runs."""
    states, runs = np.empty((*u.shape[:-1], len(A))), math.prod(u.shape[1:-1])
    states[:1] = x0
    rows, inputs = states.reshape(len(u) * runs, len(A)), u.reshape(len(u) * runs, u.shape[-1])
    np.dot(inputs[:-runs], np.asarray(B.T, dtype=float), out=rows[runs:])
    if B.any() or np.any(x0):
        recur(np.array(A, dtype=float, order="C"), rows, runs)
    return states


def _times(matrix: Array, vectors: Array) -> Array:
    """One product for all the leading axes. `@` is several times slower on so few columns."""
    *leading, size = vectors.shape
    return np.dot(vectors.reshape(math.prod(leading), size), matrix.T).reshape(*leading, len(matrix))


def simulate(A: Array, B: Array, C: Array, D: Array, u: Array, x0: Array) -> tuple[Array, Array]:
    """The outputs and the states of a free run. An unstable model may overflow to Inf or NaN."""
    with np.errstate(over="ignore", invalid="ignore"):
        states = propagate(A, B, u, x0)
        outputs = _times(C, states)
        return outputs + _times(D, u) if D.any() else outputs, states


def predictor(A: Array, B: Array, C: Array, D: Array, K: Array) -> tuple[Array, Array, Array, Array]:
    """The one-step predictor, as a system whose input is [u, y]."""
    return A - K @ C, np.hstack([B - K @ D, K]), C, np.hstack([D, np.zeros((len(C), len(C)))])


def predict(
    A: Array, B: Array, C: Array, D: Array, K: Array, u: Array, y: Array, x0: Array, horizon: float
) -> Array:
    """The prediction of each y(t) from the inputs and the outputs up to t - horizon."""
    if horizon >= len(u) or not K.any():
        return simulate(A, B, C, D, u, x0)[0]
    prediction = simulate(*predictor(A, B, C, D, K), np.concatenate([u, y], axis=-1), x0)[0]
    if horizon > 1:  # take out again what the latest innovations have added
        innovations = y - prediction
        response = observability(A, C, int(horizon) - 1) @ K
        for i, j in np.ndindex(len(C), len(C)):
            prediction[1:, i] -= scipy.signal.convolve(innovations[:, j], response[:, i, j])[: len(y) - 1]
    return prediction


def observability(A: Array, C: Array, count: int) -> Array:
    """C, CA, CA^2, ... as an array of shape (count, outputs, states).

    One step at a time: squaring A loses every digit where poles cluster, as in a fast-sampled companion form.
    """
    rows, transposed = np.zeros((len(C), count, len(A))), np.array(A.T, dtype=float, order="C")
    rows[:, :1] = C[:, None]
    for response in rows:
        recur(transposed, response, 1)
    return rows.transpose(1, 0, 2)


def _initial_state_response(A: Array, C: Array, K: Array, count: int, horizon: float) -> Iterator[Array]:
    """The derivative of `predict` with respect to x0, in blocks. It ends early once it has died out."""
    blind = count if horizon >= count or not K.any() else int(horizon) - 1
    row, peak = C, np.zeros(C.shape)
    for dynamics, length in ((A, blind), (A - K @ C, count - blind)):
        for start in range(0, length, _BLOCK):
            block = observability(dynamics, row, min(_BLOCK, length - start) + 1)
            yield block[:-1]
            row, peak = block[-1], np.maximum(peak, size := np.abs(block).max(axis=0))
            if (size <= 1e-18 * peak).all():
                return


def _fit_response(blocks: Iterable[Array], target: Array, weights: Array, order: int, cutoff: float) -> Array:
    """The least-squares x0 of blocks @ x0 = target, by a QR factorisation that is updated blockwise."""
    triangle, start = np.zeros((1, order + 1)), 0
    for block in blocks:
        rows = np.concatenate([block, target[start : start + len(block), :, None]], axis=2) * weights[:, None]
        usable = np.logical_and.accumulate((np.abs(rows) < _OVERFLOW).all(axis=(1, 2)))
        triangle = compressed(triangle, rows[usable].reshape(-1, order + 1))
        start += len(block)
        if not usable.all():
            break
    return least_squares(triangle[:, :-1], triangle[:, -1:], cutoff)[:, 0]


def least_squares(regressors: Array, targets: Array, cutoff: float = 1e-13) -> Array:
    """Least squares whose decision on rank does not depend on the units of the columns."""
    sizes = np.linalg.norm(regressors, axis=0)
    sizes[sizes == 0] = 1
    return np.linalg.lstsq(regressors / sizes, targets, rcond=cutoff)[0] / sizes[:, None]


def output_weights(y: Array) -> Array:
    """One over the spread of each output, or over its size where it is constant."""
    spread, size = y.std(axis=0), np.abs(y).max(axis=0)
    return 1 / np.where(spread > 1e-12 * size, spread, np.where(size > 0, size, 1))


def initial_state(
    A: Array,
    B: Array,
    C: Array,
    D: Array,
    K: Array,
    u: Array,
    y: Array,
    horizon: float = math.inf,
    cutoff: float = 1e-13,
    known: Array | tuple[()] = (),
) -> Array:
    """The x0 with the least prediction error, each output weighted by one over its spread.

    Directions that show in the output less than `cutoff` times the clearest one are left at zero. The
    first states may be `known`.
    """
    if not len(A):
        return np.zeros(0)
    with one_blas_thread(), np.errstate(over="ignore", invalid="ignore"):
        error = y - predict(A, B, C, D, K, u, y, np.append(known, np.zeros(len(A) - len(known))), horizon)
        response = (block[:, :, len(known) :] for block in _initial_state_response(A, C, K, len(y), horizon))
        return np.append(
            known, _fit_response(response, error, output_weights(y), len(A) - len(known), cutoff)
        )


def with_level(A: Array, B: Array, C: Array, D: Array, K: Array) -> tuple[Array, Array, Array, Array, Array]:
    """With a constant state more for each output, which adds to it."""
    (ny, order), dynamics = C.shape, np.eye(sum(C.shape))
    dynamics[:order, :order] = A
    B, K = (np.concatenate([gain, np.zeros((ny, gain.shape[1]))]) for gain in (B, K))
    return dynamics, B, np.concatenate([C, np.eye(ny)], axis=1), D, K


def state_behind(A: Array, C: Array, K: Array, target: Array, weights: Array, horizon: float) -> Array:
    """The x0 whose share in the prediction is nearest to the target."""
    if not len(A):
        return np.zeros(0)
    return _fit_response(
        _initial_state_response(A, C, K, len(target), horizon), target, weights, len(A), 1e-13
    )


def transfer_function(A: Array, B: Array, C: Array, D: Array) -> tuple[Array, Array]:
    """The numerators, indexed (output, input, falling power), and their common denominator.

    They come from the impulse response, which keeps the digits of a small gain and the zeros of a delay.
    """
    denominator = np.atleast_1d(np.real(np.poly(np.linalg.eigvals(A))))
    impulse = np.concatenate([D[None], observability(A, C, len(A)) @ B])
    convolution = np.triu(scipy.linalg.toeplitz(denominator))
    return np.moveaxis(impulse, 0, -1) @ convolution, denominator


def visible_poles(A: Array, B: Array, C: Array) -> Array:
    """Those whose modes have more than a hundredth of the largest one's static gain."""
    poles, vectors = np.linalg.eig(A)
    sizes = np.linalg.norm(C @ vectors, axis=0) * np.linalg.norm(np.linalg.pinv(vectors) @ B, axis=1)
    gains = sizes / (np.abs(1 - poles) + 1e-15)
    return poles[gains >= 0.01 * gains.max()]


def spectral_radius(A: Array) -> float:
    return float(np.abs(np.linalg.eigvals(A)).max(initial=0))


def absorb_input_delay(
    A: Array, B: Array, C: Array, D: Array, delays: Sequence[int] | Array
) -> tuple[Array, Array, Array, Array]:
    """Append, for each input in turn, the states u(t-1), ..., u(t-d) of its delay line."""
    order, extra = len(A), int(sum(delays))
    A, C = np.pad(A, (0, extra)), np.pad(C, ((0, 0), (0, extra)))
    B, D = np.pad(B, ((0, extra), (0, 0))), D.copy()
    first = order
    for channel, delay in enumerate(map(int, delays)):
        if delay:
            last = first + delay - 1
            A[:order, last], C[:, last] = B[:order, channel], D[:, channel]
            A[first + 1 : last + 1, first:last] = np.eye(delay - 1)
            B[:, channel], D[:, channel] = 0, 0
            B[first, channel] = 1
            first += delay
    return A, B, C, D


def zero_order_hold(A: Array, sample_time: float) -> tuple[Array, Array]:
    """exp(A T), and its integral over one sample, which turns a continuous B into the discrete one."""
    order = len(A)
    if not order:
        return A, A
    generator = np.block([[A * sample_time, np.eye(order)], [np.zeros((order, 2 * order))]])
    exponential = scipy.linalg.expm(generator)
    return exponential[:order, :order], exponential[:order, order:] * sample_time


def continuous(A: Array, sample_time: float) -> tuple[Array, Array]:
    """The inverse of `zero_order_hold`: the continuous A, and the integral that B and K are divided by.

    A must have no pole at zero or on the negative real axis, as those have no real logarithm.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # SciPy reports errors of a few hundred roundings
        generator = np.real(scipy.linalg.logm(A)) / sample_time
    return generator, zero_order_hold(generator, sample_time)[1]
