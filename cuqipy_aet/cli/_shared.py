"""What commands share: the body, and the number of inputs."""

from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

from .. import mesh
from ..mesh import Mesh
from ._flags.body import built_in_solid
from ._flags.choices import RINGS

_SOLIDS: dict[str, Callable[[int], Mesh]] = {
    "ball": mesh.ball,
    "box": mesh.box,
    "cylinder": lambda rings: mesh.cylinder(rings, height=2),
}


def load_mesh(args: Namespace) -> Mesh:
    if solid := built_in_solid(args):
        name, divisions = solid
        return _SOLIDS[name](divisions)
    return mesh.read(args.mesh) if args.mesh else mesh.unit_disc(args.rings or RINGS)


def used_inputs(args: Namespace, source: Path | str, held: int) -> int:
    """How many of a file's inputs --inputs asks for."""
    if args.inputs and args.inputs > held:
        raise ValueError(
            f"{source} holds {held} input(s), but --inputs is {args.inputs}. "
            "Add the missing columns, or give a smaller --inputs."
        )
    return int(args.inputs or held)
