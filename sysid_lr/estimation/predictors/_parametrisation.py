"""What a model structure tells the prediction-error minimiser."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sysid_lr._typing import Array
from sysid_lr.objectives._simulation_error import Experiment


class Parametrisation:
    """A vector of parameters, `theta`, mapped to a predictor.

    Each experiment also has `local_size` parameters of its own, such as its initial state. A subclass sets
    `start`, and supplies `model`, `errors` and `jacobian`; the rest has defaults.
    """

    start: Array
    local_size = 0
    # Whether `errors` and `jacobian` also take a `Stack`, with a row of `local` for each of its experiments.
    # Those then have an axis before the last one of each result.
    takes_stacks = False
    bounds: tuple[Any, Any] = (-np.inf, np.inf)
    prior: Any = 0.0  # the precision of a normal prior about zero, for all the parameters or for each
    # A column of the Jacobian below this share of the largest is taken as rounding error. With 0, theta may
    # have any units, but a parameter without effect must give exact zeros.
    least_effect = 1e-11

    def model(self, theta: Array) -> Any:
        raise NotImplementedError

    def errors(self, theta: Array, local: Array, experiment: Experiment) -> Array:
        """The outputs less their predictions, one row a sample."""
        raise NotImplementedError

    def jacobian(self, theta: Array, free: Array, local: Array, experiment: Experiment) -> Iterator[Array]:
        """d prediction / d [theta[free], local], in successive blocks indexed (time, output, column)."""
        raise NotImplementedError

    def free(self, theta: Array) -> Array:
        """The positions of the parameters that a step from here may change."""
        return np.arange(len(theta))

    def admits(self, theta: Array) -> bool:
        return True

    def projected(self, theta: Array) -> Array:
        """A nearby point within the constraints."""
        return np.clip(theta, *self.bounds)

    def outward_normals(self, theta: Array) -> Array:
        """For each constraint that holds with equality, the direction that breaks it fastest: one a row."""
        signs = np.subtract(theta >= self.bounds[1], theta <= self.bounds[0], dtype=float)
        return np.diag(signs)[signs != 0] if signs.any() else np.zeros((0, len(theta)))
