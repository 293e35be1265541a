"""The code in the README, the manual and the docstrings runs, and their links lead somewhere.

`make docs` checks the rest: the markup, and that each public name reaches the built reference.
"""

import doctest
import importlib
import importlib.util
import inspect
import os
import pkgutil
import re
import runpy
import subprocess
import sys
from pathlib import Path

import cuqi
import numpy as np
import pytest

import cuqipy_aet as aet

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(DOCS.rglob("*.md"))]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
# A subclass is registered for good, and the order of dolfin's import matters.
NEEDS_ITS_OWN_PROCESS = re.compile(r"^class |dolfin", re.MULTILINE)
PUBLIC = [getattr(aet, name) for name in aet.__all__ if inspect.ismodule(getattr(aet, name))]
MODULES = [
    module.name
    for module in pkgutil.walk_packages(aet.__path__, "cuqipy_aet.")
    if ">>>" in Path(importlib.util.find_spec(module.name).origin).read_text(encoding="utf-8")
]


def case(value, name):
    return pytest.param(value, id=name, marks=[pytest.mark.fenics] * ("fenics" in name))


def text(page):
    return page.read_text(encoding="utf-8")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", [case(p, p.name) for p in PAGES if BLOCK.search(text(p))])
@pytest.mark.filterwarnings(  # the manual's chains are short on purpose, and it says so
    "ignore:The sampling has not converged:cuqipy_aet.statistics.ConvergenceWarning"
)
def test_the_code_blocks_run_as_a_script(page, tmp_path, monkeypatch):
    code = "\n".join([*BLOCK.findall(text(page)), f"assert aet.__file__ == {aet.__file__!r}"])
    script = tmp_path / "example.py"
    script.write_text(code, encoding="utf-8")
    if NEEDS_ITS_OWN_PROCESS.search(code):
        # Without `env`, a child inherits what MPI has set here behind Python's back.
        command = [sys.executable, script]
        done = subprocess.run(command, capture_output=True, text=True, env=os.environ)
        assert done.returncode == 0, done.stderr
    else:
        for setting in filter(str.isupper, dir(cuqi.config)):  # restore whatever the page sets
            monkeypatch.setattr(cuqi.config, setting, getattr(cuqi.config, setting))
        runpy.run_path(str(script), run_name="__main__")


@pytest.mark.parametrize("name", [case(name, name) for name in MODULES])
def test_the_docstring_examples_hold(name):
    names = {"np": np, "cuqi": cuqi, "aet": aet}
    module = importlib.import_module(name)
    outcome = doctest.testmod(module, extraglobs=names, optionflags=doctest.ELLIPSIS)
    assert outcome.attempted > 0
    assert outcome.failed == 0


def anchors(page):
    """The anchors of a page's headings, as GitHub and MyST make them."""
    prose = re.sub(r"(?ms)^```.*?^```", "", text(page))
    headings = re.findall(r"(?m)^#+ (.*)", prose)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [*PAGES, ROOT / "demos" / "tutorial.ipynb"], ids=lambda p: p.name)
def test_the_links_lead_to_files_and_headings(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


@pytest.mark.parametrize("module", [aet, *PUBLIC], ids=lambda module: module.__name__)
def test_every_public_name_has_a_docstring_of_its_own(module):
    assert module.__doc__
    assert [name for name in module.__all__ if not getattr(module, name).__doc__] == []


def test_the_reference_lists_everything_in_the_package():
    listed = re.findall(r"(?m)^   (\w+)$", text(DOCS / "api.md"))
    assert sorted(listed) == sorted(set(aet.__all__) - {"__version__"})


def test_the_gallery_shows_every_demo():
    demos = sorted(path.name for path in ROOT.glob("demos/[!_.]*.*"))
    pages = re.findall(r"(?m)^gallery/\w+$", text(DOCS / "gallery.md"))
    assert sorted(Path(page).name for page in pages) == [Path(demo).stem for demo in demos]
    for demo, page in zip(demos, sorted(pages), strict=True):
        assert f"../../demos/{demo}" in text(DOCS / f"{page}.md")
