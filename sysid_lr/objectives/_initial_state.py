"""The initial state from which an implicit model follows measured outputs best."""

import numpy as np
import scipy.optimize

from sysid_lr._typing import Array
from sysid_lr.objectives._dynamics import Dynamics

_FIRST_WINDOW = 256
_FORGOTTEN = 1e-4
_SETTLING = 500  # samples of a held input, which bring the state near its equilibrium
_GUESSES_PER_RUN = 8
_DESCENTS = 2


class Window:
    """Least squares on the errors times `weight`, over the first samples of a record."""

    def __init__(self, model: Dynamics, driving: Array, y: Array, weight: Array) -> None:
        self._model, self._driving, self._y, self._weight = model, driving, y, weight
        self.length = len(y)

    def states(self, start: Array) -> Array:
        return self._model.simulate(self._driving, start)[1]

    def _errors(self, start: Array) -> Array:
        errors = ((self._model.simulate(self._driving, start)[0] - self._y) @ self._weight.T).ravel()
        return np.where(np.abs(errors) < 1e50, errors, 1e50)  # a model without a certificate can diverge

    def error(self, start: Array) -> float:
        return float(np.linalg.norm(self._errors(start)))

    def near(self, start: Array, steps: int = 60) -> Array:
        """The local minimum that a descent from `start` finds."""
        # Solved for the change, as the first trust region is as large as a nonzero start, however small.
        fit = scipy.optimize.least_squares(
            lambda change: self._errors(start + change), np.zeros(len(start)), gtol=1e-15, max_nfev=steps + 1
        )
        return start + fit.x


class InitialStateFit(Window):
    """The window of the samples that still depend on the initial state."""

    def __init__(self, model: Dynamics, u: Array, y: Array, weight: Array | None = None) -> None:
        structure, length = model.structure, _FIRST_WINDOW
        while length < len(y) and _remembers(model, structure.input_values(u[:length])):
            length *= 2
        weight = np.eye(structure.outputs) if weight is None else weight
        super().__init__(model, structure.input_values(u[:length]), y[:length], weight)

    def anywhere(self, known: Array) -> Array:
        """The best descent from states that the model is seen to visit, as the error has local minima."""
        centre = np.zeros(len(known))
        settled = self._model.simulate(np.repeat(self._driving[:1], _SETTLING, axis=0), centre)[1][-1]
        guesses = [known, centre, settled]
        for start in (known, settled):
            visited = self.states(start)
            guesses += list(visited[np.linspace(1, len(visited) - 1, _GUESSES_PER_RUN, dtype=int)])
        guesses = sorted((guess for guess in guesses if np.isfinite(guess).all()), key=self.error)
        return min(map(self.near, guesses[:_DESCENTS]), key=self.error)


def _remembers(model: Dynamics, driving: Array) -> bool:
    start = np.cos(np.arange(model.structure.order))
    ends = [model.simulate(driving, sign * start)[1][-1] for sign in (1, -1)]
    return not np.ptp(ends, axis=0).max() < _FORGOTTEN
