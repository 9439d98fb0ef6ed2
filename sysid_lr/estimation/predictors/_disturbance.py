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
        of_plant, of_level = np.split(local, [self.plant.local_size], axis=-1)
        errors = self.plant.errors(theta[: self._size], of_plant, experiment)
        if not self._own_terms:
            return errors - self.shared_level(theta)
        terms = np.moveaxis(of_level.reshape(*local.shape[:-1], -1, self._ny), -2, 0)
        return errors - (self._powers(len(errors)) @ terms.reshape(len(terms), -1)).reshape(errors.shape)

    def errors(self, theta: Array, local: Array, experiment: Experiment) -> Array:
        disturbance = self.disturbance(theta, local, experiment).swapaxes(1, -1)
        return next(self._whitened(theta, iter([disturbance]))).swapaxes(1, -1)

    def jacobian(self, theta: Array, free: Array, local: Array, experiment: Experiment) -> Iterator[Array]:
        # With v the disturbance, e(t) = v(t) - a v(t-1) + c e(t-1).
        own, ny, (samples, *stacked, _) = free[free < self._size], self._ny, experiment.y.shape
        kinds, outputs = np.divmod(free[len(own) :] - self._size, ny)
        powers = next(self._whitened(theta, iter([np.repeat(self._powers(samples)[:, None], ny, axis=1)])))
        powers = powers.reshape(samples, ny, *[1] * len(stacked), -1)
        sources = [powers[..., 0]]  # of the shared level, and then of a and c
        if kinds.any():
            v = self.disturbance(theta, local, experiment).swapaxes(1, -1)
            now = np.stack([v, -next(self._whitened(theta, iter([v])))], axis=-1)
            lagged, zeros = np.concatenate([0 * now[:1], now[:-1]]), _polynomials(self.colour_at(theta)[1])
            sources += list(np.moveaxis(next(filtered(np.ones((ny, 1)), zeros, [lagged])), -1, 0))
        blocks = self.plant.jacobian(
            theta[: self._size], own, local[..., : self.plant.local_size], experiment
        )
        start, levels = 0, len(free) + self.plant.local_size
        for block in self._whitened(theta, blocks):
            span, whole = (
                slice(start, start := start + len(block)),
                np.empty((*block.shape[:-1], len(free) + self.local_size)),
            )
            whole[..., : len(own)], whole[..., len(free) : levels] = (
                block[..., : len(own)],
                block[..., len(own) :],
            )
            whole[..., len(own) : len(free)] = whole[..., levels:] = 0.0
            for column, (kind, output) in enumerate(zip(kinds, outputs, strict=True), len(own)):
                whole[:, output, ..., column] = sources[kind][span, output]
            for output in range(ny):
                whole[:, output, ..., levels + output :: ny] = powers[span, output, ..., : self._own_terms]
            yield whole

    def _powers(self, samples: int) -> Array:
        """A constant, and the time for a trend."""
        return np.vander(np.arange(samples) / 1000, max(self._own_terms, 1), increasing=True)

    def _whitened(self, theta: Array, blocks: Iterator[Array]) -> Iterator[Array]:
        if self.colour is None:
            return blocks
        poles, zeros = self.colour_at(theta)
        return filtered(_polynomials(poles), _polynomials(zeros), blocks)


def _polynomials(roots: Array) -> Array:
    return np.column_stack([np.ones(len(roots)), -roots])
