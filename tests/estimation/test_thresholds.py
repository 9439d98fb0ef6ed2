"""Both sides of each size at which an estimator changes its path, judged against a known plant.

A constant is lowered only where its real size would be slow.
"""

import re
from contextlib import nullcontext

import control
import numpy as np
import pytest
import scipy.signal
from support.linear_plants import mismatch, plant, record, response
from support.nonlinear_plants import as_data, cubic, fit_percent, hammerstein

from sysid_lr import IdData, SysIdWarning, arx, compare, delayest, lrest, merge, n4sid, nlarx, sim, ssest
from sysid_lr.estimation.certified import _pipeline, _refined
from sysid_lr.estimation.certified import _tuning as tuning
from sysid_lr.estimation.certified.linear import _delays
from sysid_lr.estimation.certified.linear import _pipeline as linear_pipeline
from sysid_lr.estimation.certified.linear import _search as linear_search
from sysid_lr.estimation.certified.polynomial import _convex, _surrogates
from sysid_lr.estimation.prediction_error.narx import _search as _narx_search
from sysid_lr.estimation.prediction_error.narx import _starts as _narx_starts
from sysid_lr.estimation.predictors import _narx, _noise, _state_space
from sysid_lr.estimation.subspace import _hankel
from sysid_lr.estimation.subspace import _search as subspace_search
from sysid_lr.objectives import _record, _simulation_error

pytestmark = pytest.mark.filterwarnings("error::sysid_lr.SysIdWarning", "error::RuntimeWarning")
short_record = pytest.mark.filterwarnings("ignore::sysid_lr.SysIdWarning")

SYSTEM = plant(2)
# An excerpt is made of whole stretches, so one experiment is first cut at a quarter over the budget.
LONG = [
    ((10_000,), False),
    ((10_001,), False),
    ((12_400,), False),
    ((12_500,), True),
    ((13_000,), True),
    ((6000, 4001), False),
    ((9000, 3700, 300), True),
]


@pytest.fixture
def spy(monkeypatch):
    """Gives a list that collects the results of a function."""

    def watch(owner, name):
        results, function = [], getattr(owner, name)

        def watched(*arguments, **keywords):
            results.append(result := function(*arguments, **keywords))
            return result

        monkeypatch.setattr(owner, name, watched)
        return results

    return watch


def lagged(u, delay):
    return np.pad(u, ((delay, 0), (0, 0)))[: len(u)]


def lag(samples, delay=0, bend=0.0, noise=0.02, seed=0):
    """(u, y, x) of a first-order lag behind u + bend * u^2."""
    random = np.random.default_rng(seed)
    u = random.uniform(-1, 1, (samples, 1))
    x = scipy.signal.lfilter([0, 1], [1, -0.7], lagged(u + bend * u**2, delay), axis=0)
    return u, x + noise * random.normal(size=x.shape), x


def curved(samples, noise=0.02, seed=0):
    """(u, y, x) of that lag ahead of a curved sensor. A linear model leaves an error of 0.1."""
    u, y, x = lag(samples, noise=noise, seed=seed)
    return u, y - 0.1 * x**2, x


def error(model, source, **settings):
    """The relative error of the free run, on another input and without noise."""
    u, y, _ = source(1500, noise=0.0, seed=99, **settings)
    return np.sqrt(np.mean((sim(model, u) - y)[50:] ** 2)) / y.std()


def records(system, lengths, noise=0.05):
    parts = [record(system, length, noise, seed) for seed, length in enumerate(lengths)]
    return merge(*parts) if len(parts) > 1 else parts[0]


# --- Excerpts of a long record


@pytest.mark.parametrize(("lengths", "is_cut"), LONG, ids=str)
def test_a_linear_fit_around_the_excerpt(lengths, is_cut, spy):
    parts = spy(linear_pipeline, "excerpt")
    model = lrest(records(SYSTEM, lengths), 2)
    assert (parts[-1].samples < sum(lengths)) == is_cut
    assert model.certify().ok and mismatch(model, SYSTEM) < 0.003


