import copy
import pickle

import control
import numpy as np
import pytest
from support.export_models import assert_same_signals, experiment, model_called

from sysid_lr import ImplicitPolyModel, sim

NONLINEAR = ["cubic", "pendulum", "mimo", "delayed", "scaled", "fitted", "network", "no_units", "input_free"]


@pytest.mark.parametrize("level", [0.0, 0.7, -100.0])
@pytest.mark.parametrize("name", NONLINEAR[:-1])
def test_linearize_matches_small_deviations_from_where_the_model_settles(name, level):
    model = model_called(name)
    scaling = model._system.scaling
    u0 = scaling.u_offset + level * scaling.u_scale
    linear, x0, y0 = model.linearize(u0, nargout=3)

    y, _, x = sim(model, np.tile(u0, (300, 1)), nargout=3)
    np.testing.assert_allclose(x0, x[-1], rtol=1e-9, atol=1e-14)
    np.testing.assert_allclose(y0, y[-1], rtol=1e-9, atol=1e-14)

    du = 1e-4 * scaling.u_scale * np.random.default_rng(0).standard_normal((20, model.ninputs))
    difference = (sim(model, u0 + du, x0) - sim(model, u0 - du, x0)) / 2
    assert (np.abs(sim(linear, du) - difference) <= 1e-5 * np.abs(difference).max(axis=0)).all()


def test_linearize_keeps_names_and_sample_time():
    model = copy.copy(model_called("mimo"))
    model.InputName, model.OutputUnit = ["pump", "valve"], ["m", "K"]
    linear = model.linearize()
    assert isinstance(linear, control.StateSpace)
    assert (linear.dt, linear.input_labels, linear.OutputUnit) == (0.05, ["pump", "valve"], ["m", "K"])


@pytest.mark.parametrize("u0", [1.0, [1, 2, 3], [0, np.nan], "high"])
def test_linearize_refuses_a_bad_input(u0):
    with pytest.raises(ValueError, match="u0"):
        model_called("mimo").linearize(u0)


@pytest.mark.parametrize("f", ["x1 + u1", "x1**2 + u1"])
def test_linearize_says_when_there_is_no_equilibrium(f):
    with pytest.raises(ValueError, match="No equilibrium"):
        ImplicitPolyModel(e=["x1"], f=[f], g=["x1"]).linearize(1)


@pytest.mark.parametrize("name", [*NONLINEAR, "saturating"])
def test_to_control_reproduces_sim(name):
    model = model_called(name)
    u, x0, y, x = experiment(model)
    system = pickle.loads(pickle.dumps(model.to_control()))
    response = control.input_output_response(
        system, abs(model.Ts) * np.arange(len(u)), u.T, x0, squeeze=False
    )
    assert_same_signals(response.outputs.T, y)
    assert_same_signals(response.states.T, x)


def test_python_control_linearizes_to_the_same_matrices():
    model = model_called("delayed")
    ours, x0, _ = model.linearize([0.5, -1], nargout=3)
    theirs = control.linearize(model.to_control(), x0, [0.5, -1])
    for name in "ABCD":
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-5)


def test_to_control_closes_a_loop_and_takes_any_names():
    model = copy.copy(model_called("cubic"))
    model.Name, model.InputName, model.OutputName = "rig 1.2", "pump.volts", "level"
    plant = model.to_control()
    assert (plant.input_labels, plant.output_labels) == (["pump_volts"], ["level"])
    loop = control.feedback(plant * control.ss(1, 0.1, 1, 0, 1))
    assert control.input_output_response(loop, np.arange(200), 0.8).outputs[-1] == pytest.approx(0.8)
