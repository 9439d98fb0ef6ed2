"""The speed and memory of whole, warm calls, as ratios within one run. Keep the machine otherwise idle.

python benchmarks/speed.py [part ...]

The part `clarabel` needs the test extra. `jax` needs jax-sysid 1.1.0, which conflicts with that extra.
`release` and `first` install release 1 under build/, from the history of this checkout.
"""

import contextlib
import importlib.util
import io
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any
from unittest import mock

import control
import datasets
import numpy as np
from accuracy import random_system
from default_fits import CASES, MEASURED, spring
from releases import first_release, output
from scipy.linalg import blas, lapack
from tables import chosen_parts, header, row, seconds
from threadpoolctl import threadpool_limits

from sysid_lr import IdData, IdSS, SysIdWarning, lrest, n4sid_states, sim
from sysid_lr.estimation.certified import _refinement

ROUNDS = 3
CONVEX = {"Refine": False, "Offset": False, "Feedthrough": True}


def in_fresh_process(code: str, **environment: str) -> float:
    """The number that the code prints."""
    return float(output("-c", code, **environment))


def in_alternation(*calls: Callable[[], Any], rounds: int) -> np.ndarray:
    """The median seconds of each call. The machine's speed wanders, and this gives each the same of it."""
    return np.median([[seconds(call, 1) for call in calls] for _ in range(rounds)], axis=0)


def release() -> None:
    def fit(name: str, copies: int = 1, **run: str) -> np.ndarray:
        """The seconds and the test errors, from that many processes at once."""
        with ThreadPoolExecutor(copies) as pool:
            printed = pool.map(lambda _: output("default_fits.py", name, **run).split(), range(copies))
        return np.array(list(printed), dtype=float).mean(axis=0)

    one_core, ratios = {"OMP_NUM_THREADS": "1"}, []
    runs: list[Any] = [{"python": first_release()}, {}, one_core, {"copies": 2, **one_core}]
    for name in CASES:
        if name in MEASURED and not datasets.FOLDER.is_dir():
            row(name, "skipped: needs the benchmark data")
            continue
        old, new, single, pair = np.median(
            [[fit(name, **run) for run in runs] for _ in range(ROUNDS)], axis=0
        )
        ratios.append([old[0] / new[0], old[0] / single[0], single[0] / new[0], 2 * single[0] / pair[0]])
        errors = " / ".join(f"{ratio:.3f}" for ratio in new[1:] / old[1:])
        times = f"{old[0]:.1f} s, now {new[0]:.1f} s, on one core {single[0]:.1f} s"
        row(name, f"{ratios[-1][0]:.1f} times as fast ({times}); test error times {errors}")
    faster, on_one, by_cores, by_processes = np.exp(np.log(ratios).mean(axis=0))
    row("their geometric mean", f"{faster:.2f} times as fast, and {on_one:.2f} on one core")
    row("two cores against one, on those", f"{by_cores:.2f} times")
    row("the most that the machine gives: two separate fits at once", f"{by_processes:.2f} times")


def spring_fit(degree: Any, samples: int = 1000, seed: int = 0) -> Callable[[], Any]:
    data, states = spring(seed, samples)
    return partial(lrest, data, 4, Degree=degree, States=states, **CONVEX)


def floor(rows: int, coefficients: int, unknowns: int) -> float:
    """One rank-k update and one Cholesky factorisation, on one thread."""
    tall = np.random.default_rng(0).standard_normal((rows, coefficients))
    copies = [np.asfortranarray(np.eye(unknowns) + 1) for _ in range(3)]
    with threadpool_limits(1):
        updates = in_alternation(lambda: blas.dsyrk(1.0, tall.T), rounds=3)
        factors = in_alternation(lambda: lapack.dpotrf(copies.pop(), overwrite_a=True, clean=False), rounds=3)
    return float(updates[0] + factors[0])


def floors() -> None:
    for degree, coefficients in (((3, 3, 1), 201), ((5, 3, 1), 645)):
        fits = [spring_fit(degree, seed=seed) for seed in range(3)]
        reports = [fit().Report for fit in fits]
        pairs = [(seconds(fit, 1), floor(4000, coefficients, reports[0].Unknowns)) for fit in fits * 3]
        ratio, steps = np.median(np.divide(*np.transpose(pairs))), np.mean([r.Iterations for r in reports])
        result = f"{ratio:.1f} floors ({np.median(pairs, axis=0)[0]:.3g} s, {steps:.1f} steps)"
        row(f"convex solve, degree {degree}", result)


