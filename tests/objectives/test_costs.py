"""Each cost against its dense formula, and its derivatives against finite differences."""

import numpy as np
import pytest
import scipy.optimize
from support import dense

from sysid_lr.objectives._equation_error import EquationError
from sysid_lr.objectives._lagrangian import LagrangianBound
from sysid_lr.objectives._polynomial import polynomial_dynamics
from sysid_lr.objectives._record import Record
from sysid_lr.objectives._robust_error import RobustError
from sysid_lr.objectives._simulation_error import Experiment, SimulationError
from sysid_lr.solver._cone import Cone
from sysid_lr.solver._feasibility import interior_point
from sysid_lr.sos._stable_set import StableSet
from sysid_lr.sos._structure import Structure
from sysid_lr.sos._terms import structure_from_terms

WAVES = {"e": ["x1", "x2", "sin(x2)"], "f": ["x1", "x2", "sin(x1)", "u1", "cos(u1)"], "g": ["x1", "cos(x2)"]}
STRUCTURES = {
    "first order": Structure.polynomial(1, 1, 1, feedthrough=False),
    "linear": Structure.polynomial(3, 2, 2),
    "affine": Structure.polynomial(2, 1, 1, input_degree=2, offset=True),
    "cubic": Structure.polynomial(2, 2, 2, (3, 2, 2), 2, offset=True),
    "quintic": Structure.polynomial(2, 1, 1, (5, 3, 1), feedthrough=False, offset=True),
    "trigonometric": structure_from_terms(WAVES, 2, 1, 1, False, False, True),
}
every_structure = pytest.mark.parametrize("structure", STRUCTURES.values(), ids=list(STRUCTURES))


