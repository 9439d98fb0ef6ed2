"""Linear algebra without rounding. Floating point only suggests; whole numbers decide."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from sysid_lr._typing import Array

_BITS = 60  # kept of each entry of a rotation
_ROTATIONS = 5  # each uncovers eigenvalues about 1e-15 times smaller
_TINY = 1e-300  # the margin of a proof that is too narrow for floating point to measure


def rational(values: Any) -> Array:
    """The very same numbers, as an array of fractions."""
    return np.vectorize(Fraction, otypes=[object])(np.asarray(values, dtype=object))


def whole(matrix: Array) -> tuple[Array, int]:
    """Whole numerators, and their common denominator."""
    ratios = [value.as_integer_ratio() for value in matrix.ravel().tolist()]
    common = math.lcm(*{denominator for _, denominator in ratios})
    numerators = [numerator * (common // denominator) for numerator, denominator in ratios]
    return np.array(numerators, dtype=object).reshape(matrix.shape), common


def product(*factors: Array) -> Array:
    """Of matrices of floats or fractions. Whole numbers save a common divisor at every step."""
    result, denominator = whole(factors[0])
    for numerators, common in map(whole, factors[1:]):
        result, denominator = result @ numerators, denominator * common
    return result * Fraction(1, denominator)


def exact_margin(matrix: Array) -> float:
    """Positive if and only if the symmetric matrix is positive definite.

    Its size is the least eigenvalue at a unit diagonal, as far as floating point can tell.
    """
    S = whole(matrix)[0]
    if not _has_positive_minors(S):
        return -np.inf
    rounded = _rounded(_equilibrated(S))
    least = float(np.linalg.eigvalsh(rounded / np.sqrt(np.outer(*[rounded.diagonal()] * 2)))[0])
    return max(least, _TINY) if is_positive_definite(S) else min(least, 0.0)


def is_positive_definite(matrix: Array) -> bool:
    """For a symmetric matrix S of floats or fractions.

    If T'ST is diagonally dominant with a positive diagonal, then S is positive definite, whatever T is. The
    eigenvectors from floating point make a good T. Only a matrix that is all but singular needs elimination.
    """
    S = original = whole(matrix)[0]
    for _ in range(_ROTATIONS):
        if not _has_positive_minors(S):
            return False
        S = _equilibrated(S)
        if (2 * S.diagonal() > np.abs(S).sum(axis=1)).all():
            return True
        vectors = np.linalg.eigh(_rounded(S))[1]
        T = np.ldexp(vectors, _BITS).astype(np.int64).astype(object)
        S = T.T @ S @ T
    return _has_positive_pivots(original)


def _has_positive_minors(S: Array) -> bool:
    """The principal ones of one and of two rows."""
    diagonal = S.diagonal()
    pairs = np.outer(diagonal, diagonal) > S * S
    return bool((diagonal > 0).all() and (pairs | np.eye(len(S), dtype=bool)).all())


def _equilibrated(S: Array) -> Array:
    """Rows and columns times powers of two, which bring the diagonal within a factor of four."""
    halves = [entry.bit_length() // 2 for entry in S.diagonal()]
    shifts = max(halves, default=0) - np.array(halves, dtype=object)
    return S << np.add.outer(shifts, shifts)


def _rounded(S: Array) -> Array:
    return (S / S.diagonal().max()).astype(float)


def _has_positive_pivots(S: Array) -> bool:
    """Sylvester's criterion, by Bareiss's elimination, whose pivots are the leading minors."""
    previous = 1
    while len(S) and (pivot := S[0, 0]) > 0:
        S, previous = (pivot * S[1:, 1:] - np.outer(S[0, 1:], S[0, 1:])) // previous, pivot
    return not len(S)


def inverse(matrix: Array) -> Array:
    """By Gauss and Jordan's elimination without fractions, in which every division is exact."""
    numerators, denominator = whole(matrix)
    size, previous = len(matrix), 1
    rows = np.hstack([numerators, np.eye(size, dtype=int).astype(object)])
    for k in range(size):
        if not (candidates := np.flatnonzero(rows[k:, 0])).size:
            raise np.linalg.LinAlgError("Singular matrix")
        rows[[k, k + candidates[0]]] = rows[[k + candidates[0], k]]
        pivot, rest = rows[k, 0], rows[k, 1:]
        rows, previous = (pivot * rows[:, 1:] - np.outer(rows[:, 0], rest)) // previous, pivot
        rows[k] = rest
    return rows * Fraction(denominator, previous)


def root_above(square: Fraction) -> float:
    """A float that is not below the square root."""
    scaled = square.numerator * square.denominator << 2 * _BITS
    return math.nextafter((math.isqrt(scaled) + 1) / (square.denominator << _BITS), math.inf)
