"""The manual's code runs, and the package keeps the shape that the manual describes."""

import doctest
import importlib
import pkgutil
import re
import shlex

import pytest
from explicit import ROOT

import trek
from trek.cli.main import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    "name",
    ["README", "tutorial", "command", "krylov", "scale", "from-r", "reproduction", "architecture", "bands", "outliers"],
)
def test_the_code_on_a_page_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, scope = next(page for page in PAGES if page.stem == name).read_text(encoding="utf-8"), {}
    blocks = re.findall(r"```(python|sh)\n(.*?)```", text, re.DOTALL)
    assert blocks
    for language, code in blocks:
        if language == "python":
            exec(code, scope)
        for line in re.findall(r"^trek (.*)", code, re.MULTILINE) if language == "sh" else ():
            assert main(shlex.split(line, comments=True)) == 0
    for cell in re.findall(r"\| `([^`]*)` \|$", text, re.MULTILINE) if name == "from-r" else ():
        exec(cell, scope)


def test_examples_in_docstrings_run():
    names = [module.name for module in pkgutil.walk_packages(trek.__path__, "trek.") if module.name != "trek.__main__"]
    results = [doctest.testmod(importlib.import_module(name)) for name in ["trek", *names]]
    assert sum(result.attempted for result in results) > 10 and not any(result.failed for result in results)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_has_every_public_name():
    text = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    assert [
        name for name in trek.__all__ if not re.search(rf"`(trek\.)?{name}\b", text) or not getattr(trek, name)
    ] == []
