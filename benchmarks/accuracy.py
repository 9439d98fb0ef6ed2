"""Test scores of lrest on the public benchmarks, beside the peers'.

python benchmarks/accuracy.py [polynomial] [linear] [random]
"""

import sys
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import datasets
import numpy as np
import scipy.linalg
from tables import chosen_parts, header, row

from sysid_lr import IdData, IdSS, SysIdWarning, compare, findstates, lrest, n4sid, sim


def free_run_errors(model: Any, test: IdData, fitted: int) -> np.ndarray:
    """From the initial state that fits the first few samples."""
    return test.y - sim(model, test.u, findstates(model, test[:fitted], np.inf))


def normalised_error(model: Any, test: IdData) -> str:
    return f"{np.sum(free_run_errors(model, test, 200) ** 2) / np.sum(test.y**2):.2e}"


def rmse(unit: float) -> Callable[[Any, IdData], str]:
    return lambda model, test: f"{np.sqrt(np.mean(free_run_errors(model, test, 50)[50:] ** 2)) / unit:.3g}"


class Case(NamedTuple):
    name: str
    split: Callable[[], datasets.Split]
    order: Any
    options: dict[str, Any]
    score: Callable[[Any, IdData], str]


PAPER = {"Degree": (5, 3, 3), "InputDegree": 4, "Feedthrough": True}
AUTO = {"Degree": "auto"}
POLYNOMIAL = [
    Case("two tanks", datasets.two_tanks, 3, AUTO, normalised_error),
    Case("two tanks", datasets.two_tanks, 3, PAPER, normalised_error),
    Case("two tanks", datasets.two_tanks, 3, {**PAPER, "Refine": False}, normalised_error),
    Case("Cascaded Tanks, V", datasets.cascaded_tanks, [2, 3], AUTO, rmse(1)),
    Case("heat exchanger", datasets.heat_exchanger, 3, {**AUTO, "Feedthrough": True}, rmse(1)),
]

# The fits of SIPPY 1.0.1 and jax-sysid 1.1.0 on the same splits. A string is a model that is not stable.
PEERS: dict[str, tuple[float | str, float | str]] = {
    "dryer": (85.0, 84.2),
    "robot_arm": (91.2, 95.8),
    "CD_player_arm": (70.4, "74.0, unstable"),
    "exchanger": (38.7, 41.8),
    "steamgen": (75.8, 75.6),
    "heating_system": (64.6, 65.1),
    "flutter": ("diverges", -28.1),
    "ballbeam": ("87.3, unstable", 32.7),
}


def timed_fit(training: IdData, order: Any, **options: Any) -> tuple[Any, str]:
    start = time.perf_counter()
    model = lrest(training, order, **options)
    seconds = time.perf_counter() - start
    if not model.certify():
        sys.exit(f"A model is not certified: {model.certify()}")
    return model, f"{seconds:.1f}"


def fit_percent(model: Any, test: IdData, **options: Any) -> float:
    return float(np.mean(compare(test, model, nargout=2, **options)[1]))


def fit_at_the_training_level(model: Any, test: IdData) -> float:
    """The peers estimate no level on the test data, so this is the fit that compares with theirs."""
    level = model.Report.OutputOffset
    return fit_percent(model, test, OutputOffset=0 if level is None else level)


def polynomial_table() -> None:
    header("data", "call", "result", "test score", "seconds")
    for case in POLYNOMIAL:
        training, tests = case.split()
        model, seconds = timed_fit(training, case.order, **case.options)
        call = ", ".join(
            [f"ze, {case.order}", *(f"{name}={value!r}" for name, value in case.options.items())]
        )
        chosen = next(candidate for candidate in model.Report.Candidates if candidate.Chosen)
        result = f"order {chosen.Order}, {chosen.Degree}, u^{chosen.InputDegree}, {model.Report.Status}"
        scores = " / ".join(case.score(model, test) for test in tests)
        row(case.name, f"`lrest({call})`", result, scores, seconds)


def linear_table() -> None:
    header(
        "DaISy set",
        "order",
        "`lrest`",
        "at the training level",
        "`n4sid`",
        "SIPPY",
        "jax-sysid",
        "lead on the best stable peer",
        "seconds",
    )
    leads = {}
    for entry in datasets.DAISY:
        training, (test,) = entry.split()
        model, seconds = timed_fit(training, entry.order)
        fit = fit_at_the_training_level(model, test)
        subspace = fit_percent(n4sid(training, entry.order), test)
        lead = leads[entry.name] = fit - max(peer for peer in PEERS[entry.name] if isinstance(peer, float))
        row(
            entry.name,
            entry.order,
            f"{fit_percent(model, test):.1f}",
            f"{fit:.1f}",
            f"{subspace:.1f}",
            *PEERS[entry.name],
            f"{lead:+.1f}",
            seconds,
        )
    counted = [lead for name, lead in leads.items() if name not in ("flutter", "ballbeam")]
    print(f"\nMean lead, flutter and ballbeam aside: {np.mean(counted):+.2f} points")


def random_system(rng: np.random.Generator, order: int, slow: bool) -> IdSS:
    """Real poles and complex pairs, the first of radius 0.99 or more if `slow`."""
    blocks: list[np.ndarray] = []
    while (left := order - sum(map(len, blocks))) > 0:
        radius = rng.uniform(0.99, 0.998) if slow and not blocks else rng.uniform(0.1, 0.97)
        cosine, sine = np.cos(angle := rng.uniform(0.02, 3)), np.sin(angle)
        is_pair = left > 1 and rng.random() < 0.6
        blocks.append(
            radius * np.array([[cosine, sine], [-sine, cosine]] if is_pair else [[np.sign(cosine)]])
        )
    return IdSS(
        scipy.linalg.block_diag(*blocks), rng.standard_normal((order, 1)), rng.standard_normal((1, order)), 0
    )


def random_leads(seed: int, count: int = 100) -> np.ndarray:
    """The validation fit of lrest less that of a stable n4sid model, for each random system."""
    rng, leads = np.random.default_rng(seed), []
    for trial in range(count):
        order, decibels = int(rng.integers(2, 9)), rng.uniform(10, 30)
        u = rng.standard_normal((800, 1))
        y = sim(random_system(rng, order, slow=trial % 3 == 0), u)
        z = IdData(y + y.std() * 10 ** (-decibels / 20) * rng.standard_normal(y.shape), u, 1)
        model, _ = timed_fit(z[:400], order)
        leads.append(
            fit_percent(model, z[400:]) - fit_percent(n4sid(z[:400], order, EnforceStability=True), z[400:])
        )
    return np.array(leads)


def random_table() -> None:
    leads = random_leads(seed=0)
    header("random systems, all certified", "more than 5 points below stable `n4sid`", "worst", "mean lead")
    row(len(leads), np.sum(leads < -5), f"{leads.min():+.1f}", f"{leads.mean():+.2f}")


PARTS = {
    "polynomial": polynomial_table,
    "linear": linear_table,
    "random": random_table,
}

if __name__ == "__main__":
    parts = chosen_parts(PARTS, __doc__)
    warnings.simplefilter("ignore", SysIdWarning)
    for part in parts:
        if part == "random" or datasets.FOLDER.is_dir():
            PARTS[part]()
        else:
            print(f"Skipping {part}. {datasets.MISSING}")
