"""The code in the README, the manual and the docstrings runs as written."""

import doctest
import importlib
import pkgutil
import re
import textwrap
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import rbfsearch
from rbfsearch import optimizer
from rbfsearch.domain import candidates
from rbfsearch.frames import sheets
from rbfsearch.related import sources
from rbfsearch.space import factory, linear, space, variables

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^( *)```python\n(.*?)^\1```", re.DOTALL | re.MULTILINE)
PAGES = {
    path.relative_to(ROOT).as_posix(): text
    for path in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
    if BLOCK.search(text := path.read_text("utf-8"))
}


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.mark.parametrize("page", PAGES)
def test_page_runs(page):
    text, namespace = PAGES[page], {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        # Padding makes a traceback give the line in the page.
        padding = "\n" * text.count("\n", 0, block.start(2))
        exec(compile(padding + textwrap.dedent(block[2]), ROOT / page, "exec"), namespace)


def test_docstring_examples_give_what_they_show():
    modules = pkgutil.walk_packages(rbfsearch.__path__, "rbfsearch.")
    outcomes = [doctest.testmod(importlib.import_module(module.name)) for module in modules]
    assert sum(outcome.attempted for outcome in outcomes) > 0
    assert sum(outcome.failed for outcome in outcomes) == 0


def test_this_version_is_cited_and_listed_and_each_release_has_its_samples():
    version = rbfsearch.__version__
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert f"\n## {version}\n" in (ROOT / "CHANGELOG.md").read_text("utf-8")
    assert f"\n| {version} |" in (ROOT / "docs" / "versions.md").read_text("utf-8")
    changelog = (ROOT / "CHANGELOG.md").read_text("utf-8")
    released = re.findall(r"^## (\S+)\n\n(?!Not yet released)", changelog, re.MULTILINE)
    sampled = [path.parent.name for path in (ROOT / "tests" / "releases").glob("*/signatures.json")]
    assert sorted(released) == sorted(sampled)


def test_the_stated_limits_are_those_of_the_code():
    page = (ROOT / "docs" / "limits.md").read_text("utf-8")
    stated = [int(text.replace(",", "")) for text in re.findall(r" \| (\d[\d,]*)", page)]
    assert stated == [
        space.MAX_VARIABLES,
        variables.MAX_UNORDERED_CHOICES,
        factory.MAX_FEATURES,
        variables.MAX_ORDERED_CHOICES,
        optimizer.MAX_BATCH,
        candidates.MAX_CANDIDATES,
        linear.MAX_LIMITS,
        sources.MAX_SOURCES,
        sheets.MAX_BYTES // 2**20,
    ]


def test_reference_lists_every_public_name():
    reference = (ROOT / "docs" / "reference.md").read_text("utf-8")
    listed = re.findall(r"^::: \S+\.(\w+)$", reference, re.MULTILINE)
    assert set(listed) >= set(rbfsearch.__all__)
