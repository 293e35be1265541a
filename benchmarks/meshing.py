"""Meshes from masks, and what they cost a reconstruction.

pixels   the chest from its pixels alone, against a mesh made for the body; two inputs, 1% noise
voxels   tissues in a ball, from its voxels alone, against `aet.mesh.ball`
shapes   a disc and a ball from masks of several resolutions: surface, angles and time
large    a segmentation of 512 x 512 x 400 voxels, and one past the limit, under a cap of 4 GB

Data come from a much finer mesh. "Made for it" is `unit_disc`, or that mesh bent into the body,
so it shares nothing with the mesher. A pixel holds data if its centre is in the body. The trimmed
disc is the other benchmarks' scan, which stops at radius 0.995, a third of a pixel short.
"""

import gzip
import os
import resource
import tempfile
import time
import warnings
from itertools import combinations
from pathlib import Path

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ[variable] = "1"

import numpy as np  # noqa: E402
from _common import VIEWS, arguments, peak_memory, table  # noqa: E402
from _scans import SAMPLES, body, exact_scan, scanner, score, truth_on, with_noise  # noqa: E402
from _volumes import VOLTAGES, centres, noisy  # noqa: E402
from joblib.externals.loky import ProcessPoolExecutor  # noqa: E402

import cuqipy_aet as aet  # noqa: E402
from cuqipy_aet.boundary import mesh_to_fit  # noqa: E402
from cuqipy_aet.mesh import facet_sizes, locate  # noqa: E402


def pixel_axis(count):
    return (2 * np.arange(count) + 1) / count - 1


def bean(angle):
    """The radius of a lopsided body with a dent."""
    return 0.8 + 0.11 * np.cos(2 * angle) + 0.07 * np.sin(3 * angle + 0.5)


def circle(angle):
    return np.ones_like(angle)


def bent(disc, shape):
    x, y = disc.vertices.T
    return aet.mesh.Mesh(disc.vertices * shape(np.arctan2(y, x))[:, None], disc.cells)


def bent_chest(shape):
    return lambda x, y: body("chest")(*(np.array([x, y]) / shape(np.arctan2(y, x))))


def bent_scan(shape, view, rings):
    """Means over each pixel's part of the body, for the pixels whose centres lie in it."""
    fine, axis = bent(scanner(rings)[0], shape), scanner(rings)[1]
    pde = aet.pde.ConductivityPDE(aet.boundary.limited_view(fine, view, 2))
    power = pde.observation.split(pde.power_density(bent_chest(shape)))
    x, y = np.meshgrid(*[pixel_axis(SAMPLES * len(axis))] * 2)
    within = np.hypot(x, y) < shape(np.arctan2(y, x))
    samples = np.zeros((4, *x.shape))
    samples[:3, within] = power[:, locate(fine, np.column_stack([x[within], y[within]])).cells]
    samples[3] = within
    sums = samples.reshape(4, len(axis), SAMPLES, len(axis), SAMPLES).sum(axis=(2, 4))
    x, y = np.meshgrid(axis, axis)
    return np.where(np.hypot(x, y) < shape(np.arctan2(y, x)), sums[:3] / sums[3].clip(1), np.nan)


