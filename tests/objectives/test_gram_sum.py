import numpy as np
import pytest

from sysid_lr._cores import using_cores
from sysid_lr.objectives import _hessian


@pytest.mark.parametrize("rows", [1, 4, 5, 20, 21, 83])
@pytest.mark.parametrize(("waiting", "room"), [(2048, 2**27), (3, 2**27), (2048, 1)])
def test_the_sum_is_the_dense_one_however_it_is_batched(rows, waiting, room, monkeypatch):
    monkeypatch.setattr(_hessian, "_MOST_WAITING_ROWS", waiting)
    monkeypatch.setattr(_hessian, "_BYTES_AT_ONCE", room)
    matrix, totals = np.random.default_rng(0).standard_normal((rows, 5)), []
    for cores in (1, 3):
        with using_cores(cores):
            gram = _hessian.GramSum(5)
            for row in matrix:
                gram.add(row)
            totals.append(gram.total())
    np.testing.assert_allclose(totals[0], 2 * matrix.T @ matrix, atol=1e-12)
    assert (totals[0] == totals[1]).all()
