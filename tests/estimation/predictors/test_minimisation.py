"""Every parametrisation against finite differences, and the one minimiser against dense formulas."""

import control
import numpy as np
import pytest
import scipy.optimize
from support.linear_plants import plant, record

from sysid_lr import IdData, merge, nlarx
from sysid_lr.estimation._signals import Signals
from sysid_lr.estimation.predictors._disturbance import Disturbed
from sysid_lr.estimation.predictors._minimisation import Problem, Result
from sysid_lr.estimation.predictors._narx import Narx
from sysid_lr.estimation.predictors._noise import with_noise_model
from sysid_lr.estimation.predictors._parametrisation import Parametrisation
from sysid_lr.estimation.predictors._realization import Realization
from sysid_lr.estimation.predictors._state_space import StateSpace
from sysid_lr.objectives._simulation_error import Experiment
from sysid_lr.solver._problem import Status

SYSTEM = plant(3, 2, 2, feedthrough=True)
K = control.dlqe(SYSTEM.A, np.eye(3), SYSTEM.C, np.eye(3), np.eye(2))[0]
MODEL = Realization(SYSTEM.A, SYSTEM.B, SYSTEM.C, SYSTEM.D, K)
PLAIN = Realization(SYSTEM.A, SYSTEM.B, SYSTEM.C, SYSTEM.D, 0 * K)
LONG = record(SYSTEM, 9000, noise=0.3)  # several blocks of the Jacobian


def assert_jacobian_matches(parametrisation, experiment):
    random, theta = np.random.default_rng(0), parametrisation.start
    free, local = parametrisation.free(theta), random.normal(size=parametrisation.local_size)
    jacobian = np.concatenate(list(parametrisation.jacobian(theta, free, local, experiment)))
    direction = random.normal(size=len(free) + len(local))

    def errors(step):
        moved = theta.copy()
        moved[free] += step * direction[: len(free)]
        return parametrisation.errors(moved, local + step * direction[len(free) :], experiment)

    np.testing.assert_allclose(jacobian @ direction, (errors(-1e-6) - errors(1e-6)) / 2e-6, atol=2e-5)


@pytest.mark.parametrize(
    ("fitted", "direct", "initial_state"),
    [
        ("ABCK", [True, False], "estimate"),
        ("ABC", False, "zero"),
        ("B", True, "estimate"),
        ("K", False, "zero"),
    ],
)
def test_state_space_derivatives(fitted, direct, initial_state):
    parametrisation = StateSpace(MODEL, fitted, np.array(direct), initial_state)
    assert_jacobian_matches(parametrisation, Experiment.of(LONG.u, LONG.y))


@pytest.mark.parametrize("colour", [None, np.array([[0.9, 0.5], [0.3, 0.8]])])
@pytest.mark.parametrize(
    ("level", "initial_state"),
    [("none", "zero"), ("shared", "steady"), ("each", "estimate"), ("trend", "steady")],
)
def test_derivatives_with_a_level_and_a_coloured_disturbance(level, initial_state, colour):
    parametrisation = Disturbed(StateSpace(PLAIN, "ABC", True, initial_state), level, 0.5, colour)
    assert_jacobian_matches(parametrisation, Experiment.of(LONG.u + 1, LONG.y))


@pytest.mark.parametrize("lengths", [(40, 31, 20, 19, 40), (500, 501, 499), (450,) * 11])
@pytest.mark.parametrize(
    ("level", "initial_state"), [("shared", "steady"), ("trend", "estimate"), (None, "estimate")]
)
def test_stacked_experiments_give_the_same_step(level, initial_state, lengths):
    experiments = [Experiment.of(LONG.u[500 * k :][:n], LONG.y[500 * k :][:n]) for k, n in enumerate(lengths)]
    experiments[1].fitted[5:9] = False
    plant = StateSpace(PLAIN if level else MODEL, "ABC" if level else "ABCK", True, initial_state)
    form = Disturbed(plant, level, 0.5, np.array([[0.9, 0.5], [0.3, 0.8]])) if level else plant
    stacked = Problem(form, experiments).start().minimised(1, 0)
    form.takes_stacks = False
    single = Problem(form, experiments).start().minimised(1, 0)
    assert len(stacked.problem.stacked.stacks) == 2 < len(single.problem.stacked.stacks)
    np.testing.assert_allclose(stacked.errors(), single.errors(), atol=1e-7)
    np.testing.assert_allclose(stacked.theta, single.theta, atol=1e-7)


@pytest.mark.parametrize("lengths", [(3000,), (40, 31, 20, 600)])
@pytest.mark.parametrize("weight", ["separate", "noise"])
def test_the_normal_equations_give_the_same_step(weight, lengths):
    experiments = [Experiment.of(LONG.u[700 * k :][:n], LONG.y[700 * k :][:n]) for k, n in enumerate(lengths)]
    experiments[0].fitted[5:9] = False
    form = Disturbed(StateSpace(PLAIN, "ABC", True), "trend", 0.5, np.array([[0.9, 0.5], [0.3, 0.8]]))
    exact, rough = (Problem(form, experiments, weight, None, flag).start().minimised(1, 0) for flag in (0, 1))
    assert len(exact.costs) == 2
    np.testing.assert_allclose(rough.theta, exact.theta, atol=1e-6)
    np.testing.assert_allclose(rough.errors(), exact.errors(), atol=1e-6)


