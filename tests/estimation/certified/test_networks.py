"""lrest(Family="network"), judged on fresh records of known plants."""

from types import SimpleNamespace

import control
import numpy as np
import pytest
import scipy.signal
from support.network_plants import dead_zone, friction, magnitude, pendulum, record, validation_error

from sysid_lr import IdData, ImplicitNetworkModel, LTIImplicitModel, SysIdWarning, lrest, merge, sim
from sysid_lr.estimation._signals import Signals
from sysid_lr.estimation.certified import _tuning as tuning
from sysid_lr.estimation.certified._family import Estimate, Frame
from sysid_lr.estimation.certified.network import _starts
from sysid_lr.estimation.certified.network._family import Network
from sysid_lr.network._layout import Layout, Weights
from sysid_lr.network._stable_set import Guarantee, unknowns_of

pytestmark = pytest.mark.filterwarnings("error")
ONE_FOLD = 2600


def network(z, order=2, **options):
    return lrest(z, order, Family="network", **options)


@pytest.fixture(scope="module")
def with_friction():
    return network(record(friction, ONE_FOLD))


def test_units_grow_while_they_pay_and_the_model_is_proved_exactly(with_friction):
    assert (
        isinstance(with_friction, ImplicitNetworkModel) and validation_error(with_friction, friction) < 0.006
    )
    tried = sorted({row.Units for row in with_friction.Report.Candidates})
    assert tried[:2] == [2, 4] and with_friction.Units < tried[-1] < tuning.UNITS[-1]
    assert with_friction.certify(exact=True).kind == "contracting"


def test_runs_converge_from_any_two_states_under_inputs_far_beyond_the_data(with_friction):
    random = np.random.default_rng(0)
    for _ in range(5):
        u = 180 * random.uniform(-1, 1, (3000, 1))
        first, second = (sim(with_friction, u, 100 * random.standard_normal(2)) for _ in range(2))
        assert np.abs(first - second)[0] > 1e4 * np.abs(first - second)[-100:].max()


def test_without_feedthrough_the_output_waits_a_sample(with_friction):
    first, second = (sim(with_friction, [[u], [0.0]], np.ones(2)) for u in (-1.0, 1.0))
    assert first[0] == second[0] and first[1] != second[1]


def test_a_short_record_of_a_dead_zone():
    assert validation_error(network(record(dead_zone, 500, 0.02, seed=1)), dead_zone) < 0.012


def test_a_magnitude_under_a_white_input_needs_the_principal_hessian_direction(monkeypatch):
    def plant(u):
        return np.abs(scipy.signal.lfilter([0, 0.3, 0.3, 0.2], np.poly([0.9j, -0.9j, -0.8]), u))

    def error(seed):
        u, fresh = np.random.default_rng(seed).standard_normal((2, ONE_FOLD))
        model = network(IdData(plant(u) + 0.01 * fresh, u), 3, Units=2)
        return np.std((sim(model, fresh[:, None])[:, 0] - plant(fresh))[100:]) / plant(fresh).std()

    def error_without(seed):
        with monkeypatch.context() as patch:
            patch.setattr(_starts, "_straightened", lambda signals: signals)
            return error(seed)

    # The other starts find it on about half the records, and rounding decides on which.
    assert any(error(seed) < 0.01 and error_without(seed) > 0.1 for seed in range(6))


def test_named_units_names_delays_and_several_experiments():
    parts = [record(dead_zone, 1400, seed=seed) for seed in (0, 1)]
    z = merge(*(IdData(1e3 * part.y[:-3] + 50, part.u[3:] - 7, 0.5, InputName="valve") for part in parts))
    model, x0 = network(z, Units=5, InputDelay=3, nargout=2)
    assert (model.Units, model.InputDelay, model.InputName, model.Ts, x0.shape) == (
        5,
        (3,),
        ["valve"],
        0.5,
        (5, 2),
    )
    slopes = [control.dcgain(model.linearize(u - 7)) for u in (0.0, 1.2)]
    np.testing.assert_allclose(slopes, [0, 1500], atol=30)


def test_without_an_offset_the_origin_is_at_rest_and_a_start_at_rest_is_kept():
    u = np.r_[np.zeros(20), record(magnitude, ONE_FOLD).u[:, 0]]
    y = magnitude(u) + 0.01 * np.random.default_rng(0).standard_normal(len(u))
    model = network(IdData(y, u), Units=2, Offset=False, InitialState="zero")
    assert not sim(model, np.zeros((5, 1))).any() and np.abs(model.x0).max() < 1e-9
    assert np.std(sim(model, u[:, None])[:, 0] - magnitude(u)) < 0.02 * magnitude(u).std()


def test_a_fit_that_is_cut_short_is_certified_and_says_so():
    with pytest.warns(SysIdWarning, match="MaxTime"):
        model = lrest(record(friction, 300), 2, Family="auto", Stability="bounded", MaxTime=1e-3)
    assert model.certify().kind == "contracting"


@pytest.mark.parametrize("samples, grows", [(5000, False), (7000, True)])
def test_units_are_added_on_a_record_twice_as_long_as_its_excerpt(samples, grows, monkeypatch):
    monkeypatch.setattr(tuning, "EXCERPT_SAMPLES", 2600)
    monkeypatch.setattr(tuning, "IDLE_STEPS", 0)  # the search on the excerpt ends at two units
    assert (network(record(friction, samples)).Units > 2) == grows


