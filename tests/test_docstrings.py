"""The docstrings, from which the API reference is generated, are complete, and their examples run."""

import doctest
import inspect
import re
from pathlib import Path

import numpy as np
import pytest

import sysid_lr
from sysid_lr.io._files import Limits
from sysid_lr.io.tables._options import ReadOptions
from sysid_lr.models._ode import SimulationOptions

PUBLIC = {name: getattr(sysid_lr, name) for name in sysid_lr.__all__}
OPTIONS = [name for name in PUBLIC if name.endswith("Options")]
WITH_OPTIONS = {name.removesuffix("Options") for name in OPTIONS if hasattr(PUBLIC[name], "MaxTime")}
ESTIMATORS = sorted(WITH_OPTIONS - {"arxRegul"} | {"pem", "ivx", "rarx", "spa", "spafdr", "etfe"})
OPTION_LISTS = ("Parameters", "Options of every estimator")


def sections(name):
    """The parts of a docstring by their headings. What comes before the first is under ""."""
    first, *rest = re.split(r"^(\w.*)\n-{4,}\n", inspect.getdoc(PUBLIC[name]), flags=re.MULTILINE)
    return {"": first, **dict(zip(rest[::2], rest[1::2], strict=True))}


def entries(name, headings):
    """What stands before the colon on each line that is not indented."""
    lines = "".join(sections(name).get(heading, "") for heading in headings).splitlines()
    return [word for line in lines if line[:1].strip() for word in line.partition(" : ")[0].split(", ")]


def pointed_to(name):
    """An options class, those that its docstring names, and those that theirs name."""
    found = [name]
    for each in found:
        named = re.findall(r"`(\w+Options)`", PUBLIC[each].__doc__)
        found += [other for other in dict.fromkeys(named) if other not in found]
    return found


def examples_of(name):
    found = doctest.DocTestFinder().find(PUBLIC[name], name, globs={"np": np, **PUBLIC})
    return [test for test in found if test.examples]


@pytest.mark.parametrize("name", list(filter(examples_of, PUBLIC)))
def test_docstring_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert not sum(runner.run(test).failed for test in examples_of(name))


def test_the_reference_lists_every_public_name_once():
    page = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r"`(\w+)`", page)) == sorted(PUBLIC)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_an_estimator_gives_its_equation_an_example_its_relatives_and_references(name):
    parts = sections(name)
    assert re.search(r"::\n\n(    .*\n)*?    .* = ", parts[""])
    assert f"{name}(" in parts["Examples"]
    assert set(entries(name, ["See Also"])) <= set(PUBLIC) - {name}
    assert parts["See Also"].strip() and parts["References"].strip()


@pytest.mark.parametrize("name", OPTIONS)
def test_every_option_is_described_in_its_class_or_in_one_that_it_points_to(name):
    described = {option for other in pointed_to(name) for option in entries(other, OPTION_LISTS)}
    assert set(PUBLIC[name]._names()) - described == set()


@pytest.mark.parametrize("name", OPTIONS)
def test_every_option_that_is_described_exists(name):
    assert set(entries(name, OPTION_LISTS)) - {*PUBLIC[name]._names(), *PUBLIC[name]._aliases} == set()


@pytest.mark.parametrize(
    ("name", "options"), [("load", Limits), ("readdata", ReadOptions), ("IdNLGrey", SimulationOptions)]
)
def test_options_without_a_public_class_are_described_where_they_are_given(name, options):
    assert set(options._names()) - set(re.findall(r"\w+", PUBLIC[name].__doc__)) == set()


@pytest.mark.parametrize("name", PUBLIC)
def test_no_paragraph_stands_in_a_list_of_parameters(name):
    """The site would show each of its lines as a parameter."""
    listed = entries(name, [*OPTION_LISTS, "Attributes"])
    assert [entry for entry in listed if not re.fullmatch(r"\*{0,2}\w+|\.\.\.", entry)] == []
