"""Compile the kernels of a nonlinear fit in another process, as Numba compiles on one thread at a time."""

import gc
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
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
def compiling_meanwhile() -> Iterator[Callable[[], object]]:
    """Gives a function that waits until the kernels are cached. If that fails, they compile on first use."""
    if has_cache(_trajectory._solve) or available_cores() == 1:
        yield lambda: None
        return
    root = Path(__file__).parents[2]  # from where `-m` finds this very package
    with subprocess.Popen([sys.executable, "-m", __name__], cwd=root, stderr=subprocess.DEVNULL) as process:
        try:
            yield process.wait
        finally:
            process.terminate()  # so that an error need not wait for it


def _compile() -> None:
    structure = Structure.polynomial(2, 1, 1, (3, 2, 2))
    coefficients = structure.expand(np.zeros(structure.size))
    coefficients.e[:, :2] = np.eye(2)
    cost = SimulationError(structure, [Experiment.of(np.ones((9, 1)), np.ones((9, 1)))], PolynomialDynamics)
    for _ in range(2):  # the second run starts from the first
        cost(np.append([0.0, 0.0], coefficients.flat())).derivatives()


if __name__ == "__main__":
    gc.disable()  # the compiler makes a great many objects, and this process is soon gone
    _compile()
    os._exit(0)  # freeing them would keep the demo waiting
