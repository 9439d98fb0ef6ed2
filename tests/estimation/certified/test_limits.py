"""Limits and scalings that must hold whatever else the call asks for."""

import numpy as np
import pytest
import scipy.signal
import sympy
from support.linear_plants import mismatch, plant, record

from sysid_lr import IdData, ImplicitPolyModel, LTIImplicitModel, SysIdWarning, arx, lrest, n4sid, sim, ssest

pytestmark = pytest.mark.filterwarnings("error::sysid_lr.SysIdWarning")


def test_terms_keep_their_angles_when_candidates_compete_on_excerpts():
    u = np.random.default_rng(0).normal(size=(24_000, 1)) * np.linspace(0.3, 1.5, 24_000)[:, None]
    y = sim(ImplicitPolyModel(["x1"], ["0.4*x1 + 0.3*sin(x1) + u1"], ["x1"]), u)
    model = lrest(IdData(y, u), States=y, Terms={"f": ["x1", "sin(x1)", "u1"]}, Offset=False)
    (wave,) = set().union(*(equation.atoms(sympy.sin) for equation in model.equations()))
    assert float(wave.args[0].as_coeff_Mul()[0]) == pytest.approx(1)
    np.testing.assert_allclose(sim(model, u, nargout=3)[2], y, atol=1e-4)


def test_an_open_order_stays_within_max_unknowns():
    model = lrest(record(plant(2), 200, noise=0.05), MaxUnknowns=20)
    assert {candidate.Order for candidate in model.Report.Candidates} == {1, 2}


def test_max_unknowns_counts_terms_but_not_initial_states():
    data = record(plant(1), 100)
    with pytest.raises(ValueError, match=r"these Terms.*MaxUnknowns=7"):
        lrest(data, 1, Terms={"e": ["x1", "x1**3", "x1**5"], "f": ["x1", "sin(x1)", "u1"]}, MaxUnknowns=7)
    assert mismatch(lrest(IdData([data.y] * 30, [data.u] * 30), 1, MaxUnknowns=20), plant(1)) < 1e-6


def test_short_validation_data_limit_an_open_order():
    data = record(plant(1), 108, noise=0.02)
    model = lrest(data[:100], ValidationData=data[100:105])
    assert max(candidate.Order for candidate in model.Report.Candidates) == 4


def test_an_output_that_is_constant_after_the_delay_is_refused():
    with pytest.raises(ValueError, match="constant after the first 1 sample"):
        lrest(IdData(np.eye(50)[0], np.arange(50.0) % 7), 1, InputDelay=1)


def test_an_offset_is_not_taken_for_an_integrator():
    u = np.random.default_rng(0).normal(size=300)
    with pytest.warns(SysIdWarning) as caught:
        lrest(IdData(scipy.signal.lfilter([0, 1], [1, -0.7], u) + 4e5, u), 1, Offset=False)
    assert not [warning for warning in caught if "unstable" in str(warning.message)]


def test_a_model_made_continuous_loses_its_certificate():
    model = LTIImplicitModel(E=2, F=1, K=1, C=1)
    model.dt = 0
    assert not model.certify().ok


def test_an_asymmetric_metric_is_refused():
    with pytest.raises(ValueError, match="P must be symmetric"):
        LTIImplicitModel(np.eye(2), 0.5 * np.eye(2), [1, 1], [0.1, 0.1], P=[[1, 0.2], [0, 1]])


@pytest.mark.parametrize(
    ("estimator", "named"),
    [
        (lrest, {"Order": 1}),
        (n4sid, {"Order": 1}),
        (ssest, {"order": 1, "Ts": 1}),
        (arx, {"Orders": [1, 1, 1]}),
    ],
)
def test_data_and_order_can_be_named_in_any_case(estimator, named):
    np.testing.assert_allclose(estimator(Data=record(plant(1), 100), **named).poles(), [0.6], atol=1e-6)
