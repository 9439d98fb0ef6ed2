"""Time one default fit, and score it on fresh data. It runs under any release, for `speed.py`.

python benchmarks/default_fits.py case
"""

import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import datasets
import numpy as np
import scipy.linalg
from accuracy import free_run_errors
from datasets import Split

from sysid_lr import IdData, IdSS, lrest, sim

sys.path.append(str(Path(__file__).resolve().parents[1] / "examples" / "paper"))
from plants import spring


def resonances(order: int, experiments: int, samples: int) -> Split:
    """A random plant under white inputs, from random states, with 5% of noise."""
    rng, blocks = np.random.default_rng(0), []
    for angle in rng.uniform(0.05, 2.5, order // 2):
        rotation = [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]
        blocks.append(rng.uniform(0.7, 0.97) * np.array(rotation))
    plant = IdSS(
        scipy.linalg.block_diag(*blocks), *(rng.standard_normal(s) for s in [(order, 1), (1, order)]), 0
    )
    test = rng.standard_normal((5000, 1))
    response = sim(plant, test)
    inputs = list(rng.standard_normal((experiments, samples, 1)))
    outputs = [sim(plant, u, rng.standard_normal(order)) for u in inputs]
    for y in outputs:
        y += 0.05 * response.std() * rng.standard_normal(y.shape)
    response += 0.05 * response.std() * rng.standard_normal(response.shape)
    return Split(IdData(outputs, inputs, 1), [IdData(response, test, 1)])


def springs() -> Split:
    return Split(spring(0)[0], [spring(seed)[0] for seed in range(1, 6)])


CASES: dict[str, tuple[Callable[[], Split], Any, dict[str, Any]]] = {
    "Cascaded Tanks": (datasets.cascaded_tanks, [2, 3], {"Degree": "auto"}),
    "spring": (springs, 4, {"Degree": 3}),
    "Silverbox": (datasets.silverbox, 3, {"Degree": 5, "Feedthrough": True}),
    "linear, order 16": (lambda: resonances(16, 1, 20_000), 16, {}),
    "300 experiments": (lambda: resonances(4, 300, 60), 4, {}),
}
MEASURED = ("Cascaded Tanks", "Silverbox")


def warm_up() -> None:
    data = spring(0, 200)[0]
    lrest(data, 2, Degree=3, MaxIterations=2)
    lrest(data, 2)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    split, order, options = CASES[sys.argv[1]]
    training, tests = split()
    warm_up()
    start = time.perf_counter()
    model = lrest(training, order, **options)
    seconds = time.perf_counter() - start
    print(seconds, *(np.sqrt(np.mean(free_run_errors(model, test, 50)[50:] ** 2)) for test in tests))
