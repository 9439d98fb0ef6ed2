"""Compile the kernels of a nonlinear fit in another process, as Numba compiles on one thread at a time."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from sysid_lr._cores import available_cores
from sysid_lr._kernel import has_cache
from sysid_lr.objectives import _trajectory
from sysid_lr.objectives._polynomial import PolynomialDynamics
from sysid_lr.objectives._simulation_error import Experiment, SimulationError
from sysid_lr.sos._structure import Structure


@contextmanager
def compiling_meanwhile() -> Iterator[None]:
    """The kernels are in the cache when the block has ended. If that fails, they compile on first use."""
    if has_cache(_trajectory._solve) or available_cores() == 1:
        yield
        return
    root = Path(__file__).parents[2]  # from where `-m` finds this very package
    with subprocess.Popen([sys.executable, "-m", __name__], cwd=root, stderr=subprocess.DEVNULL):
        yield


def _compile() -> None:
    structure = Structure.polynomial(2, 1, 1, (3, 2, 2))
    coefficients = structure.expand(np.zeros(structure.size))
    coefficients.e[:, :2] = np.eye(2)
    cost = SimulationError(structure, [Experiment.of(np.ones((9, 1)), np.ones((9, 1)))], PolynomialDynamics)
    for _ in range(2):  # the second run starts from the first
        cost(np.append([0.0, 0.0], coefficients.flat())).derivatives()


if __name__ == "__main__":
    _compile()
