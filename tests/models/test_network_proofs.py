"""What a network's certificate and bounds claim is so, for random networks inside the cones."""

import math
from dataclasses import replace

import numpy as np
import pytest
import sympy
from support.certified_networks import edge, random_network, run
from support.sdp import Program

from sysid_lr import ImplicitNetworkModel, idss
from sysid_lr.models import _network_gain
from sysid_lr.models._exact import rational
from sysid_lr.models._network_bounds import network_gain_bound, network_output_bound
from sysid_lr.models._network_proof import check_network, explicit_weights, find_network_proof
from sysid_lr.models._scaling import Scaling
from sysid_lr.network._inequalities import contraction, incremental_gain
from sysid_lr.network._layout import Layout, Weights

KINDS = ["contracting", "bounded"]
seeds = pytest.mark.parametrize("seed", range(3))
kinds = pytest.mark.parametrize("kind", KINDS)


def verdicts(system):
    return check_network(system).ok, check_network(system, exact=True).ok


@kinds
@pytest.mark.parametrize("shape", [(1, 1, 1, 1), (2, 0, 1, 2), (3, 4, 2, 2), (20, 20, 3, 3)])
def test_the_verdict_changes_at_the_edge_of_the_cone(kind, shape):
    inside = random_network(0, kind, shape, depth=1 - 1e-9)
    assert verdicts(inside) == (True, True)
    assert check_network(inside).kind == kind
    assert verdicts(random_network(0, kind, shape, depth=1 + 1e-9)) == (False, False)


def test_within_rounding_of_the_edge_the_exact_verdict_is_sympys():
    found = []
    for seed in range(12):
        system = random_network(seed, shape=(2, 2, 1, 1), depth=1)
        matrix = sympy.Matrix(contraction(Weights(*map(rational, system.weights)), rational(system.metric)))
        found.append(all(matrix[:k, :k].det() > 0 for k in range(1, 7)))
        assert verdicts(system) == (False, found[-1])
    assert 0 < sum(found) < 12


# Each changes one entry: (the array, the entry, its new value, the reason given).
EDITS = {
    "F": (lambda system: system.weights.of_states, (0, 0), 50, "inequality"),
    "E": (lambda system: system.weights.E, (0, 0), -1, "inequality"),
    "L": (lambda system: system.weights.L, 0, -1, "L is not positive"),
    "loop in D11": (lambda system: system.weights.of_units, (0, 3), 1e-300, "strictly lower"),
    "P": (lambda system: system.metric, (0, 1), 1e-3, "not symmetric"),
    "bias": (lambda system: system.weights.of_outputs, (0, -1), np.nan, "not finite"),
    "limit": (lambda system: system.limits, 0, np.nan, "not finite"),
    "scaling": (lambda system: system.scaling.y_matrix, (0, 0), np.inf, "scaling"),
    "input scale": (lambda system: system.scaling.u_scale, 0, 0, "scaling"),
}


@kinds
@pytest.mark.parametrize(("array", "entry", "value", "reason"), EDITS.values(), ids=list(EDITS))
def test_an_edited_network_fails_both_checks(kind, array, entry, value, reason):
    system = random_network(0, kind)
    array(system)[entry] = value
    assert all(reason in check_network(system, exact).reason for exact in (False, True))
    with pytest.raises(ValueError, match="needs a certified model"):
        network_output_bound(system, 1, np.zeros(3))


def test_a_bounded_network_claims_no_more():
    system = random_network(0, "bounded")
    assert not any(word in str(check_network(system)) for word in ("contract", "stable", "equilibri"))
    assert verdicts(replace(system, kind="contracting")) == (False, False)
    assert verdicts(replace(system, kind="passive")) == (False, False)
    assert verdicts(replace(system, limits=np.array([1, 1, 1, np.inf]))) == (False, False)
    assert verdicts(replace(system, metric=None)) == (False, False)
    with pytest.raises(ValueError, match=r"only proved bounded.*output_bound"):
        network_gain_bound(system)


@seeds
def test_runs_converge_from_any_two_states_under_huge_inputs(seed):
    system, rng = random_network(seed, depth=0.999), np.random.default_rng(seed)
    u = np.tile(100 * rng.normal(size=(300, 10, 2)), (1, 2, 1))
    states = system.scaling.scale_states(run(system, u, 1e4 * rng.normal(size=(20, 3)))[1])
    images = (states[:, :10] - states[:, 10:]) @ system.weights.E.T
    distances = np.sqrt(np.einsum("tri,ij,trj->tr", images, np.linalg.inv(system.metric), images))
    assert (np.diff(distances, axis=0) < 1e-9).all()
    assert (distances[-1] < 1e-9 * distances[0]).all()


