"""certify() is sound: it fails for what is not stable, and for what has been edited."""

import numpy as np
import pytest
import scipy.io
from support import dense
from support.nonlinear_plants import as_data, cubic

from sysid_lr import ImplicitPolyModel, iddata, load, lrest, save, sim


def test_the_verdict_is_a_truth_value_and_a_pair():
    good, bad = (ImplicitPolyModel(["x1 + x1**3"], [f], ["x1"]).certify() for f in ("x1/2 + u1", "2*x1 + u1"))
    assert good
    assert tuple(good) == (True, good.margin)
    assert not bad
    assert bad.margin <= 0 < good.margin
    assert bad.reason in str(bad)


# With one state, a model contracts if 2E - P - F^2 / P > 0 for some P, which gives each limit.
LIMITS = {
    "slope at the origin": ("x1 + x1**3", "{}*x1", 1.0),
    "square": ("x1 + x1**3", "{}*x1**2", np.sqrt(3)),
    "sine": ("x1", "x1/2 + {}*sin(x1)", 0.5),
    "dip in e": ("x1 + {}*x1**2 + x1**3", "u1", np.sqrt(3)),
}


@pytest.mark.parametrize(("e", "f", "limit"), LIMITS.values(), ids=list(LIMITS))
@pytest.mark.parametrize("share", [0.5, 0.99, 1.0001, 2])
def test_a_proof_is_found_up_to_the_limit_and_never_beyond(e, f, limit, share):
    model = ImplicitPolyModel([e.format(share * limit)], [f.format(share * limit)], ["x1"])
    assert model.certify().ok == model.certify(exact=True).ok == (share < 1)
    if share < 1:
        x = np.linspace(-10, 10, 201)[:, None]
        assert dense.contraction_margin(model, x, x, with_outputs=False) > 0


@pytest.mark.parametrize(
    ("e", "f", "g"),
    [
        ("x1", "x1/2 + 1e-12*x1**2", "x1"),
        ("x1 + x1**3", "x1/2 + 1e-12*x1**3", "x1"),
        ("x1 - 1e-12*x1**3", "x1/2", "x1"),
        ("x1 + x1**3 + 1e-12*x1**4", "x1/2", "x1"),
        ("x1", "x1/2", "x1 + 1e-12*x1**2"),
        ("x1**3", "u1", "x1"),
    ],
)
def test_a_term_that_wins_somewhere_is_not_certified_however_small(e, f, g):
    assert not ImplicitPolyModel([e], [f], [g]).certify().ok


@pytest.fixture(scope="module", params=[1, 3], ids=["linear", "cubic"])
def saved(request, tmp_path_factory):
    record, path = cubic(60, noise=0.05), tmp_path_factory.mktemp("saved") / "model.mat"
    save(path, model=lrest(as_data(record), 2, Degree=request.param, States=record[2], Refine=False))
    return path


def edited(path, folder, edit):
    """The model after `edit(struct, implicit)` has changed its file, as one could in MATLAB."""
    variable = scipy.io.loadmat(path)["model"]
    edit(variable[0, 0], variable[0, 0]["Implicit"][0, 0])
    scipy.io.savemat(folder / "edited.mat", {"model": variable}, long_field_names=True)
    return load(folder / "edited.mat")["model"]


def test_a_file_that_was_only_rewritten_still_passes(saved, tmp_path):
    model = edited(saved, tmp_path, lambda struct, implicit: None)
    assert model.certify().ok
    assert model.certify(exact=True).ok


@pytest.mark.parametrize("field", ["e", "f", "g", "P", "Gram"])
@pytest.mark.parametrize("factor", [1 + 1e-6, -1, 50])
def test_an_edited_coefficient_fails(saved, tmp_path, field, factor):
    def edit(struct, implicit):
        implicit[field][0, 0] *= factor

    model = edited(saved, tmp_path, edit)
    assert not model.certify().ok
    assert not model.certify(exact=True).ok
    assert "NOT certified" in str(model)


def test_a_gram_matrix_that_fits_but_is_indefinite_fails(saved, tmp_path):
    def edit(struct, implicit):
        # P enters the plain rows of v1 with a minus, and those of v2 with a plus.
        rows = implicit["GramRows"].tolist()
        first, second = ([rows.index([entry, 0, 0]) for entry in pair] for pair in ((1, 2), (3, 4)))
        change = 1e3 * implicit["P"].max() * (1 - np.eye(2))
        implicit["P"][:] += change
        implicit["Gram"][np.ix_(first, first)] -= change
        implicit["Gram"][np.ix_(second, second)] += change

    model = edited(saved, tmp_path, edit)
    assert "not positive definite" in model.certify().reason
    assert "not positive definite" in model.certify(exact=True).reason


@pytest.mark.parametrize("saved", [1], indirect=True)
@pytest.mark.parametrize("field", "ABCD")
def test_an_edited_state_space_matrix_fails(saved, tmp_path, field):
    def edit(struct, implicit):
        struct[field][0, 0] += 1e-6

    model = edited(saved, tmp_path, edit)
    assert not model.certify().ok
    assert not model.certify(exact=True).ok


@pytest.mark.parametrize("field", ["e", "P", "Gram", "GramRows", "StatePowers", "StateMatrix"])
def test_fields_that_do_not_fit_together_are_refused(saved, tmp_path, field):
    def edit(struct, implicit):
        implicit[field] = implicit[field][1:]

    with pytest.raises(ValueError, match=field):
        edited(saved, tmp_path, edit)


@pytest.mark.parametrize(
    ("e", "f"),
    [
        ("1e200*x1", "0.5e200*x1 + 1e-200*x1**3"),
        ("1e200*x1 - 1e-200*x1**3", "0.5e200*x1"),
        ("1e-200*x1", "0.5e-200*x1 + 1e200*x1**3"),
        ("1e308*x1 + 1e300*x1**3", "1e-300*x1"),
        ("1e308*x1", "0.5e308*x1 + 5e-324*x1**3"),
    ],
)
def test_scaling_loses_no_term_however_small(e, f):
    model = ImplicitPolyModel([e], [f], ["x1"])
    assert not model.certify()
    equations = model.equations()
    assert "x1**3" in str(equations.e - equations.f)


@pytest.mark.parametrize("size", [1e-305, 1e-200, 1e200, 1e305])
def test_a_common_factor_of_any_size_keeps_the_certificate(size):
    assert ImplicitPolyModel({"x1": [size], "x1**3": [size]}, {"x1": [size / 2]}, ["x1"]).certify()


def test_a_small_input_term_survives_a_large_output():
    model = ImplicitPolyModel(["x1"], ["x1/2"], ["1e200*x1 + 1e-200*u1"])
    assert model.g([0.0], [1.0]).item() == 1e-200


def test_a_polynomial_model_with_dt_zero_neither_certifies_nor_runs():
    model = ImplicitPolyModel(["2*x1 + x1**3"], ["x1 + u1"], ["x1"])
    model.dt = 0
    assert "dt was set to 0" in model.certify().reason
    with pytest.raises(ValueError, match="Set dt"):
        sim(model, iddata([], [1.0, 2.0]))
    model.dt = 1
    assert model.certify()
