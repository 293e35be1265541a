"""From ultrasound to conductivity: waves, boundary signals, power density, reconstruction."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import cuqipy_aet as aet

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="use coarse meshes and longer waves")
parser.add_argument(
    "--out", type=Path, default=Path("out/acoustics"), help="the folder for acoustics.png"
)
args = parser.parse_args()
args.out.mkdir(parents=True, exist_ok=True)
rings, sources, frequency = (16, 12, 2) if args.quick else (50, 32, 3)

# The signals are simulated on a finer mesh than the one that inverts them.
mesh, fine = aet.mesh.unit_disc(rings), aet.mesh.unit_disc(2 * rings)
phantom, levels = aet.phantom.reference(), (4, 8)
truth = phantom.on(mesh)

# 1. Point sources around the body fire in turn. Each snapshot is one pressure field.
waves = aet.acoustics.propagate(
    mesh, aet.acoustics.ring_sources(mesh, sources), frequency=frequency
)
pressure = waves.on(mesh)
print(waves)

figure, axes = plt.subplots(2, 4, figsize=(13, 5.4), layout="constrained")
plot, conductivity = aet.plotting.plot_field, {"vmin": levels[0], "vmax": levels[1]}
snapshot = pressure[len(waves.times) // 2]
limit = np.abs(snapshot).max()
plot(mesh, snapshot, ax=axes[0, 0], title="One pressure field", cmap="RdBu_r", clim=(-limit, limit))
plot(mesh, truth, ax=axes[1, 0], title="True σ", **conductivity)

rng = np.random.default_rng(0)
for (name, view), row in zip({"Full": 1, "Quarter": 1 / 4}.items(), axes, strict=True):
    # 2. The instrument records how each field changes the boundary currents, with 1% noise.
    applied = aet.boundary.limited_view(fine, view)
    signals = aet.acoustics.cross_correlation(fine, phantom, applied, waves, coupling=1e-3)
    signals += 0.01 * np.sqrt(np.mean(signals**2)) * rng.standard_normal(signals.shape)

    # 3. The power density is blurred, but it remembers the signals...
    h = aet.acoustics.recover_power_density(mesh, pressure, signals, coupling=1e-3)

    # 4. ...so the reconstruction fits those, and its trust map counts their errors properly.
    inputs = aet.boundary.limited_view(mesh, view)
    result = aet.reconstruct(mesh, inputs, h, levels=levels)

    right = (result.mean > np.mean(levels)) == (truth > np.mean(levels))
    trusted = mesh.areas * result.trusted
    print(
        f"{name} view: Dice {aet.phantom.dice(mesh, result.mean, truth, levels=levels):.3f}, "
        f"{trusted.sum() / mesh.areas.sum():.0%} of the area trusted, "
        f"{trusted @ right / trusted.sum():.1%} of that classified correctly"
    )
    plot(mesh, h, inputs, ax=row[1], title=f"{name} view: recovered $h_{{11}}$", cmap="magma")
    plot(mesh, result.mean, inputs, ax=row[2], title="Posterior mean of σ", **conductivity)
    style = {"cmap": "gray", "vmin": -1, "vmax": 1, "colorbar": False}
    plot(mesh, result.trusted, inputs, ax=row[3], title="Trusted (white)", **style)

figure.savefig(args.out / "acoustics.png", dpi=80)
