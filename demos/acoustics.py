"""From ultrasound to conductivity: waves, boundary signals, power density, reconstruction."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import PowerNorm

import cuqipy_aet as aet

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="use coarse meshes and longer waves")
parser.add_argument("--out", type=Path, default=Path("out/acoustics"), help="default: %(default)s")
parser.add_argument("--seed", type=int, default=0, help="the seed of the noise; default: 0")
args = parser.parse_args()
args.out.mkdir(parents=True, exist_ok=True)
rings, num_sources, frequency = (16, 12, 2) if args.quick else (50, 32, 3)

# The signals are simulated on a finer mesh than the one that inverts them.
mesh, fine = aet.mesh.unit_disc(rings), aet.mesh.unit_disc(2 * rings)
phantom, levels = aet.phantom.reference(), (4, 8)
truth = phantom.on(mesh)

# 1. Point sources around the body fire in turn. Each snapshot of a wave is one pressure field.
sources = aet.acoustics.ring_sources(mesh, num_sources)
waves = aet.acoustics.propagate(mesh, sources, frequency=frequency)
pressure = waves.on(mesh)
print(waves)

rng, coupling = np.random.default_rng(args.seed), 1e-3
recovered, results = {}, {}
for name, view in {"Full": 1, "Quarter": 1 / 4}.items():
    # 2. The instrument records how each field changes the boundary currents, with 1% noise.
    applied = aet.boundary.limited_view(fine, view)
    signals = aet.acoustics.cross_correlation(fine, phantom, applied, waves, coupling=coupling)
    signals += 0.01 * np.sqrt(np.mean(signals**2)) * rng.standard_normal(signals.shape)

    # 3. The signals give a blurred power density, which keeps a copy of them.
    recovered[name] = aet.acoustics.recover_power_density(
        mesh, pressure, signals, coupling=coupling
    )

    # 4. The reconstruction fits those signals themselves, so the blur does not bias it.
    inputs = aet.boundary.limited_view(mesh, view)
    results[name] = aet.reconstruct(mesh, inputs, recovered[name], levels=levels)

# 5. The trust map was made without the truth, so we can check it.
for name, result in results.items():
    dice = aet.phantom.dice(mesh, result.mean, truth, levels=levels)
    same_level = (result.mean > np.mean(levels)) == (truth > np.mean(levels))
    right = np.average(same_level, weights=mesh.areas * result.trusted)
    print(
        f"{name} view: Dice {dice:.3f}; {result.trusted_share:.0%} of the area is trusted, "
        f"and {right:.1%} of that has the right level"
    )

# 6. The figure has a row for each view.
figure, axes = plt.subplots(2, 4, figsize=(13, 5.4), layout="constrained")
plot, conductivity = aet.plotting.plot_field, {"vmin": levels[0], "vmax": levels[1]}
snapshot = pressure[len(waves.times) // 2]
limit = np.abs(snapshot).max()
plot(mesh, snapshot, ax=axes[0, 0], title="One pressure field", cmap="RdBu_r", clim=(-limit, limit))
plot(mesh, truth, ax=axes[1, 0], title="True σ", **conductivity)
for (name, result), row in zip(results.items(), axes, strict=True):
    # The power density falls steeply away from a narrow arc, so its colour scale is compressed.
    power = {"title": f"{name} view: recovered $h_{{11}}$", "cmap": "magma", "norm": PowerNorm(0.4)}
    trust = {"title": "Trusted (white)", "cmap": "gray", "vmin": -1, "vmax": 1, "colorbar": False}
    plot(mesh, recovered[name], result.inputs, ax=row[1], **power)
    plot(mesh, result.mean, result.inputs, ax=row[2], title="Posterior mean of σ", **conductivity)
    plot(mesh, result.trusted, result.inputs, ax=row[3], **trust)
figure.savefig(args.out / "acoustics.png", dpi=100)
