"""How far the outputs of a stable linear system can go while its inputs stay within intervals."""

from typing import Any

import numpy as np

from sysid_lr._typing import Array
from sysid_lr.models import _linear
from sysid_lr.models._exact import product, rational
from sysid_lr.models._fields import real_array
from sysid_lr.models._normal_form import Realization, input_normal, without_input_delays

_BLOCK, _BLOCKS = 512, 2048  # samples of the impulse response that are summed; a bound covers the rest
_NEGLIGIBLE = 1e-12
ALLOWANCE = 1e-9  # for the rounding of a sum of so many terms, relative to the sum of their sizes
_EPSILON = float(np.finfo(float).eps)


class Reach:
    """Runs from one state, as departures from that state and from a reference input.

    Each departure of an input adds its worst through the positive and the negative part of the impulse
    response. What the reference leaves unbalanced acts as one more input, a step.
    """

    def __init__(self, system: Realization, start: Array, reference: Array) -> None:
        A, B, C, D = system
        point = np.concatenate([start, reference])[:, None]
        drift = product(np.hstack([A, B]), point) - rational(start[:, None])
        self._reference, self._level = reference, product(np.hstack([C, D]), point)[:, 0].astype(float)
        A, B, C, D = input_normal(Realization(A, np.hstack([B, drift]), C, D)).rounded()

        self._rising, self._falling = np.maximum(D, 0), np.minimum(D, 0)
        self._lowest = self._highest = step = np.zeros(len(C))
        sizes = np.zeros(len(C))
        for _ in range(_BLOCKS * bool(len(A))):
            rows = _linear.observability(A, C, _BLOCK + 1)
            response, C = rows[:-1] @ B, rows[-1]
            self._rising += np.maximum(response[..., :-1], 0).sum(axis=0)
            self._falling += np.minimum(response[..., :-1], 0).sum(axis=0)
            steps = step + response[..., -1].cumsum(axis=0)
            step = steps[-1]
            self._lowest = np.minimum(self._lowest, steps.min(axis=0))
            self._highest = np.maximum(self._highest, steps.max(axis=0))
            sizes += np.linalg.norm(rows[:-1], axis=2).sum(axis=0)
            if (np.linalg.norm(C, axis=1) <= _NEGLIGIBLE * (1 - _norm(A)) * sizes).all():
                break

        # As |A| < 1, the rest of the response and each step's rounding die out as geometric series.
        rounding = 4 * (len(A) + 1) ** 1.5 * _EPSILON
        if not (decay := 1 - _norm(A) - rounding) > 0:
            raise ValueError(
                "No limit on the output could be proved: a pole lies within rounding of the unit circle. "
                "Sample the model more slowly."
            )
        unseen = (np.linalg.norm(C, axis=1) + rounding * sizes) / decay
        self._doubt = np.outer(unseen, np.linalg.norm(B, axis=0))

    def interval(self, low: Array, high: Array) -> tuple[Array, Array]:
        """That of each output at all times, for inputs between `low` and `high`."""
        down, up = np.minimum(low - self._reference, 0), np.maximum(high - self._reference, 0)
        below = self._lowest + self._rising @ down + self._falling @ up
        above = self._highest + self._rising @ up + self._falling @ down
        doubt = self._doubt @ np.append(np.maximum(up, -down), 1)
        doubt += ALLOWANCE * (np.abs(self._level) + above - below + doubt)
        return self._level + below - doubt, self._level + above + doubt


def _norm(A: Array) -> float:
    return float(np.linalg.svd(A, compute_uv=False).max(initial=0))


def input_limits(u_max: Any, inputs: int) -> Array:
    """One for each input, from what the user gave."""
    limits = real_array("u_max", u_max).ravel()
    if len(limits) not in (1, inputs):
        raise ValueError(
            f"u_max must be a number, or one for each of the {inputs} input(s), not {len(limits)}."
        )
    if (limits < 0).any():
        raise ValueError("u_max must not be negative: it is the limit on |u|.")
    return limits * np.ones(inputs)


def behind_delays(u_max: Array, x0: Array, delayed: Array) -> tuple[Array, Array]:
    """The limits of the inputs as they arrive, and the state without its delay lines.

    `delayed` names the input that each state delays, or is -1.
    """
    arriving = u_max.copy()
    np.maximum.at(arriving, delayed[delayed >= 0], np.abs(x0[delayed >= 0]))
    return arriving, x0[delayed < 0]


def linear_output_bound(system: Realization, u_max: Any, x0s: Array) -> Array:
    """A limit on each |y|, from any of the states in the rows of `x0s`."""
    u_max = input_limits(u_max, system.B.shape[1])
    system, delayed = without_input_delays(system)
    intervals = []
    for x0 in np.unique(x0s, axis=0):
        arriving, start = behind_delays(u_max, x0, delayed)
        intervals.append(Reach(system, start, 0 * u_max).interval(-arriving, arriving))
    return np.abs(intervals).max(axis=(0, 1))
