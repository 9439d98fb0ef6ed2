"""The parts of a Newton step that every search method shares."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from sysid_lr._lapack import cholesky
from sysid_lr._typing import Array
from sysid_lr.solver._cone import Cone, barrier
from sysid_lr.solver._problem import Cost, Evaluation

_SHIFTS = (1e-15, 1e-13, 1e-11, 1e-9, 1e-6)  # relative to the diagonal, tried in turn when rounding bites
# Far stricter than usual: a step that gains much less than promised has landed beside a pole of the cost,
# from where Newton's method only crawls.
_ARMIJO = 0.35
_HALVINGS = 30


class Stalled(Exception):
    """Rounding leaves no way to make progress from the current iterate."""


class Position(NamedTuple):
    """A strictly feasible point, with the Cholesky factor of S and the cost there."""

    point: Array
    lower: Array
    cost: Evaluation


def visit(cost: Cost, cone: Cone, point: Array) -> Position | None:
    lower = cone.factor(point)
    if lower is None:
        return None
    evaluation = cost(point[: cost.size])
    return Position(point, lower, evaluation) if np.isfinite(evaluation.value) else None


def padded(gradient: Array, size: int) -> Array:
    return np.concatenate([gradient, np.zeros(size - len(gradient))])


def triangular_inverse(lower: Array) -> Array:
    return lapack.dtrtri(lower, lower=True)[0]


def inverse_from(lower: Array) -> Array:
    """inv(S), from its Cholesky factor."""
    inverse = triangular_inverse(lower)
    return inverse.T @ inverse


class NewtonSystem:
    """The cost's Hessian plus the cone's curvature, factored in a buffer that is kept between steps."""

    def __init__(self, cone: Cone) -> None:
        self.cone = cone
        self._matrix = np.zeros((cone.size, cone.size))

    def factor(self, hessian: Array, weight: Array) -> None:
        matrix = self._matrix
        diagonal = matrix.reshape(-1)[:: len(matrix) + 1]
        for shift in _SHIFTS:
            self.cone.curvature(weight, hessian, out=matrix)
            diagonal *= 1 + shift
            diagonal[diagonal == 0] = 1.0  # an unknown that nothing depends on stays where it is
            if cholesky(matrix) and np.isfinite(diagonal).all():
                return
        raise Stalled

    def solve(self, right_side: Array) -> Array:
        lower = self._matrix.T  # two vector solves, as LAPACK's dpotrs is three times slower on one vector
        return blas.dtrsv(lower, blas.dtrsv(lower, right_side, lower=True), lower=True, trans=1)


class Merit(NamedTuple):
    """cost + weight * barrier."""

    cost: Cost
    cone: Cone
    weight: float
    pull: Array

    def at(self, position: Position) -> float:
        return position.cost.value + self.weight * barrier(position.lower, self.pull)

    def backtrack(self, start: Position, direction: Array, slope: float, length: float) -> Position:
        """Halve the step until it is feasible and the merit falls enough."""
        before = self.at(start)
        for _ in range(_HALVINGS):
            trial = visit(self.cost, self.cone, start.point + length * direction)
            if trial is not None and self.at(trial) < before + _ARMIJO * length * slope:
                return trial
            del trial  # its arrays grow with the record
            length /= 2
        raise Stalled
