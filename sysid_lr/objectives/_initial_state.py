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


class InitialStateFit:
    """Least squares on the errors times `weight`, over the samples that still depend on the initial state."""

    def __init__(self, model: Dynamics, u: Array, y: Array, weight: Array | None = None) -> None:
        structure = model.structure
        self._model, self._order = model, structure.order
        self._weight = np.eye(structure.outputs) if weight is None else weight
        window = _FIRST_WINDOW
        while window < len(y) and self._remembers(structure.input_values(u[:window])):
            window *= 2
        self._driving, self._y = structure.input_values(u[:window]), y[:window]

    def _states(self, start: Array, driving: Array) -> Array:
        return self._model.simulate(driving, start)[1]

    def _remembers(self, driving: Array) -> bool:
        ends = [self._states(sign * np.cos(np.arange(self._order)), driving)[-1] for sign in (1, -1)]
        return not np.ptp(ends, axis=0).max() < _FORGOTTEN

    def _errors(self, start: Array) -> Array:
        errors = ((self._model.simulate(self._driving, start)[0] - self._y) @ self._weight.T).ravel()
        return np.where(np.abs(errors) < 1e50, errors, 1e50)  # a model without a certificate can diverge

    def _error(self, start: Array) -> float:
        return float(np.linalg.norm(self._errors(start)))

    def near(self, start: Array, steps: int = 60) -> Array:
        """The local minimum that a descent from `start` finds."""
        # Solved for the change, as the first trust region is as large as a nonzero start, however small.
        fit = scipy.optimize.least_squares(
            lambda change: self._errors(start + change), np.zeros(self._order), gtol=1e-15, max_nfev=steps + 1
        )
        return start + fit.x

    def anywhere(self, known: Array) -> Array:
        """The best descent from states that the model is seen to visit, as the error has local minima."""
        centre = np.zeros(self._order)
        settled = self._states(centre, np.repeat(self._driving[:1], _SETTLING, axis=0))[-1]
        guesses = [known, centre, settled]
        for start in (known, settled):
            visited = self._states(start, self._driving)
            guesses += list(visited[np.linspace(1, len(visited) - 1, _GUESSES_PER_RUN, dtype=int)])
        guesses = sorted((guess for guess in guesses if np.isfinite(guess).all()), key=self._error)
        return min(map(self.near, guesses[:_DESCENTS]), key=self._error)
