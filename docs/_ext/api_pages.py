"""Write the API reference into docs/api: a page for the package, and one for each subpackage.

A page has every name of the module's `__all__`, and each class has the public members that this
package documents. What a class only inherits from CUQIpy is left to CUQIpy's manual.
"""

import inspect
import re
import shutil
from functools import cached_property
from pathlib import Path
from types import ModuleType

from docutils import nodes
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util import logging

import cuqipy_aet as aet

MODULES = [aet, *filter(inspect.ismodule, (getattr(aet, name) for name in aet.__all__))]
PROPERTIES = (property, cached_property)


def public_objects(module: ModuleType) -> dict[str, object]:
    """The module's public classes and functions, by name."""
    objects = {name: getattr(module, name) for name in module.__all__}
    return {name: value for name, value in objects.items() if callable(value)}


# The full name under which each is imported, such as cuqipy_aet.mesh.Mesh.
PUBLIC_NAMES = {
    value: f"{module.__name__}.{name}"
    for module in MODULES
    for name, value in public_objects(module).items()
}


def is_ours(kind: type) -> bool:
    return kind.__module__.startswith("cuqipy_aet.")


def members(kind: type) -> list[str]:
    """The documented methods and properties of a class, and of its private bases.

    A base that has its own entry in the reference shows its members there.
    """
    shown = {base for other in kind.__mro__[1:] if other in PUBLIC_NAMES for base in other.__mro__}
    return sorted(
        {
            name
            for base in kind.__mro__
            if is_ours(base) and base not in shown
            for name, member in vars(base).items()
            if (inspect.isroutine(member) or isinstance(member, PROPERTIES))
            and (name == "__call__" or not name.startswith("_"))
            and member.__doc__
        }
    )


def public_bases(kind: type) -> list[str]:
    """References to the nearest bases that are public here, or are CUQIpy's, or are exceptions."""
    bases = [
        base
        for base in kind.__mro__[1:]
        if base in PUBLIC_NAMES
        or (not is_ours(base) and issubclass(base, Exception))
        or base.__module__.startswith("cuqi.")
    ]
    nearest = [base for base in bases if not any(base in other.__mro__[1:] for other in bases)]
    return [f"`~{PUBLIC_NAMES[base]}`" if is_ours(base) else foreign(base) for base in nearest]


def foreign(kind: type) -> str:
    path = [part for part in kind.__module__.split(".") if part[0] != "_" and part != "builtins"]
    return f"``{'.'.join([*path, kind.__name__])}``"


def entry(name: str, value: object) -> str:
    if not inspect.isclass(value):
        return f".. autofunction:: {name}\n"
    text = f".. {'autoexception' if issubclass(value, Exception) else 'autoclass'}:: {name}\n"
    for member in members(value):
        is_property = isinstance(inspect.getattr_static(value, member), PROPERTIES)
        text += f"\n   .. {'autoproperty' if is_property else 'automethod'}:: {member}\n"
    return text


def page(module: ModuleType) -> str:
    title, objects = module.__name__.replace("cuqipy_aet", "aet"), public_objects(module)
    return "\n".join(
        [
            f"{title}\n{'=' * len(title)}\n",
            f".. automodule:: {module.__name__}\n",
            ".. autosummary::\n   :nosignatures:\n",
            "".join(f"   {name}\n" for name in objects),
            *(entry(name, value) for name, value in objects.items()),
        ]
    )


def write_pages(app: Sphinx) -> None:
    folder = Path(app.srcdir, "api")
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for module in MODULES:
        (folder / f"{module.__name__}.rst").write_text(page(module), encoding="utf-8")


def name_bases(
    app: Sphinx, what: str, name: str, value: object, options: object, lines: list[str]
) -> None:
    """Say below a class's summary which public classes it extends."""
    if inspect.isclass(value) and lines and (bases := public_bases(value)):
        end = [*lines, ""].index("")
        lines[end:end] = ["", f"A subclass of {' and '.join(bases)}."]


def resolve_short_name(
    app: Sphinx, env: BuildEnvironment, node: pending_xref, text: nodes.Element
) -> nodes.Element | None:
    """Link `aet.io.read_data`, `io.read_data` and `read_data` from any docstring."""
    target = node["reftarget"]
    if node["refdomain"] != "py" or re.fullmatch("[a-z]+", target):
        return None  # a plain word, such as `rings`, is more likely an argument's name
    python, ending = env.domains["py"], "." + target.removeprefix("aet.")
    names = python.objects if "." in target else PUBLIC_NAMES.values()
    matches = [name for name in names if name.endswith(ending) and "._" not in name]
    if len(matches) != 1:
        return None
    return python.resolve_xref(env, node["refdoc"], app.builder, "obj", matches[0], node, text)


def check_complete(app: Sphinx, env: BuildEnvironment) -> None:
    """Warn of any public name that has not reached the reference."""
    for module in MODULES:
        for name in public_objects(module):
            if f"{module.__name__}.{name}" not in env.domains["py"].objects:
                logging.getLogger(__name__).warning("%s.%s has no entry", module.__name__, name)


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", write_pages)
    app.connect("autodoc-process-docstring", name_bases)
    app.connect("missing-reference", resolve_short_name)
    app.connect("env-check-consistency", check_complete)
