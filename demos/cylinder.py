"""Three dimensions: several tissues in a cylinder with rings of electrodes, from voxel data."""

import argparse
from pathlib import Path

import numpy as np

import cuqipy_aet as aet

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="use a coarse mesh and large voxels")
parser.add_argument("--out", type=Path, default=Path("out/cylinder"), help="default: %(default)s")
parser.add_argument("--seed", type=int, default=0, help="the seed of the noise; default: 0")
args = parser.parse_args()
args.out.mkdir(parents=True, exist_ok=True)
rings, voxel = (6, 0.15) if args.quick else (10, 0.07)

# 1. The cylinder has radius 1 and two rings of eight electrodes. Three pairs of electrodes take
# turns to drive a current across it.
height = 1.6
mesh = aet.mesh.cylinder(rings, height=height)
electrodes = aet.boundary.rings(mesh, 8, heights=[-0.4, 0.4], contact_impedance=0.05)
inputs = aet.boundary.opposite(electrodes, 3)

# 2. Three balls of other tissue lie in a background of 1. The mesh does not follow their surfaces.
centres = {3.0: (0.5, 0, 0.15), 0.4: (-0.4, -0.1, -0.2), 1.8: (0, 0.55, 0.2)}  # by conductivity


def truth(x, y, z):
    inside = [(x - a) ** 2 + (y - b) ** 2 + (z - c) ** 2 < 0.35**2 for a, b, c in centres.values()]
    return np.select(inside, list(centres), default=1.0)


# 3. Each voxel holds its mean power densities. They are simulated on a finer mesh, with 1% noise.
across = np.arange(voxel / 2 - 1, 1, voxel)
along = np.arange((voxel - height) / 2, height / 2, voxel)
points = np.stack(np.meshgrid(across, across, along), axis=-1).reshape(-1, 3)
points = points[np.hypot(points[:, 0], points[:, 1]) < 0.97]
data = aet.testproblem.simulate(mesh, truth, inputs, points=points, pixel=voxel)
data *= 1 + 0.01 * np.random.default_rng(args.seed).standard_normal(data.shape)

# 4. The edge prior allows any number of tissues. The figure shows three slices of each field;
# aet.io.write_outputs(args.out, result) would store the whole volume.
result = aet.reconstruct(mesh, inputs, data, points=points, prior="edges")
figure = aet.plotting.plot_reconstruction(result, truth=truth, through=(-0.2, 0, 0.05))
figure.savefig(args.out / "cylinder.png", dpi=100)

# 5. The trust map was made without the truth, so we can check it.
true = truth(*mesh.centroids.T)
for value in np.unique(true):
    print(f"Tissue of {value}: median {np.median(result.mean[true == value]):.3f}")
close = np.abs(result.mean / true - 1) <= 0.15
right = np.average(close, weights=mesh.areas * result.trusted)
print(f"{result.trusted_share:.0%} of the volume is trusted, and {right:.1%} of that is within 15%")