def stable_model(structure, seed=0, reach=0.8):
    """Coefficients and P, that far along a random ray to the edge of the stable set."""
    stable = StableSet(structure)
    if structure.is_full:
        start = stable.radial_point([1.0] * (structure.degrees.e // 2 + 1), np.eye(structure.order))
    else:
        start = interior_point(Cone(stable.constant, stable.matrix))
    ray = np.random.default_rng(seed).normal(size=stable.size)
    gram = stable.witness(start).gram
    rates = np.linalg.eigvals(np.linalg.solve(gram, stable.witness(start + ray).gram - gram)).real
    point = start - reach / rates.min() * ray if rates.min() < 0 else start - reach / rates.max() * ray
    return stable.coefficients(point).flat(), stable.witness(point).metric


def random_records(structure, lengths=(13, 2, 8), seed=0):
    random, widths = (
        np.random.default_rng(seed),
        (structure.inputs.variables, structure.outputs, structure.order),
    )
    return [Record(*(0.7 * random.normal(size=(length, width)) for width in widths)) for length in lengths]


def with_metric(coefficients, P):
    return np.append(coefficients, P[np.triu_indices(len(P))])


def assert_close(found, expected, tolerance=1e-6):
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * np.abs(expected).max())


def assert_exact_derivatives(cost, point):
    gradient, hessian = cost(point).derivatives()
    assert_close(gradient, dense.derivative(lambda v: cost(v).value, point))
    assert_close(cost(point).gradient(), gradient, 1e-12)
    assert_close(hessian, dense.derivative(lambda v: cost(v).gradient(), point))
    assert np.linalg.eigvalsh(hessian)[0] > -1e-10 * np.abs(hessian).max()


@every_structure
def test_lagrangian_bound(structure):
    (point, _), records = stable_model(structure), random_records(structure)
    cost, model = LagrangianBound(structure, records), dense.from_structure(structure, point)
    assert cost(point).value == pytest.approx(
        sum(dense.lagrangian_bound(model, r) for r in records), rel=1e-9
    )
    assert_exact_derivatives(cost, point)


@every_structure
def test_robust_error(structure):
    (point, P), records = stable_model(structure), random_records(structure)
    cost, model = RobustError(structure, records), dense.from_structure(structure, point)
    expected = sum(dense.robust_error(model, P, record) for record in records)
    assert cost(with_metric(point, P)).value == pytest.approx(expected, rel=1e-9)
    assert_exact_derivatives(cost, with_metric(point, P))


@every_structure
def test_equation_error(structure):
    (point, weight), records = stable_model(structure), random_records(structure)
    cost, model = EquationError(structure, records, weight), dense.from_structure(structure, point)
    errors = [dense.equation_errors(model, record) for record in records]
    expected = sum(np.sum(eps @ weight * eps) + np.sum(eta**2) for eps, eta in errors)
    assert cost(point).value == pytest.approx(expected, rel=1e-10)
    assert_exact_derivatives(cost, point)


@every_structure
@pytest.mark.parametrize("reach", [0.3, 0.9, 0.999])
def test_linearised_error_is_below_lr_which_is_below_rie(structure, reach):
    for seed in range(5):
        (point, P), records = stable_model(structure, seed, reach), random_records(structure, (20,), seed)
        linearised = dense.linearised_error(dense.from_structure(structure, point), *records)
        lagrangian = LagrangianBound(structure, records)(point).value
        assert linearised <= lagrangian <= RobustError(structure, records)(with_metric(point, P)).value


@pytest.mark.parametrize("degrees", [(1, 1, 1), (3, 2, 2)])
def test_the_bound_is_infinite_where_the_supremum_is(degrees):
    structure = Structure.polynomial(2, 1, 1, degrees)
    assert LagrangianBound(structure, random_records(structure))(-stable_model(structure)[0]).value == np.inf


def test_a_slow_linear_model_matches_the_dense_bound_before_and_after_its_factor_settles():
    structure, point = Structure.polynomial(1, 1, 1), np.array([1.0, 0.99, 0.5, 0.1, 0.2])
    for samples in (40, 500):
        records = random_records(structure, (samples,))
        expected = dense.lagrangian_bound(dense.from_structure(structure, point), *records)
        assert LagrangianBound(structure, records)(point).value == pytest.approx(expected, rel=1e-9)
        assert_exact_derivatives(LagrangianBound(structure, records), point)


def simulation_errors(structure, point, experiments):
    """One step at a time, with SciPy solving the implicit equation."""
    starts, free = np.split(point, [len(experiments) * structure.order])
    model, errors = dense.from_structure(structure, structure.expand(free).flat()), []
    for (u, y, *_), x in zip(experiments, starts.reshape(-1, 1, structure.order), strict=True):
        for now, measured in zip(u[:, None], y, strict=True):
            errors.append(model.g(x, now)[0] - measured)
            target = model.f(x, now)[0]
            x = scipy.optimize.root(lambda x, b=target: model.e(x[None])[0] - b, x[0], tol=1e-13).x[None]
    return np.array(errors)


def simulation_problem(structure, lengths):
    experiments = [
        Experiment(u, y, np.arange(len(y)) % 4 != 2, np.arange(len(y)) % 4 == 2)
        for u, y, _ in random_records(structure, lengths)
    ]
    starts = np.linspace(-1, 1, len(lengths) * structure.order)
    return experiments, np.append(starts, stable_model(structure)[0][structure.free])


@every_structure
def test_simulation_error(structure):
    experiments, point = simulation_problem(structure, (13, 2, 8))
    cost, fitted = SimulationError(structure, experiments), np.concatenate([e.fitted for e in experiments])
    run, errors = cost(point), simulation_errors(structure, point, experiments)
    assert run.value == pytest.approx(np.sum(errors[fitted] ** 2), rel=1e-9)
    assert np.sum(np.vstack(run.held_out) ** 2) == pytest.approx(np.sum(errors[~fitted] ** 2), rel=1e-9)

    jacobian = dense.derivative(lambda v: np.vstack(cost(v).errors)[fitted].ravel(), point)
    gradient, hessian = run.derivatives()
    assert_close(gradient, 2 * errors[fitted].ravel() @ jacobian)
    assert_close(run.gradient(), gradient, 1e-10)
    assert_close(dense.matrix_of(hessian, len(point)), 2 * jacobian.T @ jacobian)


@every_structure
def test_simulation_error_from_rest(structure):
    experiments, point = simulation_problem(structure, (13, 8))
    experiments[1] = experiments[1]._replace(rest=experiments[1].u[0])
    cost, fitted = SimulationError(structure, experiments), np.concatenate([e.fitted for e in experiments])
    run = cost(point)
    assert_close(run.states[1][0], run.states[1][1], 1e-9)
    jacobian = dense.derivative(lambda v: np.vstack(cost(v).errors)[fitted].ravel(), point)
    gradient, hessian = run.derivatives()
    assert_close(gradient, 2 * np.vstack(run.errors)[fitted].ravel() @ jacobian)
    assert_close(run.gradient(), gradient, 1e-10)
    used = jacobian.any(axis=0)
    assert_close(
        dense.matrix_of(hessian, len(point))[np.ix_(used, used)], 2 * jacobian[:, used].T @ jacobian[:, used]
    )


LONG = pytest.mark.parametrize(("name", "samples"), [("linear", 30_000), ("cubic", 12_000)])


@LONG
@pytest.mark.parametrize("kind", ["lr", "rie", "ee"])
def test_the_derivatives_hold_across_the_slices_of_a_long_record(kind, name, samples):
    structure = STRUCTURES[name]
    (point, P), records = (
        stable_model(structure),
        random_records(structure, (samples // (1 + 2 * (kind == "rie")),)),
    )
    if kind == "rie":
        cost, point = RobustError(structure, records), with_metric(point, P)
    else:
        cost = LagrangianBound(structure, records) if kind == "lr" else EquationError(structure, records, P)
    move = 1e-6 * np.random.default_rng(1).normal(size=len(point))
    (gradient, hessian), ahead, behind = cost(point).derivatives(), cost(point + move), cost(point - move)
    assert 2 * gradient @ move == pytest.approx(ahead.value - behind.value, rel=1e-6)
    assert_close(2 * hessian @ move, ahead.gradient() - behind.gradient())


@LONG
def test_the_sensitivities_hold_across_the_slices_of_a_long_record(name, samples, monkeypatch):
    monkeypatch.setattr("sysid_lr.objectives._sensitivity._LONGEST_GROUP", 1)
    experiments, point = simulation_problem(STRUCTURES[name], (samples,))
    cost = SimulationError(STRUCTURES[name], experiments)
    move = 1e-6 * np.random.default_rng(1).normal(size=len(point))
    (gradient, hessian), ahead, behind = cost(point).derivatives(), cost(point + move), cost(point - move)
    assert 2 * gradient @ move == pytest.approx(ahead.value - behind.value, rel=1e-6)
    assert_close(cost(point).gradient(), gradient, 1e-9)
    change = (ahead.errors[0] - behind.errors[0]) / 2
    assert move @ (hessian @ move) == pytest.approx(2 * np.sum(change**2), rel=1e-6)


@every_structure
@pytest.mark.parametrize("lengths", [(4999,), (5000, 30), (500, 500, 501, 3), (400,) * 7])
def test_pieces_and_a_warm_start_change_nothing(structure, lengths, monkeypatch):
    experiments, point = simulation_problem(structure, lengths)
    monkeypatch.setattr("sysid_lr.objectives._sensitivity._LONGEST_GROUP", 1)
    pieced, move = SimulationError(structure, experiments), np.cos(np.arange(len(point)))
    pieced(point * 1.001).derivatives()
    monkeypatch.setattr("sysid_lr.objectives._pieces._SHORT", 0)
    monkeypatch.setattr("sysid_lr.objectives._pieces._MOST_CUTS", 1)
    runs = pieced(point), SimulationError(structure, experiments)(point)
    (gradient, hessian), (plain_gradient, plain_hessian) = (run.derivatives() for run in runs)
    assert_close(*(np.vstack(run.errors) for run in runs), 1e-9)
    assert_close(gradient, plain_gradient, 1e-9)
    assert_close(runs[0].gradient(), plain_gradient, 1e-9)
    assert_close(hessian @ move, plain_hessian @ move, 1e-9)


@pytest.mark.parametrize("lengths", [(33_000,), (60,) * 550])
def test_a_sketch_keeps_the_gradient_and_sees_a_lone_sample(lengths, monkeypatch):
    experiments, point = simulation_problem(STRUCTURES["cubic"], lengths)
    experiments[-1].u[-20] = 300
    gradient, sketch = SimulationError(STRUCTURES["cubic"], experiments)(point).derivatives()
    monkeypatch.setattr("sysid_lr.objectives._sensitivity._LONGEST_GROUP", 1)
    exact_gradient, exact = SimulationError(STRUCTURES["cubic"], experiments)(point).derivatives()
    assert_close(gradient, exact_gradient, 1e-9)
    ratios = sketch.shared.diagonal() / exact.shared.diagonal()
    assert 1e-3 < np.abs(np.log(ratios)).max() < np.log(3)
    assert_close(sketch.local[0], exact.local[0], 0.05)


@every_structure
@pytest.mark.parametrize("samples", [127, 128, 300])
@pytest.mark.parametrize("spoilt", [0.0, 0.3, np.nan], ids=["near", "far", "useless"])
def test_a_run_from_a_guess_is_the_run_without_one(structure, samples, spoilt):
    (experiment,), point = simulation_problem(structure, (samples,))
    model = polynomial_dynamics(structure, structure.expand(point[structure.order :]))
    driving, begins = structure.input_values(experiment.u), np.isin(np.arange(samples + 1), [0, 90, 254])
    starts = np.outer([1, -1, 0.5], point[: structure.order])[: begins.sum()]
    outputs, states = model.simulate(driving, starts, begins)
    guess = 1.01 * states
    guess[samples - 20 :] += spoilt
    found = model.simulate(driving, starts, begins, guess)
    assert_close(np.append(*found), np.append(outputs, states), 1e-11)
