import numpy as np
import pytest

from sysid_lr._cores import using_cores
from sysid_lr._lapack import cholesky


def definite(size):
    root = np.random.default_rng(0).standard_normal((size, 20))
    return root @ root.T + np.eye(size)


@pytest.mark.parametrize("size", [1, 799, 800, 1201])
def test_the_factor_is_numpys_and_the_same_on_any_number_of_cores(size):
    one, three = definite(size), definite(size)
    with using_cores(3):
        assert cholesky(three)
    assert cholesky(one) and (one == three).all()
    np.testing.assert_allclose(np.triu(one), np.linalg.cholesky(definite(size)).T, atol=1e-10)


@pytest.mark.parametrize("at", [0, -1])
def test_an_indefinite_tile_is_reported(at):
    matrix = definite(800)
    matrix[at, at] = -1
    assert not cholesky(matrix)
