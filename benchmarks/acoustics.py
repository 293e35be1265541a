"""How much signal-to-noise ratio the coupled step needs, as a Markdown table."""

import argparse

import numpy as np

import cuqipy_aet as aet

LEVELS = (4, 8)
CASES = [("full", 1, [0, 0.01, 0.03, 0.1, 0.3]), ("quarter", 1 / 4, [0, 0.003, 0.01, 0.03])]


def scores(mesh, inputs, h, truth):
    """The error of h11, then Dice, the trusted share and the accuracy within it."""
    exact = aet.model.PowerDensityModel(aet.geometry.CellField(mesh), inputs)(truth)
    result = aet.reconstruct(mesh, inputs, h, levels=LEVELS, progress=False)
    right = (result.mean > np.mean(LEVELS)) == (truth > np.mean(LEVELS))
    trusted = mesh.areas * result.trusted
    return (
        f"{aet.phantom.relative_error(mesh, h, exact):.1%}",
        f"{aet.phantom.dice(mesh, result.mean, truth, levels=LEVELS):.2f}",
        f"{trusted.sum() / mesh.areas.sum():.0%}",
        f"{trusted @ right / trusted.sum():.1%}" if trusted.any() else "-",
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="coarse meshes and one noise level")
    quick = parser.parse_args().quick
    rings, sources, frequency = (16, 12, 2) if quick else (50, 32, 3)
    mesh, fine = aet.mesh.unit_disc(rings), aet.mesh.unit_disc(2 * rings)
    ring = aet.acoustics.ring_sources(mesh, sources)
    waves = aet.acoustics.propagate(mesh, ring, frequency=frequency)
    pressure, phantom = waves.on(mesh), aet.phantom.reference()

    print(f"{waves} on {mesh}; exact signals from {fine}.\n")
    print("| view | noise | SNR | error of h11 | Dice | area trusted | correct where trusted |")
    print("| --- " * 7 + "|")
    for name, view, noises in CASES:
        applied, inputs = (aet.boundary.limited_view(each, view) for each in (fine, mesh))
        signals = aet.acoustics.cross_correlation(fine, phantom, applied, waves)
        draw = np.random.default_rng(0).standard_normal(signals.shape)
        for noise in [0.01] if quick else noises:
            noisy = signals + noise * np.sqrt(np.mean(signals**2)) * draw
            h = aet.acoustics.recover_power_density(mesh, pressure, noisy)
            snr = f"{-20 * np.log10(noise):.0f} dB" if noise else "∞"
            row = (name, f"{100 * noise:g}%", snr, *scores(mesh, inputs, h, phantom.on(mesh)))
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
