"""A network's run against a plain loop, and its derivatives against finite differences."""

import numpy as np
import pytest
from support.dense import matrix_of

from sysid_lr.network._layout import Layout
from sysid_lr.objectives._network import NetworkDynamics
from sysid_lr.objectives._simulation_error import Experiment, SimulationError

LAYOUTS = [
    Layout(3, 4, 2, 2),
    Layout(2, 5, 1, 1, False, see_input=(False, True, True, False, True)),
    Layout(2, 0, 1, 2),
    Layout(1, 1, 1, 1),
]


def random_weights(layout, rng):
    weights = layout.expand(0.25 * rng.standard_normal(len(layout.free)))
    weights.L[:] = rng.uniform(0.3, 1, layout.units)
    weights.E[:] += 2 * np.eye(layout.order)
    return weights


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_run_solves_the_implicit_equations(layout):
    rng = np.random.default_rng(0)
    weights, limits = random_weights(layout, rng), rng.uniform(0, 1, layout.units)
    u, x = 3 * rng.standard_normal((30, layout.inputs)), rng.standard_normal(layout.order)
    outputs, states = NetworkDynamics(layout, weights, limits).simulate(layout.input_values(u), x)
    for t in range(len(u)):
        w = np.zeros(layout.units)
        for _ in range(layout.units):  # each sweep settles one more unit
            v = np.minimum(weights.of_units @ np.r_[x, w, u[t], 1] / weights.L, limits)
            w = (v + np.hypot(v, 1) - 1) / 2
        signals = np.r_[x, w, u[t], 1]
        x = np.linalg.solve(weights.E, weights.of_states @ signals)
        np.testing.assert_allclose(
            np.r_[outputs[t], states[t + 1]], np.r_[weights.of_outputs @ signals, x], atol=1e-12
        )


def test_without_feedthrough_no_output_sees_the_same_samples_input():
    layout, rng = LAYOUTS[1], np.random.default_rng(1)
    model = NetworkDynamics(layout, random_weights(layout, rng))
    (y, x), (other_y, other_x) = (model.simulate(np.array([[u, 1.0]]), np.ones(2)) for u in (-1, 2))
    assert y == other_y and (x[1] != other_x[1]).all()


@pytest.mark.parametrize("at_rest", [False, True])
@pytest.mark.parametrize("piece", [2500, 80], ids=["joined", "cut"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_derivatives_match_finite_differences(layout, at_rest, piece, monkeypatch):
    monkeypatch.setattr("sysid_lr.objectives._pieces._LENGTH", piece)
    monkeypatch.setattr("sysid_lr.objectives._record._SLICE_BYTES", 1)  # several slices, of odd length
    rng = np.random.default_rng(2)
    experiments = [
        Experiment.of(rng.standard_normal((n, layout.inputs)), rng.standard_normal((n, layout.outputs)))
        for n in (261, 20)
    ]
    experiments[0].fitted[40:60] = False
    experiments[0] = experiments[0]._replace(rest=experiments[0].u[0] if at_rest else None)
    cost = SimulationError(layout, experiments, NetworkDynamics)
    point = np.append(rng.standard_normal(2 * layout.order), random_weights(layout, rng).flat()[layout.free])

    def errors(point):
        return np.vstack(cost(point).errors).ravel()

    jacobian = np.transpose(
        [(errors(point + h) - errors(point - h)) / 2e-6 for h in 1e-6 * np.eye(len(point))]
    )
    run, other = cost(point), cost(1.01 * point)
    gradient, hessian = run.derivatives()
    np.testing.assert_allclose(gradient, 2 * jacobian.T @ errors(point), rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(
        matrix_of(hessian, len(point)), 2 * jacobian.T @ jacobian, rtol=1e-6, atol=1e-6
    )
    np.testing.assert_allclose(
        run.gradient_with(other), 2 * jacobian.T @ errors(1.01 * point), rtol=1e-6, atol=1e-6
    )
