"""Compress the block-Hankel matrix of a record to a square triangle, without ever forming it."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg
from numpy.lib.stride_tricks import sliding_window_view

from sysid_lr._qr import Triangle
from sysid_lr._typing import Array

_WORST_CONDITION = 1e5  # of the triangle: its Gram matrix then still has six good digits
_BLOCK = 2048


def hankel_triangle(signals: Sequence[Array], window: int) -> Array:
    """R with R'R = H'H / rows, where each row of H is `window` consecutive samples of one experiment.

    The columns of R, returned with shape (rows, window, channels), have the same inner products as the
    shifted signals, so every regression among those can be done on R instead.
    """
    signals = [signal for signal in signals if len(signal) >= window]
    triangle = _by_cholesky(signals, window)
    if triangle is None:
        triangle = _by_reflections(signals, window)
    rows = sum(len(signal) - window + 1 for signal in signals)
    return triangle.reshape(len(triangle), window, -1) / np.sqrt(rows)


def _gram(signals: Sequence[Array], window: int) -> Array:
    """H'H from its first block row: each later one differs only by the samples at the two ends."""
    channels, joined = signals[0].shape[1], np.concatenate(signals)
    is_first = np.concatenate([np.arange(len(signal)) <= len(signal) - window for signal in signals])
    gram, rows = np.zeros((window, channels, window, channels)), len(joined) - window + 1
    for start in range(0, rows, 8 * _BLOCK):
        stop = min(start + 8 * _BLOCK, rows)
        firsts = joined[start:stop].T * is_first[start:stop]
        for lag in range(window):
            gram[0, :, lag] += firsts @ joined[start + lag : stop + lag]
    heads = np.array([signal[: window - 1] for signal in signals])
    tails = np.array([signal[len(signal) - window + 1 :] for signal in signals])
    change = np.tensordot(tails, tails, (0, 0)) - np.tensordot(heads, heads, (0, 0))
    for i in range(window - 1):
        gram[i + 1, :, i + 1 :] = gram[i, :, i:-1] + change[i, :, i:]
    return gram.reshape(window * channels, -1)  # only the upper triangle is filled


def _by_cholesky(signals: Sequence[Array], window: int) -> Array | None:
    """The quick way, which squares the condition number; None where that would cost accuracy."""
    triangle, failed = scipy.linalg.lapack.dpotrf(_gram(signals, window))
    if failed:
        return None
    inverse = scipy.linalg.lapack.dtrtri(triangle)[0]
    condition = np.linalg.norm(triangle, axis=0).max() * np.linalg.norm(inverse, axis=1).max()
    return triangle if condition < _WORST_CONDITION else None


def _by_reflections(signals: Sequence[Array], window: int) -> Array:
    """A QR factorisation updated block by block, for noiseless or poorly excited data."""
    width = window * signals[0].shape[1]
    triangle = Triangle(width)
    for signal in signals:
        hankel = sliding_window_view(signal.ravel(), width)[:: signal.shape[1]]
        for start in range(0, len(hankel), _BLOCK):
            triangle.add(hankel[start : start + _BLOCK])
    return triangle.R
