"""The compiled product against NumPy's, on both sides of each width of a tile."""

import itertools
import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from sysid_lr._small_product import multiply, register

register()
compiled = numba.njit(lambda left, right, out: multiply(left, right, out))


def assert_products(product):
    random = np.random.default_rng(0)
    for rows, terms, columns in itertools.product([0, 1, 3, 4, 5, 9], [0, 1, 6], range(35)):
        left = random.standard_normal((terms + 2, 2 * rows + 2)).T[1:-1:2, ::-1][:, 1:-1]
        right, out = random.standard_normal((terms + 1, columns)), np.full((rows + 2, columns), 7.0)
        product(left, right, out[1:])
        np.testing.assert_allclose(out[1:-1], left @ right[:-1], atol=1e-14)
        assert (out[[0, -1]] == 7).all()


@pytest.mark.parametrize("product", [compiled, multiply], ids=["compiled", "interpreted"])
def test_any_shape_gives_numpys_product_and_touches_nothing_else(product):
    assert_products(product)


def test_a_processor_without_wide_vectors_gives_the_same():
    subprocess.run([sys.executable, __file__], env=os.environ | {"NUMBA_CPU_NAME": "generic"}, check=True)


@pytest.mark.parametrize("right", [np.ones((4, 8))[:, ::2], np.ones((4, 4), dtype=int), np.ones(4)])
def test_what_it_cannot_read_does_not_compile(right):
    with pytest.raises(numba.TypingError):
        compiled(np.ones((4, 4)), right, np.ones((4, 4)))


if __name__ == "__main__":
    assert_products(compiled)
