"""sysid-lr demo."""

import argparse
from collections.abc import Callable
from pathlib import Path

import numpy as np
import scipy.integrate

from sysid_lr._atomic import writable_target
from sysid_lr._typing import Array
from sysid_lr.cli._results import fit_text, plot_target, write_comparison
from sysid_lr.data._iddata import IdData
from sysid_lr.estimation.certified._lrest import lrest
from sysid_lr.io._save import save

_SAMPLE_TIME = 0.25
_ESTIMATION_SAMPLES, _VALIDATION_SAMPLES = 600, 300
_NOISE = 0.02  # of the spread of the output


def demo(call: argparse.Namespace, wait_for_kernels: Callable[[], object]) -> None:
    folder = Path(call.folder).expanduser()
    folder.mkdir(parents=True, exist_ok=True)
    plot, out = plot_target(str(folder / "sysid_lr_demo.png")), folder / "sysid_lr_demo.mat"
    writable_target(out)

    random = np.random.default_rng(0)
    estimation = _experiment(random, _ESTIMATION_SAMPLES, "estimation data")
    validation = _experiment(random, _VALIDATION_SAMPLES, "validation data")
    print(
        f"Simulated a mass on a stiffening spring: {estimation.N} samples to fit, {validation.N} to validate."
    )
    print(
        "Fitting a polynomial and a linear model. The first run also compiles their simulators.", flush=True
    )
    linear = lrest(estimation, 2)
    wait_for_kernels()
    nonlinear = lrest(estimation, 2, Degree=5)
    linear.Name, nonlinear.Name = "linear", "nonlinear"

    print()
    for call_text, model in (("lrest(data, 2, Degree=5)", nonlinear), ("lrest(data, 2)", linear)):
        print(f"  {call_text:26}validation fit {fit_text(validation, model)}   {model.certify()}")
    write_comparison(plot, validation, nonlinear, "--", linear, ":")
    save(out, estimation=estimation, validation=validation, linear=linear, nonlinear=nonlinear)
    print(f"\nWrote {plot} and {out}")


def _experiment(random: np.random.Generator, samples: int, name: str) -> IdData:
    """The mass from rest, under a force that is a sum of sines."""
    frequencies, phases = random.uniform(0.05, 2.0, 12), random.uniform(0, 2 * np.pi, 12)

    def force(time: Array | float) -> Array:
        return 0.5 * np.sin(np.multiply.outer(time, frequencies) + phases).sum(axis=-1)

    def motion(state: Array, time: float) -> list[float]:
        position, velocity = state
        return [velocity, force(time) - velocity - position - position**3]

    times = _SAMPLE_TIME * np.arange(samples)
    position = scipy.integrate.odeint(motion, [0.0, 0.0], times)[:, 0]
    measured = position + _NOISE * position.std() * random.standard_normal(samples)
    labels = {"InputName": "Force", "InputUnit": "N", "OutputName": "Position", "OutputUnit": "m"}
    return IdData(measured, force(times), _SAMPLE_TIME, Tstart=0, Name=name, **labels)