def solved(inputs, points, data, conductivity):
    """The table's cells for one mesh, and the error."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        result = aet.reconstruct(inputs.mesh, inputs, data, points=points, n_jobs=1, progress=False)
    found = score(result, truth_on(inputs.mesh, conductivity, 12 // inputs.mesh.dimension))
    return [f"{inputs.mesh.num_cells:,}", f"{found.error:.3f}", f"{found.trusted:.0%}"], found.error


COMPARED = ["made for it: cells", "error", "trusted", "from the mask: cells", "error", "trusted"]


def pixels(args):
    rings = 14 if args.quick else 50

    def row(name, label):
        view, shape = VIEWS[label], bean if name == "bean" else circle
        made, conductivity = bent(aet.mesh.unit_disc(rings), shape), bent_chest(shape)
        if name == "trimmed disc":
            images = exact_scan("chest", view, 2, rings)
        else:
            images = bent_scan(shape, view, rings)
        axis, mask = pixel_axis(images.shape[1]), ~np.isnan(images[0])
        auto = mesh_to_fit(
            lambda ends: aet.mesh.from_mask(mask, axis, axis, ends=ends),
            lambda mesh: aet.boundary.limited_view(mesh, view).arc,
        )
        scan = with_noise(images, 0.01)
        (first, error), (second, other) = (
            solved(aet.boundary.limited_view(mesh, view, 2), *scan, conductivity)
            for mesh in (made, auto)
        )
        return [name, label, *first, *second, f"{other - error:+.3f}"]

    cases = [(name, view) for name in ("disc", "trimmed disc", "bean") for view in ("full", "half")]
    table(["body", "view", *COMPARED, "difference"], (row(*case) for case in cases))


def voxels(args):
    across, divisions = (10, 6) if args.quick else (28, 16)
    fine, tissues, points = aet.mesh.ball(2 * divisions + 1), aet.phantom.solid(0), centres(across)
    mask, axis = np.linalg.norm(points, axis=1) < 1, pixel_axis(across)
    auto = aet.mesh.from_mask(mask.reshape((across,) * 3), axis, axis, axis, axes="xyz")
    made, points = aet.mesh.ball(divisions), points[mask]
    points = points[np.all([locate(mesh, points).cells >= 0 for mesh in (fine, made)], axis=0)]
    inputs = aet.boundary.from_functions(fine, VOLTAGES)
    field = aet.geometry.CellField(fine)
    exact = aet.model.PowerDensityModel(field, inputs, points=points, pixel=2 / across)(tissues)
    data = noisy(np.reshape(exact, (6, -1)), 0.01)
    (first, error), (second, other) = (
        solved(aet.boundary.from_functions(mesh, VOLTAGES), points, data, tissues)
        for mesh in (made, auto)
    )
    table([*COMPARED, "difference"], [[*first, *second, f"{other - error:+.3f}"]])


def shapes(args):
    """The radius is 0.9; the offset is that of the boundary facets' centres, in pixels."""

    def row(dimension, across):
        axes, centre = [pixel_axis(across)] * dimension, np.array([0.013, -0.021, 0.008])
        grids = np.meshgrid(*axes, indexing="ij", sparse=True)
        mask = sum((grid - at) ** 2 for grid, at in zip(grids, centre, strict=False)) < 0.81
        start = time.process_time()
        mesh = aet.mesh.from_mask(mask, *grids)
        seconds, outer = time.process_time() - start, mesh.facets.outer
        radii = np.linalg.norm(mesh.vertices[outer].mean(axis=1) - centre[:dimension], axis=1)
        offsets = (radii - 0.9) * across / 2
        surface = facet_sizes(mesh.vertices, outer).sum() / (2 * np.pi * 1.8 ** (dimension - 2))
        normals = mesh.gradients / np.linalg.norm(mesh.gradients, axis=2, keepdims=True)
        cosines = [-(a * b).sum(axis=1) for a, b in combinations(normals.transpose(1, 0, 2), 2)]
        angles = np.degrees(np.arccos(cosines))
        return [
            f"{across}{'²³'[dimension - 2]}",
            f"{mesh.num_cells:,}",
            f"{offsets.mean():+.2f} ± {offsets.std():.2f}",
            f"{surface / 0.9 - 1:+.2%}",
            f"{angles.min():.0f}° to {angles.max():.0f}°",
            f"{seconds:.1f} s",
        ]

    cases = [(2, 32), (3, 16), (2, 128), (2, 1024), (3, 32), (3, 64), (3, 128), (3, 256)]
    header = ["mask", "cells", "offset", "error of the surface", "angles", "time"]
    table(header, (row(*case) for case in sorted(cases[: 2 if args.quick else None])))


def capped(path):
    """In a process of its own: what becomes of a file, the time, and the peak of memory."""
    resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9, 4 * 10**9))
    start = time.process_time()
    warnings.simplefilter("ignore", UserWarning)
    try:
        grid = aet.io.read_mask(path)
        mesh = aet.mesh.from_mask(grid.mask, *grid.centres, axes=grid.axes)
        aet.io.read_conductivity(path, mesh, values={1: 0.4, 2: 0.1}, fill=True)
        outcome = f"{mesh.num_cells:,} cells of volume {mesh.areas.sum():.4g}"
    except ValueError as error:
        outcome = str(error).partition(": ")[2]
    return [outcome, f"{time.process_time() - start:.1f} s", f"{peak_memory():.1f} GB"]


def large(args):
    import nibabel
    import SimpleITK as itk

    shape = np.array([512, 512, 400]) // (8 if args.quick else 1)
    grids = np.meshgrid(*(pixel_axis(n).astype("f4") for n in shape), indexing="ij", sparse=True)
    squares = sum(each**2 for each in grids)
    labels = (squares < 0.81).astype("i2") + (squares < 0.6)
    print(f"The body has {np.count_nonzero(labels):.4g} voxels of side 1.")
    with tempfile.TemporaryDirectory() as folder:
        names = "a.nii.gz", "a.nrrd", "a.mha", "past.nii.gz"
        *paths, past = (Path(folder, name) for name in names)
        for path in paths:
            itk.WriteImage(itk.GetImageFromArray(labels.T), str(path), True, 1)
        (header := nibabel.Nifti1Header()).set_data_shape((2048, 2048, 1600))
        past.write_bytes(gzip.compress(header.binaryblock + bytes(10**6)))

        def row(path):
            with ProcessPoolExecutor(1) as pool:
                return [path.name, *pool.submit(capped, path).result()]

        table(["file", "outcome", "time", "memory"], map(row, [*paths, past]))


if __name__ == "__main__":
    PARTS = {part.__name__: part for part in (pixels, voxels, shapes, large)}
    ARGS = arguments(__doc__, PARTS)
    for part in ARGS.parts:
        PARTS[part](ARGS)
