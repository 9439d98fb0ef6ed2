import copy
import pickle

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose, assert_array_equal
from support.export_models import NETWORKS, assert_same_signals, experiment, model_called, network_matrices

from sysid_lr import ImplicitNetworkModel, compare, findstates, forecast, iddata, pe, predict, resid, sim
from sysid_lr.network._inequalities import contraction

SMALL = {"F": 0.8, "B2": 1, "C2": 1, "C1": 1, "B1": -0.5}


def by_the_formulas(matrices, limits, u, x):
    """The outputs, the states and the units' arguments, straight from the equations of the docstring."""
    m = {name: np.array(value, float) for name, value in matrices.items() if name != "P"}
    rows = []
    for now in u:
        v, w = np.zeros((2, len(m["L"])))
        for k in range(len(w)):
            v[k] = (m["C1"] @ x + m["D11"] @ w + m["D12"] @ now + m["bv"])[k] / m["L"][k]
            held = min(v[k], limits[k])
            w[k] = (held + np.sqrt(held**2 + 1) - 1) / 2
        rows.append((m["C2"] @ x + m["D21"] @ w + m["D22"] @ now + m["by"], x, v))
        x = np.linalg.solve(m["E"], m["F"] @ x + m["B1"] @ w + m["B2"] @ now + m["bx"])
    return map(np.array, zip(*rows, strict=True))


def undelayed(model):
    """Its `experiment`, with the inputs that leave the delay lines and only the model's own states."""
    u, _, y, x = experiment(model)
    ends = model.Order + np.cumsum(model.InputDelay) - 1
    return np.where(np.array(model.InputDelay) > 0, x[:, ends], u), y, x[:, : model.Order]


@pytest.mark.parametrize(
    ("feedback", "limits", "kind"),
    [
        (0.2, [np.inf] * 3, "contracting"),
        (0.2, [1, np.inf, 2], "contracting"),
        (3, [1, 2, 1], "bounded"),
        (3, [1, np.inf, 1], None),
    ],
)
def test_the_constructor_keeps_the_equations_and_finds_the_strongest_proof(feedback, limits, kind):
    matrices, u = network_matrices(feedback), 5 * np.random.default_rng(0).standard_normal((20, 2))
    model = ImplicitNetworkModel(**matrices, limits=limits)
    y, _, v = by_the_formulas(matrices, limits, u, np.array([1.0, -2.0]))
    assert_same_signals(sim(model, u, [1, -2]), y)
    assert ((v > limits).any(axis=0) == np.isfinite(limits)).all()
    assert (model.certify().kind, model.Order, model.Units, model.P is None) == (kind, 2, 3, kind is None)


@pytest.mark.parametrize("name", NETWORKS)
def test_the_matrices_are_in_the_users_units(name):
    model = model_called(name)
    (u, y, x), matrices = undelayed(model), model.implicit
    for t in range(len(u) - 1):
        outputs, states, _ = by_the_formulas(matrices._asdict(), matrices.limits, u[t : t + 2], x[t])
        assert_allclose(outputs[0], y[t], rtol=1e-7)
        assert_allclose(
            states[1], x[t + 1], rtol=1e-4 if name == "network" else 1e-12
        )  # E is ill-conditioned
    assert_allclose(model.e(x[1:]), model.f(x[:-1], u[:-1]), rtol=1e-9)
    assert_allclose(model.e(x), x @ matrices.E.T)
    assert_same_signals(model.g(x, u), y)


def test_the_run_that_checks_every_export_saturates_each_unit_and_leaves_it_free():
    model = model_called("saturating")
    (u, _, x), matrices = undelayed(model), model.implicit
    *_, v = by_the_formulas(matrices._asdict(), matrices.limits, u, x[0])
    assert (v > matrices.limits).any(axis=0).all() and (v < matrices.limits).any(axis=0).all()


@pytest.mark.parametrize("name", ["saturating", "no_units"])
def test_the_matrices_rebuild_the_model_and_cannot_change_it(name):
    model = model_called(name)
    twin = ImplicitNetworkModel(**model.implicit._asdict(), InputDelay=model.InputDelay)
    u, x0, y, _ = experiment(model)
    assert_same_signals(sim(twin, u, x0), y)
    assert twin.certify().kind == model.certify().kind
    with pytest.raises(ValueError, match="read-only"):
        model.implicit.F[0, 0] = 9


def test_the_inequality_keeps_its_form_in_the_users_units():
    system = model_called("network")._system
    matrix = contraction(system.in_user_units(), model_called("network").P)
    change = np.eye(7)
    change[:2, :2] = change[5:, 5:] = system.scaling.x_matrix
    scaled = system.scaling.gain * contraction(system.weights, system.metric)
    assert_allclose(change.T @ matrix @ change, scaled, atol=1e-9 * np.abs(scaled).max())


def test_a_given_metric_is_checked_and_not_replaced():
    assert ImplicitNetworkModel(**SMALL, L=1.2, P=1).P.item() == 1
    assert not ImplicitNetworkModel(**SMALL, P=5).certify()


@pytest.mark.parametrize("name", NETWORKS)
def test_the_equations_give_the_same_step(name):
    model = model_called(name)
    (u, y, x), equations = undelayed(model), model.equations()
    symbols = sympy.symbols(f"x1:{model.Order + 1} u1:{model.ninputs + 1}")
    for t in (0, 45, 50):
        known = dict(zip(symbols, map(sympy.Float, [*x[t], *u[t]]), strict=True))
        for equation in equations:
            known[equation.lhs] = equation.rhs.xreplace(known)
        step = np.array([*equations.x_next.xreplace(known), *equations.y.xreplace(known)], float)
        assert_allclose(step, [*x[t + 1], *y[t]], rtol=1e-8)
    assert len(equations.v) == len(equations.w) == model.Units
    assert ("delayed by" in repr(equations)) == any(model.InputDelay)
    assert "{x_{2}^+} &=" in equations._repr_latex_()


