import gc
import os
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

plt.switch_backend("Agg")


def pytest_collection_finish():
    gc.freeze()  # else every full collection walks through all the tests and libraries


@pytest.fixture(scope="session")
def measured():
    """The folder of public measured data, which is not part of the repository."""
    folder = Path(os.environ.get("SYSID_LR_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("no measured data: set SYSID_LR_DATA to its folder (docs/accuracy.md lists the files)")
    return folder


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")
