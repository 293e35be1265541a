"""The one rule on imports that the contracts in pyproject.toml cannot state briefly."""

import ast
from pathlib import Path

import cuqipy_aet as aet

PACKAGE = Path(aet.__file__).parent


def imports():
    """Each relative import, as the subpackage that makes it and the path of what it imports."""
    for path in PACKAGE.rglob("*.py"):
        folders = path.relative_to(PACKAGE).parts[:-1]
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level and node.module:
                base = folders[: len(folders) + 1 - node.level]
                yield folders[:1], (*base, *node.module.split("."))


def test_subpackages_meet_only_through_their_init():
    crossing = {(home, target) for home, target in imports() if target[:1] != home}
    assert (("model",), ("pde",)) in crossing
    assert [each for each in crossing if len(each[1]) > 1 and each[1][0] != "_util"] == []
