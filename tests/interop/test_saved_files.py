"""Files on their way between Python and Octave, through the functions in matlab_interop."""

import copy

import control
import numpy as np
import pytest
from support.export_models import AWKWARD_NAMES, NAMES, assert_same_signals, experiment, model_called
from support.programs import octave, octave_errors, octave_with_control

from sysid_lr import IdData, IdSS, idpoly, load, save, sim

TEXTS = [AWKWARD_NAMES[0], "Füllstand °C 水"]


@pytest.fixture(scope="module")
def round_trip(tmp_path_factory):
    """Octave simulates each saved model, and saves it again."""
    folder, code = tmp_path_factory.mktemp("saved"), []
    for name in NAMES:
        u, x0, _, _ = experiment(model_called(name))
        save(folder / f"{name}.mat", model=model_called(name), u=u, x0=x0)
        code.append(f"""
            load {name}.mat
            [out.{name}_y, out.{name}_x] = sysid_sim(model, u, x0);
            out.{name}_first = sysid_sim('{name}.mat', u(1, :));
            save -v7 {name}_again.mat model""")
    return folder, octave("\n".join(code), folder)


@pytest.mark.parametrize("name", NAMES)
def test_octave_simulates_a_saved_model(round_trip, name):
    (_, out), model = round_trip, model_called(name)
    u, _, y, x = experiment(model)
    assert_same_signals(out[f"{name}_y"], y)
    assert_same_signals(out[f"{name}_x"], x)
    assert_same_signals(out[f"{name}_first"], sim(model, u[:1]))


@pytest.mark.parametrize("name", NAMES)
def test_a_model_comes_back_from_octave_certified(round_trip, name):
    model = load(round_trip[0] / f"{name}_again.mat")["model"]
    u, x0, y, _ = experiment(model_called(name))
    assert model.certify().ok
    np.testing.assert_array_equal(sim(model, u, x0), y)


def test_linear_models_become_octaves_ss(tmp_path):
    named = copy.deepcopy(model_called("linear_delayed"))
    named.InputName = TEXTS
    models = {
        "named": named,
        "polynomials": idpoly([1, -0.7], [0, 0, 2], Ts=0.2),
        "plain": control.tf([1], [1, -0.5], 0.2),
    }
    u = np.random.default_rng(0).standard_normal((40, 2))
    save(tmp_path / "models.mat", models, u=u, continuous=IdSS(-2, 1, 3, 0, Ts=0))
    code = """
        load models.mat
        sys = sysid_ss(named);
        [out.Ts, out.first, out.second] = deal(sys.tsam, sys.inname{1}, sys.inname{2});
        out.named = lsim(sys, u);
        out.by_sysid_sim = sysid_sim(sys, u);
        out.polynomials = lsim(sysid_ss(polynomials), u(:, 1));
        out.plain = lsim(sysid_ss(plain), u(:, 1));
        out.gain = dcgain(sysid_ss(continuous));"""
    out = octave_with_control(code, tmp_path)
    for name, model in models.items():
        assert_same_signals(out[name], sim(model, u[:, : model.ninputs]))
    assert_same_signals(out["by_sysid_sim"], sim(named, u))
    assert (out["Ts"].item(), [out["first"], out["second"]], out["gain"].item()) == (0.2, TEXTS, 1.5)


def test_idss_is_preferred_and_gets_the_noise_model(tmp_path):
    # A stand-in with the signature of MATLAB's constructor.
    (tmp_path / "idss.m").write_text(
        "function s = idss(A, B, C, D, K, x0, Ts)\ns = struct('A', A, 'K', K, 'Ts', Ts);\nend\n"
    )
    save(tmp_path / "m.mat", m=IdSS(0.5, 1, 1, 0, K=0.25, Ts=0.1, NoiseVariance=4, OutputName="level"))
    out = octave("out = sysid_ss('m.mat'); out.OutputName = out.OutputName{1};", tmp_path)
    assert [out[name].item() for name in ("A", "K", "Ts", "NoiseVariance")] == [0.5, 0.25, 0.1, 4]
    assert out["OutputName"] == "level"


