"""lrest(z, order) on steps, warm-ups, drift, feedback and spikes, judged by the plant's true response."""

import functools
import pickle
import warnings

import control
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.signal import lfilter
from support.plant_tests import KINDS, PLANTS, plant_test, shaker_test

from sysid_lr import (
    SysIdWarning,
    compare,
    d2c,
    dcgain,
    detrend,
    getcov,
    getpvec,
    iddata,
    idss,
    load,
    lrest,
    merge,
    n4sid,
    pe,
    predict,
    save,
    sim,
    ss,
    ssest,
)

pytestmark = pytest.mark.filterwarnings("error::sysid_lr.SysIdWarning")
# The most relative error of the step response: about three times what the noise leaves on average.
ALLOWED = {"drift": 0.15, "feedback": 0.3, "spare-states": 0.08}


def record(test):
    return merge(*map(iddata, test.outputs, test.inputs))


def quietly(*arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return lrest(*arguments, **options), [str(warning.message) for warning in caught]


@functools.cache
def fitted(kind, plant, seed=0):
    test = plant_test(kind, plant, seed)
    return test, *quietly(record(test), test.order, InputDelay=test.delay)


@pytest.mark.parametrize("kind", KINDS)
def test_the_plant_is_recovered_and_the_interval_holds_its_gain(kind):
    covered = []
    for plant in PLANTS:
        test, model, messages = fitted(kind, plant)
        assert test.error(model) < ALLOWED.get(kind, 0.01), plant
        assert model.certify() and model.nstates == test.order + test.delay
        expected = {"outliers": "spike", "feedback": "do not determine"}.get(kind)
        assert all(expected and expected in message for message in messages), messages
        report = model.Report
        np.testing.assert_allclose(report.StaticGain, np.atleast_2d(dcgain(model)), rtol=1e-6)
        covered += list((np.abs(report.StaticGain - test.response[-1]) < 1.96 * report.StaticGainSD).flat)
    assert np.mean(covered) >= 0.75


@pytest.mark.parametrize("kind", KINDS)
def test_raw_and_detrended_data_give_the_same_dynamics(kind):
    test, raw, _ = fitted(kind, "lags")
    detrended, _ = quietly(detrend(record(test)), test.order)
    assert test.error(detrended) == pytest.approx(test.error(raw), abs=1e-3)
    assert dcgain(detrended) == pytest.approx(dcgain(raw), rel=2e-3)


@pytest.mark.parametrize(
    ("kind", "field", "value", "words"),
    [
        ("step", "InitialState", "steady", "at rest"),
        ("plain", "InitialState", "estimate", "initial state estimated"),
        ("plain", "DisturbanceModel", "none", "white"),
        ("drift", "DisturbanceModel", "estimate", "drifting"),
        ("feedback", "DisturbanceModel", "estimate", "drifting"),
        ("spare-states", "SupportedOrder", 2, "support"),
    ],
)
def test_the_report_and_the_summary_say_what_was_decided(kind, field, value, words):
    _, model, _ = fitted(kind, "oscillating")
    assert getattr(model.Report, field) == value
    assert words in str(model)
    assert f"{model.Report.StaticGain.item():.5g} +/- {model.Report.StaticGainSD.item():.2g}" in str(model)


def test_the_level_is_reported_and_is_no_part_of_the_model():
    test, model, _ = fitted("step", "lags")
    z, (u,), (y,) = record(test), test.inputs, test.outputs
    level = model.Report.OutputOffset
    assert dcgain(model) * u[-1] + level == pytest.approx(y[-20:].mean(), abs=0.02 * np.ptp(y))
    assert not sim(model, 0 * u).any()
    assert compare(z, model, nargout=2)[1] > 96 > compare(z, model, OutputOffset=0, nargout=2)[1]
    assert np.abs(pe(model, z).y).max() < 0.05 * np.ptp(y)
    assert np.abs(predict(model, z, 5).y - y).max() < 0.05 * np.ptp(y)
    compare(z, model)
    assert "level" in plt.gcf().axes[0].get_legend().get_texts()[-1].get_text()


def around_zero(seed, samples=500):
    u, noise = np.random.default_rng(seed).standard_normal((2, samples))
    return iddata(lfilter([0, 1, 0.5], [1, -1.5, 0.7], u) + 0.3 * noise, u)


def test_data_without_a_level_are_given_none():
    assert lrest(around_zero(0), 2).Report.OutputOffset is None


def test_experiments_share_a_level_unless_they_differ():
    parts = [around_zero(seed, 300) for seed in (1, 2)]
    for levels in ([40, 40], [40, -7]):
        z = merge(*(iddata(part.y + level, part.u) for part, level in zip(parts, levels, strict=True)))
        model = lrest(z, 2)
        np.testing.assert_allclose(model.Report.OutputOffset, [levels], atol=0.1)
        assert model.Report.Fit.Parameters == 4 + 2 + 4 + len(set(levels))  # with K and the initial states


def test_each_decision_can_be_made_by_the_user():
    test = plant_test("drift", "lags", 0)
    z = record(test)
    assert quietly(detrend(z), 2, Offset=False)[0].Report.OutputOffset is None
    plain = quietly(z, 2, DisturbanceModel="none")[0]
    assert plain.Report.DisturbanceModel == "none" and not plain.K.any()
    assert compare(z, plain, nargout=2)[1] > compare(z, lrest(z, 2), nargout=2)[1]
    assert lrest(around_zero(0), 2, DisturbanceModel="estimate").Report.DisturbanceModel == "estimate"
    model, x0 = lrest(around_zero(0), 2, InitialState="zero", nargout=2)
    assert model.Report.InitialState == "zero" and not x0.any()
    z = record(plant_test("step", "lags", 0))
    model, x0 = lrest(z, 2, InitialState="steady", nargout=2)
    np.testing.assert_allclose(model.A @ x0 + model.B @ z.u[0], x0, rtol=1e-9)


def test_a_step_at_the_first_sample_needs_the_zero_start():
    y = lfilter([0, 0.06], [1, -0.97], np.ones(200)) + 0.02 * np.random.default_rng(0).standard_normal(200)
    model = lrest(iddata(y + 21, np.ones(200)), 1, InitialState="zero")
    assert dcgain(model) == pytest.approx(2, rel=0.02)


@pytest.mark.parametrize(
    ("plant", "order", "off"), [("lags", 1, 0.12), ("dead time", 1, 0.3), ("dead time", 2, 0.05)]
)
@pytest.mark.parametrize("seed", range(4))
def test_a_false_start_does_not_make_up_for_a_missing_lag_or_delay(plant, order, off, seed):
    test = plant_test("step", plant, seed)
    assert dcgain(quietly(record(test), order)[0]) == pytest.approx(test.response[-1].item(), rel=off)


def test_a_plant_that_is_still_cooling_is_not_taken_to_rest():
    time = np.arange(400)
    u = 1.0 * (time >= 4) * (time < 200)
    y = lfilter([0, 0.02], [1, -0.98], u) + 0.4 * 0.98**time
    z = iddata(y + 0.01 * np.random.default_rng(0).standard_normal(400), u)
    model = lrest(z, 1)
    assert model.Report.InitialState == "estimate" and dcgain(model) == pytest.approx(1, rel=0.02)


def test_a_held_input_among_many_moves_is_weak_evidence_of_rest():
    random = np.random.default_rng(25)
    u = np.repeat(random.uniform(-1, 1, 20), 30)
    y = lfilter([0, 0.03], [1, -0.97], u)
    model = lrest(iddata(y + 0.3 * y.std() * random.standard_normal(600), u)[210:], 2)
    assert model.Report.InitialState == "estimate" and dcgain(model) == pytest.approx(1, rel=0.05)


def two_lags(u, seed, disturbance=0.0, numerator=(0, 0.005, 0.005)):
    """Of gain 2, at an operating point."""
    noise = 0.02 * np.random.default_rng(seed).standard_normal(len(u))
    return iddata(50 + lfilter(numerator, [1, -1.85, 0.855], u) + disturbance + noise, 20 + u)


STEP = 1.0 * (np.arange(300) >= 60)


@pytest.mark.parametrize("order", [2, 3])
@pytest.mark.parametrize("u", [STEP, STEP * (np.arange(300) < 180)], ids=["step", "up and down"])
@pytest.mark.parametrize("seed", range(2))
def test_a_steady_drift_is_not_taken_for_the_plant(u, order, seed):
    model = lrest(two_lags(u, seed, 0.002 * np.arange(300)), order)
    assert model.Report.DisturbanceModel == "trend" and "steady drift" in str(model)
    assert dcgain(model) == pytest.approx(2, rel=0.02)


@pytest.mark.parametrize("wander", [1.0, 0.85], ids=["random walk", "plainly stationary"])
@pytest.mark.parametrize("seed", range(12))
def test_the_spread_of_a_gain_under_a_wandering_load_is_that_of_generalised_least_squares(wander, seed):
    random, time, u = np.random.default_rng(seed), np.arange(500), 1.0 * (np.arange(500) >= 50)
    response = lfilter([0, 0.08], [1, -0.92], u)
    load = np.tril(0.004 * wander ** np.abs(time[:, None] - time))
    y = 3 + response + load @ random.standard_normal(500) + 0.007 * random.standard_normal(500)
    jacobian = np.column_stack([response, lfilter([0, 1], [1, -0.92], response - u), np.ones(500)])
    information = jacobian.T @ np.linalg.solve(load @ load.T + 0.007**2 * np.eye(500), jacobian)
    least = np.sqrt(np.linalg.inv(information)[0, 0])
    assert 0.6 * least < lrest(iddata(y, u + 2), 1).Report.StaticGainSD.item() < 1.6 * least


def test_taking_straight_lines_off_a_step_test_does_no_harm():
    assert dcgain(lrest(detrend(two_lags(STEP, 0), 1), 2)) == pytest.approx(2, rel=0.05)


def test_a_gain_that_is_wrong_for_want_of_states_is_said_to_be():
    z = two_lags(STEP, 0, numerator=(0, -0.3, 0.31))  # an inverse response
    model, (message,) = quietly(z, 1)
    assert "Order 1 is too low for the static gain from 'u1' to 'y1'" in message
    assert abs(dcgain(model) - 2) > 0.3 and dcgain(lrest(z, 2)) == pytest.approx(2, rel=0.01)


def test_a_level_is_not_dropped_because_the_operating_point_happens_to_match_the_gain():
    z = two_lags(STEP, 0)
    assert lrest(iddata(z.y - 10, z.u), 2).Report.OutputOffset is not None
    assert lrest(iddata(z.y - 50, z.u - 20), 2).Report.OutputOffset is None


def test_a_gain_that_rests_on_a_zero_start_says_so():
    z = two_lags(np.ones(200), 0)
    z = iddata(z.y, z.u + 0.01 * np.random.default_rng(1).standard_normal((200, 1)))
    _, (message,) = quietly(z, 2)
    assert "rests on the assumption" in message
    assert dcgain(lrest(z, 2, InitialState="zero", InputOffset=20)) == pytest.approx(2, rel=0.01)


def test_short_white_noise_is_not_taken_for_a_disturbance_that_narrows_the_interval():
    scores = []
    for seed in range(20):
        u = 1.0 * (np.arange(50) >= 5)
        noise = 0.05 * np.random.default_rng(seed).standard_normal(50)
        y = lfilter([0, 0.2, 0.1], [1, -1.3, 0.45], u) + noise
        report = quietly(iddata(y + 50, u), 2)[0].Report
        scores.append(abs(report.StaticGain.item() - 2) / report.StaticGainSD.item())
    assert max(scores) < 3.5


@pytest.mark.parametrize("convert", [ss, idss, d2c])
def test_a_converted_model_still_has_its_level_estimated(convert):
    z = two_lags(STEP, 0)
    assert compare(z, convert(lrest(z, 2)), nargout=2)[1] > 97


def test_spikes_are_listed_and_can_be_kept():
    test, model, (message,) = fitted("outliers", "lags")
    np.testing.assert_array_equal(model.Report.Outliers, test.spikes[0])
    assert f"at sample {test.spikes[0][0]}, {test.spikes[0][1]}," in message
    kept, messages = quietly(record(test), 2, Outliers="keep")
    assert test.error(kept) > 10 * test.error(model)
    assert not len(kept.Report.Outliers) and not any("spike" in message for message in messages)


def flickering(y, random):
    return np.round(y + 0.1 * random.standard_normal(len(y)))


@pytest.mark.parametrize("sensor", [lambda y, _: np.tanh(y), lambda y, _: y + 0.3 * y**3, flickering])
def test_a_nonlinear_or_coarse_sensor_makes_no_spikes(sensor):
    random = np.random.default_rng(0)
    u = random.standard_normal(600)
    z = iddata(sensor(lfilter([0, 0.3, 0.2], [1, -1.3, 0.6], u), random), u)
    assert not len(quietly(z, 2)[0].Report.Outliers)


@pytest.mark.parametrize("hold", [1, 30])
def test_spikes_in_pairs_and_at_the_ends(hold):
    random, hit = np.random.default_rng(1), [0, 100, 101, 250, 252, 400, 599]
    u = np.repeat(random.standard_normal(600 // hold), hold)
    y = lfilter([0, 0.2], [1, -0.8], u) + 0.02 * random.standard_normal(600)
    y[hit] += [5, 4, 4, -3, 6, 1, -4]
    assert quietly(iddata(y, u), 1)[0].Report.Outliers.tolist() == hit


def test_a_model_that_answers_each_step_too_early_makes_no_spikes():
    random = np.random.default_rng(0)
    u = np.repeat(random.standard_normal(20), 30)
    y = lfilter([0, 0, 0.9], [1, -0.1], u) + 0.005 * random.standard_normal(600)
    assert not len(quietly(iddata(y, u), 1)[0].Report.Outliers)


def test_spare_states_do_no_harm():
    errors = []
    for seed in range(4):
        test = plant_test("spare-states", "lags", seed)
        convex, _ = quietly(detrend(record(test)), test.order, Refine=False)
        errors.append([test.error(lrest(record(test), test.order)), test.error(convex)])
    default, unrefined = np.mean(errors, axis=0)
    assert default < unrefined


@pytest.mark.parametrize("estimator", [lrest, n4sid, ssest])
def test_an_oversampled_record(estimator):
    u, y = shaker_test(0)
    z = iddata(y, u)
    assert compare(z[8000:], estimator(z[:8000], 6, Feedthrough=True, Ts=1), nargout=2)[1] > 94


@pytest.mark.parametrize("colour", [[1], [1, -0.9], [1, -1.6, 0.8]])
def test_the_standard_deviation_is_the_scatter_under_coloured_errors(colour):
    u = np.repeat(np.random.default_rng(0).choice([-1.0, 1.0], 50), 12)
    reports = []
    for seed in range(1, 17):
        noise = lfilter([1], colour, np.random.default_rng(seed).standard_normal(600))
        z = iddata(lfilter([0, 0.4], [1, -0.8], u) + 0.2 * noise / noise.std(), u)
        reports.append(lrest(z, 1, DisturbanceModel="none", Outliers="keep").Report)
    scores = [(report.StaticGain.item() - 2) / report.StaticGainSD.item() for report in reports]
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.6


def test_the_covariance_gives_the_gains_standard_deviation():
    _, model, _ = fitted("plain", "lags")
    vector, covariance = getpvec(model), getcov(model)
    np.testing.assert_array_equal(vector[:4], model.A.ravel(order="F"))

    def gain(p):
        return control.dcgain(control.ss(p[:4].reshape(2, 2, order="F"), p[4:6], p[6:8], p[8], 1))

    slopes = (
        np.array([gain(vector + step) - gain(vector - step) for step in 1e-7 * np.eye(len(vector))]) / 2e-7
    )
    assert np.sqrt(slopes @ covariance @ slopes) == pytest.approx(model.Report.StaticGainSD.item(), rel=1e-3)


@pytest.mark.parametrize(
    "case", [("outliers", "three experiments"), ("drift", "two by two"), ("step", "dead time")]
)
def test_decisions_and_covariance_survive_a_file_and_a_pickle(case, tmp_path):
    test, model, _ = fitted(*case)
    save(tmp_path / "model.mat", model=model)
    for copy in load(tmp_path / "model.mat")["model"], pickle.loads(pickle.dumps(model)):
        assert str(copy) == str(model)
        np.testing.assert_array_equal(getcov(copy), getcov(model))
        np.testing.assert_equal(copy.Report.Outliers, model.Report.Outliers)
        np.testing.assert_equal(*(compare(record(test), each, nargout=2)[1] for each in (copy, model)))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"InitialState": "steady", "Refine": False}, "needs Refine=True"),
        ({"DisturbanceModel": "estimate", "Degree": 3}, "refined linear models"),
    ],
)
def test_a_decision_that_a_fit_cannot_take_is_refused(options, words):
    with pytest.raises(ValueError, match=words):
        lrest(around_zero(0), 1, **options)