def refinement() -> None:
    """Each search of a fit is timed, and those of its largest structure count."""
    data, minimise = spring(0, 10_000)[0], _refinement.minimise
    searches: dict[tuple[int, int], list[tuple[float, float]]] = {}

    def timed(cost: Any, cone: Any, *arguments: Any) -> Any:
        start, solution = time.perf_counter(), minimise(cost, cone, *arguments)
        spent, sizes = time.perf_counter() - start, (len(cost.structure.free), cone.size)
        searches.setdefault(sizes, []).append((spent, solution.step.iteration * floor(len(data), *sizes)))
        return solution

    for order, options in (
        (4, {"Degree": 3}),
        (2, {"Degree": 3}),
        (4, {"Family": "network", "Units": 12}),
        (4, {"Family": "network", "Units": 4}),
    ):
        searches.clear()
        with mock.patch.object(_refinement, "minimise", timed):
            lrest(data, order, Threads=1, MaxIterations=20, **options)
        (spent, least), coefficients = np.sum(searches[max(searches)], axis=0), max(searches)[0]
        name = f"{options['Units']} units" if "Units" in options else "degree 3"
        row(
            f"refinement step, order {order}, {name}",
            f"{spent / least:.1f} floors ({coefficients} coefficients)",
        )


def robust() -> None:
    for degree in (1, (3, 3, 1)):
        fits = [partial(spring_fit(degree, seed=seed), Method=m) for m in ("lr", "rie") for seed in range(3)]
        steps = np.reshape([fit().Report.Iterations for fit in fits], (2, -1)).mean(axis=1)
        lr, rie = in_alternation(*fits, rounds=3).reshape(2, -1).sum(axis=1)
        result = f"{rie / lr:.2f} times the time ({steps[1]:.1f} and {steps[0]:.1f} steps)"
        row(f"RIE against LR, degree {degree}", result)


def clarabel() -> None:
    from lifted_sdp import minimise_bound

    data, states = spring(0, 400)
    fit = partial(lrest, data, 4, States=states, OutputWeight=1, **CONVEX)
    bound, theirs = minimise_bound(data.u, data.y, states, 1)
    ours, difference = seconds(fit, repeats=9), abs(fit().Report.Bound / bound - 1)
    result = (
        f"{theirs / ours:.0f} times faster ({ours:.3f} s and {theirs:.2f} s; optima {difference:.0e} apart)"
    )
    row("linear, order 4, T = 400, against Clarabel", result)


def jax_fit(training: IdData, order: int) -> None:
    from jax_sysid.models import LinearModel

    model = LinearModel(order, training.ny, training.nu, feedthrough=False)
    model.optimization(adam_epochs=1000, lbfgs_epochs=1000)
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        model.fit(training.y / training.y.std(axis=0), training.u / training.u.std(axis=0))


def jax() -> None:
    if not importlib.util.find_spec("jax_sysid") or not datasets.FOLDER.is_dir():
        return row("DaISy, against jax-sysid", "skipped: needs jax-sysid and the benchmark data")
    records = [(entry.split().training, entry.order) for entry in datasets.DAISY]
    ours, theirs = (sum(seconds(partial(fit, *record), 2) for record in records) for fit in (lrest, jax_fit))
    row("DaISy, against jax-sysid", f"{theirs / ours:.1f} times faster ({ours:.1f} s and {theirs:.1f} s)")


def length() -> None:
    lengths = [1000, 10_000, 100_000, 1_000_000]
    for name, degree in (("linear", 1), ("cubic", (3, 3, 1))):
        spring_fit(degree)()
        times, steps = [], []
        for fit in (spring_fit(degree, samples) for samples in lengths):
            start = time.perf_counter()
            steps.append(fit().Report.Iterations)
            times.append(time.perf_counter() - start)
        slope = np.polyfit(np.log(lengths), np.log(times), 1)[0]
        result = f"slope {slope:.2f} ({', '.join(f'{t:.3g}' for t in times)} s; steps {steps})"
        row(f"time for T = 1e3, 1e4, 1e5, 1e6, {name}", result)


def memory() -> None:
    if sys.platform != "linux":
        return row("peak memory", "skipped: needs Linux")
    for name, options in (
        ("refined", ""),
        ("unrefined, three steps", "States=x, Refine=False, MaxIterations=3"),
    ):
        code = f"from speed import *; z, x = spring(0, 10**6); lrest(z, 4, Degree=3, {options})"
        start, peak = (
            time.perf_counter(),
            in_fresh_process(f"{code}; import tables; print(tables.peak_bytes())"),
        )
        result = f"{peak / 1e9:.2f} GB (in {time.perf_counter() - start:.0f} s)"
        row(f"peak memory, T = 1e6, order 4, degree 3, {name}", result)


