"""The code in the README and the docs runs, and the walk-throughs quote their scripts."""

import re
from pathlib import Path

import pytest

import sysid_lr

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def python_blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", list(filter(python_blocks, PAGES)), ids=lambda page: page.name)
def test_the_code_on_a_page_runs_without_a_warning(page, tmp_path, monkeypatch, recwarn):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for block in python_blocks(page):
        exec(compile(block, page.name, "exec"), namespace)
    assert not [str(caught.message) for caught in recwarn if caught.category is sysid_lr.SysIdWarning]


@pytest.mark.parametrize("page", sorted(ROOT.glob("docs/walk-throughs/*.md")), ids=lambda page: page.name)
def test_a_walk_through_quotes_its_scripts(page):
    text = page.read_text(encoding="utf-8")
    scripts = [(ROOT / name).read_text(encoding="utf-8") for name in re.findall(r"/(examples/.+?)\)", text)]
    blocks = re.findall(r"^```(?:python|matlab|c)\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
    assert blocks and [block for block in blocks if not any(block in script for script in scripts)] == []


@pytest.mark.parametrize("page", [*PAGES, *ROOT.glob("docs/*/*.md")], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []
