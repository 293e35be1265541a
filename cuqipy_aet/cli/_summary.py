"""The lines of the summary with which a command ends."""

from argparse import Namespace
from pathlib import Path

import numpy as np

from .._util.types import Array
from ..io import pair_name
from ..mesh import cell_edges
from ..statistics import Reconstruction
from ._body import Body
from ._messages import Summary

_MESH_ORIGINS = {
    "outline": "the outline in {}",
    "mask": "the mask in {}",
    "scan": "the pixels of {} that hold data",
    "conductivity": "the pixels of {} that conduct",
}


def describe_mesh(args: Namespace, body: Body) -> Summary:
    """The mesh's size, origin and extent; nothing if it is just the one that the flags name."""
    fine, (kind, file) = body.mesh, body.source
    is_named = file == args.mesh if file else args.mesh or args.rings
    if is_named and not body.is_new:
        return {}
    ends = fine.vertices[cell_edges(fine.cells).reshape(-1, 2)]
    size = np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1).mean()
    cells = "triangles" if fine.dimension == 2 else "tetrahedra"
    origin = _MESH_ORIGINS.get(kind, "{}").format(file or args.mesh or "the unit disc")
    if fine.dimension == 3:
        origin = origin.replace("the pixels", "the voxels", 1)
    parts = [f"{fine.num_cells:,} {cells} with edges of about {size:.2g}", f"from {origin}"]
    if fine.dimension == 2 and (holes := len(fine.boundary_loops) - 1):
        parts.append(f"with {holes} hole(s)")
    if body.refinements:
        parts.append(f"refined {body.refinements} time(s)")
    low, high = fine.vertices.min(axis=0), fine.vertices.max(axis=0)
    digits = 3 - int(np.floor(np.log10((high - low).max())))
    spans = zip("xyz", low.round(digits) + 0.0, high.round(digits) + 0.0, strict=False)
    extent = ", ".join(f"{axis} {start:.12g} to {stop:.12g}" for axis, start, stop in spans)
    return {"Mesh": ", ".join(parts), "Extent": extent}


def describe_result(result: Reconstruction) -> Summary:
    """What was found, and how far it can be relied on."""
    settings, info = result.settings, result.info

    def origin(name: str) -> str:
        return "estimated" if settings[name] is None else "given"

    prior = f", {info['prior']} prior" if "prior" in info else ""
    lines = {"Method": f"{settings['method']}{prior}, on {result.mesh.num_cells:,} cells"}
    if result.levels is not None:
        levels = "background {:.4g}, inclusions {:.4g}".format(*result.levels)
        lines["Levels"] = f"{levels} ({origin('levels')})"
    else:
        lines["Range"] = f"{result.mean.min():.4g} to {result.mean.max():.4g}"
    if averaging := _averaging(result):
        lines["Values"] = averaging
    if result.noise_std is not None:
        lines["Noise"] = _noise(result, result.noise_std, origin("noise_std"))
        pairs = zip(result.inputs.pairs, result.noise_std, strict=True)
        if absent := [pair_name(i + 1, j + 1) for (i, j), std in pairs if np.isnan(std)]:
            lines["Unmeasured"] = _first_few(absent)
    lines |= _calibration(result) | _set_up(result)
    if "strength" in info:
        lines["Strength"] = f"{info['strength']:.3g} for the edge prior (estimated)"
    if info.get("mesh_error") is not None:
        lines["Mesh error"] = f"typically {info['mesh_error']:.1%} of the power density"
    measure = "area" if result.mesh.dimension == 2 else "volume"
    lines["Trusted"] = f"{result.trusted_share:.0%} of the {measure}"
    if "misfit_ratio" in info and "fits" in info:
        verdict = "explains" if info["fits"] else "does not explain"
        lines["Fit"] = f"the result {verdict} the data (misfit ratio {info['misfit_ratio']:.2g})"
    if result.diagnostics is not None:
        lines["Convergence"] = str(result.diagnostics)
    elif "reason" in info:
        lines["Convergence"] = f"{info['reason']}, after {info['nit']} steps"
    return lines


