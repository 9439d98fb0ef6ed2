"""Each convex method as a cost, a cone and a strictly feasible start."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse

from sysid_lr._typing import Array
from sysid_lr.objectives._equation_error import EquationError
from sysid_lr.objectives._lagrangian import LagrangianBound
from sysid_lr.objectives._record import Record
from sysid_lr.objectives._robust_error import RobustError
from sysid_lr.solver._cone import Cone
from sysid_lr.solver._costs import Composed, restricted
from sysid_lr.solver._feasibility import interior_point
from sysid_lr.solver._problem import Cost
from sysid_lr.sos._gram import symmetric, upper_triangle
from sysid_lr.sos._stable_set import StableSet, stable_set
from sysid_lr.sos._structure import Coefficients, Structure


class Problem(NamedTuple):
    cost: Cost
    cone: Cone
    start: Array
    coefficients: Callable[[Array], Coefficients]


def bound_problem(structure: Structure, records: list[Record], robust: bool) -> Problem:
    """LR or RIE over the stable set, whose unknowns these are."""
    stable = stable_set(structure)
    cost = RobustError(structure, records) if robust else LagrangianBound(structure, records)
    free = np.concatenate([structure.free, np.arange(structure.size, cost.size)])
    start = _inside(stable, 0.01 if robust else 0.1)  # RIE grows with the square of what e has beyond P
    return Problem(restricted(cost, free), Cone(stable.constant, stable.matrix), start, stable.coefficients)


def equation_error_problem(structure: Structure, records: list[Record], least: Array) -> Problem:
    """Subject to E + E' >= 2 * least. Without that floor, shrinking e to zero would win."""
    well_posed = stable_set(structure, False)
    metric = np.arange(well_posed.size)[well_posed.metric]
    others = np.setdiff1d(np.arange(well_posed.size), metric)
    cone = Cone(well_posed.matrix[:, metric] @ upper_triangle(2 * least), well_posed.matrix[:, others])
    # Any point of the set with P = I will do, as `least` is at most I and the set is a cone.
    start = 2 * _inside(well_posed)[others] if structure.is_full else _found(cone)
    cost = restricted(EquationError(structure, records, np.linalg.inv(least)), structure.free)
    return Problem(cost, cone, start, lambda point: structure.expand(point[: cost.size]))


def stable_subspace_problem(structure: Structure, records: list[Record], least: Array) -> Problem:
    """Lacy and Bernstein: equation error with E = P = P', given [[P, F'], [F, P]] > 0 and P > least."""
    order, pairs = structure.order, structure.order * (structure.order + 1) // 2
    to_square = np.array([symmetric(unit).ravel() for unit in np.eye(pairs)]).T
    expansion = sparse.csc_array(sparse.block_diag([to_square, sparse.identity(structure.size - order**2)]))

    def coefficients(point: Array) -> Coefficients:
        return structure.split(expansion @ point)

    def constraint(point: Array) -> Array:
        P, F, _ = structure.state_part(coefficients(point))
        return np.block([[P, F.T, 0 * P], [F, P, 0 * P], [0 * P, 0 * P, P]])

    units = np.eye(expansion.shape[1])
    matrix = sparse.csc_array(np.array([upper_triangle(constraint(unit)) for unit in units]).T)
    cone = Cone(upper_triangle(np.kron(np.diag([0, 0, -1]), least)), matrix)
    start = upper_triangle(2 * np.eye(order)) @ units[:pairs]
    return Problem(
        Composed(EquationError(structure, records, np.linalg.inv(least)), expansion),
        cone,
        start,
        coefficients,
    )


def _inside(stable: StableSet, ratio: float = 0.1) -> Array:
    """`ratio` is that of each odd power in e to the one before."""
    structure = stable.structure
    if structure.is_full:
        return stable.radial_point(
            [ratio**k for k in range(structure.degrees.e // 2 + 1)], np.eye(structure.order)
        )
    return _found(Cone(stable.constant, stable.matrix))


def _found(cone: Cone) -> Array:
    if (point := interior_point(cone)) is None:
        raise ValueError(
            "Terms: no model with these terms has a strict certificate. The highest terms of e must "
            "dominate the rest in every direction: give each state an odd power, such as x2**3 in equation 2."
        )
    return point
