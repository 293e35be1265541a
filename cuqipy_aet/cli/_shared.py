"""What commands share: the body, and the number of inputs."""

from argparse import Namespace
from pathlib import Path
from typing import NamedTuple

from ..io import PixelGrid
from ..mesh import Mesh
from ._source import Source


class Body(NamedTuple):
    """The mesh to work on, and how it came about."""

    mesh: Mesh
    coarse: Mesh  # before it was refined
    refinements: int
    source: Source
    grid: PixelGrid | None  # whose mask was meshed

    @property
    def is_new(self) -> bool:
        """Whether the mesh was made or refined, so that no file holds it."""
        return bool(self.refinements) or self.source.is_meshed


def used_inputs(args: Namespace, source: Path | str, held: int) -> int:
    """How many of a file's inputs --inputs asks for."""
    if args.inputs and args.inputs > held:
        raise ValueError(
            f"{source} holds {held} input(s), but --inputs is {args.inputs}. "
            "Add the missing columns, or give a smaller --inputs."
        )
    return int(args.inputs or held)
