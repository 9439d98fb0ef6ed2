import subprocess
import sysconfig
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.signal
from support.saved_examples import saved_examples

import sysid_lr
from sysid_lr import (
    IdPoly,
    IdProc,
    IdTF,
    ImplicitNetworkModel,
    ImplicitPolyModel,
    LTIImplicitModel,
    compare,
    load,
    save,
)
from sysid_lr.cli._main import main
from sysid_lr.cli._values import columns, option_value

U = np.random.default_rng(0).standard_normal(200)
Y = scipy.signal.lfilter([0, 0.5], [1, -0.8], U) + 1e-3 * np.random.default_rng(1).standard_normal(200)
TABLE = pd.DataFrame({"time": 0.1 * np.arange(200), "pump (V)": U, "level": Y})


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("log.csv", index=False)

    def command(line):
        status = main(line.split())
        printed = capsys.readouterr()
        return status, printed.out, printed.err.splitlines()

    return command


def test_the_installed_command():
    command = Path(sysconfig.get_path("scripts"), "sysid-lr")
    done = subprocess.run([command, "--version"], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, f"sysid-lr {sysid_lr.__version__}\n")


def test_fit_prints_saves_and_draws(run):
    status, out, err = run("fit log.csv --inputs pump --outputs 3 --order 1 --out model --plot fit.png")
    model = load("model.mat")["model"]
    assert (status, err, type(model), model.Ts, model.InputUnit) == (0, [], LTIImplicitModel, 0.1, ["V"])
    assert model.A.item() == pytest.approx(0.8, abs=1e-3)
    assert "pump -> level" in out and "Certified stable" in out
    assert plt.imread("fit.png").std() > 0


def test_detrending_and_a_validation_record(run):
    TABLE.assign(level=Y + 50).to_csv("high.csv", index=False)
    _, out, _ = run("fit high.csv --order 1 --detrend --validation high.csv --out model.mat")
    assert load("model.mat")["OutputOffset"].item() == pytest.approx(50 + Y.mean())
    assert float(out.partition("validation data: ")[2].partition("%")[0]) > 95


def test_a_plain_struct_with_options_as_matlab_passes_them(run):
    def cells(*parts):
        return np.fromiter(parts, object)

    data = {"y": cells(Y[:90, None], Y[90:, None]), "u": cells(U[:90, None], U[90:, None]), "Ts": 0.1}
    options = {"order": 1.0, "Degree": [3.0, 1.0, 1.0], "feedthrough": True, "Refine": True, "MaxTime": []}
    options["ValidationData"] = {"y": Y[:, None], "u": U[:, None], "Ts": 0.1}
    scipy.io.savemat("call.mat", {"data": data | {"OutputName": "level"}, "options": options})
    status, out, err = run(
        "fit call.mat --variable data --options options --option refine=false --out m --quiet"
    )
    assert (status, out, err) == (0, "", [])
    model = load("m")["model"]
    assert (type(model), model.Degree, model.OutputName) == (ImplicitPolyModel, (3, 1, 1), ["level"])
    assert (model.Report.OptionsUsed.Feedthrough, model.Report.OptionsUsed.Refine) == (True, False)


def test_fit_gives_a_network(run):
    TABLE.assign(level=np.tanh(Y)).to_csv("bent.csv", index=False)
    status, out, _ = run(
        "fit bent.csv --order 1 --family network --units 2 --max-gain 4 --option MaxIterations=5 --out net"
    )
    model = load("net.mat")["model"]
    assert (status, type(model), model.Units, model.InputUnit) == (0, ImplicitNetworkModel, 2, ["V"])
    assert model.gain_bound() <= 4 and "with 2 unit(s)" in out


def test_only_the_options_that_were_given_reach_lrest(run, monkeypatch):
    calls, model = [], ImplicitNetworkModel(F=0.5, B2=1, C2=1, C1=1, B1=2, limits=3)
    monkeypatch.setattr("sysid_lr.cli._fit.lrest", lambda z, order, **options: calls.append(options) or model)
    _, out, _ = run("fit log.csv --family auto --stability bounded")
    run("fit log.csv --family auto --units auto --degree 1 --option feedthrough=false --option units=3")
    assert calls == [
        {"Family": "auto", "Stability": "bounded"},
        {"Family": "auto", "units": "auto", "Degree": 1, "feedthrough": False},
    ]
    assert "Certified bounded" in out and "stable" not in out


