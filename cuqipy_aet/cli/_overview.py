"""``cuqipy-aet demo --overview``: a narrow view, and electrodes, with default settings."""

from argparse import Namespace
from functools import partial

import numpy as np

from .. import boundary, phantom
from .._reconstruct import reconstruct
from .._util.types import Array
from ..geometry import PowerDensityField
from ..io import write_together
from ..mesh import Mesh, unit_disc
from ..noise import add_noise
from ..pde import ConductivityPDE
from ..plotting import plot_cases
from ..statistics import Reconstruction
from ..testproblem import simulate
from . import _report
from ._output import require_ready

_PICTURE = "demo.png"
_HEADINGS = (
    "The paper's narrow view: one input on an eighth of the boundary (red), 0.1% noise",
    "A chest: two currents through ten electrodes of unknown contact impedance, 1% noise",
)
_RINGS, _QUICK_RINGS = 40, 24
_PIXELS_PER_RING = 2.5  # across the body


def run(args: Namespace) -> _report.Report:
    require_ready(args, [_PICTURE])
    rings = _QUICK_RINGS if args.quick else _RINGS
    mesh, progress = unit_disc(rings), not args.quiet
    narrow = reconstruct(mesh, *eighth_view(mesh, rings), progress=progress)
    inputs, points, data = _chest_scan(mesh, round(_PIXELS_PER_RING * rings))
    chest = reconstruct(mesh, inputs, data, points=points, progress=progress)
    cases = (narrow, phantom.reference().on(mesh)), (chest, phantom.chest().on(mesh))
    draw = partial(plot_cases, dict(zip(_HEADINGS, cases, strict=True)))
    if not (paths := write_together(args.out, {}, _PICTURE, draw, args.overwrite)):
        raise OSError(f"The figure {args.out / _PICTURE} could not be written.")
    return {
        "Data": f"simulated on {4 * mesh.num_cells:,} cells, inverted on {mesh.num_cells:,}",
        "Narrow view": _score(*cases[0]),
        "Electrodes": _score(*cases[1]),
        **_report.files(paths),
    }


def eighth_view(mesh: Mesh, rings: int) -> tuple[boundary.Inputs, Array]:
    """One input on this disc, and the reference phantom's noisy data from twice its rings."""
    field, fine = PowerDensityField(mesh), boundary.limited_view(unit_disc(2 * rings), 1 / 8)
    exact = ConductivityPDE(fine, points=field.points).power_density(phantom.reference())
    return boundary.limited_view(mesh, 1 / 8), add_noise(
        field, exact, 0.001, norm="L1", seed=0
    ).data


def _chest_scan(mesh: Mesh, across: int) -> tuple[boundary.Currents, Array, Array]:
    """The currents, without their contacts; the pixels' centres; and their noisy means."""
    axis = (2 * np.arange(across) + 1) / across - 1
    points = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    points = points[np.hypot(*points.T) < 0.995]
    true = boundary.opposite(boundary.belt(mesh, 10, contact_impedance=0.05), 2)
    exact = simulate(mesh, phantom.chest(), true, points=points, pixel=2 / across)
    field = PowerDensityField(mesh, len(true), points=points)
    data = add_noise(field, exact, 0.01, norm="L2", seed=0).data
    return boundary.opposite(boundary.belt(mesh, 10), 2), points, data


def _score(result: Reconstruction, truth: Array) -> str:
    error = phantom.log_error(result.mesh, result.mean, truth)
    return (
        f"{result.info['prior']} prior, mean |log(estimate / truth)| {error:.3f}, "
        f"{result.trusted_share:.0%} trusted"
    )
