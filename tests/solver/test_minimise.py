"""The search methods on problems that have nothing to do with dynamics."""

from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from support import dense

from sysid_lr.solver._arrow import Arrow
from sysid_lr.solver._barrier import barrier_method
from sysid_lr.solver._bfgs import bfgs
from sysid_lr.solver._cone import Cone
from sysid_lr.solver._costs import Quadratic
from sysid_lr.solver._feasibility import interior_point
from sysid_lr.solver._gauss_newton import GaussNewton, SearchState
from sysid_lr.solver._minimise import minimise
from sysid_lr.solver._primal_dual import primal_dual
from sysid_lr.solver._problem import Status, Tolerance


def rough_bfgs(cost, cone, position):
    """From a guess that is three times too large."""
    return bfgs(cost, cone, position, lambda point: 3 * cost(point).derivatives()[1])


every_search = pytest.mark.parametrize("search", [primal_dual, barrier_method, rough_bfgs])


def cone_of(constant, directions):
    upper = np.triu_indices(len(constant))
    return Cone(
        np.asarray(constant, float)[upper],
        scipy.sparse.csc_array(np.array([np.asarray(each, float)[upper] for each in directions]).T),
    )


def random_problem(seed, size=6, unknowns=9, costed=5):
    """A quadratic whose minimum lies outside a bounded cone, in some of the unknowns only."""
    random = np.random.default_rng(seed)
    directions = random.normal(size=(unknowns, size, size))
    directions += directions.transpose(0, 2, 1)
    root, target = random.normal(size=(costed, costed)), 3 * random.normal(size=costed)
    return directions, root, target, Quadratic(target, 0.0, np.zeros(costed), 2 * root.T @ root)


def solve(search, seed=0, limit=2000, monitor=lambda step: None):
    directions, _, _, cost = random_problem(seed)
    solution = minimise(
        cost, cone_of(np.eye(6), directions), np.zeros(9), search, Tolerance(), limit, monitor
    )
    assert np.linalg.eigvalsh(np.eye(6) + np.tensordot(solution.step.point, directions, 1))[0] > 0
    return solution


@every_search
@pytest.mark.parametrize("seed", range(3))
def test_the_optimum_is_clarabels_and_every_iterate_is_strictly_feasible(search, seed):
    directions, root, target, _ = random_problem(seed)
    v = cp.Variable(len(directions))
    matrix = np.eye(6) + sum(v[index] * direction for index, direction in enumerate(directions))
    optimum = cp.Problem(cp.Minimize(cp.sum_squares(root @ (v[:5] - target))), [matrix >> 0]).solve(
        cp.CLARABEL
    )
    steps = []
    step, status = solve(search, seed, monitor=steps.append)
    assert status is Status.SOLVED
    assert step.value == pytest.approx(optimum, rel=2e-6)
    assert [step.iteration for step in steps] == list(range(1, step.iteration + 1))
    assert (
        np.linalg.eigvalsh(np.eye(6) + np.tensordot([step.point for step in steps], directions, 1)).min() > 0
    )


@every_search
def test_a_linear_cost_finds_the_largest_eigenvalue(search):
    matrix = random_problem(0)[0][0]
    cost = Quadratic(np.zeros(1), 0.0, np.ones(1), np.zeros((1, 1)))
    step, _ = minimise(cost, cone_of(-matrix, [np.eye(6)]), np.array([50.0]), search, Tolerance(), 500)
    assert step.value == pytest.approx(np.linalg.eigvalsh(matrix)[-1], rel=2e-6)


@every_search
@pytest.mark.parametrize("limit", [0, 1, 3])
def test_the_iteration_limit(search, limit):
    step, status = solve(search, limit=limit)
    assert (step.iteration, status) == (limit, Status.MAX_ITERATIONS)


@every_search
def test_the_monitor_or_ctrl_c_ends_the_search_at_the_last_iterate(search):
    def interrupt(step):
        if step.iteration == 2:
            raise KeyboardInterrupt

    asked = solve(search, monitor=lambda step: Status.MAX_TIME if step.iteration == 2 else None)
    interrupted = solve(search, monitor=interrupt)
    assert (asked.status, interrupted.status) == (Status.MAX_TIME, Status.INTERRUPTED)
    assert asked.step.iteration == interrupted.step.iteration == 2


@every_search
def test_a_search_that_cannot_descend_says_that_it_stalled(search):
    class WrongSlope:
        size = 1

        def __call__(self, point):
            return Quadratic(point, 1e9 * (1 + point[0]), np.array([-1e9]), np.eye(1))

    cone = cone_of(np.eye(2), [np.diag([1, -1])])
    step, status = minimise(WrongSlope(), cone, np.zeros(1), search, Tolerance(), 500)
    assert status is Status.STALLED
    assert abs(step.point[0]) < 1


def test_a_start_outside_the_cone_is_refused():
    directions, _, _, cost = random_problem(0)
    with pytest.raises(ValueError, match="strictly inside"):
        minimise(cost, cone_of(-np.eye(6), directions), np.zeros(9), primal_dual, Tolerance(), 10)


def test_the_curvature_is_the_hessian_of_the_barrier():
    directions = random_problem(0)[0]
    point, curvature = np.full(9, 0.01), np.zeros((9, 9))

    def inverse(v):
        return np.linalg.inv(np.eye(6) + np.tensordot(v, directions, 1))

    cone_of(np.eye(6), directions).curvature(inverse(point), np.ones((2, 2)), out=curvature)
    expected = dense.derivative(lambda v: -np.tensordot(directions, inverse(v)), point, 1e-6)
    expected[:2, :2] += 1
    np.testing.assert_allclose(np.triu(curvature), np.triu(expected), atol=1e-6)


@pytest.mark.parametrize(("width", "exists"), [(1.0, True), (1e-6, True), (0.0, False), (-1e-3, False)])
def test_an_interior_point_is_found_only_where_there_is_one(width, exists):
    point = interior_point(cone_of(np.diag([-5, 5 + width]), [np.diag([1, -1])]))
    assert 5 < point[0] < 5 + width if exists else point is None


class Rosenbrock:
    size = 2

    def __call__(self, point):
        errors = np.array([10 * (point[1] - point[0] ** 2), 1 - point[0]])
        jacobian = np.array([[-20 * point[0], 10], [-1, 0]])
        return SimpleNamespace(
            errors=errors,
            value=errors @ errors,
            gradient_with=lambda other: 2 * other.errors @ jacobian,
            derivatives=lambda: (
                2 * errors @ jacobian,
                Arrow(np.zeros((0, 0, 0)), np.zeros((0, 0, 2)), 2 * jacobian.T @ jacobian),
            ),
        )


@pytest.mark.parametrize("radius", [1.0, 2.0], ids=["on the boundary", "inside"])
def test_gauss_newton_follows_a_curved_valley_within_a_disc(radius):
    disc, start = cone_of(radius * np.eye(2), [[[1, 0], [0, -1]], [[0, 1], [1, 0]]]), np.array([-0.6, 0.6])
    inside = {"type": "ineq", "fun": lambda v: radius**2 - v @ v}
    expected = scipy.optimize.minimize(
        lambda v: Rosenbrock()(v).value, start, constraints=inside, tol=1e-12
    ).x
    steps = []
    minimise(
        Rosenbrock(), disc, start, GaussNewton(SearchState(1e-2, 3e-2)), Tolerance(1e-8), 200, steps.append
    )
    np.testing.assert_allclose(steps[-1].point, expected, atol=1e-4)
    assert max(np.linalg.norm(step.point) for step in steps) < radius
