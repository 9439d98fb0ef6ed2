"""Each kind of start finds a better minimum on some record."""

import pytest
from support.hard_records import hard_problem

from sysid_lr.estimation.prediction_error.templates import _guesses
from sysid_lr.estimation.prediction_error.templates._ratio_starts import Regression

pytestmark = pytest.mark.filterwarnings("ignore::sysid_lr.SysIdWarning")


@pytest.mark.parametrize(
    ("seed", "owner", "name", "without"),
    [
        (105, _guesses, "lrest_model", lambda *arguments: None),
        (21, Regression, "resonances", lambda *arguments: []),
        (24, _guesses, "_RANDOM_VARIATIONS", 0),
        (27, Regression, "whitened", lambda regression, guess: regression),
    ],
    ids=["lrest", "resonances", "random", "whitened"],
)
def test_it_fits_worse_without(seed, owner, name, without, monkeypatch):
    fit = hard_problem(seed)
    best = fit().Report.Fit.FitPercent
    monkeypatch.setattr(owner, name, without)
    assert fit().Report.Fit.FitPercent < best - 0.05
