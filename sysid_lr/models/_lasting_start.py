"""The initial state of a model that may never forget it, as one with hysteresis or a limit cycle does not.

Over a long record the error has a local minimum for each branch and each phase. So rival starts are fitted
to a short window, which grows, and they are compared on all of it until the record ends.
"""

import numpy as np
import scipy.optimize

from sysid_lr._typing import Array
from sysid_lr.objectives._dynamics import Dynamics

_FIRST_WINDOW, _GROWTH = 64, 4
_RIVALS = 6
_FIRST_STEPS, _LATER_STEPS = 30, 5
_VISITS = [1, 2, 4, 8, 16, 32, -1]  # the samples of a run whose states serve as guesses too
_NUDGE, _FORGOTTEN = 1e-4, 1e-8
_SAME = 1e-3  # runs that end a window this near each other, in scaled units, have merged


def lasting_start(dynamics: Dynamics, u: Array, y: Array, weight: Array, guesses: Array) -> Array:
    """Least squares on the errors times `weight`. `guesses` has a row for each state to set out from."""
    driving = dynamics.structure.input_values(u)
    window = _Window(dynamics, driving[:_FIRST_WINDOW], y[:_FIRST_WINDOW], weight)
    visited = np.vstack([guesses, *(window.states(guess).take(_VISITS, 0, mode="wrap") for guess in guesses)])
    ranked = sorted(visited[np.isfinite(visited).all(axis=1)], key=window.error)
    chosen = [*ranked[:_RIVALS], *window.distinct(ranked)]
    rivals = [window.descend(start, _FIRST_STEPS) for start in np.unique(chosen, axis=0)]
    while True:
        rivals = window.distinct(sorted(rivals, key=window.error))
        if window.length == len(y):
            return rivals[0]
        # Later samples can move only the starts whose small errors last, but they may tell any two apart.
        are_open = [window.remembers(start) for start in rivals]
        if are_open == [False]:
            return rivals[0]
        length = window.length * _GROWTH
        window = _Window(dynamics, driving[:length], y[:length], weight)
        rivals = [
            window.descend(start, _LATER_STEPS) if is_open else start
            for start, is_open in zip(rivals, are_open, strict=True)
        ]


class _Window:
    """The first samples of the record."""

    def __init__(self, dynamics: Dynamics, driving: Array, y: Array, weight: Array) -> None:
        self._dynamics, self._driving, self._y, self._weight = dynamics, driving, y, weight
        self.length = len(y)

    def states(self, start: Array) -> Array:
        return self._dynamics.simulate(self._driving, start)[1]

    def _errors(self, start: Array) -> Array:
        errors = (self._dynamics.simulate(self._driving, start)[0] - self._y) @ self._weight.T
        return np.nan_to_num(errors.ravel(), nan=1e50).clip(
            -1e50, 1e50
        )  # without a certificate it can diverge

    def error(self, start: Array) -> float:
        return float(np.linalg.norm(self._errors(start)))

    def descend(self, start: Array, steps: int) -> Array:
        search = scipy.optimize.least_squares(
            lambda change: self._errors(start + change), 0 * start, gtol=1e-15, max_nfev=steps + 1
        )
        return start + search.x

    def remembers(self, start: Array) -> bool:
        nudged = start + _NUDGE * np.cos(np.arange(len(start)))
        return bool(np.abs(self.states(nudged)[-1] - self.states(start)[-1]).max() > _FORGOTTEN)

    def distinct(self, ranked: list[Array]) -> list[Array]:
        """The first few whose runs have not merged with that of an earlier one."""
        kept: list[tuple[Array, Array]] = []
        for start in ranked:
            end = self.states(start)[-1]
            if not kept or all(np.abs(end - other).max() > _SAME for _, other in kept):
                kept.append((start, end))
            if len(kept) == _RIVALS:
                break
        return [start for start, _ in kept]
