"""A free run plus a level and a coloured disturbance:  y = G u + level + (1 - c/z) / (1 - a/z) e.

One pole and one zero for each output describe white noise on top of a load that wanders or drifts. Both are
kept from 0 to 1: below that they would weight the highest frequencies, where a model is least right.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sysid_lr._typing import Array
from sysid_lr.estimation.predictors._filters import filtered
from sysid_lr.estimation.predictors._parametrisation import Parametrisation
from sysid_lr.estimation.predictors._realization import Realization
from sysid_lr.estimation.predictors._state_space import StateSpace
from sysid_lr.objectives._simulation_error import Experiment

OWN_TERMS = {"none": 0, "shared": 0, "each": 1, "trend": 2}  # of each experiment's level
_LARGEST_ZERO = 0.999  # the whitening filter must be stable
_TREND_UNIT = 1e-3  # a sample


@dataclass(eq=False)
class Disturbed(Parametrisation):
    """theta is the plant's, then the shared level, a and c. An experiment's own level follows its state."""

    plant: StateSpace
    level: str = "none"  # or "shared" by the experiments, one for "each", or for each a straight "trend"
    first_level: Array | float = 0.0
    colour: Array | None = None  # the rows a and c to start from; None for white noise
    fits_colour: bool = True  # else it stays as given

    takes_stacks = True

    def __post_init__(self) -> None:
        self._ny, self._size = len(self.plant.initial.C), len(self.plant.start)
        colour = np.zeros((2, self._ny)) if self.colour is None else self.colour
        self.start = np.concatenate([self.plant.start, np.zeros(self._ny) + self.first_level, colour.ravel()])
        self._own_terms = OWN_TERMS[self.level]
        self.local_size = self.plant.local_size + self._ny * self._own_terms
        highest = np.repeat([np.inf, 1, _LARGEST_ZERO], [self._size + self._ny, self._ny, self._ny])
        self.bounds = np.where(np.isfinite(highest), 0, -np.inf), highest

    def model(self, theta: Array) -> Realization:
        return self.plant.model(theta[: self._size])

    def colour_at(self, theta: Array) -> Array:
        return theta[self._size + self._ny :].reshape(2, -1)

    def shared_level(self, theta: Array) -> Array:
        return theta[self._size : self._size + self._ny]

    def free(self, theta: Array) -> Array:
        is_free = self.colour is not None and self.fits_colour
        flags = np.repeat([self.level == "shared", is_free, is_free], self._ny)
        return np.append(self.plant.free(theta[: self._size]), self._size + np.flatnonzero(flags))

    def projected(self, theta: Array) -> Array:
        return np.append(self.plant.projected(theta[: self._size]), super().projected(theta)[self._size :])

    def outward_normals(self, theta: Array) -> Array:
        of_poles = self.plant.outward_normals(theta[: self._size])
        return np.vstack(
            [np.hstack([of_poles, np.zeros((len(of_poles), 3 * self._ny))]), super().outward_normals(theta)]
        )

    def disturbance(self, theta: Array, local: Array, experiment: Experiment) -> Array:
        """What the free run and the level leave."""
        own = self.plant.local_size
        errors = self.plant.errors(theta[: self._size], local[..., :own], experiment)
        errors -= local[..., own : own + self._ny] if self._own_terms else self.shared_level(theta)
        if self.level == "trend":
            errors -= np.multiply.outer(np.arange(len(errors)) * _TREND_UNIT, local[..., own + self._ny :])
        return errors

    def errors(self, theta: Array, local: Array, experiment: Experiment) -> Array:
        disturbance = self.disturbance(theta, local, experiment).swapaxes(1, -1)
        return next(self._whitened(theta, iter([disturbance]))).swapaxes(1, -1)

    def jacobian(self, theta: Array, free: Array, local: Array, experiment: Experiment) -> Iterator[Array]:
        # With v the disturbance, e(t) = v(t) - a v(t-1) + c e(t-1).
        first, start = self._size + self._ny, 0  # of a and c
        blocks = self._whitened(theta, self._unwhitened(theta, free, local, experiment))
        if not (columns := np.flatnonzero(free >= first)).size:
            yield from blocks
            return
        v = self.disturbance(theta, local, experiment).swapaxes(1, -1)
        lagged, zeros = np.zeros((*v.shape, 2)), _polynomials(self.colour_at(theta)[1])
        lagged[1:, ..., 0], lagged[1:, ..., 1] = v[:-1], -next(self._whitened(theta, iter([v[:-1].copy()])))
        sources = next(filtered(np.ones((self._ny, 1)), zeros, [lagged]))
        for block in blocks:
            span = slice(start, start := start + len(block))
            for column in columns:
                kind, output = divmod(free[column] - first, self._ny)
                block[:, output, ..., column] = sources[span, output, ..., kind]
            yield block

    def _unwhitened(self, theta: Array, free: Array, local: Array, experiment: Experiment) -> Iterator[Array]:
        """The Jacobian of the free run and the level, with zeros in the columns of a and c."""
        size, own, start = self._size, self.plant.local_size, 0
        positions = np.full(len(free) + self.local_size, -1)
        positions[: len(free) + own] = np.append(np.where(free < size, free, -1), size + np.arange(own))
        for block in self.plant.columns(theta[:size], positions, local[..., :own], experiment):
            for output in range(self._ny):
                columns = block[:, output].T
                if self._own_terms:
                    columns[len(free) + own + output] = 1.0
                else:
                    columns[np.flatnonzero(free == size + output)] = 1.0
                if self.level == "trend":
                    columns[output - self._ny] = (start + np.arange(len(block))) * _TREND_UNIT
            start += len(block)
            yield block

    def _whitened(self, theta: Array, blocks: Iterator[Array]) -> Iterator[Array]:
        if self.colour is None:
            return blocks
        poles, zeros = self.colour_at(theta)
        return filtered(_polynomials(poles), _polynomials(zeros), blocks)


def _polynomials(roots: Array) -> Array:
    polynomials = np.ones((len(roots), 2))
    polynomials[:, 1] = -roots
    return polynomials
