"""Linear matrix inequalities that are written as functions of their unknowns."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sparse

from sysid_lr._typing import Array
from sysid_lr.solver._cone import Cone
from sysid_lr.sos._gram import upper_triangle


def cone_of(inequality: Callable[[Array], Array], unknowns: int) -> Cone:
    """The points at which an affine function onto symmetric matrices is positive definite."""
    constant = upper_triangle(inequality(np.zeros(unknowns)))
    slopes = [upper_triangle(inequality(unit)) - constant for unit in np.eye(unknowns)]
    return Cone(constant, sparse.csc_array(np.transpose(slopes)))
