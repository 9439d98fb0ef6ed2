"""Move the poles of a discrete model into a region, changing A as little as its Schur form allows."""

from collections.abc import Iterator

import numpy as np
import scipy.linalg

from sysid_lr._typing import Array
from sysid_lr.models import _linear

STABLE_RADIUS = 1 - 1e-6  # the largest pole that an estimator leaves when it enforces stability
FASTEST_POLE = 0.02  # settles within a sample, and still has a well-conditioned logarithm


def _diagonal_blocks(T: Array) -> Iterator[Array]:
    """Views of a real Schur form's blocks: one for each real pole or complex pair."""
    start = 0
    while start < len(T):
        stop = start + (2 if start + 1 < len(T) and T[start + 1, start] else 1)
        yield T[start:stop, start:stop]
        start = stop


def stabilized(A: Array, reflect: bool = True) -> Array:
    """A with each pole beyond `STABLE_RADIUS` mirrored in the unit circle, or drawn in to that radius."""
    if _linear.spectral_radius(A) <= STABLE_RADIUS:
        return A
    T, Z = scipy.linalg.schur(A)
    for block in _diagonal_blocks(T):
        if (radius := _linear.spectral_radius(block)) > STABLE_RADIUS:
            block *= min(1 / radius if reflect else 1, STABLE_RADIUS) / radius
    A = Z @ T @ Z.T
    return A * min(1, STABLE_RADIUS / _linear.spectral_radius(A))  # rounding moves repeated poles a long way


def has_logarithm(A: Array) -> bool:
    """Whether a continuous model samples to A, to within rounding."""
    poles = np.linalg.eigvals(A)
    if np.any((np.abs(poles) < 1e-9) | ((poles.imag == 0) & (poles.real < 0))):
        return False
    A = scipy.linalg.matrix_balance(A)[0]
    try:
        with np.errstate(all="ignore"):
            return bool(np.abs(scipy.linalg.expm(_linear.continuous(A, 1)[0]) - A).max() < 1e-9)
    except ValueError:  # the logarithm overflowed
        return False


def with_logarithm(A: Array) -> Array:
    """A with the poles that have no real logarithm, near zero or negative, moved to `FASTEST_POLE`."""
    T, Z = scipy.linalg.schur(A)
    for block in _diagonal_blocks(T):
        if _linear.spectral_radius(block) < FASTEST_POLE or (len(block) == 1 and block[0, 0] < 0):
            np.fill_diagonal(block, FASTEST_POLE)
    return Z @ T @ Z.T


def outward_slopes(A: Array, stable: bool, continuous: bool) -> Iterator[Array]:
    """For each pole on the edge of its region, the direction of A in which it leaves fastest."""
    if not continuous and _linear.spectral_radius(A) < STABLE_RADIUS - 1e-4:  # saves the costly vectors
        return
    poles, left, right = scipy.linalg.eig(A, left=True)
    for pole, w, v in zip(poles, left.T, right.T, strict=True):
        growth = np.real(np.conj(pole * np.vdot(w, v)) * np.outer(w.conj(), v))
        if stable and pole.imag >= 0 and abs(pole) > STABLE_RADIUS - 1e-7:
            yield growth
        elif continuous and abs(pole - FASTEST_POLE) < 1e-7:
            yield -growth