@pytest.mark.parametrize("name", ["network", "saturating"])
def test_data_of_the_model_itself_are_fitted_predicted_and_continued(name):
    model = model_called(name)
    u, x0, _, _ = experiment(model)
    u, x0 = u[:40], np.append(x0[: model.Order], np.repeat(u[0], model.InputDelay))
    y = sim(model, u, x0)
    z = iddata(y, u, model.Ts)
    assert_allclose(np.ravel(findstates(model, z)), x0, rtol=1e-5)
    assert_allclose(compare(z, model, nargout=2)[1], 100, atol=1e-4)
    assert_allclose(predict(model, z, 3).y, y, rtol=1e-5)
    assert_array_equal(resid(z, model, nargout=1).y, pe(model, z).y)
    assert_allclose(forecast(model, z[:30], 10, u[30:], nargout=1).y, y[30:], rtol=1e-5)


def test_copies_and_pickles_are_independent_and_keep_the_names():
    model = ImplicitNetworkModel(
        **SMALL, InputDelay=2, Ts=0.1, OutputName="level", InputUnit="V", x0=[1, 2, 3]
    )
    for twin in (model.copy(), copy.deepcopy(model), pickle.loads(pickle.dumps(model))):
        assert str(twin) == str(model)
        assert_array_equal(sim(twin, np.ones(5), twin.x0), sim(model, np.ones(5), model.x0))
        twin.x0[0], twin.OutputName = 7, "other"
    assert (model.x0[0], model.OutputName) == (1, ["level"])
    assert "u1 (V)" in str(model) and "Input delay in samples: [2]" in str(model)
    linear = model.linearize()
    assert (linear.OutputName, linear.InputUnit, linear.Ts) == (["level"], ["V"], 0.1)


@pytest.mark.parametrize("name", NETWORKS)
def test_linearize_at_a_given_state_matches_differences(name):
    model = model_called(name)
    u, _, y, x = experiment(model)
    for t in (3, 45):  # the second has units in saturation
        linear, _, y0 = model.linearize(u[t], x[t], nargout=3)
        nudge = 1e-5 * (x[t + 1] - x[t]), 1e-5 * (u[t + 1] - u[t])
        up, down = (
            sim(model, np.tile(u[t] + s * nudge[1], (2, 1)), x[t] + s * nudge[0], nargout=3) for s in (1, -1)
        )
        assert_allclose(linear.A @ nudge[0] + linear.B @ nudge[1], (up[2] - down[2])[1] / 2, rtol=1e-4)
        assert_allclose(linear.C @ nudge[0] + linear.D @ nudge[1], (up[0] - down[0])[0] / 2, rtol=1e-4)
        assert_allclose(y0, y[t])


def test_the_gain_bound_is_that_of_the_steepest_slopes():
    # With the unit switched off the pole is 0.8, so small changes of a very negative input gain 5.
    assert ImplicitNetworkModel(**SMALL).gain_bound() == pytest.approx(5, rel=1e-3)
    with pytest.raises(ValueError, match="only proved bounded"):
        model_called("saturating").gain_bound()


def test_the_output_bound_holds_from_zero_and_from_x0_unless_a_state_is_given():
    model = ImplicitNetworkModel(F=0.5, B2=1, C2=1, C1=1, B1=2, limits=3, InputDelay=1, x0=[-100, 0])
    highest = sim(model, np.ones(200)).max()
    assert highest <= model.output_bound(1, [0, 0]).item() < 1.01 * highest
    assert 100 <= model.output_bound(1).item() < 120
    assert model.output_bound(1, [0, 500]).item() >= sim(model, np.ones(3), [0, 500]).max() > 499
    with pytest.raises(ValueError, match="x0 must be a vector of 2"):
        model.output_bound(1, 0)


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"F": [[1, 2]]}, "F must be 1 x 1"),
        ({"F": []}, "F is empty"),
        ({"B2": "u1"}, "B2 must hold real numbers"),
        ({"B1": [1, 2]}, "B1 must be 1 x 1"),
        ({"C1": ()}, "B1 must be 1 x 0"),
        ({"C2": np.nan}, "C2 holds NaN"),
        ({"bv": [1, 2]}, "bv must be a vector of 1"),
        ({"D11": 0.1}, "D11 must be zero on and above its diagonal"),
        ({"L": 0}, "L must be positive"),
        ({"E": 0}, "E is singular"),
        ({"limits": np.nan}, "limits must hold numbers"),
        ({"limits": None}, "limits must hold numbers"),
        ({"limits": [1, 2]}, "limits must be a vector of 1"),
        ({"P": np.eye(2)}, "P must be 1 x 1"),
        (network_matrices(0) | {"P": [[1, 1], [0, 1]]}, "P must be symmetric"),
        ({"InputDelay": 0.5}, "InputDelay must be a whole number"),
        ({"InputDelay": [1, 2]}, "InputDelay must be a vector of 1"),
        ({"Ts": 0}, "Ts must not be 0"),
        ({"OutputNam": "y"}, "Did you mean 'OutputName'"),
    ],
)
def test_bad_matrices_are_refused(changes, complaint):
    with pytest.raises(ValueError, match=complaint):
        ImplicitNetworkModel(**SMALL | changes)
