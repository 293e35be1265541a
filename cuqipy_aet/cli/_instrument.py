"""From the flags to the instrument: its response, and the faults that ``simulate`` gives it."""

from argparse import Namespace
from pathlib import Path
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from .. import io
from .._util.errors import Message, message_of
from .._util.types import Array, Function
from ..acoustics import point_spread
from ..boundary import Currents, Drive, Sliding
from ..geometry import cell_values
from ..mesh import Mesh, polynomials
from ._fields import read_onto
from ._messages import usage_error
from ._reading import table_options
from ._shared import Body

_DISTINCT = 0.02  # the least gap in log σ between two tissues
_WAVENUMBER = 2.5  # of the shading, per radius


def load_psf(args: Namespace, mesh: Mesh, pixel: ArrayLike | None) -> Array | None:
    """`pixel` is the spacing of the data's grid, if they lie on one."""
    if not args.transducer:
        return args.psf and io.read_psf(args.psf)
    if pixel is None or not np.any(pixel):
        raise ValueError("--transducer needs data on a grid of pixels. Otherwise give --blur.")
    direction = args.beam_direction or np.eye(mesh.dimension)[-1]
    if len(direction) != mesh.dimension:
        raise usage_error(f"--beam-direction needs {mesh.dimension} components for this body.")
    speed = {"speed": args.sound_speed} if args.sound_speed else {}
    frequency, bandwidth, width = args.transducer
    return point_spread(frequency, bandwidth, width, pixel, direction=direction, **speed)


def load_coupling(args: Namespace, body: Body) -> str | Array:
    """A word, or a value on each cell. It is read like a conductivity."""
    if not isinstance(file := args.coupling, Path):
        return file or "auto"
    unnamed = io.is_unnamed(file)
    options = table_options(args) | {"length_scale": args.length_scale}
    options["columns"] = {} if unnamed else {"conductivity": "coupling"}
    try:
        return cell_values(body.mesh, read_onto(args, body, file, options))
    except ValueError as error:
        lead = "--coupling is read like a conductivity, from values named coupling. "
        raise ValueError(Message(lead, message_of(error))) from error


def unmeasured(args: Namespace, inputs: Drive) -> Array:
    """Which pairs --pairs leaves out."""
    names = {io.pair_name(i + 1, j + 1): i != j for i, j in inputs.pairs}
    if unknown := [name for name in args.pairs or () if name not in (*names, "cross")]:
        raise usage_error(
            f"--pairs names {unknown[0]}, but {len(inputs)} input(s) give {', '.join(names)}."
        )
    chosen = args.pairs or names
    kept = [name in chosen or (cross and "cross" in chosen) for name, cross in names.items()]
    pairs = [pair for pair, measured in zip(inputs.pairs, kept, strict=True) if measured]
    if pairs == [(0, 1)] or len({k for pair in pairs for k in pair}) < len(inputs):
        raise usage_error(
            "These --pairs cannot determine the conductivity. Each input must be in one of them, "
            "and cross terms alone need --inputs 3 or more."
        )
    return ~np.array(kept)


def random_coupling(
    args: Namespace, mesh: Mesh, truth: Array | Function, rng: np.random.Generator
) -> Array | Function | None:
    """A function of position if the truth is one, and otherwise a value on each cell."""
    if not (args.tissue_coupling or args.shading):
        return None
    levels = np.unique(np.log(cell_values(mesh, truth)))
    tissues = np.append(0, np.cumsum(np.diff(levels) > _DISTINCT))
    offsets = rng.permutation(np.linspace(-1, 1, tissues[-1] + 1) * tissues.any())[tissues]
    wave, phase = rng.standard_normal(mesh.dimension), rng.uniform(0, 2 * np.pi)
    wave *= _WAVENUMBER / (np.linalg.norm(wave) * mesh.radius)

    def coupling(*position: Array) -> Array:
        own = np.interp(np.log(truth(*position) if callable(truth) else truth), levels, offsets)
        shade = np.sin(np.stack(position, axis=-1) @ wave + phase)
        return (1 + (args.tissue_coupling or 0) * own) * (1 + (args.shading or 0) * shade)

    return coupling if callable(truth) else coupling(*mesh.centroids.T)


def misplaced(args: Namespace, inputs: Drive, rng: np.random.Generator) -> Drive:
    """The inputs as they truly act."""
    if not args.electrode_error:
        return inputs
    electrodes = cast(Currents, inputs).electrodes
    shifts = rng.uniform(-1, 1, (len(electrodes), inputs.mesh.dimension - 1))
    shifts *= args.electrode_error / np.sqrt(np.mean(np.sum(shifts**2, axis=1)))
    return cast(Currents, inputs).through(Sliding(electrodes).moved(electrodes, shifts))


def believed_mesh(args: Namespace, mesh: Mesh, rng: np.random.Generator) -> Mesh:
    """The mesh as the user has it: stretched smoothly about its centre."""
    if not args.outline_error:
        return mesh
    if args.outline_error > mesh.radius / 10:
        raise usage_error(f"--outline-error can be at most {mesh.radius / 10:.3g} for this body.")
    terms = polynomials(mesh, mesh.vertices, 3)
    moves = (mesh.vertices - mesh.center) * (terms @ rng.standard_normal((terms.shape[1], 1)))
    moves *= args.outline_error / np.sqrt(np.mean(np.sum(moves[mesh.boundary_vertices] ** 2, 1)))
    return Mesh(mesh.vertices + moves, mesh.cells, groups=mesh.groups)
