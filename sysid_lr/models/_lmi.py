"""Linear matrix inequalities that are written as functions of their unknowns."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sparse

from sysid_lr._typing import Array
from sysid_lr.solver._cone import Cone
from sysid_lr.solver._costs import Quadratic
from sysid_lr.solver._feasibility import interior_point
from sysid_lr.solver._minimise import minimise
from sysid_lr.solver._primal_dual import primal_dual
from sysid_lr.solver._problem import Status, Tolerance
from sysid_lr.sos._gram import upper_triangle

_MAX_ITERATIONS = 100


def cone_of(inequality: Callable[[Array], Array], unknowns: int) -> Cone:
    """The points at which an affine function onto symmetric matrices is positive definite."""
    constant = upper_triangle(inequality(np.zeros(unknowns)))
    slopes = [upper_triangle(inequality(unit)) - constant for unit in np.eye(unknowns)]
    return Cone(constant, sparse.csc_array(np.transpose(slopes)))


def interior_ray(inequality: Callable[[Array], Array], unknowns: int) -> Array | None:
    """A point of size 1 at which a linear function is positive definite, if one is found."""
    point = interior_point(cone_of(inequality, unknowns))
    return None if point is None else point / np.abs(point).max()


def descent(cone: Cone, slope: Array, start: Array, tolerance: float) -> Array:
    """The point of the cone with the least `slope @ point`. A start that is not inside is given back."""
    if cone.factor(start) is None:
        return start
    cost = Quadratic(np.zeros(cone.size), 0.0, slope, np.zeros((cone.size, cone.size)))
    step, status = minimise(cost, cone, start, primal_dual, Tolerance(tolerance), _MAX_ITERATIONS)
    if status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    return step.point
