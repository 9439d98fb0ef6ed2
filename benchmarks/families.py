"""What lrest(..., Family="auto") reaches, and how long it takes.

python benchmarks/families.py [records] [peer] [plants] [large]

The part `peer` needs `pip install jax-sysid==1.1.0`.
"""

import contextlib
import importlib.util
import io
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import datasets
import numpy as np
import scipy.optimize
from accuracy import free_run_errors, timed_fit
from tables import chosen_parts, header, peak_bytes, row

from sysid_lr import IdData, SysIdWarning, compare

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.network_plants import PLANTS, large_plant, record, validation_error

Errors = Callable[[IdData, int], np.ndarray]  # of a free run, whose start is fitted to that many samples


def rmse(unit: float, errors: Errors, test: IdData) -> str:
    return f"{np.sqrt(np.mean(errors(test, 50)[50:] ** 2)) / unit:.3g}"


def normalised(errors: Errors, test: IdData) -> str:
    return f"{np.sum(errors(test, 200) ** 2) / np.sum(test.y**2):.1e}"


def mean_fit(errors: Errors, test: IdData) -> str:
    left = np.sqrt(np.mean(errors(test, len(test)) ** 2, axis=0))
    return f"{100 * np.mean(1 - left / test.y.std(axis=0)):.1f}"


class Case(NamedTuple):
    name: str
    split: Callable[[], datasets.Split]
    orders: list[int]
    score: Callable[[Errors, IdData], str]
    guarantees: tuple[str, ...] = ("contracting",)


CASES = [
    Case("two tanks", datasets.two_tanks, [3], normalised),
    Case("Cascaded Tanks, V", datasets.cascaded_tanks, [2, 3, 4], partial(rmse, 1)),
    Case("Wiener-Hammerstein, mV", datasets.wiener_hammerstein, [6], partial(rmse, 1e-3)),
    Case("Silverbox, mV", datasets.silverbox, [2, 3, 4], partial(rmse, 1e-3), ("contracting", "bounded")),
    Case("Bouc-Wen, 1e-5 m", datasets.bouc_wen, [3], partial(rmse, 1e-5), ("bounded",)),
    Case("steamgen, fit in %", next(e for e in datasets.DAISY if e.name == "steamgen").split, [8], mean_fit),
]


def described(model: Any) -> str:
    size = f"{model.Units} units" if hasattr(model, "Units") else f"degree {getattr(model, 'Degree', [1])[0]}"
    return f"{model.certify(exact=True).kind}, order {getattr(model, 'Order', model.nstates)}, {size}"


def records() -> None:
    header("data", "orders", "`Stability`", "model", "test score", "seconds")
    for case in CASES:
        training, tests = case.split()
        for guarantee in case.guarantees:
            model, seconds = timed_fit(training, case.orders, Family="auto", Stability=guarantee)
            scores = " / ".join(case.score(partial(free_run_errors, model), test) for test in tests)
            row(case.name, case.orders, guarantee, described(model), scores, seconds)


def neural_fit(training: IdData, order: int, units: int = 16) -> Errors:
    """A linear model plus one hidden layer in each equation, on signals of unit variance."""
    import jax
    from jax_sysid.models import Model

    def layer(first: int, x: Any, u: Any, params: Any) -> Any:
        linear, hidden, bias, out, offset = params[first : first + 5]
        signals = jax.numpy.concatenate([x, u])
        return linear @ signals + out @ jax.nn.swish(hidden @ signals + bias) + offset

    random, width, params = np.random.default_rng(0), order + training.nu, []
    for rows in (order, training.ny):
        shapes = (rows, width), (units, width), (units,), (rows, units), (rows,)
        params += [
            size * random.standard_normal(shape)
            for size, shape in zip((0.1, 0.3, 0.3, 0.01, 0), shapes, strict=True)
        ]
    params[0][:, :order] = 0.5 * np.eye(order)
    (u_mean, u_size), (y_mean, y_size) = (
        (side.mean(axis=0), side.std(axis=0)) for side in (training.u, training.y)
    )
    model = Model(order, training.ny, training.nu, partial(layer, 0), partial(layer, 5))
    model.init(params)
    model.loss(rho_x0=1e-8, rho_th=1e-8)
    model.optimization(adam_epochs=1000, lbfgs_epochs=1000)
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        model.fit((training.y - y_mean) / y_size, (training.u - u_mean) / u_size)

    def errors(test: IdData, fitted: int) -> np.ndarray:
        u, y = (test.u - u_mean) / u_size, (test.y - y_mean) / y_size
        early = jax.jit(lambda x0: (model.predict(x0, u[:fitted])[0] - y[:fitted]).ravel())
        x0 = scipy.optimize.least_squares(early, np.zeros(order)).x
        return y_size * (y - np.asarray(model.predict(x0, u)[0]))

    return errors


def peer() -> None:
    if not importlib.util.find_spec("jax_sysid"):
        return print("Skipping peer. It needs jax-sysid.")
    header("data", "order", "jax-sysid's test score", "seconds")
    for case in CASES:
        (training, tests), start = case.split(), time.perf_counter()
        errors = neural_fit(training, case.orders[-1])
        seconds = f"{time.perf_counter() - start:.0f}"
        row(case.name, case.orders[-1], " / ".join(case.score(errors, test) for test in tests), seconds)


def plants() -> None:
    settings = [{"Family": "network", "Units": units} for units in (2, 4, 8)]
    settings += [{"Degree": degree, "InputDegree": 3} for degree in (3, 5, 7)]
    header("plant", '`"auto"`', "its error, %", "the best by hand", "its error, %", "ratio")
    for plant in PLANTS:
        z = record(plant, 3000, 0.03, seed=7)
        automatic, *others = (timed_fit(z, 2, **options)[0] for options in ({"Family": "auto"}, *settings))
        best = min(others, key=partial(validation_error, plant=plant))
        ours, least = (100 * validation_error(model, plant) for model in (automatic, best))
        cells = described(automatic), f"{ours:.2f}", described(best), f"{least:.2f}", f"{ours / least:.2f}"
        row(plant.__name__.replace("_", " "), *cells)


def large() -> None:
    z = large_plant(35_000)
    model, seconds = timed_fit(z[:30_000], 20, Family="network", Units=20)
    header("order 20, 20 units, 3 x 3, 30,000 samples: seconds", "peak memory, GB", "least validation fit, %")
    row(seconds, f"{peak_bytes() / 1e9:.2f}", f"{compare(z[30_000:], model, nargout=2)[1].min():.1f}")


PARTS = {"large": large, "plants": plants, "records": records, "peer": peer}

if __name__ == "__main__":
    warnings.simplefilter("ignore", SysIdWarning)
    for part in chosen_parts(PARTS, __doc__):
        if part in ("large", "plants") or datasets.FOLDER.is_dir():
            PARTS[part]()
        else:
            print(f"Skipping {part}. {datasets.MISSING}")
