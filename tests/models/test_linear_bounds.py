"""gain_bound and output_bound of linear models, against closed forms, dense sweeps and worst-case inputs."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.optimize
import scipy.signal
from support.linear_plants import plant

from sysid_lr import LTIImplicitModel, idpoly, idss, idtf, sim


def swept_peak(system):
    def loss(angle):
        resolvent = np.exp(1j * angle) * np.eye(len(system.A)) - system.A
        return -np.linalg.norm(system.C @ np.linalg.solve(resolvent, system.B) + system.D, 2)

    best = min(np.linspace(0, np.pi, 1001), key=loss)
    span = best - 0.004, best + 0.004
    return -scipy.optimize.minimize_scalar(loss, bounds=span, options={"xatol": 1e-12}).fun


def resonance(radius):
    rotation = np.array([[0.6, 0.8], [-0.8, 0.6]])
    return idss(radius * rotation, np.eye(2), np.eye(2), 0)


KNOWN_GAINS = {
    "slow": (idss(1 - 2.0**-27, 1, 1, 0), 2.0**27),
    "lightly damped": (resonance(1 - 1e-6), 1e6 * (1 - 1e-9)),
    "at the Nyquist frequency": (idss(-0.75, 1, 1, 0), 4),
    "ten equal poles": (
        idss(63 / 64 * np.eye(10) + np.eye(10, k=1), np.eye(10)[-1], np.eye(10)[0], 0),
        64.0**10,
    ),
    "units": (idss(np.diag([0.5, 0.75]), [2.0**-40, 2.0**40], [2.0**40, 2.0**-40], 0), 6),
    "a state that no input reaches": (idss(np.diag([0.5, 0.9999]), [1, 0], [1, 1e12], 0), 2),
    "a state that no output shows": (idss(np.diag([0.5, 0.9999]), [1, 1e12], [1, 0], 0), 2),
    "all-pass": (idtf([0.75, -1.5, 1], [1, -1.5, 0.75], Ts=1), 1),
    "moving average": (idpoly(1, np.ones(20)), 20),
    "delay": (idpoly(1, [0, 0, 0, 3]), 3),
    "long delay": (idpoly([1, -0.5], [0] * 30 + [1]), 2),
    "cancelling": (idss(0.5 * np.eye(2), [1, 1], [1, -1], 0), 0),
}


@pytest.mark.parametrize(("model", "gain"), KNOWN_GAINS.values(), ids=list(KNOWN_GAINS))
def test_the_gain_bound_is_just_above_a_known_gain(model, gain):
    assert gain <= model.gain_bound() <= gain * (1 + 1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_the_gain_bound_is_the_peak_of_a_sweep_whatever_the_delays_and_the_units(seed):
    source = plant(5, 2, 3, seed, feedthrough=True)
    peak, model = swept_peak(source), LTIImplicitModel.from_statespace(source)
    delayed = LTIImplicitModel._from_system(replace(model._system, delays=(100, 3)))
    units = 2.0 ** np.random.default_rng(seed).integers(-40, 40, (5, 1))
    rescaled = idss(units * source.A / units.T, units * source.B, source.C / units.T, source.D)
    for each in (model, delayed, rescaled):
        assert peak <= each.gain_bound() <= peak * (1 + 1e-6)


def test_a_pole_too_slow_for_a_tight_proof_gets_a_looser_one():
    assert 2.0**44 <= idss(1 - 2.0**-44, 1, 1, 0).gain_bound() <= 2.0**45


@pytest.mark.parametrize("seed", range(3))
def test_the_worst_input_reaches_the_output_bound(seed):
    model, u_max = (
        LTIImplicitModel.from_statespace(plant(4, 2, 2, seed, feedthrough=True)),
        np.array([2, 0.1]),
    )
    impulses = np.array(scipy.signal.dimpulse((model.A, model.B, model.C, model.D, 1), n=500)[1])
    for output, bound in enumerate(model.output_bound(u_max)):
        reached = sim(model, u_max * np.sign(impulses[:, ::-1, output].T))[-1, output]
        assert reached <= bound <= reached * (1 + 1e-6)


def test_the_output_bound_covers_the_initial_state_and_its_delay_lines():
    model = idss([[0.5, 1], [0, 0]], [0, 1], [1, 0], 0, x0=[10, 0])
    assert 10 <= model.output_bound(1).item() <= 12.001
    assert model.output_bound(1, x0=[0, 0]).item() == pytest.approx(2)
    assert model.output_bound(0, x0=[-3, 0]).item() == pytest.approx(3)
    assert model.output_bound(1, x0=[0, 50]).item() >= 50


@pytest.mark.parametrize(("samples", "looseness"), [(1e4, 1 + 1e-6), (1e7, 20)], ids=["summed", "cut short"])
def test_the_tail_of_a_slow_response_is_counted(samples, looseness):
    pole = 1 - 1 / samples
    total = 1 / (1 - pole) ** 2
    bound = idss([[pole, 1], [0, pole]], [0, 1], [1, 0], 0).output_bound(1).item()
    assert total <= bound <= total * looseness


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: idss(1, 1, 1, 0).gain_bound(), "needs a stable model"),
        (lambda: idss(1, 1, 1, 0).output_bound(1), "needs a stable model"),
        (lambda: idtf([1], [1, 1]).gain_bound(), "Use c2d"),
        (lambda: idpoly([1, -0.5]).gain_bound(), "no input"),
        (lambda: idss(0.5, 1, 1, 0).output_bound(-1), "must not be negative"),
        (lambda: idss(0.5, 1, 1, 0).output_bound([1, 2]), "each of the 1 input"),
        (lambda: idss(0.5, 1, 1, 0).output_bound(np.inf), "NaN or Inf"),
        (lambda: idss(0.5, 1, 1, 0).output_bound(1, [1, 2]), "x0 must be"),
        (lambda: idss(1 - 2.0**-53, 1, 1, 0).output_bound(1), "within rounding"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