def size() -> None:
    if sys.platform != "linux":
        return row("large records", "skipped: needs Linux")
    for name, shapes in (
        ("linear, 1e6 and 1e7 samples", [(1, 10**6), (1, 10**7)]),
        ("linear, 300 and 3,000 experiments", [(300, 60), (3000, 60)]),
    ):
        code = (
            "from default_fits import *; import tables; z = resonances(4, *{}).training; warm_up();"
            "print(tables.seconds(lambda: lrest(z, 4), 1), tables.peak_bytes())"
        )
        (small, _), (large, peak) = (map(float, output("-c", code.format(each)).split()) for each in shapes)
        result = f"{large / small:.1f} times the time ({small:.1f} and {large:.1f} s), {peak / 1e9:.1f} GB"
        row(name, result)


def simulation() -> None:
    model, data = spring_fit((3, 3, 1))(), spring(1, 2000)[0]
    system, times = model.to_control(), data.Ts * np.arange(len(data.u))
    theirs = seconds(lambda: control.input_output_response(system, times, data.u.T))
    ours = seconds(lambda: sim(model, data.u), repeats=9)
    row("`sim` against `input_output_response`", f"{theirs / ours:.0f} times faster ({ours * 1e3:.1f} ms)")


def importing() -> None:
    """With bytecode, as after an installation. The package is lazy, so `import *` is the full price."""
    code = "import time; start = time.perf_counter(); {}; print(time.perf_counter() - start)"
    statements = ["import control", "from sysid_lr import *"]
    with tempfile.TemporaryDirectory() as cache:
        run = partial(in_fresh_process, PYTHONPYCACHEPREFIX=cache, PYTHONDONTWRITEBYTECODE="")
        theirs, ours = np.min([[run(code.format(line)) for line in statements] for _ in range(6)], axis=0)
    row("`from sysid_lr import *` against `import control`", f"{ours / theirs:.2f} times ({ours:.2f} s)")


def high_order() -> None:
    rng = np.random.default_rng(0)
    plant = IdSS(
        random_system(rng, 20, slow=False).A, rng.standard_normal((20, 2)), rng.standard_normal((2, 20)), 0
    )
    u = rng.standard_normal((5000, 2))
    y = sim(plant, u)
    data = IdData(y + 0.05 * y.std(axis=0) * rng.standard_normal(y.shape), u, 1)
    convex = {"Refine": False, "States": n4sid_states(data, 20)}
    for name, options in (
        ("default", {}),
        ("`Refine=False`", {"Refine": False}),
        ("given states, `bfgs`", {**convex, "SearchMethod": "bfgs"}),
        ("given states, `primal-dual`", {**convex, "SearchMethod": "primal-dual"}),
    ):
        start, report = time.perf_counter(), lrest(data, 20, **options).Report
        result = f"{time.perf_counter() - start:.1f} s ({report.Status}, {report.Iterations} convex steps)"
        row(f"order 20, 2 x 2, T = 5000, {name}", result)


def first_call() -> None:
    """The demo's time with an empty cache of kernels, less its time with a full one."""

    def compiling(python: str) -> float:
        with tempfile.TemporaryDirectory() as folder:
            code = f"from sysid_lr.cli._main import main; main(['demo', '--folder', {folder!r}])"
            demo = partial(output, "-c", code, python=python, NUMBA_CACHE_DIR=folder)
            return seconds(demo, 1) - seconds(demo, 1)

    old, new = np.median(
        [[*map(compiling, (first_release(), sys.executable))] for _ in range(ROUNDS)], axis=0
    )
    row("compiling, on the first demo", f"{new / old:.2f} of release 1's ({new:.1f} s)")


PARTS = {
    "release": release,
    "floors": floors,
    "refinement": refinement,
    "rie": robust,
    "clarabel": clarabel,
    "jax": jax,
    "length": length,
    "memory": memory,
    "size": size,
    "sim": simulation,
    "import": importing,
    "order": high_order,
    "first": first_call,
}

if __name__ == "__main__":
    parts = chosen_parts(PARTS, __doc__)
    warnings.simplefilter("ignore", SysIdWarning)
    header("case", "measured")
    for part in parts:
        PARTS[part]()