def test_a_warning_is_one_line(run):
    status, _, err = run("fit log.csv --order 1 --ts 2")
    assert (status, len(err)) == (0, 1)
    assert err[0].startswith("sysid-lr: warning: Ts = 2") and "--time" in err[0]


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("", 2, "required"),
        ("fit log.csv --colour red", 2, "--colour"),
        ("fit log.csv --option Refine", 2, "NAME=VALUE"),
        ("fit nothing.csv", 1, "no file"),
        ("fit log.csv --inputs pmp --outputs level", 1, "Did you mean 'pump'"),
        ("fit log.csv --family netwrk", 1, "Did you mean 'network'"),
        ("fit log.csv --family network --units 1.5", 1, "Units must be a whole number"),
        ("fit log.csv --order 0", 1, "order"),
        ("fit log.csv --option Refin=1", 1, "Did you mean 'Refine'"),
        ("fit log.csv --order 12 --degree 7", 1, "unknowns"),
        ("fit gaps.csv --order 1", 1, "misdata"),
        ("fit log.csv --out log.csv", 1, "holds the data"),
        ("fit log.csv --out nowhere/m.mat", 1, "no folder"),
        ("fit log.csv --plot fit.docx", 1, "not a picture"),
        ("info log.csv --max-bytes 100", 1, "raise --max-bytes"),
        ("info junk.mat", 1, "not a MAT-file"),
    ],
)
def test_a_failure_is_one_line(run, line, status, message):
    TABLE.assign(level=np.where(U > 2, np.nan, Y)).to_csv("gaps.csv", index=False)
    Path("junk.mat").write_text("junk")
    found, out, (error,) = run(line)
    assert (found, out) == (status, "")
    assert error.startswith("sysid-lr: error: ") and message in error


def test_info_on_a_table(run):
    lines = [line.split() for line in run("info log.csv")[1].splitlines()]
    assert " ".join(lines[0]) == "log.csv: 200 rows, Ts = 0.1 seconds"
    assert lines[1:] == [["1", "time", "time"], ["2", "pump", "(V)", "numbers"], ["3", "level", "numbers"]]


def test_info_on_a_mat_file(run):
    save("all.mat", saved_examples(), rig={"gain": np.eye(2, 3)})
    status, out, _ = run("info all.mat")
    assert (status, out.count("Certified stable")) == (0, 3)  # two implicit models and an IdNLHW
    assert all(name in out for name in [*saved_examples(), "level (m³)", "gain  2 x 3 double"])
    assert "ImplicitNetworkModel: order 1, 1 unit(s), Ts = 0.5" in out and "Certified bounded" in out


def test_info_describes_each_linear_class(run):
    process = IdProc("P1D", Kp=2, Tp1=3, Td=0.5)
    process._set_covariance(np.eye(3))
    plant = IdTF([[[1], [2]]], [[[1, 2], [1, 3, 5]]], IODelay=[[np.nan, 0]], InputDelay=0.25)
    save("linear.mat", process=process, plant=plant, arimax=IdPoly([1, 0.5], [0, 0, 2], IntegrateNoise=True))
    out = run("info linear.mat")[1]
    assert "IdProc: P1D, delay 0.5, continuous" in out and "3 of 3 parameters free, with covariance" in out
    assert "IdTF: [1 2] pole(s), delay [nan 0.25]" in out and "6 of 7 parameters free, yet to be" in out
    assert "IdPoly: na = 1, nb = 1, nk = 2, integrated noise, Ts = 1" in out


def test_the_demo_shows_what_the_nonlinear_model_gains(run):
    status, out, err = run("demo --folder shown")
    saved = load("shown/sysid_lr_demo.mat")
    linear, nonlinear = compare(saved["validation"], saved["linear"], saved["nonlinear"], nargout=2)[1]
    assert (status, err, out.count("Certified stable")) == (0, [], 2)
    assert f"{nonlinear:.1f}%" in out and nonlinear > max(90, linear + 15)
    assert plt.imread("shown/sysid_lr_demo.png").std() > 0


def test_values_in_either_spelling():
    typed = ["3", "1e-6", "2:4", "5,3,3", "[1 0; 0 2]", "[[1,0],[0,2]]", "False", "primal-dual"]
    meant = [3, 1e-6, [2, 3, 4], [5, 3, 3], [[1, 0], [0, 2]], [[1, 0], [0, 2]], False, "primal-dual"]
    assert list(map(option_value, typed)) == meant
    assert columns("Flow in, 2:3,7") == ["Flow in", 2, 3, 7]


def test_logs_with_uneven_stamps(run):
    for name, step in (("first.csv", 0.1), ("second.csv", 0.1004)):
        TABLE.assign(time=step * np.arange(200)).drop(50).to_csv(name, index=False)
    status, out, err = run("fit first.csv --order 1 --validation second.csv")
    assert (status, "validation data" in out) == (0, True)
    assert all("Ts = 0.1; 1 gap" in line and "set --uneven to" in line for line in err) and err
    assert "Ts = 0.1 seconds" in run("info first.csv")[1]
    assert "unevenly spaced" in run("fit first.csv --uneven error")[2][0]
    assert "raise --max-gap" in run("info first.csv --max-gap 1")[2][0]


def test_flags_and_codes_for_missing_values(run):
    TABLE.assign(level=np.r_[-9999, Y[1:]], quality=["G"] * 199 + ["B"]).to_csv("plant.csv", index=False)
    _, out, (_, warning) = run("info plant.csv")
    assert out.split()[-2:] == ["quality", "quality"]
    assert "2 of 200" in warning and "--quality-flags to 'off'" in warning and "--treat-as-missing" in warning
    assert run("info plant.csv --quality-flags off --treat-as-missing none")[2] == []
    assert "1 of 200" in run("info plant.csv --quality-flags off --treat-as-missing=-9999,x")[2][0]


def test_a_table_with_no_time_says_which_flags_give_it(run):
    TABLE.drop(columns="time").to_csv("bare.csv", index=False)
    assert "Give --ts, or name a column with --time" in run("fit bare.csv --order 1")[2][0]
