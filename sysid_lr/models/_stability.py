"""Proofs of stability for linear models that carry no certificate of their own."""

import contextlib
from collections.abc import Iterable, Iterator
from fractions import Fraction

import numpy as np
import scipy.linalg
import scipy.sparse.csgraph

from sysid_lr._typing import Array
from sysid_lr.models._certificate import Certificate, refusal
from sysid_lr.models._exact import exact_margin, inverse, product, rational, whole
from sysid_lr.models._normal_form import Realization, input_normal

_UNSTABLE = "the model has a pole on or beyond the edge of stability. Fit with EnforceStability=True."
_LARGEST_EXACT = 12  # states in one block; the exact test takes a time that grows with their sixth power


def certify_denominators(denominators: Iterable[Array], continuous: bool, exact: bool = False) -> Certificate:
    """Each is in falling powers of z or s. The test is always exact; `exact` makes the verdict say so."""
    margins = (_margin([Fraction(value) for value in entry], continuous) for entry in denominators)
    return _verdict(min(margins, default=1.0), exact)


def certify_dynamics(A: Array, continuous: bool, exact: bool = False) -> Certificate:
    """Each block of the triangular form of A is proved apart, so that a delay line costs nothing."""
    count, owners = scipy.sparse.csgraph.connected_components(A != 0, connection="strong")
    blocks = (A[np.ix_(owners == k, owners == k)] for k in range(count))
    margins = (_block_margin(block, continuous, exact) for block in blocks)
    return _verdict(min(margins, default=1.0), exact)


def _verdict(margin: float, exact: bool) -> Certificate:
    return Certificate(True, margin, exact=exact) if margin > 0 else refusal(_UNSTABLE, margin, exact)


def _block_margin(A: Array, continuous: bool, exact: bool) -> float:
    """A Lyapunov function is quick, but clustered poles can defeat the search for one."""
    if len(A) > 1 and exact:
        if (decided := _inertia_margin(A, continuous)) is not None:
            return decided
    elif len(A) > 1 and ((margin := _lyapunov_margin(A, continuous)) > 0 or len(A) > _LARGEST_EXACT):
        return margin
    return _margin(_characteristic_polynomial(A), continuous)


def _margin(polynomial: list[Fraction], continuous: bool) -> float:
    """Positive if and only if all roots are stable: the least pivot of Routh's or of Jury's table."""
    least = Fraction(1)
    while not polynomial[0]:
        polynomial = polynomial[1:]
    while len(polynomial) > 1 and least > 0:
        first, second, last = polynomial[0], polynomial[1], polynomial[-1]
        if not continuous:
            least = min(least, 1 - abs(last / first))
            polynomial = [
                a - last / first * b for a, b in zip(polynomial[:-1], polynomial[:0:-1], strict=True)
            ]
        elif first * second <= 0:
            least = Fraction(0)
        else:
            rest = [*polynomial[1:], Fraction(0)]
            polynomial = [a - first / second * rest[k + 1] * (k % 2) for k, a in enumerate(rest[:-1])]
            # How much of each entry survives the elimination, which is free of the unit of time.
            least = min([least, *(new / old for new, old in zip(polynomial, rest, strict=False) if old)])
    return max(float(least), 1e-300) if least > 0 else float(least)


def _characteristic_polynomial(A: Array) -> list[Fraction]:
    """By Faddeev and LeVerrier, in whole numbers."""
    numerators, scale = whole(A)
    identity = np.eye(len(A), dtype=int).astype(object)
    coefficients, power = [1], 0 * identity
    for k in range(1, len(A) + 1):
        power = numerators @ (power + coefficients[-1] * identity)
        coefficients.append(-np.trace(power) // k)
    return [Fraction(value, scale**k) for k, value in enumerate(coefficients)]


def _lyapunov_margin(A: Array, continuous: bool) -> float:
    """Of P > 0 and its decrease along A, less an allowance for rounding."""
    A = scipy.linalg.matrix_balance(A, permute=False)[0]  # exact: powers of two
    poles = np.linalg.eigvals(A)
    if not (poles.real.max() < 0 if continuous else np.abs(poles).max() < 1):
        return 0.0
    with np.errstate(all="ignore"):
        P = _lyapunov_function(A, continuous)
        decrease = -(A.T @ P + P @ A) if continuous else P - A.T @ P @ A
    if not np.isfinite(decrease).all():
        return 0.0
    size, gain = np.linalg.norm(P), np.linalg.norm(A)
    bounds = size, size * (2 * gain if continuous else 1 + gain**2)
    least = (np.linalg.eigvalsh(part)[0] / bound for part, bound in zip((P, decrease), bounds, strict=True))
    return float(min(least) - 8 * len(A) * np.finfo(float).eps)


def _inertia_margin(A: Array, continuous: bool) -> float | None:
    """If x'Px falls along every run, A is stable if and only if P > 0. None where no such P is found."""
    with np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError, ValueError, OverflowError):
        for similar in _discrete_forms(A, continuous):
            P = _lyapunov_function(similar.astype(float), False)
            if (margin := exact_margin(rational(P) - product(similar.T, P, similar))) > 0:
                return min(margin, exact_margin(P))
    return None


def _discrete_forms(A: Array, continuous: bool) -> Iterator[Array]:
    """Matrices that are stable in discrete time exactly if A is stable, each better conditioned."""
    if continuous:
        speeds = np.abs(np.linalg.eigvals(A))
        shift = rational(np.sqrt(speeds.min() * speeds.max()) * np.eye(len(A)))
        A = product(inverse(shift - rational(A)), shift + rational(A))
    yield A
    yield input_normal(Realization(A, A[:, :0], A[:0], A[:0, :0])).A


def _lyapunov_function(A: Array, continuous: bool) -> Array:
    identity = np.eye(len(A))
    # Cayley's transform turns the discrete equation into a continuous one.
    generator = A if continuous else np.linalg.solve(A + identity, A - identity)
    P = scipy.linalg.solve_sylvester(generator.T, generator, -identity)
    return (P + P.T) / 2
