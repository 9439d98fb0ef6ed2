"""The initial state of a model that may never forget it, as one with hysteresis or a limit cycle does not.

Over a long record the error has a local minimum for each branch and each phase. So rival starts are fitted
to a short window. As it grows they are compared again and the best is refitted, until only one is left and
its small errors have died out.
"""

import numpy as np

from sysid_lr._typing import Array
from sysid_lr.objectives._dynamics import Dynamics
from sysid_lr.objectives._initial_state import Window

_FIRST_WINDOW, _GROWTH = 4, 4  # samples for each state, and the factor from one window to the next
_RIVALS = 6
_FIRST_STEPS, _LATER_STEPS = 30, 10
_NUDGE, _FORGOTTEN = 1e-4, 1e-8
_SAME = 1e-3  # runs that end a window this near each other, in scaled units, have merged


def lasting_start(dynamics: Dynamics, u: Array, y: Array, weight: Array, guesses: Array) -> Array:
    """Least squares on the errors times `weight`. `guesses` has a row for each state to set out from."""
    driving, length = dynamics.structure.input_values(u), _FIRST_WINDOW * guesses.shape[1]
    window = _Window(dynamics, driving[:length], y[:length], weight)
    visited = np.vstack([window.states(guess) for guess in guesses])
    ranked = sorted(visited[np.isfinite(visited).all(axis=1)], key=window.error)
    fitted = [window.near(start, _FIRST_STEPS) for start in [*ranked[:_RIVALS], *window.distinct(ranked)]]
    # A start stays in the running beside its descent, which may leave a branch that does not show yet.
    rivals = [*fitted, *guesses]
    while window.length < len(y) and (len(rivals) > 1 or window.remembers(rivals[0])):
        length *= _GROWTH
        window = _Window(dynamics, driving[:length], y[:length], weight)
        rivals = window.distinct(rivals)
        rivals = window.distinct([window.near(rivals[0], _LATER_STEPS), *rivals])
    return min(rivals, key=window.error)


class _Window(Window):
    """One in which rival starts are told apart."""

    def remembers(self, start: Array) -> bool:
        nudged = start + _NUDGE * np.cos(np.arange(len(start)))
        return bool(np.abs(self.states(nudged)[-1] - self.states(start)[-1]).max() > _FORGOTTEN)

    def distinct(self, starts: list[Array]) -> list[Array]:
        """The best few whose runs have not merged with that of a better one."""
        kept: list[tuple[Array, Array]] = []
        for start in sorted(starts, key=self.error):
            end = self.states(start)[-1]
            if not kept or all(np.abs(end - other).max() > _SAME for _, other in kept):
                kept.append((start, end))
            if len(kept) == _RIVALS:
                break
        return [start for start, _ in kept]
