"""Each walk-through reaches what its page says, judged against the plant that it simulates."""

import runpy

import control
import matplotlib.pyplot as plt
import numpy as np
import pytest
from support.programs import ROOT, program

from sysid_lr import SysIdWarning, compare

pytestmark = pytest.mark.filterwarnings("error::sysid_lr.SysIdWarning")


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(plt, "show", lambda: None)
    return lambda name: runpy.run_path(str(ROOT / "examples" / f"{name}.py"))


def test_the_controller_from_the_step_test_suits_the_true_oven(run):
    out = run("step_test_to_pi")
    assert out["model"].Report.StaticGain.item() == pytest.approx(0.8, abs=0.005)
    true_loop = control.frd(out["oven"] * out["controller"], np.geomspace(1e-3, 0.3, 300))
    assert (out["gain_margin"], out["phase_margin"]) == pytest.approx(control.margin(true_loop)[:2], rel=0.1)
    assert out["phase_margin"] > 50


def test_the_motor_has_its_steady_speeds_and_runs_in_c(run):
    program("cc")
    out = run("nonlinear_to_c")
    tested = np.abs(out["levels"]) <= 10
    assert np.ravel(out["settled"])[tested] == pytest.approx(
        out["steady_speed"](out["levels"][tested]), abs=6
    )
    assert compare(out["zv"], out["motor"], nargout=2)[1] > 97
    assert out["difference"] < 1e-8


def test_the_narx_model_diverges_where_the_certified_one_does_not(run):
    with pytest.warns(SysIdWarning, match="narx diverged"):
        out = run("why_certified")
        z = out["experiment"](2, 4, 240)
        assert not np.isfinite(out["runs"]["NARX"](z.u)).all()
    assert np.std(out["runs"]["certified"](z.u) - z.y) < 0.4 * z.y.std()