def worst_output(system, u_max, x0, output, sign):
    """Flip the input's sample that helps most, for as long as one does."""
    u = np.ones((12, 1, 2)) * u_max
    flips = 1 - 2 * np.eye(25, 24).T.reshape(12, 2, 25).transpose(0, 2, 1)
    while (best := (reached := sign * run(system, u * flips, x0)[0][..., output])[-1].argmax()) < 24:
        if reached[-1, best] <= reached[-1, 24]:
            break
        u = u * flips[:, [best]]
    return reached.max()


@kinds
@seeds
@pytest.mark.parametrize("size", [1, 100])
def test_the_worst_inputs_stay_inside_the_output_bound_and_come_near_it(kind, seed, size):
    system, u_max = random_network(seed, kind), size * np.array([2, 0.5])
    x0s = np.array([[0, 0, 0], [1, -2, 1.0]])
    for output, bound in enumerate(network_output_bound(system, u_max, x0s)):
        reached = max(worst_output(system, u_max, x0s[seed % 2], output, sign) for sign in (-1, 1))
        assert reached <= bound <= 5 * reached


@kinds
def test_the_output_bound_covers_a_far_start_and_the_delay_lines(kind):
    system, far = random_network(1, kind), np.array([1e4, -1e4, 3e4])
    reached = np.abs(run(system, np.zeros((50, 1, 2)), far)[0]).max(axis=(0, 1))
    assert (reached <= network_output_bound(system, 0, [0 * far, far])).all()
    delayed = network_output_bound(replace(system, delays=(2, 1)), 1, [0, 0, 0, 0, -7, 0])
    np.testing.assert_array_equal(delayed, network_output_bound(system, [7, 1], np.zeros(3)))


def test_a_limit_that_is_never_reached_does_not_loosen_the_output_bound():
    system = ImplicitNetworkModel(
        F=0.5, B2=1, C2=1, C1=[[1], [0]], B1=[[0.2, 0]], D11=[[0, 0], [9, 0]], limits=1e6
    )._system
    settled = run(system, np.ones((200, 1, 1)), np.zeros(1))[0][-1].item()
    assert settled <= network_output_bound(replace(system, kind="bounded"), 1, [0]).item() <= settled * 1.0001


def in_user_units(system):
    """[v, x+, y] from [x, w, u], for differences of two runs."""
    G, scaling = system.weights.explicit()[:, :-1], system.scaling
    G[:, -len(scaling.u_scale) :] /= scaling.u_scale
    G[-len(scaling.y_matrix) :] = scaling.y_matrix @ G[-len(scaling.y_matrix) :]
    return G


@seeds
def test_the_gain_bound_is_clarabels(seed):
    system = random_network(seed, depth=0.9999)
    (v, ahead, y), (x, w, u) = np.split(in_user_units(system), [4, 7]), np.split(np.eye(9), [3, 7])
    y, program = y / 50, Program(X=(3, 3), L=(4,), square=(1,))

    def dissipation(p):
        X, sector = p.X + p.X.T, w.T @ (p.L[:, None] * (v - w))
        return x.T @ X @ x - ahead.T @ X @ ahead + p.square * u.T @ u - y.T @ y - sector - sector.T

    program.constraints += [program.expression(dissipation) >> 0, program.expression(lambda p: p.L) >= 0]
    least = program.minimum(program.expression(lambda p: p.square)[0])
    assert network_gain_bound(system) == pytest.approx(50 * math.sqrt(least), rel=1e-5)


@seeds
def test_no_pair_of_inputs_exceeds_the_gain_bound_and_one_comes_near(seed):
    """Power iteration on the Jacobian along a few runs finds the pairs that differ most."""
    system, rng, x0 = random_network(seed), np.random.default_rng(seed), np.zeros(3)
    bound, steps, ratios = network_gain_bound(system), 1e-5 * np.eye(81, 80).T.reshape(40, 2, 81), []
    for level in 30 * rng.normal(size=(8, 2)):
        u = level + rng.normal(size=(40, 1, 2))
        y = run(system, u + steps.transpose(0, 2, 1), x0)[0]
        worst = np.linalg.svd((y[:, :-1] - y[:, -1:]).transpose(0, 2, 1).reshape(80, 80))[2][0]
        sizes = np.array([0, 1e-3, 1, 100, 1e4])
        y = run(system, u + worst.reshape(40, 1, 2) * sizes[:, None], x0)[0]
        ratios += list(np.linalg.norm(y[:, 1:] - y[:, :1], axis=(0, 2)) / sizes[1:])
    assert 0.7 * bound <= max(ratios) <= bound


