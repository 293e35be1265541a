"""Three dimensions: several tissues in a cylinder with rings of electrodes, from voxel data."""

import argparse
from pathlib import Path

import numpy as np

import cuqipy_aet as aet

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="use a coarse mesh and large voxels")
parser.add_argument(
    "--out", type=Path, default=Path("out/cylinder"), help="the folder for cylinder.png"
)
args = parser.parse_args()
args.out.mkdir(parents=True, exist_ok=True)
rings, voxel = (4, 0.2) if args.quick else (10, 0.07)

# 1. Two rings of eight electrodes. Three pairs of them drive currents across the body.
mesh = aet.mesh.cylinder(rings, height=1.6)
electrodes = aet.boundary.rings(mesh, 8, heights=[-0.4, 0.4], contact_impedance=0.05)
inputs = aet.boundary.opposite(electrodes, 3)

# 2. Three balls of other tissue, which the mesh does not follow.
tissues = {3.0: (0.5, 0, 0.15), 0.4: (-0.4, -0.1, -0.2), 1.8: (0, 0.55, 0.2)}


def truth(x, y, z):
    inside = [(x - a) ** 2 + (y - b) ** 2 + (z - c) ** 2 < 0.35**2 for a, b, c in tissues.values()]
    return np.select(inside, list(tissues), default=1.0)


# 3. Each voxel holds its mean power densities, from a finer mesh and with 1% noise.
across, along = (np.arange(voxel / 2 - half, half, voxel) for half in (1, 0.8))
points = np.stack(np.meshgrid(across, across, along), axis=-1).reshape(-1, 3)
points = points[np.hypot(points[:, 0], points[:, 1]) < 0.97]
data = aet.testproblem.simulate(mesh, truth, inputs, points=points, pixel=voxel)
data *= 1 + 0.01 * np.random.default_rng(0).standard_normal(data.shape)

# 4. The figure has three slices of each field. aet.io.write_outputs would store the volume.
result = aet.reconstruct(mesh, inputs, data, points=points, prior="edges")
figure = aet.plotting.plot_reconstruction(result, truth=truth, through=(-0.2, 0, 0.05))
figure.savefig(args.out / "cylinder.png", dpi=100)

print(result)
true = truth(*mesh.centroids.T)
for value in np.unique(true):
    print(f"Tissue of {value}: median {np.median(result.mean[true == value]):.3f}")