@pytest.mark.parametrize(("lengths", "is_cut"), LONG, ids=str)
def test_a_nonlinear_fit_around_the_excerpt(lengths, is_cut, spy):
    parts = spy(_pipeline, "excerpt")
    model = lrest(as_data(*(curved(n, seed=seed) for seed, n in enumerate(lengths))), 1, Degree=3)
    assert (parts[0].samples < sum(lengths)) == is_cut
    assert model.certify().ok and error(model, curved) < 0.003


@pytest.mark.parametrize(("lengths", "is_cut"), [LONG[at] for at in (0, 1, 6)], ids=str)
def test_a_convex_fit_around_the_excerpt(lengths, is_cut, spy):
    parts = spy(_pipeline, "excerpt")
    model = lrest(as_data(*(lag(n, seed=seed) for seed, n in enumerate(lengths))), 1, Refine=False)
    assert (parts[0].samples < sum(lengths)) == is_cut
    assert model.certify().ok and error(model, lag) < 0.005


@pytest.mark.parametrize("bend", [0.0, 0.5], ids=["linear", "nonlinear"])
@pytest.mark.parametrize("lengths", [(10_003,), (10_004,), (12_400,), (13_000,), (9000, 3700, 300)], ids=str)
def test_spikes_a_delay_and_given_states_stay_in_step_through_the_excerpt(lengths, bend):
    """The delay takes three samples off the record."""
    parts = [lag(length, 3, bend, seed=seed) for seed, length in enumerate(lengths)]
    parts[0][1][[700, 8000]] += 30
    with pytest.warns(SysIdWarning, match=r"2 isolated spike.* at sample 700\b.*, 8000\b"):
        model = lrest(
            as_data(*parts), 1, InputDelay=3, States=[x for *_, x in parts], InputDegree=2 if bend else 1
        )
    assert model.certify().ok and error(model, lag, delay=3, bend=bend) < 0.003
    u, _, x = parts[0]
    np.testing.assert_allclose(sim(model, u, nargout=3)[2][50:, :1], x[50:], atol=0.01)


def inputs_in_turn(samples):
    """Each input drives a mode of its own. The second has a small effect, and is tested only at first."""
    system, random = (
        control.ss(np.diag([0.5, 0.9]), np.diag([1, 0.1]), [[1, 1]], 0, 1),
        np.random.default_rng(0),
    )
    u = random.normal(size=(samples, 2))
    u[:2000, 0] = u[2000:, 1] = 0
    return system, IdData(response(system, u) + 0.02 * random.normal(size=(samples, 1)), u)


@pytest.mark.parametrize("samples", [12_500, 15_000])
def test_an_input_that_moves_only_in_a_quiet_stretch_survives_the_excerpt(samples):
    system, data = inputs_in_turn(samples)
    assert mismatch(lrest(data, 2, Refine=False), system) < 0.1


def test_the_delay_of_such_an_input_is_found():
    data = inputs_in_turn(25_007)[1]
    early = np.column_stack([data.u[:, 0], np.roll(data.u[:, 1], -7)])
    assert delayest(IdData(data.y[:-7], early[:-7]), nkmax=20).tolist() == [1, 8]


@pytest.mark.parametrize(("samples", "stages"), [(8999, []), (9000, [3000])])
def test_a_very_long_record_is_reached_through_a_longer_excerpt(samples, stages, monkeypatch, spy):
    monkeypatch.setattr(tuning, "EXCERPT_SAMPLES", 300)
    monkeypatch.setattr(tuning, "EXCERPT_SAMPLES_PER_COEFFICIENT", 0)
    monkeypatch.setattr(tuning, "FOLDED_OUTPUT_VALUES", 0)
    longer = spy(_refined, "excerpt")
    model = lrest(as_data(curved(samples)), 1, Degree=3)
    assert [part.samples for part in longer] == stages
    assert model.certify().ok and error(model, curved) < 0.003


