"""Run demos at their full size, and keep their pictures and printed results for the gallery.

The paper's chains take about 13 minutes of CPU time. Their checkpoints stay in out/figures, so a
second run only draws; delete that folder to sample anew.
"""

import argparse
import base64
import io
import os
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
from PIL import Image

FIGURES = Path(__file__).resolve().parent
ROOT = FIGURES.parents[1]
GALLERY = ROOT / "docs" / "gallery"
OUT = ROOT / "out" / "figures"
DEMOS = {path.stem: path for path in sorted(ROOT.glob("demos/[!_.]*.*"))}


def keep_picture(content: bytes, name: str) -> None:
    """Store a picture with a palette of 256 colours, which takes about a third of the space."""
    picture = Image.open(io.BytesIO(content)).convert("RGB")
    palette = picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=1, dither=Image.Dither.NONE)
    palette.save(FIGURES / name, optimize=True)


def run_script(path: Path) -> None:
    """Keep a script's pictures, and what it prints if its page shows that."""
    for old in OUT.glob("*.png"):
        old.unlink()
    command = [sys.executable, path, "--out", OUT]
    printed = FIGURES / f"{path.stem}.txt"
    if printed.name in (GALLERY / f"{path.stem}.md").read_text(encoding="utf-8"):
        printed.write_bytes(subprocess.check_output(command))
    else:
        subprocess.run(command, check=True)
    for picture in OUT.glob("*.png"):
        keep_picture(picture.read_bytes(), picture.name)


def run_notebook(path: Path) -> None:
    """Name each output after its cell. Progress bars, which redraw their line, are left out."""
    os.environ.pop("MPLBACKEND", None)  # the kernel must draw with its own back end
    notebook = nbclient.execute(nbformat.read(path, as_version=4), cwd=OUT)
    for old in FIGURES.glob(f"{path.stem}-*"):
        old.unlink()
    for cell in notebook.cells:
        name, printed = f"{path.stem}-{cell.id}", ""
        for output in cell.get("outputs", []):
            if picture := output.get("data", {}).get("image/png"):
                keep_picture(base64.b64decode(picture), f"{name}.png")
            elif output.get("name") == "stdout":
                printed += output.text
        if printed and "\r" not in printed:
            (FIGURES / f"{name}.txt").write_text(printed, encoding="utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="DEMO", help="such as tank; default: all")
    names = parser.parse_args().names or list(DEMOS)
    if unknown := [name for name in names if name not in DEMOS]:
        parser.error(f"there is no demo {unknown[0]}; choose from {', '.join(DEMOS)}")
    OUT.mkdir(parents=True, exist_ok=True)
    for name in names:
        print(f"Running {DEMOS[name].name}", flush=True)
        (run_notebook if DEMOS[name].suffix == ".ipynb" else run_script)(DEMOS[name])