@pytest.mark.parametrize("order, steps", [(2, [2, 4, 6, 8, 12, 16, 20]), (20, [4, 8, 12, 16, 20])])
def test_a_large_network_grows_in_longer_steps(order, steps):
    family = Network(Layout(order, 0, 3, 3), Guarantee(), SimpleNamespace(units=20))
    assert [(family := family.larger()).layout.units for _ in steps] == steps


@pytest.mark.parametrize("budget, starts", [(tuning.STARTS_BUDGET, 9), (0, 1)])
def test_a_costly_structure_has_fewer_starts(budget, starts, monkeypatch):
    monkeypatch.setattr(tuning, "STARTS_BUDGET", budget)
    model = network(record(pendulum, ONE_FOLD), Units=2)
    assert len(model.Report.Candidates) == starts and validation_error(model, pendulum) < 0.01


@pytest.mark.parametrize("kink, runs_away", [(1.15, True), (2.0, False)])
def test_a_bounded_model_that_runs_away_just_beyond_its_data_does_not_count(kink, runs_away):
    """It follows its input until the state passes the kink, and grows without end from there."""
    u = np.sin(np.arange(400) / 20)
    signals, layout = Signals.of(IdData(u, u)), Layout(1, 1, 1, 1)
    size = np.abs(signals.inputs[0]).max()
    sides = np.array([[[1e4, 0, 0, -1e4 * kink * size]], [[0, 3e-4, 1, 0]], [[1, 0, 0, 0]]])
    unknowns = unknowns_of(layout, Weights(np.ones(1), np.eye(1), *sides), np.eye(1))
    family = Network(layout, Guarantee("bounded"), None)
    estimate = Estimate(family, unknowns, np.zeros((1, 1)), Frame.identity(1), "")
    assert estimate.run(signals.experiments).value < 2
    assert (estimate.scored(signals).training_error > 1) == runs_away


RESONANCE = control.tf([0.2, 0.1], [1, -1.5, 0.75], 1)


def resonance(u):
    return 300 * scipy.signal.lfilter([0, 0.2, 0.1], [1, -1.5, 0.75], u)


def test_a_linear_model_under_a_limit_on_its_gain():
    z = record(resonance, 400)
    peak = 300 * np.abs(RESONANCE(np.exp(1j * np.linspace(0, np.pi, 10_000)))).max()
    z = IdData(z.y + 1000, z.u + 5, 1)
    free = lrest(z, 2)
    assert (lrest(z, 2, MaxGain=1.05 * peak).A == free.A).all()
    with pytest.warns(SysIdWarning, match="MaxGain=.* is limiting the fit"):
        limited = lrest(z, 2, MaxGain=0.8 * peak)
    assert isinstance(limited, LTIImplicitModel) and 0.79 * peak < limited.gain_bound() <= 0.8 * peak
    centred = z.y - z.y.mean(), z.u - z.u.mean()
    shrunk = np.std(centred[0] - 0.8 * sim(free, centred[1]))
    assert np.std(centred[0] - sim(limited, centred[1])) < 0.8 * shrunk


def test_a_network_under_a_limit_on_its_gain():
    z = record(dead_zone, ONE_FOLD)  # whose incremental gain is 1.5
    with pytest.warns(SysIdWarning, match="MaxGain=1.2 is limiting the fit"):
        model = network(z, Units=2, MaxGain=1.2)
    assert 1.19 < model.gain_bound() <= 1.2
    levels = np.linspace(-2, 2, 41)
    outputs = [sim(model, np.full((300, 1), level))[-1, 0] for level in levels]
    assert 1.1 < (np.diff(outputs) / np.diff(levels)).max() <= 1.2
    assert validation_error(network(z, Units=2, MaxGain=5), dead_zone) < 0.005  # both units see the input
    with pytest.warns(SysIdWarning, match="MaxGain=0.001 is limiting the fit"):
        network(z, Units=1, MaxGain=1e-3)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"Units": 4}, "Units is for networks. Add Family"),
        ({"Stability": "bounded"}, "is for networks. Add Family"),
        ({"Family": "neural"}, "Family cannot be 'neural'"),
        ({"Family": "network", "Units": 0}, "Units must be"),
        ({"Family": "network", "Units": 500}, "with 500 Units is too large.*or Units"),
        ({"Family": "network", "Degree": 3}, "no Degree"),
        ({"Family": "auto", "Refine": False}, "no convex estimate"),
        ({"Family": "auto", "Terms": {"f": ["x1"]}}, "leave out Terms"),
        ({"Family": "network", "MaxGain": 2, "Stability": "bounded"}, "Leave out Stability"),
        ({"Family": "network", "DisturbanceModel": "estimate"}, "for refined linear models"),
        ({"MaxGain": 2, "Family": "auto", "Offset": True}, "Leave out Offset"),
        ({"MaxGain": 2, "Degree": 3}, "MaxGain is for networks"),
        ({"MaxGain": -1}, "MaxGain must be a positive"),
    ],
)
def test_contradictions_name_their_cure(options, message):
    with pytest.raises(ValueError, match=message):
        lrest(record(friction, 100), 2, **options)
