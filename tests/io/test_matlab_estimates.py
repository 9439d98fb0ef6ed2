"""Models that MATLAB estimated, against the figures that it reported and the data that it had."""

import copy
import importlib
import pickle
from pathlib import Path

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose

from sysid_lr import compare, getcov, getpar, getpvec, load, save

CLASSES = {"tfest": "IdTF", "procest": "IdProc"}
CLASSES |= dict.fromkeys(["arx", "armax", "oe", "bj"], "IdPoly")
CLASSES |= dict.fromkeys(["n4sid", "ssest", "ssregest"], "IdSS")


@pytest.fixture(scope="module")
def benchmark(measured):
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
        return importlib.import_module("matlab_cases")


@pytest.fixture(scope="module")
def model_of(benchmark):
    return lambda name: benchmark.matlab_model(benchmark.cases(name)[0])


@pytest.mark.parametrize("estimator", CLASSES)
def test_parameters_and_deviations(benchmark, estimator):
    cases = benchmark.cases(estimator)
    assert cases
    for case in cases:
        model = benchmark.matlab_model(case)
        values, deviations = getpvec(model, "free", nargout=2)
        assert (type(model).__name__, len(deviations)) == (CLASSES[estimator], len(values))
        assert model.Report.InitialCondition == case["initial"]
        if "parameters" in case:
            assert_allclose(values, case["parameters"], rtol=1e-10)
            assert_allclose(np.sqrt(np.diag(model.Report.Parameters.FreeParCovariance)), deviations)
            # Where MATLAB's factor is singular to rounding, the recorded values are 0.4% from the exact ones.
            assert_allclose(deviations, case["sd"], rtol=1e-5 if max(case["sd"]) < 1e15 else 1e-2)


@pytest.mark.filterwarnings("ignore::sysid_lr.SysIdWarning")
@pytest.mark.parametrize("estimator", CLASSES)
def test_each_model_fits_its_data_as_matlab_reported(benchmark, estimator):
    for case in benchmark.cases(estimator):
        model = benchmark.matlab_model(case)
        start = model.x0 if estimator == "ssest" else "z" if case["initial"] == "zero" else "e"
        fit = compare(
            benchmark.data_of(case), model, float(case["horizon"]), InitialCondition=start, nargout=2
        )
        # MATLAB's arx does not search for the best initial state, and the file does not hold the one it took.
        assert_allclose(fit[1], case["fit"], atol=0.04 if estimator == "arx" else 1e-3, err_msg=case["id"])


def test_a_process_model(model_of):
    model = model_of("float_proc")
    assert (model.Type, model.Kp, model.Structure.Kp.Minimum, model.Structure.Kp.Maximum) == ("P2I", 5, 5, 10)
    assert_allclose(model.NoiseTF["den"], [1, 0.248224, 0.0420626], rtol=1e-5)
    report = model.Report
    assert (report.Method, report.Termination.Iterations) == ("PROCEST", 20)
    assert report.Termination.WhyStop == "Maximum number of iterations reached."
    assert report.Termination.LastImprovement == pytest.approx(0.152504, rel=1e-5)
    assert (report.DataUsed.Name, report.DataUsed.Length, report.DataUsed.Ts) == ("Experiment", 1401, 0.025)
    assert report.InputOffset == pytest.approx([0.80391043])
    assert model_of("heat_models-model_process").Report.InputOffset is None


def test_a_free_coefficient_that_came_out_zero_is_no_delay(model_of):
    model = model_of("aircraft-4")
    assert (model.B[0], model.nb, model.nk) == (0, 4, 0)


def test_flags_bounds_and_a_dead_time(model_of):
    assert getpar(model_of("moto_tf"), "bounds").tolist() == [
        [0, np.inf],
        [0, 1000],
        [0, np.inf],
        [0, np.inf],
    ]
    structure = model_of("moto_ss").Structure
    assert (structure.B.Free.ravel().tolist(), structure.C.Free.any()) == ([False, True], False)
    delay = model_of("motor_tutorial-8").Structure.IODelay
    assert (delay.Value, delay.Free, delay.Maximum) == (0.01, False, 0.3)


@pytest.mark.parametrize("name", ["float_proc", "motor_tutorial-8", "aircraft-4", "moto_ss"])
def test_all_of_it_is_saved(model_of, tmp_path, name):
    save(tmp_path / "m.mat", m=(model := model_of(name)))
    again = load(tmp_path / "m.mat")["m"]
    for attribute in ("value", "free", "bounds"):
        np.testing.assert_array_equal(getpar(again, attribute), getpar(model, attribute))
    np.testing.assert_array_equal(getcov(again), getcov(model))
    assert repr(again.Report.Termination) + str(again) == repr(model.Report.Termination) + str(model)


@pytest.mark.parametrize("name", ["heat_models-model_process", "motor_tutorial-8", "motor_discrete"])
def test_a_program_that_expects_a_transfer_function_still_runs(model_of, name):
    model = model_of(name)
    plain, t = control.tf(model.num, model.den, model.dt), 0.002 * np.arange(20)
    uses = [
        lambda G: control.step_response(control.feedback(0.01 * G), t).outputs,
        lambda G: control.forced_response(G, t, np.sin(100 * t)).outputs,
        lambda G: [control.dcgain(G), (1 / G - G**2)(2j), G.minreal()(2j), G[0, 0](2j), control.ss(G)(2j)],
        lambda G: np.sort_complex(G.poles()),
        lambda G: [pickle.loads(pickle.dumps(G))(2j), copy.copy(G)(2j), G.copy()(2j)],
        lambda G: G.returnScipySignalLTI()[0][0].den,
        lambda G: (G if G.dt else G.sample(0.01))(2j),
    ]
    for use in uses:
        assert_allclose(use(model), use(plain))
    model.Name, model.InputName, model.OutputUnit, model.TimeUnit = "rig", "pump", "m", "minutes"
    assert (model.name, model.input_labels, model.OutputUnit, model.Ts) == ("rig", ["pump"], ["m"], model.dt)


@pytest.mark.filterwarnings("ignore::sysid_lr.SysIdWarning")
@pytest.mark.parametrize(
    "name", ["lab_arx-m1", "aircraft-5", "course_bj", "quad_oe23", "motor_step", "moto_ss"]
)
def test_the_same_call_does_as_well_under_the_same_constraints(benchmark, name):
    (case,) = benchmark.cases(name)
    model = benchmark.estimate(case, z := benchmark.data_of(case))
    assert np.all(benchmark.fit_of(case, model, z) >= np.subtract(case["fit"], benchmark.SLACK))
    if "sd_check" in case:
        assert benchmark.deviation_error(case, model) < {"white": 0.025, "coloured": 0.15}[case["sd_check"]]
    if case.get("structured"):
        np.testing.assert_array_equal(getpvec(model, "fixed"), getpvec(benchmark.matlab_model(case), "fixed"))
