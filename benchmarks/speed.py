"""The speed and memory of whole, warm calls, as ratios within one run. Keep the machine otherwise idle.

python benchmarks/speed.py [part ...]

The part `jax` needs `pip install jax-sysid`, and `clarabel` the test extra.
"""

import contextlib
import importlib.util
import io
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import control
import datasets
import numpy as np
from accuracy import random_system
from scipy.linalg import blas, lapack
from tables import chosen_parts, header, row, seconds
from threadpoolctl import threadpool_limits

from sysid_lr import IdData, IdSS, SysIdWarning, lrest, n4sid_states, sim

HERE = Path(__file__).resolve().parent
sys.path.append(str(HERE.parent / "examples" / "paper"))
from plants import spring  # noqa: E402

CONVEX = {"Refine": False, "Offset": False, "Feedthrough": True}


def in_fresh_process(code: str, **environment: str) -> float:
    """The number that the code prints. It runs with the default BLAS threading unless told otherwise."""
    inherited = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
    command = [sys.executable, "-W", "ignore", "-c", code]
    return float(subprocess.check_output(command, cwd=HERE, env=inherited | environment))


def spring_fit(degree: Any, samples: int = 1000, seed: int = 0) -> Callable[[], Any]:
    data, states = spring(seed, samples)
    return partial(lrest, data, 4, Degree=degree, States=states, **CONVEX)


def floor(rows: int, coefficients: int, unknowns: int) -> float:
    """One rank-k update and one Cholesky factorisation, on one thread."""
    tall = np.random.default_rng(0).standard_normal((rows, coefficients))
    copies = [np.asfortranarray(np.eye(unknowns) + 1) for _ in range(9)]
    with threadpool_limits(1):
        update = seconds(lambda: blas.dsyrk(1.0, tall.T), repeats=9)
        return update + seconds(lambda: lapack.dpotrf(copies.pop(), overwrite_a=True, clean=False), repeats=9)


def floors() -> None:
    for degree, coefficients, target in (((3, 3, 1), 201, 40), ((5, 3, 1), 645, 25)):
        fits = [spring_fit(degree, seed=seed) for seed in range(3)]
        reports = [fit().Report for fit in fits]
        solve = np.mean([seconds(fit, repeats=2) for fit in fits])
        ratio, steps = (
            solve / floor(4000, coefficients, reports[0].Unknowns),
            np.mean([r.Iterations for r in reports]),
        )
        row(
            f"degree {degree}", f"{ratio:.1f} floors ({solve:.3g} s, {steps:.1f} steps)", f"{target} or fewer"
        )


def clarabel() -> None:
    from lifted_sdp import minimise_bound

    data, states = spring(0, 400)
    fit = partial(lrest, data, 4, States=states, OutputWeight=1, **CONVEX)
    bound, theirs = minimise_bound(data.u, data.y, states, 1)
    ours, difference = seconds(fit, repeats=9), abs(fit().Report.Bound / bound - 1)
    result = (
        f"{theirs / ours:.0f} times faster ({ours:.3f} s and {theirs:.2f} s; optima {difference:.0e} apart)"
    )
    row("linear, order 4, T = 400, against Clarabel", result, "100 times")


def jax_fit(training: IdData, order: int) -> None:
    from jax_sysid.models import LinearModel

    model = LinearModel(order, training.ny, training.nu, feedthrough=False)
    model.optimization(adam_epochs=1000, lbfgs_epochs=1000)
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        model.fit(training.y / training.y.std(axis=0), training.u / training.u.std(axis=0))


def jax() -> None:
    if not importlib.util.find_spec("jax_sysid") or not datasets.FOLDER.is_dir():
        return row("DaISy, against jax-sysid", "skipped: needs jax-sysid and the benchmark data", "3 times")
    records = [(entry.split().training, entry.order) for entry in datasets.DAISY]
    ours, theirs = (sum(seconds(partial(fit, *record), 2) for record in records) for fit in (lrest, jax_fit))
    row(
        "DaISy, against jax-sysid",
        f"{theirs / ours:.1f} times faster ({ours:.1f} s and {theirs:.1f} s)",
        "3 times",
    )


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
        row(f"time for T = 1e3, 1e4, 1e5, 1e6, {name}", result, "1.05 or less")


def memory() -> None:
    if sys.platform != "linux":
        return row("peak memory", "skipped: needs Linux", "under 2 GB")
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
        row(f"peak memory, T = 1e6, order 4, degree 3, {name}", result, "under 2 GB")


def threads() -> None:
    code = "import speed; print(speed.seconds(speed.spring_fit((3, 3, 1)), 9))"
    pairs = [(in_fresh_process(code), in_fresh_process(code, OPENBLAS_NUM_THREADS="1")) for _ in range(3)]
    default, single = np.min(pairs, axis=0)
    row("default threading against one BLAS thread", f"{default / single:.2f} times the time", "never slower")


def simulation() -> None:
    model, data = spring_fit((3, 3, 1))(), spring(1, 2000)[0]
    system, times = model.to_control(), data.Ts * np.arange(len(data.u))
    theirs = seconds(lambda: control.input_output_response(system, times, data.u.T))
    ours = seconds(lambda: sim(model, data.u), repeats=9)
    row(
        "`sim` against `input_output_response`",
        f"{theirs / ours:.0f} times faster ({ours * 1e3:.1f} ms)",
        "50 times",
    )


def importing() -> None:
    """With bytecode, as after an installation. The package is lazy, so `import *` is the full price."""
    code = "import time; start = time.perf_counter(); {}; print(time.perf_counter() - start)"
    statements = ["import control", "import sysid_lr", "from sysid_lr import *"]
    with tempfile.TemporaryDirectory() as cache:
        run = partial(in_fresh_process, PYTHONPYCACHEPREFIX=cache, PYTHONDONTWRITEBYTECODE="")
        theirs, *ours = np.min([[run(code.format(line)) for line in statements] for _ in range(6)], axis=0)
    for line, spent in zip(statements[1:], ours, strict=True):
        row(
            f"`{line}` against `import control`", f"{spent / theirs:.2f} times ({spent:.2f} s)", "1.3 or less"
        )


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
        row(f"order 20, 2 x 2, T = 5000, {name}", result, "" if "SearchMethod" in options else "under 60 s")


def first_call() -> None:
    code = (
        "import time, numpy as np; from sysid_lr import *; u = np.random.default_rng(0).standard_normal(300);"
        "z = IdData(sim(IdSS(0.8, 1, 1, 0), u), u); start = time.perf_counter(); lrest(z, 1);"
        "print(time.perf_counter() - start)"
    )
    with tempfile.TemporaryDirectory() as cache:
        cold, cached = (in_fresh_process(code, NUMBA_CACHE_DIR=cache) for _ in range(2))
    row(
        "first linear fit after installing",
        f"{cold:.1f} s, then {cached:.1f} s from the cache",
        "a few seconds",
    )


PARTS = {
    "floors": floors,
    "clarabel": clarabel,
    "jax": jax,
    "length": length,
    "memory": memory,
    "threads": threads,
    "sim": simulation,
    "import": importing,
    "order": high_order,
    "first": first_call,
}

if __name__ == "__main__":
    parts = chosen_parts(PARTS, __doc__)
    warnings.simplefilter("ignore", SysIdWarning)
    header("case", "measured", "target")
    for part in parts:
        PARTS[part]()
