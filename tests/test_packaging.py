"""The package runs outside the checkout, installed from a wheel and from a git URL."""

import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import sysid_lr
from sysid_lr.models._certified_model import CertifiedModel

ROOT = Path(__file__).parents[1]
LAYERS = ["cli", "io", "analysis", "estimation", "models", "objectives", "solver", "network", "sos", "data"]

PROGRAM = """
import sys, numpy as np, sysid_lr
from sysid_lr import *
assert sysid_lr.__file__.startswith(sys.argv[1]), sysid_lr.__file__
u = np.random.default_rng(0).standard_normal((100, 1))
save("model.mat", model=lrest(iddata(sim(idss(0.8, 1, 1, 0), u), u), 1))
print(round(load("model.mat")["model"].A.item(), 3))
"""


def run(*command, **settings):
    result = subprocess.run(command, capture_output=True, text=True, **settings)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture
def source(tmp_path):
    """A copy, so that building leaves nothing in the checkout."""
    folder = tmp_path / "source"
    shutil.copytree(ROOT / "sysid_lr", folder / "sysid_lr", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("setup.cfg", "pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, folder)
    return folder


def assert_installs_and_runs(requirement, tmp_path):
    target = tmp_path / "installed"
    pip = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-build-isolation", "--no-index"]
    run(*pip, "--target", target, requirement)
    settings = {"cwd": tmp_path, "env": {**os.environ, "PYTHONPATH": str(target)}}
    assert run(sys.executable, "-c", PROGRAM, str(target), **settings).strip() == "0.8"
    assert "model" in run(sys.executable, target / "bin" / "sysid-lr", "info", "model.mat", **settings)


def test_from_a_wheel(source, tmp_path):
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path / "dist", source)
    (wheel,) = (tmp_path / "dist").glob("*.whl")
    assert_installs_and_runs(wheel, tmp_path)


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_from_a_git_url(source, tmp_path):
    git = [
        "git",
        "-c",
        "user.name=test",
        "-c",
        "user.email=test@example.invalid",
        "-c",
        "commit.gpgsign=false",
    ]
    for arguments in (["init"], ["add", "."], ["commit", "-m", "Copy the source"]):
        run(*git, *arguments, cwd=source)
    assert_installs_and_runs(f"git+{source.as_uri()}", tmp_path)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    imported = {
        node.module.split(".")[1]
        for path in (ROOT / "sysid_lr" / layer).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("sysid_lr.")
    }
    assert imported and not imported & set(LAYERS[: LAYERS.index(layer)])


ROOMS = {
    "io": ["tables", "matlab", "saved", "mat"],
    "analysis": ["linear", "running", "plots"],
    "estimation": [
        "nonparametric",
        "regression",
        "prediction_error",
        "certified",
        "subspace",
        "predictors",
        "selection",
    ],
}


def imported_modules(*paths):
    trees = (ast.parse(path.read_text(encoding="utf-8")) for path in paths)
    return {node.module for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)}


@pytest.mark.parametrize(("layer", "room"), [(layer, room) for layer in ROOMS for room in ROOMS[layer][1:]])
def test_imports_within_a_layer_point_one_way(layer, room):
    imported = imported_modules(*(ROOT / "sysid_lr" / layer / room).rglob("*.py"))
    above = {f"sysid_lr.{layer}.{name}" for name in ROOMS[layer][: ROOMS[layer].index(room)]}
    assert imported and not above & {".".join(module.split(".")[:3]) for module in imported}


def test_the_rooms_of_io_do_not_import_its_entry_points():
    imported = imported_modules(*(ROOT / "sysid_lr" / "io").glob("*/*.py"))
    assert {module for module in imported if module.startswith("sysid_lr.io._")} == {"sysid_lr.io._files"}


@pytest.mark.parametrize("folder", ["cli", "io", "analysis", "models/codegen"])
def test_certified_classes_are_known_only_by_their_base(folder):
    imported = imported_modules(*(ROOT / "sysid_lr" / folder).rglob("*.py"))
    classes = [kind for name in sysid_lr.__all__ if isinstance(kind := getattr(sysid_lr, name), type)]
    homes = {kind.__module__ for kind in classes if issubclass(kind, CertifiedModel)}
    assert homes and not homes & imported


def test_the_search_knows_nothing_of_polynomials():
    folder = ROOT / "sysid_lr" / "estimation"
    search = [folder / "certified" / f"_{name}.py" for name in ("family", "search", "refinement", "refined")]
    imported = imported_modules(folder / "_monitor.py", *(folder / "selection").glob("*.py"), *search)
    assert not [module for module in imported if ".sos" in module or "polynomial" in module]
