"""lrest(Family="auto"): which family and which guarantee it takes, and what it says of the others."""

import numpy as np
import pytest
from support.network_plants import dead_zone, magnitude, products, record, validation_error
from support.nonlinear_plants import as_data, cubic
from support.plant_tests import plant_test

from sysid_lr import (
    IdData,
    ImplicitNetworkModel,
    ImplicitPolyModel,
    LTIImplicitModel,
    SysIdWarning,
    load,
    lrest,
    save,
    sim,
)
from sysid_lr.estimation.certified import _families
from sysid_lr.estimation.certified import _tuning as tuning

pytestmark = pytest.mark.filterwarnings("error")
ONE_FOLD = 2600
TIMING = {"Feedthrough": False, "InputDelay": 0}


def bistable(u):
    """It stays in either of two wells, which no contracting model can."""
    x, y = 0.0, np.empty(len(u))
    for t, push in enumerate(u.tolist()):
        y[t], x = x, 0.5 * x + 0.9 * np.tanh(x) + 0.4 * push
    return y


@pytest.fixture(scope="module")
def wells():
    return record(bistable, ONE_FOLD)


def test_a_magnitude_gets_a_network_and_not_the_delay_that_a_linear_fit_imagines(tmp_path):
    model = lrest(record(magnitude, ONE_FOLD), 2, Family="auto", Stability="bounded")
    assert isinstance(model, ImplicitNetworkModel) and validation_error(model, magnitude) < 0.003
    assert model.certify().kind == "contracting" and model.InputDelay == (0,) and not model.Report.Feedthrough
    rows = model.Report.Families
    assert [(row.Family, row.Stability, row.Chosen) for row in rows] == [
        ("linear", "contracting", False),
        ("network", "contracting", True),
        ("polynomial", "contracting", False),
        ("network", "bounded", False),
    ]
    assert rows[0].ValidationError > rows[2].ValidationError > 10 * rows[1].ValidationError
    assert "  network, order 2, 2 units: 0.01" in str(model)
    save(tmp_path / "model.mat", model=model)
    assert load(tmp_path / "model.mat")["model"].Report.Families == rows


def test_a_polynomial_plant_gets_a_polynomial():
    model = lrest(as_data(cubic(ONE_FOLD, noise=1e-4)), 2, Family="auto", Units=2, Degree=3, **TIMING)
    assert isinstance(model, ImplicitPolyModel) and model.Report.Fit.FitPercent > 99.95


def test_a_dead_time_and_feedthrough_are_found_unless_they_are_given():
    z = record(dead_zone, ONE_FOLD + 6)
    late = IdData(z.y[:-6] + 0.3 * np.abs(z.u[:-6]), z.u[6:])
    model = lrest(late, 2, Family="auto", Degree=1, Units=4)
    assert model.InputDelay == (6,) and model.Report.Feedthrough and model.Report.Fit.FitPercent > 98


def test_too_few_units_do_not_pass_for_feedthrough():
    z = record(products, 3000, 0.03, seed=7)
    assert not lrest(z, 2, Family="network", Units=2, Feedthrough="auto").Report.Feedthrough


@pytest.mark.parametrize("kind", ["drift", "feedback"])
def test_a_disturbed_linear_plant_stays_linear(kind, monkeypatch):
    monkeypatch.setattr(tuning, "FOLDED_OUTPUT_VALUES", 0)
    test = plant_test(kind, "lags", 1)
    z, options = (
        IdData(test.outputs[0], test.inputs[0]),
        {"Family": "auto", "Degree": 1, "Units": 2, **TIMING},
    )
    model = lrest(z, test.order, **options)
    assert isinstance(model, LTIImplicitModel) and test.error(model) < 0.05
    assert "only follow a disturbance" in str(model)
    linear, network, *_ = model.Report.Families
    assert (
        linear.Chosen and network.ValidationError < 0.8 * linear.ValidationError
    )  # which alone would mislead


def test_a_linear_plant_keeps_the_constant_terms_that_were_asked_for(monkeypatch):
    monkeypatch.setattr(tuning, "FOLDED_OUTPUT_VALUES", 0)
    test = plant_test("step", "lags", 0)
    z = IdData(test.outputs[0], test.inputs[0])
    model = lrest(z, 2, Family="auto", Offset=True, Degree=1, Units=1, **TIMING)
    assert isinstance(model, ImplicitPolyModel) and test.error(model.linearize(z.u[-1])) < 0.02


def test_contraction_is_said_to_hold_back_a_plant_with_two_equilibria(wells):
    with pytest.warns(SysIdWarning, match="contraction is limiting the fit.*Stability='bounded'"):
        model = lrest(wells, 1, Family="auto", Degree=1, **TIMING)
    assert model.certify().kind == "contracting" and validation_error(model, bistable) > 0.1


def test_a_bounded_model_has_both_equilibria_and_stays_inside_its_bound(wells):
    model = lrest(wells, 1, Family="network", Stability="bounded")
    assert model.certify(exact=True).kind == "bounded" and "contract" not in str(model).lower()
    for push in (-2.0, 2.0):
        u = np.r_[np.full(20, push), np.zeros(100)]
        assert sim(model, u[:, None])[-1, 0] == pytest.approx(bistable(u)[-1], abs=0.02)
    u = 200.0 * np.random.default_rng(0).choice([-1, 1], (2000, 1))
    assert np.abs(sim(model, u)).max() <= model.output_bound(200)


@pytest.mark.parametrize("lead, kind", [(1e9, "contracting"), (tuning.BOUNDED_LEAD, "bounded")])
def test_a_bounded_model_needs_a_lead_that_grows_as_the_record_shrinks(wells, lead, kind, monkeypatch):
    monkeypatch.setattr(tuning, "BOUNDED_LEAD", lead)
    assert lrest(wells, 1, Family="network", Units=4, Stability="bounded").certify().kind == kind


@pytest.mark.parametrize("size, searches", [(0.05, 1), (5.0, 2)])
def test_the_search_is_repeated_only_for_spikes_that_could_have_swayed_it(size, searches, monkeypatch):
    calls, fit = [], _families.FamilyPipeline.fit
    monkeypatch.setattr(_families.FamilyPipeline, "fit", lambda self: calls.append(1) or fit(self))
    z = record(magnitude, ONE_FOLD)
    y = z.y + size * 2 * np.isin(np.arange(ONE_FOLD), [500, 1700])[:, None]
    with pytest.warns(SysIdWarning, match="2 isolated spike"):
        model = lrest(IdData(y, z.u), 2, Family="network", Units=2)
    assert len(calls) == searches and validation_error(model, magnitude) < 0.003


def test_a_structure_that_is_skipped_for_its_size_is_named():
    z = as_data(cubic(400, noise=0.01))
    with pytest.warns(
        SysIdWarning, match=r"nothing nonlinear in the state at order 8 \(Degree 3 was skipped: 2,7"
    ):
        model = lrest(z, 8, Degree="auto", InputDegree=1)
    assert "Not tried, for their size: order 8, degree 3 (2,769 unknowns)." in str(model)
