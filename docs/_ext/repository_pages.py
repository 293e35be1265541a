"""Show files from outside docs/ as pages, and lead the links to those files there.

A link to ../CHANGELOG.md or ../demos/tank.py then works both in the repository and in the site.
"""

import json
import os
import re
from pathlib import Path

from sphinx.application import Sphinx

DOCS = Path(__file__).parents[1].resolve()
ROOT = DOCS.parent
# The pages whose whole text is another file's.
SOURCES = {"changelog": ROOT / "CHANGELOG.md", "gallery/tutorial": ROOT / "demos/tutorial.ipynb"}
LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")


def page_of(path: Path) -> Path:
    """The page that shows a file, or else the file itself."""
    pages = {source: DOCS / f"{name}.md" for name, source in SOURCES.items()}
    pages |= {demo: DOCS / "gallery" / f"{demo.stem}.md" for demo in ROOT.glob("demos/[!_]*.py")}
    return pages.get(path, path)


def notebook_as_markdown(path: Path) -> str:
    """A notebook's cells, each with the output that `make figures` has kept of it."""
    parts = []
    for cell in json.loads(path.read_text(encoding="utf-8"))["cells"]:
        text = "".join(cell["source"])
        parts.append(f"```python\n{text}\n```" if cell["cell_type"] == "code" else text)
        stem = f"figures/{path.stem}-{cell['id']}"
        if (DOCS / f"{stem}.png").exists():
            parts.append(f"![The figure that the code above draws](../docs/{stem}.png)")
        if (DOCS / f"{stem}.txt").exists():
            parts.append(f"```{{literalinclude}} /{stem}.txt\n```")
    return "\n\n".join(parts)


def read_page(app: Sphinx, name: str, content: list[str]) -> None:
    page = Path(app.env.doc2path(name))
    if page.suffix != ".md":
        return
    source = SOURCES.get(name, page)
    if source.suffix == ".ipynb":
        content[0] = notebook_as_markdown(source)
    elif source != page:
        content[0] = source.read_text(encoding="utf-8")
    app.env.note_dependency(str(source))

    def relink(match: re.Match[str]) -> str:
        target = page_of((source.parent / match[0]).resolve())
        return Path(os.path.relpath(target, page.parent)).as_posix()

    content[0] = LINK.sub(relink, content[0])


def setup(app: Sphinx) -> None:
    app.connect("source-read", read_page)
