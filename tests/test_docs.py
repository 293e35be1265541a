"""Run the code blocks of the README and the manual, and the examples in the docstrings."""

import doctest
import importlib
import importlib.util
import inspect
import os
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import cuqi
import numpy as np
import pytest

import cuqipy_aet as aet

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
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
def test_the_code_blocks_run_as_a_script_in_a_fresh_process(page, tmp_path):
    script = tmp_path / "example.py"
    check = f"assert aet.__file__ == {aet.__file__!r}"
    script.write_text("\n".join([*BLOCK.findall(text(page)), check]), encoding="utf-8")
    # Without `env`, a child inherits what MPI has set here behind Python's back.
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, env=os.environ)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("name", [case(name, name) for name in MODULES])
def test_the_docstring_examples_hold(name):
    names = {"np": np, "cuqi": cuqi, "aet": aet}
    module = importlib.import_module(name)
    outcome = doctest.testmod(module, extraglobs=names, optionflags=doctest.ELLIPSIS)
    assert outcome.attempted > 0
    assert outcome.failed == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", text(page))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("module", PUBLIC, ids=lambda module: module.__name__)
def test_every_public_name_is_documented(module):
    assert f"   {module.__name__.split('.')[1]}\n" in text(ROOT / "docs" / "api.md")
    assert [name for name in module.__all__ if not getattr(module, name).__doc__] == []