@pytest.mark.parametrize("samples", [599, 600])
def test_the_last_refinement_runs_to_the_end_on_twice_the_excerpt(samples, monkeypatch):
    monkeypatch.setattr(tuning, "EXCERPT_SAMPLES", 300)
    monkeypatch.setattr(tuning, "EXCERPT_SAMPLES_PER_COEFFICIENT", 0)
    monkeypatch.setattr(tuning, "FOLDED_OUTPUT_VALUES", 0)
    limits, refine = [], _refined.Refinement.__call__

    def watched(self, estimate, signals, monitor, steps=None, **keywords):
        limits.append(steps)
        return refine(self, estimate, signals, monitor, steps, **keywords)

    monkeypatch.setattr(_refined.Refinement, "__call__", watched)
    model = lrest(as_data(curved(samples)), 1, Degree=3)
    assert (limits[-1] is None) == (samples == 600)
    assert model.certify().ok and error(model, curved) < 0.015


@pytest.mark.parametrize(("per_coefficient", "is_cut"), [(20, True), (200, False)])
def test_a_large_structure_gets_a_longer_excerpt(per_coefficient, is_cut, monkeypatch, spy):
    monkeypatch.setattr(tuning, "EXCERPT_SAMPLES", 400)
    monkeypatch.setattr(tuning, "EXCERPT_SAMPLES_PER_COEFFICIENT", per_coefficient)
    parts = spy(_pipeline, "excerpt")
    model = lrest(as_data(lag(1000, bend=0.5)), 1, InputDegree=2)
    assert (parts[0].samples < 1000) == is_cut
    assert error(model, lag, bend=0.5) < 0.01


@pytest.mark.parametrize(
    ("estimator", "lengths", "is_cut"),
    [
        (n4sid, (20_000,), False),
        (n4sid, (20_001,), False),
        (n4sid, (25_000,), True),
        (ssest, (18_000, 7400, 600), True),
    ],
)
def test_a_subspace_search_around_its_excerpt(estimator, lengths, is_cut, spy):
    parts = spy(subspace_search, "excerpt")
    model = estimator(records(SYSTEM, lengths), 2, InitialState="zero")
    assert (parts[0].samples < sum(lengths)) == is_cut
    assert mismatch(model, SYSTEM) < 0.003


@pytest.mark.parametrize(("samples", "is_cut"), [(20_001, False), (25_000, True)])
def test_the_kalman_gain_around_its_excerpt(samples, is_cut, spy):
    system, K, parts = plant(1), np.array([[0.4]]), spy(_noise, "excerpt")
    model = lrest(record(system, samples, noise=0.3, K=K), 1, InitialState="zero")
    assert (parts[0].samples < samples) == is_cut
    assert mismatch(model, system) < 0.02
    np.testing.assert_allclose(model.C @ model.K, system.C @ K, atol=0.03)


@pytest.mark.parametrize(
    ("lengths", "is_cut"), [((8000,), False), ((8001,), False), *(LONG[at] for at in (0, 1, 4, 6))], ids=str
)
def test_nlarx_around_its_sample_of_rows_and_its_excerpt(lengths, is_cut, spy):
    parts, rows = spy(_narx_search, "excerpt"), spy(_narx_starts, "_sample")
    data = as_data(*(lag(n, bend=0.5, noise=0.005, seed=seed) for seed, n in enumerate(lengths)))
    model = nlarx(data, [1, 1, 1], "polynomial", Focus="simulation")
    assert (parts[0].samples < sum(lengths)) == is_cut
    assert len(rows[0][0]) == pytest.approx(8000, rel=0.02)
    assert error(model, lag, bend=0.5) < 0.002


@pytest.mark.parametrize(("samples", "is_cut"), [(1000, False), (1001, False), (1300, True)])
def test_nlarx_chooses_its_orders_around_its_excerpt(samples, is_cut, monkeypatch, spy):
    monkeypatch.setattr(_narx_search, "_SAMPLES", 1000)
    parts = spy(_narx_search, "excerpt")
    model = nlarx(as_data(lag(samples, 2, 0.5, noise=0.002)), "best", "polynomial")
    assert (parts[0].samples < samples) == is_cut
    assert error(model, lag, delay=2, bend=0.5) < 0.005