@pytest.mark.parametrize("simulation", [False, True])
@pytest.mark.parametrize("kind", ["linear", "polynomial", "sigmoid", "wavelet"])
def test_narx_derivatives(kind, simulation):
    z, orders = IdData(np.tanh(LONG.y / 4), LONG.u), [[[2, 0], [1, 2]], [[1, 0], [2, 1]], [[1, 1], [0, 1]]]
    function = nlarx(z[:300], orders, kind, NumberOfUnits=2, Focus="simulation", MaxIterations=300)._map
    assert_jacobian_matches(Narx(function, simulation), Signals.of(z, centre="uy").experiments[0])


def test_the_free_entries_of_a_state_space_model_are_as_many_as_the_data_can_tell():
    parametrisation = StateSpace(MODEL, "ABCK", True, "zero")
    free = parametrisation.free(parametrisation.start)
    blocks = parametrisation.jacobian(parametrisation.start, free, np.zeros(0), Experiment.of(LONG.u, LONG.y))
    assert np.linalg.matrix_rank(next(blocks).reshape(-1, len(free))) == len(free) == 3 * (2 + 2 * 2) + 4


class Decay(Parametrisation):
    """y = gain * exp(-rate * u) + a level for each experiment."""

    local_size, start = 1, np.array([1.0, 0.1])

    def errors(self, theta, local, experiment):
        return experiment.y - theta[0] * np.exp(-theta[1] * experiment.u) - local

    def jacobian(self, theta, free, local, experiment):
        u, wave = experiment.u, np.exp(-theta[1] * experiment.u)
        yield np.stack([wave, -theta[0] * u * wave, 0 * u + 1], axis=2)[:, :, [*free, 2]]


def decays(noise=0.05):
    random, u = np.random.default_rng(0), np.linspace(0, 4, 60)[:, None]
    return [
        Experiment.of(u, 2 * np.exp(-u) + level + noise * random.normal(size=u.shape)) for level in (3, -1)
    ]


@pytest.mark.parametrize("highest_rate", [np.inf, 0.7])
def test_the_minimum_and_its_covariance_match_scipy(highest_rate):
    parametrisation, experiments = Decay(), decays()
    parametrisation.bounds = -np.inf, np.array([np.inf, highest_rate])
    result = Problem(parametrisation, experiments).start().minimised(100, 1e-13)

    def errors(v):
        return np.vstack([parametrisation.errors(v, v[2 + k], e) for k, e in enumerate(experiments)]).ravel()

    limits = -np.inf, [np.inf, highest_rate, np.inf, np.inf]
    best = scipy.optimize.least_squares(errors, [1, 0.1, 0, 0], bounds=limits, ftol=1e-14, xtol=1e-14)
    np.testing.assert_allclose(np.append(result.theta, result.local), best.x, rtol=1e-5)
    if highest_rate == np.inf:
        covariance = np.sum(best.fun**2) / (120 - 4) * np.linalg.inv(best.jac.T @ best.jac)[:2, :2]
        root = result.covariance_root()
        np.testing.assert_allclose(root @ root.T, covariance, rtol=1e-4)


def test_samples_that_are_not_fitted_have_no_say():
    experiments = decays(noise=0)
    experiments[0].y[7], experiments[0].fitted[7] = 1e3, False
    np.testing.assert_allclose(Problem(Decay(), experiments).start().minimised(100, 1e-9).theta, [2, 1])


def test_a_rough_search_reaches_the_same_minimum_in_fewer_steps():
    full, rough = (Problem(Decay(), decays(), is_rough=r).start().minimised(100, 1e-4) for r in (False, True))
    assert len(rough.costs) < len(full.costs) and rough.cost == pytest.approx(full.cost, abs=1e-4)


def test_an_infinite_cost_is_no_minimum():
    start = Result(Problem(Decay(), decays()), np.array([1.0, -1e3]), np.zeros((2, 1)))
    assert start.minimised(10, 1e-4).status is Status.STALLED


def one_step_errors(model, signals):
    return Problem(StateSpace(model, ""), signals.experiments).start().errors()


@pytest.mark.parametrize("samples", [8000, 30000])
def test_the_noise_model_predicts_as_well_as_the_true_gain_in_any_basis(samples):
    signals, sizes = Signals.of(record(SYSTEM, samples, noise=0.5, K=K)), np.array([1e-5, 1, 1e5])
    skewed = PLAIN.scaled(signals.scaling).in_basis(np.diag(sizes), np.diag(1 / sizes))
    models = with_noise_model(skewed, signals), MODEL.scaled(signals.scaling)
    found, true = (np.linalg.det(np.cov(one_step_errors(model, signals).T)) for model in models)
    assert found < 1.001 * true


@pytest.mark.parametrize("seed", range(5))
def test_the_noise_model_of_wrong_dynamics_is_stable_and_no_worse_than_none(seed):
    signals = Signals.of(merge(*(record(plant(4, 2, 2, seed), 100, 0.1, k) for k in range(2))))
    model = with_noise_model(PLAIN, signals)
    found, plain = (one_step_errors(each, signals) for each in (model, PLAIN))
    assert model.predictor_radius < 1
    assert np.linalg.det(found.T @ found) <= np.linalg.det(plain.T @ plain)
