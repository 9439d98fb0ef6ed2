"""format_2_network.mat holds the NETWORKS of support.export_models, each with a run. Never write it again."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io
from support.export_models import NETWORKS, assert_same_signals, experiment, model_called

from sysid_lr import ImplicitNetworkModel, SysIdWarning, load, save, sim

KEPT = Path(__file__).with_name("format_2_network.mat")


@pytest.mark.parametrize(
    ("name", "kind"), [("network", "contracting"), ("saturating", "bounded"), ("no_units", "contracting")]
)
def test_the_kept_file_loads_and_runs(name, kind):
    saved = load(KEPT)
    model, run = saved[name], saved[f"{name}_run"]
    assert (type(model), model.certify(exact=True).kind) == (ImplicitNetworkModel, kind)
    assert_same_signals(sim(model, run["u"], run["x0"]), run["y"])


@pytest.mark.parametrize("name", NETWORKS)
def test_a_round_trip_changes_nothing(tmp_path, name):
    model = model_called(name).copy()
    u, model.x0, y, _ = experiment(model)
    model.Name, model.OutputUnit = "rig", ["m³", "K"][: model.noutputs]
    save(tmp_path / "m.mat", m=model)
    twin = load(tmp_path / "m.mat")["m"]
    assert (str(twin), twin.certify()) == (str(model), model.certify())
    np.testing.assert_equal(twin.implicit, model.implicit)
    np.testing.assert_array_equal(sim(twin, u, twin.x0), y)
    assert scipy.io.loadmat(tmp_path / "m.mat", simplify_cells=True)["m"]["FormatVersion"] == 2


def edited(folder, name, field, change):
    """The kept model, after a change to one field of its Network. None removes the field."""
    struct = scipy.io.loadmat(KEPT)[name]
    network = struct["Network"][0, 0]
    fields = {key: network[key][0, 0] for key in network.dtype.names}
    old = fields.pop(field)
    struct["Network"][0, 0] = fields if change is None else fields | {field: change(old)}
    scipy.io.savemat(folder / "edited.mat", {"m": struct})
    return load(folder / "edited.mat")["m"]


@pytest.mark.parametrize(
    ("name", "field", "change"),
    [
        ("network", "F", lambda F: 3 * F),
        ("network", "B1", lambda B1: 20 * B1),
        ("network", "P", lambda P: -P),
        ("network", "P", None),
        ("network", "Stability", lambda _: "bounded"),
        ("saturating", "Stability", lambda _: "contracting"),
        ("saturating", "Limits", lambda limits: np.inf * limits),
        ("saturating", "E", lambda E: E / 3),
    ],
)
def test_a_tampered_file_is_not_certified_and_warns_on_its_way_out(tmp_path, name, field, change):
    model = edited(tmp_path, name, field, change)
    assert not model.certify() and not model.certify(exact=True) and "NOT certified" in str(model)
    for write in (lambda path: save(path, m=model), model.to_c, model.to_matlab):
        with pytest.warns(SysIdWarning, match="NOT certified"):
            write(tmp_path / "again")


def test_a_false_claim_of_contraction_does_not_hide_an_unstable_equilibrium(tmp_path):
    with pytest.warns(SysIdWarning, match="took an equilibrium.* unstable"):
        edited(tmp_path, "no_units", "F", lambda F: 3 * F).linearize()


@pytest.mark.parametrize(
    ("field", "change", "complaint"),
    [
        ("B1", None, "lacks the field.* B1"),
        ("L", None, "lacks the field.* L"),
        ("Limits", None, "lacks the field.* Limits"),
        ("C1", np.transpose, "C1 must be 3 x 2"),
        ("D11", np.transpose, "D11 must be zero on and above"),
        ("F", lambda F: F * np.nan, "F holds NaN"),
        ("E", np.zeros_like, "E is singular"),
        ("L", np.negative, "L must be positive"),
        ("bx", lambda _: "none", "bx must hold real numbers"),
        ("Limits", lambda limits: limits[:2], "Limits must be a vector of 3"),
        ("Limits", lambda limits: limits * np.nan, "Limits must hold numbers"),
        ("Stability", lambda _: "stable", "Stability cannot be 'stable'"),
        ("P", lambda P: P[:1], "P must be 2 x 2"),
        ("InputDelay", lambda delays: delays - 1, "InputDelay must hold whole numbers"),
        ("StateOffset", lambda offset: offset[:0], "must not be empty"),
        ("StateMatrix", np.ones_like, "must be invertible"),
    ],
)
def test_a_malformed_field_is_named(tmp_path, field, change, complaint):
    with pytest.raises(ValueError, match=complaint):
        edited(tmp_path, "saturating", field, change)