# --- Dead times


@pytest.mark.parametrize(("samples", "is_cut"), [(20_001, False), (25_000, True)])
def test_a_delay_is_found_around_its_excerpt(samples, is_cut, spy):
    parts = spy(_delays, "excerpt")
    model = lrest(as_data(lag(samples, 40)), 1, InputDelay="auto")
    assert (parts[0].samples < samples) == is_cut
    assert model.Report.InputDelay.tolist() == [40] and error(model, lag, delay=40) < 0.002


@pytest.mark.parametrize("samples", [20_000, 25_000])
def test_delayest_reaches_beyond_a_stretch_of_its_excerpt(samples):
    assert delayest(as_data(lag(samples, 5500)), nkmin=5400, nkmax=5600) == 5501


@pytest.mark.parametrize(("samples", "reach"), [(45, 20), (150, 50), (3300, 1000)])
def test_delayest_looks_through_a_third_of_the_record_within_limits(samples, reach):
    assert delayest(as_data(lag(samples, reach - 2))) == reach - 1
    with pytest.warns(SysIdWarning, match="longest that was tried"):
        assert delayest(as_data(lag(samples, reach))) == reach


# --- Held-out data


@pytest.mark.parametrize(("order", "samples"), [(2, 60), (6, 72)])
def test_orders_compete_on_held_out_data_once_there_are_enough(order, samples):
    system = plant(order)
    for length in (samples - 1, samples):
        model = lrest(record(system, length, noise=1e-4), [order - 1, order], Refine=False)
        assert np.isnan(model.Report.Candidates[0].ValidationError) == (length < samples)
        assert model.certify().ok and mismatch(model, system) < 0.01


@pytest.mark.parametrize(("samples", "folds"), [(59, 0), (60, 4), (2500, 4), (2501, 1)])
def test_a_nonlinear_fit_has_no_fold_then_four_then_one(samples, folds, spy):
    splits = spy(_pipeline, "hold_out")
    model = lrest(as_data(curved(samples)), 1, Degree=3)
    assert len(splits) == folds
    assert model.certify().ok and error(model, curved) < (0.05 if samples < 100 else 0.005)


@pytest.mark.parametrize(("samples", "folds"), [(150, 4), (151, 1)])
def test_each_output_counts_towards_the_folds(samples, folds, monkeypatch, spy):
    monkeypatch.setattr(tuning, "FOLDED_OUTPUT_VALUES", 300)
    splits = spy(_pipeline, "hold_out")
    model = lrest(as_data(cubic(samples, outputs=2, noise=0.01)), 2, Degree=3)
    assert len(splits) == folds
    assert model.certify().ok and fit_percent(model, as_data(cubic(outputs=2, seed=9))) > 95


@pytest.mark.parametrize(("spare", "folds"), [(0, 4), (-1, 1)])
def test_a_structure_with_many_coefficients_has_one_fold(spare, folds, monkeypatch, spy):
    monkeypatch.setattr(tuning, "FOLDED_COEFFICIENTS", 10 + spare)
    splits = spy(_pipeline, "hold_out")
    model = lrest(as_data(curved(300)), 1, Degree=3)
    assert len(splits) == folds
    assert model.certify().ok and error(model, curved) < 0.015


# --- The reach of a search


@pytest.mark.parametrize(("samples", "reached"), [(20, 1), (21, 2)])
@short_record
def test_an_open_degree_needs_three_samples_a_coefficient(samples, reached):
    with pytest.warns(SysIdWarning, match="Degree 3 was skipped: too few samples"):
        model = lrest(as_data(hammerstein(samples, noise=1e-3)), 1, Degree="auto")
    assert max(row.InputDegree for row in model.Report.Candidates) == reached
    assert fit_percent(model, as_data(hammerstein(seed=9, noise=0))) > (99 if reached == 2 else 50)