def at_the_edge_for_a_gain(seed, gain, depth):
    """As a fit under MaxGain leaves it: inside `incremental_gain`, with lopsided R and Q, but only just."""
    system = random_network(seed, depth=depth)
    scaling, weights = system.scaling, system.weights
    weights.blocks(weights.of_outputs).u[:] = 0
    ends = np.zeros((9, 10), dtype=bool)
    ends[:7, 7:9] = ends[7:] = True
    R, Q = (
        1e3 * gain**2 * np.diag(scaling.u_scale**2),
        1e-3 * np.linalg.inv(scaling.y_matrix.T @ scaling.y_matrix),
    )

    def pushed(share):
        return Weights(*weights[:2], *np.split(np.vstack(weights[2:]) * np.where(ends, share, 1), [4, 7]))

    centre, outer = (incremental_gain(pushed(share), system.metric, R, Q) for share in (0, 1))
    return replace(system, weights=pushed((1 - 1e-9) * edge(centre, outer - centre)))


@seeds
@pytest.mark.parametrize("depth", [0.5, 1 - 1e-8])
def test_the_stored_proof_of_a_gain_is_never_lost(seed, depth, monkeypatch):
    system = at_the_edge_for_a_gain(seed, 0.9999 * 0.02, depth)
    searched = network_gain_bound(system)
    monkeypatch.setattr(_network_gain, "descent", lambda cone, slope, start, tolerance: start)
    assert searched <= network_gain_bound(system) <= 0.02


def test_a_search_that_ends_outside_the_cone_is_not_believed(monkeypatch):
    system = random_network(0)
    least = network_gain_bound(system)
    monkeypatch.setattr(
        _network_gain, "descent", lambda cone, slope, start, tolerance: start * np.sign(start - 0.5)
    )
    assert least <= network_gain_bound(system) < np.inf


@pytest.mark.parametrize("slack", [1e-2, 1e-6])
@pytest.mark.parametrize("unit", [1, 1e12])
def test_bounds_of_a_first_order_network_in_closed_form(slack, unit):
    """At the ramp's steepest the pole is 1 - slack."""
    system = ImplicitNetworkModel(F=0.5, B2=unit, C2=1 / unit, C1=unit, B1=(0.5 - slack) / unit)._system
    assert network_gain_bound(system) == pytest.approx(1 / slack, rel=1e-5)
    assert 0.99 / slack <= network_output_bound(system, 1, [0]).item() <= 1.05 / slack


def test_without_units_the_bounds_are_the_linear_ones():
    system = replace(random_network(0, shape=(3, 0, 2, 2)), scaling=Scaling.identity(3, 2, 2))
    system.weights.of_states[:, -1] = system.weights.of_outputs[:, -1] = 0
    G = system.weights.explicit()
    linear = idss(G[:3, :3], G[:3, 3:5], G[3:, :3], G[3:, 3:5])
    assert network_gain_bound(system) == pytest.approx(linear.gain_bound(), rel=1e-6)
    np.testing.assert_allclose(
        network_output_bound(system, 2, np.zeros(3)), linear.output_bound(2), rtol=1e-7
    )


@kinds
@seeds
def test_a_proof_is_found_whatever_the_rows_are_multiplied_by(kind, seed):
    system = random_network(seed, kind, depth=0.999)
    kept = find_network_proof(system.weights, system.limits)
    assert kept.kind == kind
    np.testing.assert_array_equal(kept.weights.flat(), system.weights.flat())

    negated = Layout.of(system.weights).split(-explicit_weights(system.weights).flat())
    negated = negated._replace(of_outputs=system.weights.of_outputs)
    found = find_network_proof(negated, system.limits)
    assert found.kind == kind
    assert verdicts(replace(system, **found._asdict())) == (True, True)
    np.testing.assert_allclose(found.weights.explicit(), system.weights.explicit(), atol=1e-9)


@pytest.mark.parametrize(
    ("F", "B1", "limits", "kind"),
    [
        (0.5, 0.4999, np.inf, "contracting"),
        (0.5, 0.4999, 3, "contracting"),
        (0.5, 0.5001, np.inf, None),
        (0.5, 0.5001, 3, "bounded"),
        (1, -0.5, 3, None),
    ],
)
def test_the_strongest_true_claim_is_found(F, B1, limits, kind):
    assert ImplicitNetworkModel(F=F, B2=1, C2=1, C1=1, B1=B1, limits=limits).certify(exact=True).kind == kind
