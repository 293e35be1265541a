"""Fit one conductivity and one contact impedance to the voltages of a measured saline tank.

FOLDER holds ssout1.dat and ACT2006r.txt, from the EIDORS contributed data.
"""

import argparse
from pathlib import Path

import numpy as np
from scipy.optimize import minimize_scalar

import cuqipy_aet as aet

RADIUS, WIDTH, HEIGHT, COUNT = 0.15, 0.025, 0.016, 32  # lengths in metres
STATED, TARGET = 0.424, 0.025  # S/m, and the share that may stay unexplained
CREDIT = """\
Data: Jon Newell and David Isaacson (Rensselaer, ACT 3), from the EIDORS contributed data, under
its Creative Commons Artistic License (with Attribution). See Isaacson, Mueller, Newell and
Siltanen, IEEE Trans. Med. Imaging 23(7), 821-828, 2004.
The data hold no power densities: this checks the electrode model, and not AET."""


def read(folder):
    """The currents in amperes, and the voltages in volts about each pattern's mean."""
    values = np.loadtxt(folder / "ACT2006r.txt") / 1000  # the amplitude in mA, and then mV
    currents = values[0] * np.loadtxt(folder / "ssout1.dat").reshape(-1, COUNT)
    voltages = values[1:].reshape(currents.shape)
    return currents, (voltages - voltages.mean(axis=1, keepdims=True)).ravel()


def fit(currents, voltages, rings):
    """The unexplained share, σ and z. At a fixed σz the voltages go as 1/σ, so one is searched."""
    disc = aet.mesh.unit_disc(rings)
    mesh = aet.mesh.Mesh(RADIUS * disc.vertices, disc.cells)
    belt = aet.boundary.belt(mesh, COUNT, WIDTH, start=2 * np.pi / COUNT, contact_impedance=1)
    inputs = aet.boundary.Currents(belt, currents / HEIGHT)
    model = aet.model.VoltageModel(aet.geometry.CellField(mesh), inputs)

    def best(log_product):
        product = np.exp(log_product)
        shape = model(np.full(mesh.num_cells, product))
        scale = shape @ voltages / (shape @ shape)
        share = np.linalg.norm(voltages - scale * shape) / np.linalg.norm(voltages)
        return share, product / scale, scale

    bounds = np.log(WIDTH * np.array([1e-5, 1e2]))
    found = minimize_scalar(lambda t: best(t)[0], bounds=bounds, options={"xatol": 1e-2})
    return best(found.x)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("--rings", type=int, default=64, help="of the mesh")
    args = parser.parse_args()
    try:
        measured = read(args.folder)
    except (OSError, ValueError) as error:
        parser.error(f"cannot read the tank's data: {error}")
    share, conductivity, impedance = fit(*measured, args.rings)
    print(f"Unexplained: {share:.2%} of the voltages' norm (target: at most {TARGET:.1%})")
    print(f"Conductivity: {conductivity:.3f} S/m (stated: {STATED} S/m)")
    print(f"Contact impedance: {impedance:.3g} ohm m^2")
    print(f"Both take the electrodes' height, {HEIGHT} m, as the depth.\n\n{CREDIT}")
    return int(share > TARGET)


if __name__ == "__main__":
    raise SystemExit(main())