@pytest.mark.parametrize(("most", "reached"), [(7, 1), (8, 2)])
def test_an_open_degree_stops_at_the_most_unknowns(most, reached, monkeypatch):
    monkeypatch.setitem(tuning.MOST_UNKNOWNS, "polynomial", most)
    with pytest.warns(SysIdWarning, match="Degree 3 was skipped: .* unknowns"):
        model = lrest(as_data(hammerstein()), 1, Degree="auto")
    assert max(row.InputDegree for row in model.Report.Candidates) == reached
    assert fit_percent(model, as_data(hammerstein(seed=9, noise=0))) > (99 if reached == 2 else 60)


@pytest.mark.parametrize(("order", "highest"), [(1, 4), (3, 6)])
def test_a_nonlinear_search_takes_its_orders_in_pairs(order, highest):
    system, u = plant(order), np.random.default_rng(0).uniform(-1, 1, (2, 300, 1))
    y = [response(system, part + part**2 / 2) for part in u]
    noisy = y[0] + 0.01 * np.random.default_rng(1).normal(size=y[0].shape)
    model = lrest(IdData(noisy, u[0]), range(1, 8), InputDegree=2)
    assert max(row.Order for row in model.Report.Candidates) == highest
    assert model.Order == order and fit_percent(model, IdData(y[1], u[1])) > 99


@pytest.mark.parametrize("order", [3, 4])
def test_a_dead_time_is_found_at_the_orders_that_are_grown_and_above(order):
    system = plant(order)
    z = record(system, noise=0.02)
    assert lrest(IdData(z.y[:-9], z.u[9:]), order, InputDelay="auto").Report.InputDelay.tolist() == [9]


@pytest.mark.parametrize(("flops", "starts"), [(9599, 1), (19_199, 1), (19_200, 2)])
def test_as_many_linear_starts_are_tried_as_the_flops_allow(flops, starts, monkeypatch, spy):
    """One step of one start costs 9,600 here."""
    monkeypatch.setattr(tuning, "START_FLOPS", flops)
    tried = spy(linear_search, "_briefly")
    assert mismatch(lrest(record(SYSTEM, 400, noise=0.02), 2), SYSTEM) < 0.01
    assert len(tried) == starts


@pytest.mark.parametrize(
    ("estimator", "module", "inputs", "longest"),
    [
        (lrest, _surrogates, 3, 40),
        (lrest, _surrogates, 4, 33),
        (n4sid, subspace_search, 1, 80),
        (n4sid, subspace_search, 2, 60),
    ],
)
def test_many_channels_shorten_the_horizon(estimator, module, inputs, longest, spy):
    system, horizons = plant(2, inputs, 2), spy(module, "candidate_horizons")
    assert mismatch(estimator(record(system, 1200, noise=0.02), 2), system) < 0.01
    assert horizons[0][-1] == longest


@pytest.mark.parametrize(("samples", "strides"), [(239, []), (240, [4])])
def test_a_slow_plant_is_also_decimated_once_that_leaves_sixty_means(samples, strides, spy):
    system, found = control.ss(0.95, 1, 1, 0, 1), spy(subspace_search, "strides")
    assert mismatch(n4sid(record(system, samples, noise=0.02), 1), system) < 0.01
    assert found[0] == strides


@pytest.mark.parametrize(("most", "is_refused"), [(3, False), (2, True)])
def test_the_most_monomials_are_allowed(most, is_refused, monkeypatch):
    monkeypatch.setattr(_narx_starts, "_MOST_MONOMIALS", most)
    data = as_data(lag(300, bend=0.5, noise=0.002))
    with pytest.raises(ValueError, match="gives 3 monomials") if is_refused else nullcontext():
        assert error(nlarx(data, [1, 1, 1], "polynomial", Degree=2), lag, bend=0.5) < 0.005


# --- The convex solve


