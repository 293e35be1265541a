"""Sphinx's settings for `make docs`. Our own two extensions are in _ext."""

import sys
from pathlib import Path

from cuqipy_aet import __version__

sys.path.insert(0, str(Path(__file__).parent / "_ext"))

project = "cuqipy_aet"
release = __version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx.ext.viewcode",
    "sphinx-mathjax-offline",  # copies MathJax into the site, which then needs no network
    "sphinx_argparse_cli",
    "sphinx_copybutton",
    "api_pages",
    "repository_pages",
]

# The pages are Markdown that also reads well in the repository.
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
highlight_language = "none"
smartquotes_action = "D"  # quotes stay straight, since many of them enclose a Python string
suppress_warnings = ["sphinx-argparse-cli.flags"]  # two positional arguments share the name DATA

# Docstrings are in NumPy's style. They state the types, and `name` links to what it names.
default_role = "py:obj"
add_module_names = False
autodoc_typehints = "none"
autodoc_preserve_defaults = True
autosummary_generate = False
napoleon_google_docstring = False
napoleon_use_param = napoleon_use_rtype = False  # keep "lower, upper : float" as one entry
napoleon_custom_sections = [("Attributes", "params_style")]
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_copy_source = html_show_copyright = False
copybutton_exclude = ".linenos, .gp, .go"  # copy an example without its prompts and its output
