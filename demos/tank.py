"""A tank experiment in SI units: from a transducer's data sheet to a trusted conductivity."""

import argparse
from pathlib import Path

import numpy as np

import cuqipy_aet as aet
from cuqipy_aet.phantom import Inclusion, Phantom

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="use a smaller tank and a coarse mesh")
parser.add_argument("--out", type=Path, default=Path("out/tank"), help="the folder for tank.png")
args = parser.parse_args()
args.out.mkdir(parents=True, exist_ok=True)
radius, rings = (0.012, 14) if args.quick else (0.03, 44)

# 1. The tank is filled 2 cm deep. Four opposite pairs of its 16 electrodes each carry 2 mA.
disc = aet.mesh.unit_disc(rings)
mesh = aet.mesh.Mesh(radius * disc.vertices, disc.cells)
depth, width = 0.02, radius / 5
inputs = aet.boundary.opposite(aet.boundary.belt(mesh, 16, width), 4, amplitude=2e-3, depth=depth)

# 2. The transducer: 0.5 MHz, 100% of bandwidth and a focus 2 mm wide, scanned in steps of 0.6 mm.
pixel = 0.6e-3
psf = aet.acoustics.point_spread(0.5e6, 1.0, 2e-3, pixel, direction=(0, 1), speed=1500)
axis = np.arange(pixel / 2 - radius, radius, pixel)
points = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
points = points[np.hypot(*points.T) < radius - pixel]

# 3. In place of measurements: two gels in saline, each with its own coupling, under a pressure that
# fades along the beam. The scanner gives cross terms alone, with 10% noise and an unknown gain.
gels = [(0.35 * radius, 0.25 * radius, 0.3 * radius), (-0.35 * radius, -0.25 * radius, radius / 3)]
truth = Phantom(0.5, [Inclusion(*gels[0], 1.0), Inclusion(*gels[1], 0.25)])
tissues = Phantom(1.0, [Inclusion(*gels[0], 1.25), Inclusion(*gels[1], 0.75)])


def coupling(x, y):
    return tissues(x, y) * np.exp(-0.2 * y / radius)


rng = np.random.default_rng(0)
true = inputs.through(inputs.electrodes.with_impedance(5 * width * depth))  # 5 ohms each
data = 3e-4 * aet.testproblem.simulate(mesh, truth, true, points=points, psf=psf, coupling=coupling)
data = data.reshape(len(inputs.pairs), -1)
data += 0.1 * data[:, np.hypot(*points.T) < 0.8 * radius].std() * rng.standard_normal(data.shape)
data[[i == j for i, j in inputs.pairs]] = np.nan

# The voltmeter reads neighbours, except where one of them carries current.
fine = true.refined(aet.mesh.Refinement(mesh))
potentials = aet.model.VoltageModel(aet.geometry.CellField(fine.mesh), fine)(truth.on(fine.mesh))
pairs = [(k, (k + 1) % 16) for k in range(16)]
voltages = -np.diff(np.reshape(potentials, (4, 16))[:, pairs])[..., 0]
voltages *= 1 + 0.005 * rng.standard_normal(voltages.shape)
voltages[inputs.patterns[:, pairs].any(axis=2)] = np.nan

# 4. The gain, the contacts, the coupling and the noise are all left to the fit.
result = aet.reconstruct(
    mesh, inputs, data, points=points, psf=psf, voltages=voltages, voltage_pairs=pairs
)
aet.plotting.plot_reconstruction(result, truth=truth).savefig(
    args.out / "tank.png", dpi=100, bbox_inches="tight"
)

print(result, f"with a gain of {result.gain:.2g} and a {result.info['coupling']} coupling")
for value in (0.25, 0.5, 1.0):
    mean, lower, upper = result.region(truth.on(mesh) == value)
    print(f"Tissue of {value} S/m: {mean:.3f}, between {lower:.3f} and {upper:.3f}")