def test_octaves_iddata_loads_in_python(tmp_path):
    code = """
        pkg load control
        names = {'Füllstand °C', 'it''s'};
        one = sysid_data(iddata([1 2; 3 4; 5 6], [7; 8; 9], 0.5, 'outname', names, 'inunit', 'V'));
        two = sysid_data(iddata({[1; 2; 3], [4; 5]}, {[6; 7; 8], [9; 0]}, {0.1, 0.2}, 'expname', {'a', 'b'}));
        series = sysid_data(iddata([1; 2; 4]));
        save -v7 data.mat one two series"""
    octave_with_control(code, tmp_path)
    one, two, series = (load(tmp_path / "data.mat")[name] for name in ("one", "two", "series"))
    assert (one.y.tolist(), one.u.ravel().tolist(), one.Ts) == ([[1, 2], [3, 4], [5, 6]], [7, 8, 9], 0.5)
    assert (one.OutputName, one.InputName, one.InputUnit) == (["Füllstand °C", "it's"], ["u1"], ["V"])
    assert (two.N, two.Ts, two.ExperimentName, two.u[1][0, 0]) == ([3, 2], [0.1, 0.2], ["a", "b"], 9)
    assert (series.nu, series.Ts, series.N) == (0, 1, 3)


def test_an_iddata_with_matlabs_properties_loads_in_python(tmp_path):
    (tmp_path / "iddata.m").write_text("""classdef iddata
        properties
            OutputData = {[1; 2; 3], [4; 5]}; InputData = {[1 2; 3 4; 5 6], [7 8; 9 0]};
            Ts = {0.5, 0.5}; Tstart = {10, 20}; Domain = 'Time'; TimeUnit = 'minutes'; Name = '';
            OutputName = {'level'}; InputName = {'a'; 'b'}; OutputUnit = {''}; InputUnit = {'V'; ''};
            ExperimentName = {'Exp1'; 'Exp2'}; InterSample = {'zoh', 'zoh'; 'foh', 'foh'};
        end
        end""")
    octave("z = sysid_data(iddata()); save -v7 data.mat z", tmp_path)
    z = load(tmp_path / "data.mat")["z"]
    assert (z.N, z.Ts, z.Tstart, z.TimeUnit) == ([3, 2], 0.5, [10, 20], "minutes")
    assert (z.InputName, z.InputUnit, z.InterSample) == (["a", "b"], ["V", ""], ["zoh", "foh"])


@pytest.mark.parametrize("version", ["-v6", "-v7"])
def test_plain_variables_that_octave_saves_load_in_python(tmp_path, version):
    code = f"""
        A = [1 2 3; 4 5 6]; n = int16([-3 4]); on = [true false]; c = 1 + 2i;
        s.name = 'tank'; s.parts = {{'a', 'bc'}};
        save {version} plain.mat A n on c s"""
    octave(code, tmp_path)
    found = load(tmp_path / "plain.mat")
    for name, expected in {"A": [[1, 2, 3], [4, 5, 6]], "n": [[-3, 4]], "on": [[1, 0]], "c": 1 + 2j}.items():
        np.testing.assert_array_equal(found[name], expected)
    assert found["s"] == {"name": "tank", "parts": ["a", "bc"]}


def test_bad_calls_get_clear_errors(tmp_path):
    z = IdData([1, 2, 3], [1, 0, 1], 7)
    save(tmp_path / "all.mat", nl=model_called("cubic"), continuous=IdSS(-1, 1, 1, 0, Ts=0), z=z)
    save(tmp_path / "data.mat", z=z)
    save(tmp_path / "net.mat", net=model_called("saturating"))
    complaints = {
        "sysid_sim(nl, ones(5, 2))": "2 column(s), but the model has 1 input(s)",
        "sysid_sim(nl, [1; NaN])": "u(2, 1) is NaN",
        "sysid_sim(nl, 1, [1 2])": "x0 must be 1 finite",
        "sysid_sim(nl, z)": "sample time of the data is 7",
        "sysid_sim(continuous, 1)": "continuous",
        "sysid_sim('all.mat', 1)": "several models",
        "sysid_sim('data.mat', 1)": "holds no model",
        "sysid_sim(setfield(nl, 'FormatVersion', 3), 1)": "format version 3",
        "sysid_ss(nl)": "no state-space matrices",
        "sysid_ss('net.mat')": "no state-space matrices",
        "sysid_sim('net.mat', [1 2], [0 0])": "x0 must be 5 finite",
        "sysid_ss(3)": "Expected the struct",
        "sysid_data([1 2 3])": "fields y, u and Ts",
    }
    messages = octave_errors(complaints, tmp_path, "load all.mat")
    for complaint, message in zip(complaints.values(), messages, strict=True):
        assert complaint in message
