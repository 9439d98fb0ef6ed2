"""A stable linear system in a basis where floating point is accurate, reached without rounding."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from sysid_lr._qr import compressed
from sysid_lr._typing import Array
from sysid_lr.models import _linear
from sysid_lr.models._exact import inverse, product

_PASSES = 6
_DITHER = 1e-6  # reaches the states that no input does, relative to the inputs


class Realization(NamedTuple):
    """x+ = A x + B u,  y = C x + D u, in floats or fractions."""

    A: Array
    B: Array
    C: Array
    D: Array

    def rounded(self) -> "Realization":
        return Realization(*(part.astype(float) for part in self))

    def in_basis(self, basis: Array) -> "Realization":
        """For the state z with x = basis @ z."""
        (A, B, C, D), to_new = self, inverse(basis)
        return Realization(product(to_new, A, basis), product(to_new, B), product(C, basis), D)


def without_input_delays(system: Realization) -> tuple[Realization, Array]:
    """The system behind its delay lines, and for each state the input that it delays, or -1."""
    order = len(system.A)
    matrix = np.block([[system.A, system.B], [system.C, system.D]])
    delayed, columns = np.full(order, -1), order + np.arange(system.B.shape[1])
    for channel in range(len(columns)):
        while len(fed := np.flatnonzero(matrix[:, columns[channel]])) == 1 and (state := fed[0]) < order:
            if matrix[state, columns[channel]] != 1 or np.count_nonzero(matrix[state]) > 1:
                break
            delayed[state], columns[channel] = channel, state
    states, outputs = np.flatnonzero(delayed < 0), np.arange(order, len(matrix))
    blocks = (matrix[np.ix_(rows, part)] for rows in (states, outputs) for part in (states, columns))
    return Realization(*blocks), delayed


def input_normal(system: Realization) -> Realization:
    """Exactly the same system, with |A| < 1 and all states about equally easy to reach.

    Each pass finds its basis from rounded matrices, so the next one mends what the rounding spoilt.
    """
    for _ in range(_PASSES * bool(len(system.A))):
        system = system.in_basis(_normal_basis(system.rounded()))
        if _is_normal(system.rounded()):
            break
    return system


def _is_normal(system: Realization) -> bool:
    """Whether |A| is near the spectral radius, and C is not mostly about states that no input reaches."""
    A, B, C, _ = system
    if not np.linalg.norm(A, 2) < (1 + _rate(A)) / 2 < 1:
        return False
    return not B.any() or bool(np.linalg.norm(gramian_root(A.T, B.T) @ C.T) >= 0.1 * np.linalg.norm(C))


def _rate(A: Array) -> float:
    """Above the spectral radius. Much nearer to it, a cluster of poles would distort the basis."""
    radius = _linear.spectral_radius(A)
    return 1 - (1 - radius) / (2 * len(A)) if radius < 1 else 2 * radius - 1 + 1e-15


def _normal_basis(system: Realization) -> Array:
    A, B, C, _ = system
    sizes = state_sizes(A, B, C)
    A, rotation = scipy.linalg.schur(A / sizes[:, None] * sizes)  # powers of a triangle stay accurate
    B = rotation.T @ (B / sizes[:, None])
    dither = _DITHER * (np.abs(B).max(initial=0) or 1.0) * np.eye(len(A))
    root = gramian_root(A.T / _rate(A), compressed(B.T, dither))
    basis = rotation @ root.T
    # Digits far below the largest of their row would only lengthen the fractions.
    last_places = np.spacing(np.abs(basis).max(axis=1, keepdims=True))
    return sizes[:, None] * last_places * np.round(basis / last_places)


def state_sizes(A: Array, B: Array, C: Array) -> Array:
    """Powers of two, as units in which what flows into each state is about as large as what flows out."""
    links = np.block([[A, np.abs(B).sum(axis=1, keepdims=True)], [np.abs(C).sum(axis=0), 0]])
    np.fill_diagonal(links, 0)
    sizes = scipy.linalg.lapack.dgebal(links, scale=True)[3]
    return sizes[:-1] / sizes[-1]


def gramian_root(A: Array, root: Array) -> Array:
    """Triangular R with R'R = root'root + A'R'RA. Doubling keeps digits that solving for R'R would lose."""
    for _ in range(64):
        root, A = compressed(root, root @ A), A @ A
        if not 1e-9 < np.abs(A).max() < 1e100:
            break
    return root
