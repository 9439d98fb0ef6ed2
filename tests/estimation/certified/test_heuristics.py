"""Each heuristic of the nonlinear search, on a record where the result is worse or later without it.

A limit lies between the errors with and without the heuristic. Most records do not tell the two apart.
"""

from collections import Counter

import numpy as np
import pytest
import scipy.signal
from support.nonlinear_plants import cubic

from sysid_lr import IdData, lrest, sim
from sysid_lr.estimation.certified import _tuning as tuning
from sysid_lr.estimation.certified._refinement import Refinement
from sysid_lr.estimation.certified.polynomial import _problems
from sysid_lr.estimation.selection._ranking import Score, simplest_of_the_best


def wiener(samples, seed):
    """A resonance ahead of a saturation."""
    u = np.random.default_rng(seed).normal(size=(samples, 1))
    x = scipy.signal.lfilter([0, 0.3, 0.15], [1, -1.3, 0.6], u, axis=0)
    return u, np.tanh(x), x


def tanks(samples, seed):
    """Two in series, each with an outflow of the square root of its level."""
    u = np.repeat(np.random.default_rng(seed).uniform(0.1, 1.6, (samples // 8 + 1, 1)), 8, axis=0)[:samples]
    x = np.full((samples, 2), 0.7)
    for t in range(samples - 1):
        upper, lower = np.sqrt(x[t])
        x[t + 1] = np.maximum(x[t] + 0.3 * np.array([u[t, 0] - upper, upper - lower]), 0)
    return u, x[:, 1:], x


def record(plant, samples, noise, seed):
    u, y, _ = plant(samples, seed=seed)
    return IdData(y + noise * y.std() * np.random.default_rng(seed + 500).normal(size=y.shape), u)


def fresh_error(plant, samples, noise, seed, degree):
    """The relative RMS error of a fit, on another input and without noise."""
    model = lrest(record(plant, samples, noise, seed), 2, Degree=degree)
    u, y, _ = plant(1000, seed=seed + 1000)
    return np.sqrt(np.mean((sim(model, u, model.x0) - y)[50:] ** 2)) / y.std()


def steps(data, **options):
    seen = []
    lrest(data, 2, Callback=seen.append, **options)
    return sum(step.Stage == "refinement" for step in seen)


@pytest.fixture
def one_fold(monkeypatch):
    """Quicker, and no consensus makes up for a poor fit."""
    monkeypatch.setattr(tuning, "FOLDED_OUTPUT_VALUES", 0)


@pytest.mark.parametrize(
    ("case", "limit"),
    [
        pytest.param((tanks, 100, 0.03, 2, 3), 0.175, id="four folds"),
        pytest.param((tanks, 100, 0.03, 1, 3), 0.075, id="consensus"),
        pytest.param((cubic, 70, 0.1, 5, 5), 0.065, id="rivals"),
    ],
)
def test_several_fits_of_a_short_record_beat_one(case, limit):
    assert fresh_error(*case) < limit


@pytest.mark.parametrize(
    ("case", "limit"),
    [
        pytest.param((cubic, 120, 0.1, 4, 3), 0.06, id="early stopping"),
        pytest.param((cubic, 400, 0.03, 0, 5), 0.0074, id="no gain by chance"),
        pytest.param((cubic, 120, 0.1, 3, 3), 0.055, id="few final steps"),
        pytest.param((tanks, 120, 0.1, 4, 3), 0.142, id="enough final steps"),
        pytest.param((tanks, 120, 0.1, 2, 3), 0.28, id="strong barrier"),
        pytest.param((tanks, 120, 0.1, 2, 3), 0.23, id="start from the linear model"),
        pytest.param((wiener, 120, 0.1, 2, 3), 0.175, id="convex starts"),
        pytest.param((tanks, 120, 0.1, 4, 3), 0.17, id="second start of a kind"),
        pytest.param((tanks, 400, 0.03, 0, 5), 0.018, id="longer trials"),
        pytest.param((tanks, 300, 0.02, 0, 3), 0.0265, id="embedding from white states"),
        pytest.param((wiener, 400, 0.03, 0, 5), 0.035, id="embedding well inside"),
        pytest.param((tanks, 400, 0.03, 0, 5), 0.0168, id="embedding at a bounded loss"),
    ],
)
def test_one_fit_carries_over_to_a_fresh_input(case, limit, one_fold):
    assert fresh_error(*case) < limit


def test_a_simpler_answer_that_fits_better_is_the_result():
    data = record(tanks, 100, 0.05, 2)
    simpler, richer = (lrest(data, 2, Degree=degree) for degree in (3, 5))
    assert richer.Report.Fit.MSE <= simpler.Report.Fit.MSE * (1 + 1e-4)


def test_starts_and_rivals_keep_to_the_given_states():
    (u, y, x), random = tanks(120, 0), np.random.default_rng(500)
    given = x + 0.03 * x.std(axis=0) * random.normal(size=x.shape)
    model = lrest(IdData(y + 0.05 * y.std() * random.normal(size=y.shape), u), States=given, Degree=3)
    misses = sim(model, u, model.x0, nargout=3)[2] - x
    assert (np.sqrt(np.mean(misses**2, axis=0)) / x.std(axis=0)).max() < 0.056


@pytest.mark.parametrize(
    ("samples", "squares", "winner"),
    [
        pytest.param(8000, [1.02] * 8, "simple", id="slight"),
        pytest.param(40, [1.15] * 8, "simple", id="few samples"),
        pytest.param(8000, [0.4, 1.9] * 4, "simple", id="uneven"),
        pytest.param(8000, [1.15] * 8, "rich", id="clear"),
    ],
)
def test_a_richer_model_needs_a_clear_lead(samples, squares, winner):
    errors = np.repeat(np.sqrt(squares), samples // 8)[:, None]
    scores = {"rich": Score.measured(np.ones_like(errors), 20), "simple": Score.measured(errors, 10)}
    assert simplest_of_the_best(list(scores), scores.get) == winner


@pytest.mark.parametrize(("share", "winner"), [(1.0, "simple"), (0.2, "rich")])
def test_a_lead_at_a_few_peaks_counts_on_an_excerpt(share, winner):
    errors = np.repeat(np.sqrt([0.99] * 7 + [5]), 400)[:, None]
    scores = {
        "rich": Score.measured(np.ones_like(errors), 20, share),
        "simple": Score.measured(errors, 10, share),
    }
    assert simplest_of_the_best(list(scores), scores.get) == winner


@pytest.mark.parametrize(
    ("name", "off", "case", "share"),
    [
        ("PATIENCE", 1000, (cubic, 120, 0.1, 2), 0.9),
        ("SLACK", tuning.LINEAR_SLACK, (wiener, 1500, 0.05, 0), 0.9),
        ("CLEARLY_BETTER", 0, (cubic, 120, 0.03, 0), 1),
    ],
)
def test_steps_are_saved(name, off, case, share, one_fold, monkeypatch):
    if name == "SLACK":  # the starts that lose are dropped before any tolerance is reached
        monkeypatch.setattr(tuning, "TRIAL_BUDGET", (0, 1, 1))
    data = record(*case)
    taken = steps(data, Degree=3)
    monkeypatch.setattr(tuning, name, off)
    assert taken < share * steps(data, Degree=3)


def test_a_longer_excerpt_saves_steps_on_the_whole_record(one_fold, monkeypatch):
    data, refine, taken = record(wiener, 12_000, 0.02, 0), Refinement.__call__, Counter()

    def counting(self, estimate, signals, *others, **options):
        result = refine(self, estimate, signals, *others, **options)
        taken[tuning.EXCERPT_GROWTH, signals.samples] += result.refinements - estimate.refinements
        return result

    monkeypatch.setattr(Refinement, "__call__", counting)
    monkeypatch.setattr(tuning, "EXCERPT_SAMPLES", 300)
    monkeypatch.setattr(tuning, "EXCERPT_SAMPLES_PER_COEFFICIENT", 0)
    for growth in (usual := tuning.EXCERPT_GROWTH, 1000):
        monkeypatch.setattr(tuning, "EXCERPT_GROWTH", growth)
        lrest(data, 2, Degree=3)
    assert taken[usual, 12_000] < taken[1000, 12_000]


def test_the_search_ends_after_a_pair_of_idle_orders(one_fold):
    model = lrest(record(cubic, 200, 0.05, 0), range(1, 7), Degree=3)
    assert {candidate.Order for candidate in model.Report.Candidates} == {1, 2, 3, 4}


def test_the_search_passes_one_idle_degree_and_ends_after_two(one_fold):
    random = np.random.default_rng(3)
    u = random.uniform(-1, 1, 400)
    linear, odd = (scipy.signal.lfilter([0, 1], [1, -0.7], v) for v in (u, u**3))
    noise = 0.05 * random.normal(size=400)
    assert lrest(IdData(odd + noise, u), 1, Degree="auto").InputDegree == 3
    tried = lrest(IdData(linear + noise, u), 1, Degree="auto").Report.Candidates
    assert max(each.Degree[0] // 2 + each.InputDegree - 1 for each in tried) == 2


def test_rie_takes_fewer_steps_from_a_nearly_linear_start(monkeypatch):
    def newton_steps():
        records = (record(cubic, 400, 0.03, seed) for seed in range(2))
        return sum(lrest(z, 3, Degree=3, Method="rie", States="n4sid").Report.Iterations for z in records)

    usual, inside = newton_steps(), _problems._inside
    monkeypatch.setattr(_problems, "_inside", lambda stable, ratio: inside(stable))
    assert usual < 0.9 * newton_steps()