@pytest.mark.parametrize(
    ("poles", "seed"),
    [
        ([0.8], 0),
        ([0.75 + 0.2j, 0.75 - 0.2j], 0),
        ([0.8, 0.6 + 0.5j, 0.6 - 0.5j], 0),
        ([0.8 + 0.3j, 0.8 - 0.3j], 18),  # on these the drift's pole is a little faster than the record
        ([0.9, 0.7, 0.4], 18),
        ([0.9, 0.5], 20),  # only the fit with a trend is slow
    ],
)
def test_a_drift_that_dwarfs_the_response_does_not_take_one_of_its_poles(poles, seed):
    random, denominator = np.random.default_rng(seed), np.poly(poles).real
    u = np.repeat(random.standard_normal(80), 5)
    y = lfilter([0, 1.5 * denominator.sum()], denominator, u)
    model = lrest(iddata(y + 0.02 * np.arange(400) + 0.05 * random.standard_normal(400), u), len(poles))
    assert model.Report.DisturbanceModel == "trend"
    assert model.Report.StaticGain.item() == pytest.approx(1.5, rel=0.03)


@pytest.mark.parametrize("direct", [0.7, 2.0])
def test_feedthrough_that_a_held_input_hides_is_said_to_spoil_the_gain(direct):
    random = np.random.default_rng(0)
    u = np.repeat(random.standard_normal(120), 5)
    z = iddata(lfilter([0, 0.2], [1, -0.8], u) + direct * u + 0.05 * random.normal(size=600), u)
    with pytest.warns(SysIdWarning, match="static gain .* in doubt.*Feedthrough=True"):
        lrest(z, 1)
    assert lrest(z, 1, Feedthrough=True).Report.StaticGain.item() == pytest.approx(1 + direct, rel=0.03)
