"""A proved limit on the l2 gain of a stable discrete linear system. The gain is below g if some P > 0 has

    | P  0     |   | A' |               | C' |
    | 0  g^2 I | - | B' | P [A  B]  -   | D' | [C  D]  >  0.

Floating point finds the peak of the frequency response, and P for a g just above it. Fractions check them.
"""

from fractions import Fraction

import numpy as np
import scipy.linalg

from sysid_lr._typing import Array
from sysid_lr.models._exact import is_positive_definite, product, rational
from sysid_lr.models._normal_form import Realization, input_normal, without_input_delays

_EXCESSES = 4e-7 * 4.0 ** np.arange(40)  # of g over the peak, tried in turn
_STEPS = 60


def linear_gain_bound(system: Realization) -> float:
    system = without_input_delays(system)[0]
    if _is_zero(system):
        return 0.0
    system = input_normal(system)
    A, B, C, D = rounded = system.rounded()
    peak = _peak_gain(rounded)
    of_states = _peak_gain(Realization(A, B, np.eye(len(A)), 0 * B)) or 1.0
    for excess in _EXCESSES:
        # A third of the excess pays for strictness in the states, and half for that in the inputs.
        scale = peak * (1 + excess / 2)
        slack = excess / (1 + excess) / 3 / of_states**2
        P = _storage(Realization(A, B, C / scale, D / scale), slack)
        gain = float(peak * (1 + excess))
        if P is not None and _proves(system, rational(P) * Fraction(scale) ** 2, gain):
            return gain
    raise ValueError(
        "No limit on the gain could be proved: a pole lies within rounding of the unit circle. "
        "Sample the model more slowly."
    )


def _is_zero(system: Realization) -> bool:
    A, B, C, D = system
    for _ in range(len(A)):
        if D.any():
            break
        D, B = product(C, B), product(A, B)
    return not D.any()


def _proves(system: Realization, P: Array, gain: float) -> bool:
    step, output = np.hstack(system[:2]), np.hstack(system[2:])
    supply = scipy.linalg.block_diag(P, np.diag([Fraction(gain) ** 2] * system.B.shape[1]))
    inequality = supply - product(step.T, P, step) - product(output.T, output)
    return is_positive_definite(P) and is_positive_definite(inequality)


def _peak_gain(system: Realization) -> float:
    """Bruinsma and Steinbuch's iteration: look between the frequencies at which the best so far is met."""
    A, B, C, D = system
    angles = np.append(np.angle(np.linalg.eigvals(A)), np.linspace(0, np.pi, len(A) + 2))
    peak = 0.0
    for _ in range(_STEPS):
        resolvents = np.exp(1j * angles)[:, None, None] * np.eye(len(A)) - A
        best = float(np.linalg.norm(C @ np.linalg.solve(resolvents, B[None]) + D, 2, axis=(1, 2)).max())
        if best <= peak * (1 + 1e-10):
            break
        peak = best
        edges = np.unique([0, np.pi, *_crossings(Realization(A, B, C / peak, D / peak))])
        angles = (edges[1:] + edges[:-1]) / 2
    return peak


def _crossings(system: Realization) -> Array:
    """Angles that include all those at which a singular value is 1. Spare ones do no harm."""
    A, B, C, D = system
    one, zero = np.eye(len(A)), 0 * A
    # In the state, the costate and the input.
    now = np.block(
        [[A, zero, B], [-C.T @ C, one, -C.T @ D], [-D.T @ C, 0 * B.T, np.eye(B.shape[1]) - D.T @ D]]
    )
    ahead = np.block([[one, zero, 0 * B], [zero, A.T, 0 * B], [0 * B.T, B.T, 0 * D.T @ D]])
    alpha, beta = scipy.linalg.eigvals(now, ahead, homogeneous_eigvals=True)
    return np.abs(np.angle(alpha * beta.conj()))


def _storage(system: Realization, slack: float) -> Array | None:
    """Newton's method on the Riccati equation for a gain of 1, with slack * I added to C'C."""
    A, B, C, D = system
    P = 0 * A
    with np.errstate(all="ignore"):
        for _ in range(_STEPS):
            R, cross = np.eye(B.shape[1]) - D.T @ D - B.T @ P @ B, B.T @ P @ A + D.T @ C
            if not np.isfinite(R).all() or scipy.linalg.lapack.dpotrf(R)[1]:
                return None
            worst = np.linalg.solve(R, cross)  # the input that gains most, as a feedback
            residual = A.T @ P @ A - P + C.T @ C + slack * np.eye(len(A)) + cross.T @ worst
            if np.linalg.norm(residual) < slack / 4:
                break
            P = P + _gramian(A + B @ worst, residual)
            P = (P + P.T) / 2
    return P if np.isfinite(P).all() else None


def _gramian(A: Array, total: Array) -> Array:
    """X = total + A'XA, by doubling. It overflows if A is unstable."""
    for _ in range(64):
        total, A = total + A.T @ total @ A, A @ A
        if not np.abs(A).max() > 1e-9:
            break
    return total
