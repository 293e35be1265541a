"""A tank experiment in SI units: from a transducer's data sheet to a trusted conductivity."""

import argparse
from pathlib import Path

import numpy as np

import cuqipy_aet as aet
from cuqipy_aet.phantom import Inclusion, Phantom

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="use a smaller tank and a coarse mesh")
parser.add_argument("--out", type=Path, default=Path("out/tank"), help="default: %(default)s")
parser.add_argument("--seed", type=int, default=0, help="the seed of the noise; default: 0")
args = parser.parse_args()
args.out.mkdir(parents=True, exist_ok=True)
radius, rings = (0.02, 24) if args.quick else (0.03, 44)

# 1. The tank is filled 2 cm deep. Four opposite pairs of its 16 electrodes each carry 2 mA in turn.
disc = aet.mesh.unit_disc(rings)
mesh = aet.mesh.Mesh(radius * disc.vertices, disc.cells)
depth, width, count = 0.02, radius / 5, 16
electrodes = aet.boundary.belt(mesh, count, width)
inputs = aet.boundary.opposite(electrodes, 4, amplitude=2e-3, depth=depth)

# 2. The transducer has 0.5 MHz, a bandwidth of 100% and a focus 2 mm wide. Its beam runs along y,
# and it scans the tank in steps of 0.6 mm.
pixel = 0.6e-3
psf = aet.acoustics.point_spread(0.5e6, 1.0, 2e-3, pixel, direction=(0, 1), speed=1500)
axis = np.arange(pixel / 2 - radius, radius, pixel)
points = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
points = points[np.hypot(*points.T) < radius - pixel]

# 3. A simulation stands in for the measurements. Gels of 1 and 0.25 S/m lie in saline of 0.5 S/m,
# and each electrode has a contact resistance of 5 ohms.
gels = radius * np.array([(0.35, 0.25, 0.3), (-0.35, -0.25, 1 / 3)])  # x, y and radius
truth = Phantom(0.5, [Inclusion(*gels[0], 1.0), Inclusion(*gels[1], 0.25)])
true_inputs = inputs.through(electrodes.with_impedance(5 * width * depth))


def coupling(x, y):
    """Each gel couples to the sound in its own way, and the pressure fades along the beam."""
    materials = Phantom(1.0, [Inclusion(*gels[0], 1.25), Inclusion(*gels[1], 0.75)])
    return materials(x, y) * np.exp(-0.2 * y / radius)


# The scanner has a gain of its own and 10% noise. It records only the cross terms h_ij with i < j.
rng, gain = np.random.default_rng(args.seed), 3e-4
scan = aet.testproblem.simulate(mesh, truth, true_inputs, points=points, psf=psf, coupling=coupling)
data = gain * scan.reshape(len(inputs.pairs), -1)
signal = data[:, np.hypot(*points.T) < 0.8 * radius].std()  # away from the peaks at the electrodes
data += 0.1 * signal * rng.standard_normal(data.shape)
data[[i == j for i, j in inputs.pairs]] = np.nan

# The voltmeter reads neighbours with 0.5% noise, except where one of the two carries current.
fine = true_inputs.refined(aet.mesh.Refinement(mesh))
voltmeter = aet.model.VoltageModel(aet.geometry.CellField(fine.mesh), fine)
potentials = np.reshape(voltmeter(truth.on(fine.mesh)), (len(inputs), count))
pairs = np.array([(k, (k + 1) % count) for k in range(count)])
voltages = potentials[:, pairs[:, 0]] - potentials[:, pairs[:, 1]]
voltages *= 1 + 0.005 * rng.standard_normal(voltages.shape)
voltages[inputs.patterns[:, pairs].any(axis=2)] = np.nan

# 4. The gain, the contacts, the coupling and the noise are all left to the fit.
result = aet.reconstruct(
    mesh, inputs, data, points=points, psf=psf, voltages=voltages, voltage_pairs=pairs
)
figure = aet.plotting.plot_reconstruction(result, truth=truth)
figure.savefig(args.out / "tank.png", dpi=100, bbox_inches="tight")

# 5. The intervals and the trust map were made without the truth, so we can check them.
true = truth.on(mesh)
print(f"Gain of {gain}: {result.gain:.3g}, with a {result.info['coupling']} coupling")
for value in np.unique(true):
    mean, lower, upper = result.region(true == value)
    print(f"Material of {value} S/m: {mean:.3f}, between {lower:.3f} and {upper:.3f}")
close = np.abs(result.mean / true - 1) <= 0.15
right = np.average(close, weights=mesh.areas * result.trusted)
print(f"{result.trusted_share:.0%} of the area is trusted, and {right:.1%} of that is within 15%")