@pytest.mark.parametrize(("flops", "samples"), [(2e8, 2000), (0, 300)])
def test_a_rough_fit_takes_part_of_a_longer_record(flops, samples, monkeypatch, spy):
    monkeypatch.setattr(tuning, "LINEAR_ROUGH_FLOPS", flops)
    for length in (samples, samples + 1):
        used = spy(_convex, "_shortened")
        assert mismatch(lrest(record(SYSTEM, length, noise=0.02), 2), SYSTEM) < 0.01
        assert samples - 1 <= sum(len(part.y) for part in used[0]) <= samples


@pytest.mark.parametrize(("count", "kept"), [(20, 20), (21, 11)])
def test_a_rough_fit_takes_every_few_of_many_experiments(count, kept, spy):
    used = spy(_convex, "_shortened")
    assert mismatch(lrest(records(SYSTEM, [120] * count), 2), SYSTEM) < 0.01
    assert len(used[0]) == kept


@pytest.mark.parametrize(
    ("order", "samples", "method"), [(3, 1600, "primal-dual"), (3, 1601, "bfgs"), (2, 1601, "primal-dual")]
)
def test_bfgs_takes_over_for_a_high_order_on_a_long_record(order, samples, method, monkeypatch, spy):
    monkeypatch.setattr(tuning, "BFGS_FLOPS_PER_SAMPLE", 1000)  # between the orders 2 and 3
    system, methods = plant(order), spy(_convex, "_search_method")
    model = lrest(record(system, samples, noise=0.01), order, Refine=False, N4Horizon=10, N4Weight="CVA")
    assert methods[-1] == method
    assert model.certify().ok and mismatch(model, system) < 0.01


# --- Blocks and shares, which must not change the answer


@pytest.mark.parametrize(("samples", "group"), [(3999, 1), (4000, 2), (34_000, 16)])
def test_a_sketched_hessian_leads_to_the_same_plant(samples, group, spy):
    groups = spy(_simulation_error, "group_length")
    model = lrest(as_data(lag(samples, bend=0.5)), 1, InputDegree=2)
    assert max(groups) == group
    assert error(model, lag, bend=0.5) < 0.005


@pytest.mark.parametrize(("samples", "method"), [(128, "lr"), (129, "lr"), (129, "rie"), (129, "ee")])
def test_slices_leave_a_convex_fit_as_it_is(samples, method, monkeypatch):
    u, y, x = cubic(samples, noise=1e-3)

    def fit():
        return lrest(IdData(y, u), 2, Degree=(3, 2, 1), States=x, Method=method, Refine=False)

    whole = fit()
    monkeypatch.setattr(_record, "_SLICE_BYTES", 0)
    monkeypatch.setattr(_record, "_KEPT_BYTES", 0)
    sliced = fit()
    np.testing.assert_allclose(sim(sliced, u), sim(whole, u), atol=1e-4)
    assert fit_percent(sliced, as_data(cubic(seed=9))) > 98


@pytest.mark.parametrize("samples", [128, 129])
@pytest.mark.parametrize(
    ("module", "fit"),
    [
        (_state_space, lambda data: lrest(data, 1)),
        (_state_space, lambda data: ssest(data, 1, Ts=1)),
        (_narx, lambda data: arx(data, [1, 1, 1], Focus="simulation")),
        (_narx, lambda data: nlarx(data, [1, 1, 1], "linear", Focus="simulation")),
    ],
    ids=["lrest", "ssest", "arx", "nlarx"],
)
def test_blocks_of_the_jacobian_leave_a_fit_as_it_is(module, fit, samples, monkeypatch):
    u, y, _ = lag(samples)
    whole = fit(IdData(y, u))
    monkeypatch.setattr(module, "_BLOCK_ENTRIES", 0)
    blocked = fit(IdData(y, u))
    np.testing.assert_allclose(sim(blocked, u), sim(whole, u), atol=1e-7)
    assert error(blocked, lag) < 0.02


@pytest.mark.parametrize("rows", [4096, 4097, 8193])
def test_arx_is_least_squares_across_its_blocks(rows):
    u, y, _ = lag(rows + 1, noise=0.01)
    y[-1] += 1  # so that a lost last row would show
    model = arx(u, y, [1, 1, 1], InitialCondition="estimate")
    expected = np.linalg.lstsq(np.hstack([y, u])[:-1], y[1:, 0], rcond=None)[0]
    np.testing.assert_allclose([-model.A[1], model.B[1]], expected, rtol=1e-10)
    np.testing.assert_allclose(expected, [0.7, 1], atol=0.003)


