"""A bounded network may have several equilibria or none that it stays at, and may never forget its start."""

import re

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose

from sysid_lr import (
    ImplicitNetworkModel,
    SysIdWarning,
    advice,
    findstates,
    iddata,
    linearize,
    save,
    sim,
)
from sysid_lr.cli._main import main
from sysid_lr.objectives._network import NetworkDynamics

TURN = np.array([[np.cos(0.3), -np.sin(0.3)], [np.sin(0.3), np.cos(0.3)]])


@pytest.fixture(scope="module")
def latch():
    return ImplicitNetworkModel(F=0.5, B2=0.1, C2=1, C1=1, B1=2, limits=3, x0=[2])


@pytest.fixture(scope="module")
def oscillator():
    return ImplicitNetworkModel(
        F=0.9 * TURN, B2=[0.01, 0], C2=[1, 0], C1=np.eye(2), B1=0.4 * TURN, limits=1, x0=[1, 0]
    )


def latch_step(x, u):
    v = min(x, 3)
    return 0.5 * x + v + np.sqrt(v * v + 1) - 1 + 0.1 * u


def latch_equilibrium(u, low, high):
    return scipy.optimize.brentq(lambda x: latch_step(x, u) - x, low, high, xtol=1e-14)


@pytest.mark.parametrize(("start", "bracket"), [(-0.2, (-5, -0.5)), (0.2, (5, 20)), (1e9, (5, 20))])
def test_linearize_takes_the_equilibrium_that_the_start_leads_to(latch, start, bracket, recwarn):
    linear, x0, y0 = linearize(latch, 0.5, start=start, nargout=3)
    x = latch_equilibrium(0.5, *bracket)
    slope = (latch_step(x + 1e-6, 0.5) - latch_step(x - 1e-6, 0.5)) / 2e-6
    assert_allclose([x0.item(), y0.item(), linear.A.item(), linear.B.item()], [x, x, slope, 0.1], rtol=1e-7)
    assert f"x = [{x:.6g}]" in str(linear) and not recwarn


def test_without_a_start_the_others_are_listed_and_each_can_be_chosen(latch):
    with pytest.warns(SysIdWarning, match="sought from the model's x0. Other equilibria") as caught:
        _, x0, _ = latch.linearize(0.5, nargout=3)
    assert x0.item() == pytest.approx(latch_equilibrium(0.5, 5, 20))
    listed = re.findall(r"x = \[(\S+)\] with y = \S+ \((\w+)\)", str(caught[0].message))
    others = {kind: float(x) for x, kind in listed}
    assert len(listed) == 2
    assert latch.linearize(0.5, start=others["stable"], nargout=3)[1] == pytest.approx(
        latch_equilibrium(0.5, -5, -0.5)
    )
    with pytest.warns(SysIdWarning, match="It is unstable"):
        _, x0, _ = latch.linearize(0.5, start=others["unstable"], nargout=3)
    assert x0.item() == pytest.approx(latch_equilibrium(0.5, -0.5, 1))


def test_where_no_other_is_found_nothing_is_claimed(latch, recwarn):
    assert "Linearised at an equilibrium" in latch.linearize(50).Report.Status and not recwarn


def test_inside_a_limit_cycle_the_unstable_equilibrium_is_taken(oscillator):
    with pytest.warns(SysIdWarning, match=r"had not come to rest.* unstable, with a pole of magnitude 1.1,"):
        linear, x0, _ = oscillator.linearize(nargout=3)
    assert_allclose(x0, 0, atol=1e-12)
    assert_allclose(linear.A, 1.1 * TURN)


def test_linearize_says_when_no_equilibrium_is_found():
    integrator = ImplicitNetworkModel(F=1, B2=1, C2=1)
    with pytest.raises(ValueError, match=r"No equilibrium was found.* or x0"):
        integrator.linearize(1)
    assert integrator.linearize(1, 0).A.item() == 1


@pytest.mark.parametrize(
    ("point", "complaint"),
    [
        ({"start": [1, 2]}, "start must be"),
        ({"x0": np.nan}, "x0 holds NaN"),
        ({"x0": 1, "start": 1}, "not both"),
    ],
)
def test_linearize_refuses_a_bad_point(latch, point, complaint):
    with pytest.raises(ValueError, match=complaint):
        latch.linearize(0, **point)


def assert_start_is_found(model, u, x0):
    """From noisy outputs, it does at least as well as the true one."""
    clean = sim(model, u, x0)
    y = clean + 0.03 * clean.std() * np.random.default_rng(1).standard_normal(clean.shape)
    found = findstates(model, iddata(y, u))
    assert np.linalg.norm(sim(model, u, found) - y) <= 1.001 * np.linalg.norm(clean - y)


@pytest.mark.parametrize("branch", [-2, 9])
def test_a_branch_that_shows_only_late_in_the_record_is_found(branch):
    # The second state is a latch, which reaches the output only once the second input opens a gate.
    gate = {"C1": [[0, 1], [0, 1]], "D12": [[0, 0], [0, 100]], "bv": [0, -100], "D21": [0, 1]}
    model = ImplicitNetworkModel(
        F=np.eye(2) / 2, B2=[[0.1, 0], [0, 0]], C2=[1, 0], B1=[[0, 0], [2, 0]], limits=[3, 20], **gate
    )
    u = np.column_stack([np.random.default_rng(0).standard_normal(3000), np.arange(3000) > 2500])
    assert_start_is_found(model, u, [1, branch])


@pytest.mark.parametrize("x0", [[2, -1], [-0.3, 0.1]])
def test_the_phase_of_a_limit_cycle_is_found(oscillator, x0):
    assert_start_is_found(oscillator, np.random.default_rng(0).standard_normal(3000), x0)


@pytest.mark.parametrize(("level", "most_passes"), [(0, 40), (50, 1.5)])
def test_a_long_record_is_run_through_only_a_few_times(latch, monkeypatch, level, most_passes):
    """At the higher level the start is soon forgotten. One pass checks the result."""
    u, simulate, lengths = (
        level + np.random.default_rng(0).standard_normal(50_000),
        NetworkDynamics.simulate,
        [],
    )
    z = iddata(sim(latch, u, [-3]), u)

    def counted(self, driving, start):
        lengths.append(len(driving))
        return simulate(self, driving, start)

    monkeypatch.setattr(NetworkDynamics, "simulate", counted)
    assert np.ravel(findstates(latch, z)) == pytest.approx(-3)
    assert 0 < sum(lengths) < most_passes * len(u)


def test_nothing_calls_it_contracting_or_stable(latch, tmp_path, capsys):
    save(tmp_path / "latch.mat", latch=latch)
    texts = [str(latch), str(latch.certify())]
    for show in (lambda: main(["info", str(tmp_path / "latch.mat")]), lambda: advice(latch)):
        show()
        texts.append(capsys.readouterr().out)
    texts += [write(tmp_path / "latch").read_text() for write in (latch.to_c, latch.to_matlab)]
    for text in texts:
        assert "cannot diverge" in text
        assert not re.search(r"contract|stable|converge|incremental|(one|the|unique) equilibrium", text, re.I)