def describe_briefly(result: Reconstruction) -> str:
    """One line for a scan of a series."""
    parts = [f"{result.mean.min():.4g} to {result.mean.max():.4g}"]
    parts.append(f"{result.trusted_share:.0%} trusted")
    if "misfit_ratio" in result.info:
        parts.append(f"misfit ratio {result.info['misfit_ratio']:.2g}")
    if count := len(result.info["warnings"]):
        parts.append(f"{count} warning(s)")
    return ", ".join(parts)


def describe_files(paths: list[Path]) -> Summary:
    return {"Files": f"{', '.join(path.name for path in paths)} in {paths[0].parent}"}


def _averaging(result: Reconstruction) -> str:
    """What each value was taken to be a mean over; empty for values at points."""
    sides, blur = result.info.get("pixel", ()), result.settings.get("blur")
    parts = []
    if any(sides) and result.settings["method"] not in ("analytic", "pcn"):
        kind = "pixels" if result.mesh.dimension == 2 else "voxels"
        parts.append(f"means over {kind} of {' by '.join(f'{side:.3g}' for side in sides)}")
    if blur:
        parts.append(f"blurred by {blur:g}")
    elif blur := result.info.get("blur"):
        parts.append(f"blurred by {blur:.2g} (estimated)")
    if result.psf is not None:
        parts.append(f"through a point spread of {' by '.join(map(str, result.psf.T.shape))}")
    return ", ".join(parts)


def _calibration(result: Reconstruction) -> Summary:
    """The gain and the contact impedances, each with its deviation if it was estimated."""
    lines, info = {}, result.info
    if (error := info.get("gain_error")) is not None:
        lines["Gain"] = f"{result.gain:.4g} (estimated, deviation {error:.1%})"
    elif result.gain != 1 or result.settings.get("gain") is not None:
        lines["Gain"] = f"{result.gain:.4g} (given)"
    if (impedances := 1 / result.inputs.conductances()).size:
        span = _span(impedances, ".3g")
        errors = info.get("contact_error")
        origin = (
            "given" if errors is None else f"estimated, deviation {_span(np.array(errors), '.0%')}"
        )
        lines["Contacts"] = f"impedance {span} ({origin})"
    return lines


def _set_up(result: Reconstruction) -> Summary:
    """The coupling, and how far the electrodes and the outline were found from those given."""
    lines, info = {}, result.info
    if result.coupling is not None:
        origin = "given" if info["coupling"] == "given" else "estimated"
        lines["Coupling"] = f"{_span(np.quantile(result.coupling, [0.01, 0.99]), '.2f')} ({origin})"
    elif "coupling" in info:
        lines["Coupling"] = info["coupling"]
    parts = []
    if shifts := info.get("electrode_shifts"):
        parts.append(f"electrodes off by up to {max(shifts):.2g} (number {np.argmax(shifts) + 1})")
    if "outline_shift" in info:
        parts.append(f"outline off by {info['outline_shift']:.2g}")
    return lines | ({"Set-up": f"{', '.join(parts)} (estimated)"} if parts else {})


def _span(values: Array, style: str) -> str:
    ends = format(values.min(), style), format(values.max(), style)
    return " to ".join(dict.fromkeys(ends))


def _noise(result: Reconstruction, deviations: Array, origin: str) -> str:
    measured = [f"{std:.3g}" for std in deviations if not np.isnan(std)]
    parts = [f"standard deviation {_first_few(measured)} ({origin})"]
    if growth := result.info.get("noise_growth"):
        parts.append(f"grows by {growth:.1%} of the signal")
    if length := result.info.get("noise_correlation"):
        parts.append(f"correlated over a length of {length:.2g}")
    return "; ".join(parts)


def _first_few(items: list[str]) -> str:
    return ", ".join(items[:6]) + (", ..." if len(items) > 6 else "")
