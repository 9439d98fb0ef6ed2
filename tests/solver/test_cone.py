import numpy as np
import pytest
import scipy.sparse as sparse

from sysid_lr.solver._cone import Cone
from sysid_lr.sos._gram import symmetric


@pytest.mark.parametrize(("unknowns", "is_sparse"), [(200, False), (201, True)])
def test_the_map_and_its_adjoint_hold_in_either_storage(unknowns, is_sparse):
    random = np.random.default_rng(0)
    matrix = random.standard_normal((55, unknowns)) * (random.random((55, unknowns)) < 0.1)
    cone = Cone(np.zeros(55), sparse.csc_array(matrix))
    point, weight = random.standard_normal(unknowns), symmetric(random.standard_normal(55))
    assert sparse.issparse(cone._matrix) == is_sparse
    np.testing.assert_allclose(cone.along(point), symmetric(matrix @ point), atol=1e-8)
    assert cone.adjoint(weight) @ point == pytest.approx(np.vdot(weight, symmetric(matrix @ point)))