@pytest.mark.parametrize(("rows", "noise"), [(2048, 0), (2049, 0), (16_384, 0.05), (16_385, 0.05)])
def test_n4sid_across_the_blocks_of_its_hankel_matrix(rows, noise, spy):
    """Noiseless data take the QR factorisation, and the others the Gram matrix, which has longer blocks."""
    triangles, reflected = spy(_hankel, "_by_cholesky"), spy(_hankel, "_by_reflections")
    model = n4sid(record(SYSTEM, rows + 9, noise), 2, N4Horizon=5)
    assert mismatch(model, SYSTEM) < (0.003 if noise else 1e-9)
    assert bool(reflected) == (not noise)
    # The first column holds the input, which is scaled to a mean square of one.
    u = record(SYSTEM, rows + 9, noise).u
    first = (reflected or triangles)[0][:, 0]
    assert first @ first == pytest.approx(np.sum(u[:rows] ** 2) / np.mean(u**2), rel=1e-10)


@pytest.mark.parametrize("samples", [256, 257, 2048, 2049])
@pytest.mark.parametrize("offset", [None, True], ids=["linear", "polynomial"])
def test_a_slow_initial_state_is_fitted_across_windows_and_blocks(offset, samples):
    system = control.ss(0.995, 0.1, 1, 0, 1)
    model = lrest(record(system, samples, x0=[5.0]), 1, Offset=offset)
    assert compare(record(system, samples, seed=9, x0=[-8.0]), model, nargout=2)[1] > 99.99


# --- The least data


@pytest.mark.parametrize(
    ("estimator", "structure", "options"),
    [
        (lrest, 2, {}),
        (lrest, 2, {"Refine": False}),
        (lrest, 2, {"InputDelay": 2}),
        (n4sid, 2, {}),
        (ssest, 2, {}),
        (arx, [2, 2, 1], {}),
        (nlarx, [2, 2, 1], {"OutputFcn": "linear"}),
    ],
)
@short_record
def test_the_samples_that_a_refusal_asks_for_are_enough(estimator, structure, options):
    system, delay = plant(2, 2), options.get("InputDelay", 0)
    u = np.random.default_rng(0).normal(size=(300, 2))
    data = IdData(response(system, lagged(u, delay)), u)
    with pytest.raises(ValueError, match="Too few samples") as refusal:
        estimator(data[: 5 + delay], structure, **options)
    least = int(re.search(r"needs at least (\d+)", str(refusal.value))[1]) + delay
    with pytest.raises(ValueError, match="Too few samples"):
        estimator(data[: least - 1], structure, **options)
    least += estimator is nlarx  # for its constant
    assert fit_percent(estimator(data[:least], structure, **options), data) > 99


@pytest.mark.parametrize(("length", "is_found"), [(12, False), (13, True)])
def test_spikes_are_looked_for_in_an_experiment_of_thirteen_samples(length, is_found):
    parts = lag(2000), lag(length, seed=1)
    parts[1][1][6] += 3
    with pytest.warns(SysIdWarning, match="1 isolated spike") if is_found else nullcontext():
        assert error(lrest(as_data(*parts), 1), lag) < 0.01


@pytest.mark.parametrize(("samples", "is_seen"), [(53, False), (54, True), (20_006, True), (20_007, True)])
def test_pure_feedback_is_seen_from_48_windows_on(samples, is_seen, recwarn):
    y = scipy.signal.lfilter([1], [1, -0.3], np.random.default_rng(0).normal(size=samples))
    model = arx(-0.5 * y, y, [1, 0, 1])
    assert any("only feedback" in str(warning.message) for warning in recwarn) == is_seen
    assert model.A[1] == pytest.approx(-0.3, abs=3 / np.sqrt(samples))
