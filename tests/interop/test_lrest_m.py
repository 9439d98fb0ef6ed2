"""matlab_interop/lrest.m in Octave, calling the installed command."""

import os
import shutil
import sysconfig

import numpy as np
import pytest
import scipy.signal
from support.export_models import assert_same_signals, model_called
from support.programs import INTEROP, octave, octave_errors, octave_with_control

from sysid_lr import iddata, load, lrest, merge, save, sim

AWKWARD_FOLDER = 'it\'s a "test" $HOME `id` 100% é; & (x)'


@pytest.fixture
def signals():
    rng = np.random.default_rng(0)
    u = rng.standard_normal((200, 1))
    return u, np.tanh(scipy.signal.lfilter([0, 0.3], [1, -0.7], u, axis=0)) + 0.01 * rng.standard_normal(
        u.shape
    )


def fake_command(folder, script):
    (folder / "fake").write_text(f"#!/bin/sh\n{script}\n")
    (folder / "fake").chmod(0o755)
    return str(folder / "fake")


def test_a_linear_fit_in_a_folder_with_spaces_and_quotes(tmp_path, signals):
    """The working folder, the temporary folder, the .m files and the command all live there."""
    folder, (u, y) = tmp_path / AWKWARD_FOLDER, signals
    shutil.copytree(INTEROP, folder / "interop")
    (folder / "temp").mkdir()
    (folder / "sysid-lr").symlink_to(shutil.which("sysid-lr", path=sysconfig.get_path("scripts")))
    save(folder / "signals.mat", u=u, y=y)
    code = """
        pkg load control
        load signals.mat
        z = iddata(y, u, 0.1, 'inname', 'pump "A" $x');
        [sys, out.x0, saved] = lrest(z, 1, 'Feedthrough', true, 'command', [pwd '/sysid-lr']);
        [out.y, out.name, out.Ts, out.class] = deal(lsim(sys, u), sys.inname{1}, sys.tsam, class(sys));
        save -v7 saved.mat saved"""
    out = octave_with_control(code, folder, interop=folder / "interop", TMPDIR=str(folder / "temp"))

    expected = lrest(iddata(y, u, 0.1), 1, Feedthrough=True)
    assert_same_signals(out["y"], sim(expected, u))
    assert (out["name"], out["Ts"].item(), out["class"]) == ('pump "A" $x', 0.1, "ss")
    assert out["x0"].item() == pytest.approx(expected.x0.item())
    assert load(folder / "saved.mat")["saved"].certify().ok
    assert not list((folder / "temp").iterdir())


def test_a_polynomial_fit_gets_every_kind_of_option(tmp_path, signals):
    u, y = signals
    save(tmp_path / "signals.mat", u=u, y=y)
    code = """
        load signals.mat
        held_out = struct('y', y(151:end), 'u', u(151:end), 'Ts', 0.5);
        options.Degree = 5;
        nl = lrest({u(1:90), u(91:150)}, {y(1:90), y(91:150)}, [1 2], options, 'degree', [3 1 1], ...
                   'Ts', 0.5, 'ValidationData', held_out, 'Refine', false, 'States', 'lags');
        [out.y, out.Ts] = deal(sysid_sim(nl, u), nl.Ts);"""
    out = octave(code, tmp_path)
    z = iddata(y, u, 0.5)
    options = {"Degree": (3, 1, 1), "ValidationData": z[150:], "Refine": False, "States": "lags"}
    assert_same_signals(out["y"], sim(lrest(merge(z[:90], z[90:150]), [1, 2], **options), u))
    assert out["Ts"] == 0.5


def test_a_network_comes_back_as_a_struct_and_only_the_given_options_go_out(tmp_path):
    save(tmp_path / "canned.mat", model=model_called("saturating"))
    script = 'for last; do :; done; cp canned.mat "$last"; cp "$2" request.mat'
    code = """
        u = sin((1:9)' .^ [2, 3]);
        out.y = sysid_sim(lrest(u, u, 2, 'Family', 'auto', 'Stability', 'bounded', 'Units', 3), u);"""
    out = octave(code, tmp_path, SYSID_LR_COMMAND=fake_command(tmp_path, script))
    request = load(tmp_path / "request.mat")
    assert request["options"] == {"Family": "auto", "Stability": "bounded", "Units": 3, "Order": 2}
    assert_same_signals(out["y"], sim(model_called("saturating"), request["data"].u))


def test_bad_calls_get_clear_errors(tmp_path):
    complaints = {
        "lrest(u, u, 1, 'Degre', 3)": "Did you mean 'Degree'?",
        "lrest(u, u, 1, 'Command', 'no such program')": "setenv('SYSID_LR_COMMAND'",
        "lrest(u, u, 1, 'Degree')": "in pairs",
        "lrest(u, u, 1, 3, 3)": "does not start with a name",
        "lrest(u, u, 1, 'Callback', @disp)": "Callback is a function",
        "lrest(struct('y', u, 'u', u, 'Ts', 1), 1, 'Ts', 2)": "its own sample time",
        "lrest([u, u], 2)": "lrest(u, y, order)",
        "lrest()": "lrest(data, order)",
    }
    messages = octave_errors(complaints, tmp_path, "u = sin((1:100)' .^ 2);")
    for complaint, message in zip(complaints.values(), messages, strict=True):
        assert complaint in message


def test_the_commands_warnings_become_octaves(tmp_path):
    save(tmp_path / "canned.mat", model=model_called("cubic"))
    script = 'for last; do :; done; cp canned.mat "$last"; echo "sysid-lr: warning: 100% \\ off" >&2'
    code = "lrest(struct('y', 1, 'u', 1)); [out.message, out.id] = lastwarn();"
    out = octave(code, tmp_path, SYSID_LR_COMMAND=fake_command(tmp_path, script))
    assert (out["message"], out["id"]) == ("100% \\ off", "sysid_lr:fit")


def test_on_windows_no_path_is_written_into_the_command_line(tmp_path):
    (tmp_path / "ispc.m").write_text("function yes = ispc()\nyes = true;\nend\n")
    (tmp_path / "system.m").write_text(
        "function [status, output] = system(line)\nstatus = 1;\n"
        "output = [line '|' getenv('SYSID_LR_WORD1')];\nend\n"
    )
    command = r"C:\Program Files\100% & more\sysid-lr.exe"
    (message,) = octave_errors(["lrest([1; 2], [1; 2])"], tmp_path, SYSID_LR_COMMAND=command)
    line, first_word = message.split("|")
    assert 'cd . && "%SYSID_LR_WORD1%" "%SYSID_LR_WORD2%"' in line
    assert os.sep not in line
    assert first_word == command
