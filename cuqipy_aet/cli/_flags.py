"""The table of commands and flags, and the parser that is built from it.

The manual's reference of flags is generated from this parser, so each help text must be enough on
its own. Help and usage errors come before the library is imported, which takes seconds: this
module, `_values`, `_usage`, `_messages` and `_main` import only the standard library.
"""

import argparse
import re
import textwrap
from collections.abc import Sequence
from difflib import get_close_matches
from typing import Any, NamedTuple, NoReturn

from .._version import __version__
from ._values import (
    axes,
    count_or_path,
    length,
    linear_or_path,
    name_and_label,
    number,
    number_or_center,
    path,
    positive,
    share,
    whole,
    word_or_path,
)

# Copies of the library's words. tests/cli/test_start.py checks that they agree.
METHODS = ("laplace", "mcmc", "pcn", "analytic")
PRIORS = ("auto", "edges", "levels", "smooth")
COUPLINGS = ("auto", "uniform", "free")
PATTERNS = ("opposite", "adjacent", "trigonometric")  # functions of `boundary`

HARMONICS = "harmonics"
RINGS = 50  # of the unit disc
DIVISIONS = {"ball": 16, "box": 16, "cylinder": 8}  # of the built-in solids: about 20,000 cells
TISSUE_PHANTOMS = ("chest", "head", "anatomy")  # these have conductivities of their own
SOLID_PHANTOMS = ("solid", "linked-rings")  # and so have these
LEVELS = [4.0, 8.0]  # of the other phantoms


class Command(NamedTuple):
    purpose: str
    usage: str
    description: str
    examples: tuple[str, ...]


class Each(NamedTuple):
    """A flag's help or default, where it differs between these two commands."""

    reconstruct: Any
    simulate: Any


class Flag:
    """A row of the table.

    Flags with the same `one_of` exclude each other. The other keywords are those of argparse's
    `add_argument`.
    """

    def __init__(
        self, name: str, commands: Sequence[str], one_of: str = "", **keywords: Any
    ) -> None:
        self.name, self.commands, self.one_of, self._keywords = name, commands, one_of, keywords

    def keywords(self, command: str) -> dict[str, Any]:
        """The keywords of `add_argument` for one command."""
        own = {
            key: getattr(value, command) if isinstance(value, Each) else value
            for key, value in self._keywords.items()
        }
        return own | {"help": own["help"].replace("%", "%%")}


class Group(NamedTuple):
    """A heading of the help. A command shows it if it takes any of its flags."""

    title: str
    description: str
    flags: list[Flag]


DEMO, RECONSTRUCT, SIMULATE = ("demo",), ("reconstruct",), ("simulate",)
BOTH = RECONSTRUCT + SIMULATE
ALL = DEMO + BOTH

_DRIVE_USAGE = """(--view SHARE | --arc-... | --voltages FILE |
         --electrode... --currents ...) --out DIR [options]"""

# fmt: off
COMMANDS = {
    "demo": Command(
        "reconstruct the reference phantom from simulated data",
        "[--quick] [--paper | --overview] --out DIR [options]",
        "Reconstruct eight inclusions of known conductivity from one input on an eighth of the "
        "boundary, and print the error. The data have 0.1% noise and come from a finer mesh. "
        "DIR/reconstruction.png shows the truth, the reconstruction, its standard deviation and "
        "the part that can be trusted.",
        ("--out demo", "--overview --out overview", "--paper --quick --out paper"),
    ),
    "reconstruct": Command(
        "recover the conductivity from a file of power densities",
        f"DATA [DATA ...] {_DRIVE_USAGE}",
        "Recover the conductivity from power densities. DIR receives conductivity.csv (x, y, mean, "
        "std, trusted), reconstruction.png, conductivity.vtu and result.nc. Data on a grid also "
        "give conductivity.npz on that grid, and images in their own format.",
        (
            "data.csv --view 1/8 --levels 4 8 --out result",
            "scan.npz --mesh auto --view 1/2 --out result",
            "a.npz b.npz c.npz --mesh auto --view 1/2 --out series",
            "scan.tif --mesh outline.csv --spacing 0.5 --view 1 --out result",
            "data.csv --arc-degrees -45 45 --method mcmc --out result",
            "scan.npz --view 1 --prior edges --blur 0.03 --out result",
            "scan.mat --mesh body.msh --voltages f.csv --out result",
            "data.csv --electrodes 16 --currents opposite --out result",
            "voxels.npz --mesh head.msh --voltages linear --out result",
        ),
    ),
    "simulate": Command(
        "write example data for a known conductivity",
        _DRIVE_USAGE,
        "Simulate noisy power densities, and print the command that reconstructs them. They are "
        "computed with each cell split in four, or in eight in a solid. DIR receives data.csv, "
        "truth.csv and truth.png; voltages.csv for applied voltages, or currents.csv and "
        "electrode-voltages.csv for electrodes; and mesh.npz if a mesh was made or refined.",
        (
            "--view 1/8 --out example",
            "--view 1 --inputs 2 --phantom chest --pixels 128 --out example",
            "--mesh body.msh --arc-length 0 0.3 --phantom random --out example",
            "--mesh outline.csv --view 1/4 --out example",
            "--conductivity organs.tif --values v.csv --mesh auto --view 1 --out example",
            "--mesh ball --voltages linear --out example",
            "--electrodes 16 --contact-impedance 0.01 --currents opposite --out example",
        ),
    ),
}

TABLE = [
    Group("the demo", "", [
        Flag("--quick", DEMO, action="store_true",
             help="Run faster, on a coarser mesh."),
        Flag("--paper", DEMO, one_of="demo", action="store_true",
             help="Run the paper's experiment instead: a quarter view, the L1 misfit, the sigmoid "
             "prior and 1,000 + 20,000 pCN steps. It writes paper.png and paper.csv, and resumes "
             "if it was interrupted. So short a chain does not converge, and the figure says so."),
        Flag("--overview", DEMO, one_of="demo", action="store_true",
             help="Reconstruct two bodies instead, with nothing known of their conductivities: "
             "this phantom, and a folded head through electrodes. It writes demo.png."),
    ]),
    Group("the data", "", [
        Flag("data", RECONSTRUCT, type=path, metavar="DATA",
             help="The file of power densities. It holds x, y, (z,) h11 and, for more inputs, h12, "
             "h22, and so on. It may be a table (text, .gz, .xlsx), named arrays (.npz, .mat, .h5, "
             ".nc), a mesh with values (.vtu, .vtk, .xdmf, .msh) or an image (.tif, .nii, .nrrd, "
             ".mha, .npy)."),
        Flag("more", RECONSTRUCT, type=path, nargs="*", default=[], metavar="DATA",
             help="Further scans of the same set-up, which make a series. Each scan gets a folder "
             "in DIR, named after its file; monday/a.npz and tuesday/a.npz give monday-a and "
             "tuesday-a. A scan that fails does not stop the others, and the same command skips "
             "those that are done."),
        Flag("--at", BOTH, one_of="place", choices=["cells", "vertices"], help=Each(
            reconstruct="Whether rows without x and y belong to the mesh's cells or to its "
            "vertices. It is needed only if the number of rows does not tell.",
            simulate="Whether to write a value for each cell (the default) or for each vertex.")),
        Flag("--pixels", SIMULATE, one_of="place", type=whole(4), metavar="N",
             help="Write means over pixels or voxels instead, with N of them across the body."),
        Flag("--crop", RECONSTRUCT, action="store_true",
             help="Crop a scan to the mesh even if the body that it shows does not fit the mesh. "
             "Such a scan is otherwise refused."),
        Flag("--noise", SIMULATE, type=share, default=0.001, metavar="LEVEL",
             help="The size of the Gaussian noise relative to the data, in the L1 norm, such as "
             "0.01 or 1%. Electrode voltages get the same share. The default is 0.1%."),
        Flag("--noise-std", RECONSTRUCT, type=float, nargs="+", metavar="STD",
             help="The standard deviation of the noise, in the data's unit: one number for all "
             "values, or one for each of h11, h12, h22, and so on. By default it is estimated."),
        Flag("--pairs", SIMULATE, type=str.lower, nargs="+", metavar="NAME",
             help="The power densities to measure, such as h12 h13. The word cross stands for all "
             "but h11, h22, and so on, and needs three inputs. By default all are measured."),
    ]),
    Group("the body", "", [
        Flag("--mesh", BOTH, one_of="body", type=path, metavar="FILE|auto",
             help="The body. FILE is a mesh (.msh, .xdmf, .vtk, .vtu, .node or any format of "
             "meshio), an outline as a table of x and y, a mask (.png, .tif, .nii, .nrrd, .mha), "
             "or the arrays of any of these (.npz, .mat, .h5, .nc); its content tells which. The "
             "word auto meshes the pixels or voxels that are neither zero nor NaN in the file of "
             "data or of conductivities. It fills what they enclose, so a hole needs a mask or an "
             "outline, and it loses a rim whose signal is rounded to zero. The words ball, box and "
             "cylinder give solids from -1 to 1, and ball:24 sets the number of divisions. The "
             "default is the mesh in the file of data or of conductivities, or else the unit "
             "disc."),
        Flag("--rings", BOTH, one_of="body", type=whole(1), metavar="N",
             help=f"Use the unit disc, with N rings of cells. The default disc has {RINGS}."),
        Flag("--mesh-size", BOTH, type=positive, metavar="LENGTH",
             help="The length of the edges of a mesh that is made from an outline or from pixels, "
             "in the mesh's unit. By default an outline gets 15,000 triangles, pixels get 1.2 "
             "triangles each up to 60,000, and voxels 2 tetrahedra each up to about 100,000. In a "
             "plane, the ends of the arc or of the electrodes become vertices."),
        Flag("--refine", BOTH, type=whole(0), nargs="?", const=1, metavar="N",
             help="Halve every edge of the mesh, once or N times. Data, voltages and "
             "conductivities that were made for the unrefined mesh keep their places."),
    ]),
    Group("voltages on an arc",
          "Give an arc, --voltages, or both. Arcs run counter-clockwise, and the rest of the "
          "boundary is grounded. Without --voltages the inputs are cos(2 pi t)-1, sin(2 pi t), "
          "cos(4 pi t)-1, and so on, with t from 0 to 1 along the arc. A solid needs --voltages, "
          "on its whole surface or on an --arc-group.", [
        Flag("--view", BOTH, one_of="arc", type=share, metavar="SHARE",
             help="The arc covers this share of the full turn, starting from the +x axis: 1 for "
             "the whole boundary, or 1/2, 1/8, 0.125, and so on."),
        Flag("--arc-degrees", BOTH, one_of="arc", type=number, nargs=2, metavar=("START", "STOP"),
             help="The arc lies between these two polar angles about the body's centre."),
        Flag("--arc-length", BOTH, one_of="arc", type=number, nargs=2, metavar=("START", "STOP"),
             help="The arc lies between these two shares of the perimeter, which are measured "
             "from the +x axis."),
        Flag("--arc-group", BOTH, one_of="arc", metavar="NAME",
             help="The arc is this group of the mesh, such as a physical curve or surface of gmsh, "
             "by name or by number."),
        Flag("--voltages", BOTH, one_of="input", type=linear_or_path, metavar="FILE|linear",
             help="The applied voltages: a table of f1, f2, and so on, beside x, y (and z) or "
             "beside an angle. Unless an arc is given, it lies where the table has voltages. The "
             "word linear applies x, y (and z), measured from the body's centre."),
        Flag("--current-density", BOTH, one_of="input", type=word_or_path([HARMONICS]),
             metavar="FILE|harmonics",
             help="Drive a current density through the arc instead, and insulate the rest of the "
             "boundary. FILE is a table as for --voltages. The word harmonics gives cos(2 pi t), "
             "sin(2 pi t), and so on, in a plane only."),
        Flag("--inputs", BOTH, type=whole(1), metavar="N", help=Each(
            reconstruct="Use only the first N inputs, be they voltages or currents. By default "
            "the columns of the data give their number, and a file of voltages or currents must "
            "hold as many.",
            simulate="The number of inputs, be they voltages or currents. By default a file gives "
            "all that it holds; linear voltages and opposite and trigonometric currents give one "
            "for each direction; and the other patterns give one.")),
    ]),
    Group("currents through electrodes",
          "In place of an arc, give the electrodes and --currents. The rest of the boundary is "
          "insulated.", [
        Flag("--electrodes", BOTH, one_of="electrodes", type=count_or_path, metavar="N|FILE",
             help="N equally spaced electrodes, numbered counter-clockwise; a solid also needs "
             "--ring-heights. FILE is a table of centres (x, y and z, angle_deg or share), sizes "
             "(width_mm, width_deg or diameter) and perhaps impedance, or the EIDORS model that "
             "gives the mesh."),
        Flag("--electrode-groups", BOTH, one_of="electrodes", nargs="+", metavar="NAME",
             help="The electrodes are these groups of the mesh, in this order. A pattern such as "
             "'E*' gives all that match, with E2 before E10."),
        Flag("--electrode-width", BOTH, type=positive, metavar="LENGTH",
             help="The width of each of the equally spaced electrodes, in the mesh's unit. By "
             "default they cover half the boundary."),
        Flag("--first-electrode", BOTH, type=number, metavar="DEGREES",
             help="The polar angle of the first of the equally spaced electrodes. The default is "
             "0."),
        Flag("--ring-heights", BOTH, type=number, nargs="+", metavar="Z",
             help="On a solid, put a ring of equally spaced electrodes at each of these heights. "
             "They are numbered ring after ring."),
        Flag("--electrode-height", BOTH, type=positive, metavar="LENGTH",
             help="The height of each electrode in a ring. The default is its width, where there "
             "is room."),
        Flag("--contact-impedance", BOTH, type=positive, nargs="+", metavar="Z", help=Each(
            reconstruct="The contact impedance, in ohm m^2 if the units are SI: one value for all "
            "electrodes, or one for each. It is estimated unless this flag or the file of "
            "electrodes gives it.",
            simulate="The contact impedance, in ohm m^2 if the units are SI: one value for all "
            "electrodes, or one for each. It is required unless the file of electrodes gives it.")),
        Flag("--currents", BOTH, type=word_or_path(PATTERNS), metavar="PATTERN|FILE",
             help="The currents through the electrodes. The pattern opposite drives pairs that "
             "face each other, adjacent drives neighbours, and trigonometric drives all with "
             "cosines and sines. FILE is a table of I1, I2, and so on, with a row for each "
             "electrode."),
        Flag("--amplitude", BOTH, type=positive, metavar="FACTOR",
             help="Multiply --currents or --current-density by this factor. The default is 1."),
        Flag("--depth", BOTH, type=positive, metavar="LENGTH",
             help="The depth of the slab that a planar mesh stands for. With it the currents are "
             "whole currents, such as amperes; without it they are per unit of depth."),
        Flag("--electrode-voltages", RECONSTRUCT, type=path, metavar="FILE",
             help="The voltages that were measured under --currents, which tell the gain from the "
             "conductivity. FILE is a table of U1, U2, and so on, with a row for each electrode, "
             "or for each pair of electrodes that the columns plus and minus name. In a series, "
             "{folder} and {stem} stand for those of each file of data, as in "
             "'{folder}/{stem}-U.csv'."),
        Flag("--voltage-std", RECONSTRUCT, type=positive, metavar="STD",
             help="The standard deviation of the noise in --electrode-voltages. Give it if it "
             "exceeds 5% of the voltages; less noise is estimated from the fit."),
        Flag("--voltage-pairs", SIMULATE, choices=["adjacent"],
             help="Measure the voltages between neighbouring electrodes that carry no current. By "
             "default every electrode's own voltage is written."),
    ]),
    Group("the conductivity", "", [
        Flag("--phantom", SIMULATE, one_of="truth", default="reference", metavar="NAME",
             choices=["reference", "random", *TISSUE_PHANTOMS, *SOLID_PHANTOMS],
             help="The true conductivity, which is fitted into the body. In a plane, reference "
             "(the default) has eight discs, random has two to five sharp-edged shapes, chest and "
             "head have organs, and anatomy is a random body of many tissues. In three "
             "dimensions, solid (the default) has random ellipsoids, and linked-rings two rings."),
        Flag("--conductivity", SIMULATE, one_of="truth", type=path, metavar="FILE",
             help="Take the true conductivity from a file instead: cell values or an image, named "
             "conductivity, sigma or mean. With --values the file holds labels: an image, cell "
             "data or gmsh's physical groups."),
        Flag("--values", SIMULATE, type=path, metavar="FILE",
             help="A table with the columns label and conductivity, for the labels in "
             "--conductivity. Under --mesh auto, label 0 is outside the body unless it has a "
             "positive value."),
        Flag("--levels", BOTH, type=positive, nargs=2, metavar=("BACKGROUND", "INCLUSION"),
             default=Each(reconstruct=None, simulate=LEVELS), help=Each(
            reconstruct="The two conductivities of a body of two materials, if they are known. "
            "This selects --prior levels, and takes the blur, the coupling and the set-up as exact "
            "unless their flags are given. By default they are estimated.",
            simulate="The two conductivities of the phantoms reference and random. The default is "
            "4 8.")),
        Flag("--prior", RECONSTRUCT, type=str.lower, choices=PRIORS, default="auto",
             help="What is assumed of the conductivity. The prior edges allows any number of "
             "tissues, levels allows two, and smooth has no edges. The default, auto, starts from "
             "edges and moves to another prior if that explains the data as well."),
        Flag("--terms", RECONSTRUCT, type=whole(1), metavar="N",
             help="The number of terms in the expansion behind the priors levels and smooth. The "
             "default is 300, or a third of the vertices if that is less."),
    ]),
    Group("the instrument", "", [
        Flag("--gain", BOTH, type=positive, metavar="FACTOR", help=Each(
            reconstruct="The data are this factor times the power density. By default it is "
            "estimated if --electrode-voltages are given, and is otherwise 1.",
            simulate="Multiply the power densities by this factor. The default is 1.")),
        Flag("--pixel", RECONSTRUCT, type=length, nargs="+", metavar="SIDE",
             help="Each value is a mean over a pixel or voxel of this side, or of these sides, in "
             "the mesh's unit. Give 0 for values at points. The default is the spacing of the "
             "points if they lie on a grid, and otherwise 0."),
        Flag("--blur", BOTH, type=length, metavar="STD", help=Each(
            reconstruct="The standard deviation of the instrument's Gaussian blur, in the mesh's "
            "unit. By default a blur is estimated if the data show one; 0 rules it out.",
            simulate="Blur the power densities by a Gaussian of this standard deviation, in the "
            "mesh's unit.")),
        Flag("--psf", BOTH, type=path, metavar="FILE",
             help="The instrument's point spread function on the grid of the data, as an array in "
             "a .npy, .npz or .mat file. It has odd sides, its origin in the middle, and the "
             "rising indices (y, x) or (z, y, x). It may change sign, and is not normalised."),
        Flag("--transducer", BOTH, type=positive, nargs=3, metavar=("HZ", "BANDWIDTH", "WIDTH"),
             help="Compute the point spread function of a focused pulse from its data sheet: the "
             "centre frequency, the relative bandwidth such as 80%, and the beam's width in the "
             "mesh's unit, both at -6 dB. The data must lie on a grid."),
        Flag("--beam-direction", BOTH, type=number, nargs="+", metavar="X",
             help="The vector along which the pulse of --transducer travels. The default is the y "
             "axis in a plane, and the z axis in a solid."),
        Flag("--sound-speed", BOTH, type=positive, metavar="SPEED",
             help="The speed of sound for --transducer, in the mesh's unit per second. The "
             "default is 1500, which suits a mesh in metres."),
        Flag("--coupling", RECONSTRUCT, type=word_or_path(COUPLINGS), metavar="KIND|FILE",
             help="The factor by which the pressure and the tissue scale the data from place to "
             "place. The kind uniform holds it constant, free estimates it, and auto (the default) "
             "estimates it if the data show that it varies. FILE gives known values, named "
             "coupling, and is read like a conductivity."),
        Flag("--electrode-std", RECONSTRUCT, type=length, metavar="LENGTH",
             help="How far each electrode may lie from its stated place, as a standard deviation "
             "in the mesh's unit; 0 says that the places are exact. By default 5% of the body's "
             "radius is allowed for, if the data show such an error."),
        Flag("--outline-std", RECONSTRUCT, type=length, metavar="LENGTH",
             help="How far the true outline may lie from the mesh's, as a standard deviation in "
             "the mesh's unit; 0 says that it is exact. By default 2% of the body's radius is "
             "allowed for, if the data show such an error."),
        Flag("--tissue-coupling", SIMULATE, type=share, metavar="SHARE",
             help="Scale the data in each tissue by a random factor that differs from 1 by up to "
             "this share, such as 30%. The column coupling of truth.csv holds the factors."),
        Flag("--shading", SIMULATE, type=share, metavar="SHARE",
             help="Let the pressure rise and fall smoothly across the body by this share, such as "
             "25%. It is part of the column coupling of truth.csv."),
        Flag("--electrode-error", SIMULATE, type=positive, metavar="LENGTH",
             help="Move the true electrodes from their stated places at random, by this root mean "
             "square distance."),
        Flag("--outline-error", SIMULATE, type=positive, metavar="LENGTH",
             help="Write a mesh whose outline is off the true one by this root mean square "
             "distance. It needs electrodes and --pixels."),
    ]),
    Group("the method",
          "The chains of mcmc and pcn are saved in DIR/checkpoints as they run. After Ctrl-C or a "
          "kill, the same command resumes them; only --jobs and --draws may differ.", [
        Flag("--method", RECONSTRUCT, type=str.lower, choices=METHODS, default="laplace",
             help="How the posterior is explored. The default, laplace, fits a Gaussian to it in "
             "seconds. The method mcmc samples the same posterior exactly, and pcn is the paper's "
             "method. The analytic method needs two inputs in a plane, and gives no standard "
             "deviation."),
        Flag("--chains", RECONSTRUCT, type=whole(1), metavar="N",
             help="The number of chains. The default is 4 for mcmc and 1 for pcn."),
        Flag("--warmup", RECONSTRUCT, type=whole(0), metavar="N",
             help="The number of steps that tune each chain and are then discarded. The default "
             "is 100 for mcmc and 1,000 for pcn."),
        Flag("--draws", RECONSTRUCT, type=whole(2), metavar="N",
             help="The number of draws to keep. The default is 300 a chain for mcmc and 20,000 for "
             "pcn; for laplace it is 500, or 16 under the prior edges."),
        Flag("--jobs", RECONSTRUCT, type=whole(-1), default=-1, metavar="N",
             help="The most scans, fits, draws or chains to run at once. The default, -1, is one "
             "for each core. The result does not depend on it."),
    ]),
    Group("reading tables and arrays", "", [
        Flag("--column", BOTH, type=name_and_label, action="append", metavar="NAME=LABEL",
             help="Read NAME from the column or array that is called LABEL, or from that page of "
             "an image, counted from 1. Examples are h11=power, x=east, conductivity=s and, for a "
             "mask, label=seg. Repeat the flag for each name."),
        Flag("--sheet", BOTH, action="append", metavar="NAME",
             help="The sheet to read, if several sheets of a workbook hold such a table. Repeat "
             "the flag for each table."),
        Flag("--variable", BOTH, metavar="NAME",
             help="The struct to read, if a .mat file holds several models, such as coarse or "
             "'models(2)'."),
        Flag("--length-scale", BOTH, type=positive, default=1.0, metavar="FACTOR",
             help="Multiply the coordinates of data, conductivities, masks and applied voltages "
             "by this factor to get the mesh's unit, such as 1000 from m to mm. An outline, "
             "electrodes and a separate mesh file must be in the mesh's unit already."),
        Flag("--decimal", BOTH, choices=[".", ","], metavar="MARK",
             help="The decimal mark of text tables, '.' or ','. It is needed only for ambiguous "
             "numbers such as 1,234."),
        Flag("--angle-unit", BOTH, choices=["degrees", "radians"],
             help="The unit of the angles in a table of voltages, current densities or "
             "electrodes, if its header does not say."),
    ]),
    Group("placing images",
          "These flags overrule what the file states, and are in the file's unit. If there are "
          "both a mask and another image, --spacing, --origin and --axes apply to the one without "
          "coordinates of its own, or else to both.", [
        Flag("--spacing", BOTH, type=positive, nargs="+", metavar="SIDE",
             help="The side of the pixels, or their sides along x, y (and z). It is never guessed, "
             "so an image that does not state it needs this flag."),
        Flag("--origin", BOTH, type=number_or_center, nargs="+", metavar="X",
             help="The least x, y (and z) of the pixels' centres, or the word center, which "
             "centres the image on 0. The default is the file's, or else 0 with a warning."),
        Flag("--axes", BOTH, type=axes, metavar="ORDER",
             help="The coordinate along each index of the array, with a minus sign if it falls: "
             "yx as from meshgrid, xy or xyz as from ndgrid, zyx for a stack, -yx, and so on. The "
             "word image puts the first row on top. A square grid with axes x and y is yx by "
             "default."),
        Flag("--frame", BOTH, type=str.upper, choices=["LPS", "RAS"],
             help="The mesh's anatomical frame, into which NIfTI, NRRD and MetaImage files are "
             "turned. ITK and 3D Slicer use LPS. The default is the frame that the mesh's file or "
             "the mask states."),
    ]),
    Group("the run", "", [
        Flag("--out", ALL, type=path, required=True, metavar="DIR",
             help="The folder to write to. It is made if it does not exist."),
        Flag("--overwrite", ALL, action="store_true",
             help="Replace earlier output in DIR, which is otherwise an error before the work "
             "starts. It is replaced all or not at all: if a file is locked, the new files go to "
             "DIR-new. Checkpoints and finished scans that match the command are kept."),
        Flag("--seed", BOTH, type=whole(0), default=0, metavar="N", help=Each(
            reconstruct="The seed of the draws and the chains. The default is 0.",
            simulate="The seed of the noise, of a random phantom and of the instrument's faults. "
            "The default is 0.")),
        Flag("--quiet", ALL, action="store_true",
             help="Hide the progress and the summary. Warnings and errors are still printed."),
        Flag("--traceback", ALL, action="store_true",
             help="Show where in the code an error arose."),
    ]),
]
# fmt: on

_FLAGS = {flag.name: flag for group in TABLE for flag in group.flags}
_DESCRIPTION = (
    "Acousto-electric tomography: the conductivity, its uncertainty and where it can be trusted, "
    "from interior power densities."
)
_EPILOG = """\
examples:
  cuqipy-aet demo --out demo
  cuqipy-aet simulate --view 1/8 --out example
  cuqipy-aet reconstruct example/data.csv --view 1/8 --levels 4 8 --out result
  cuqipy-aet reconstruct scan.npz --mesh auto --view 1/2 --out result

cuqipy-aet COMMAND --help lists a command's options.
The exit status is 0 once the results are written, even with warnings. It is 1
on an error, 2 on wrong usage and 130 on Ctrl-C."""
_SIGNED = re.compile(r"(?i)-\.?\d[\d./e+%-]*|-[xyz](?:-?[xyz]){1,2}")  # as -1e-3, -1/2 or -yx
_SIGNED_TYPES = (number, number_or_center, axes)


def build_parser() -> argparse.ArgumentParser:
    """The parser of the whole command line, with a subparser for each command."""
    parser = _Parser(prog="cuqipy-aet", description=_DESCRIPTION, epilog=_EPILOG)
    parser.add_argument("--version", action="version", version=f"cuqipy-aet {__version__}")
    commands = parser.add_subparsers(
        dest="command",
        required=True,
        title="commands",
        metavar="{" + ",".join(COMMANDS) + "}",  # which the error for a missing command shows
        parser_class=_CommandParser,
    )
    for name, command in COMMANDS.items():
        prog = f"cuqipy-aet {name}"
        subparser = commands.add_parser(
            name,
            prog=prog,
            usage=f"{prog} {command.usage}",
            help=command.purpose,
            description=command.description,
            epilog="\n  ".join(["examples:", *(f"{prog} {line}" for line in command.examples)]),
        )
        for group in TABLE:
            _add_group(subparser, name, group)
    return parser


def is_default(args: argparse.Namespace, name: str) -> bool:
    """Whether the flag ``--name`` has its default value."""
    return bool(getattr(args, name) == _FLAGS[f"--{name}"].keywords(args.command).get("default"))


def _add_group(parser: argparse.ArgumentParser, command: str, group: Group) -> None:
    if not (flags := [flag for flag in group.flags if command in flag.commands]):
        return
    section = parser.add_argument_group(group.title, group.description or None)
    choices = dict.fromkeys(flag.one_of for flag in flags if flag.one_of)
    exclusive = {choice: section.add_mutually_exclusive_group() for choice in choices}
    for flag in flags:
        exclusive.get(flag.one_of, section).add_argument(flag.name, **flag.keywords(command))


class _Formatter(argparse.RawDescriptionHelpFormatter):
    """It breaks no flag at a hyphen, and keeps the lines of a text that has several."""

    def _split_lines(self, text: str, width: int) -> list[str]:
        return textwrap.wrap(text, width, break_on_hyphens=False, break_long_words=False)

    def _fill_text(self, text: str, width: int, indent: str) -> str:
        lines = text.splitlines() if "\n" in text else self._split_lines(text, width - len(indent))
        return "\n".join(indent + line for line in lines)


class _Parser(argparse.ArgumentParser):
    """A parser that takes no abbreviations, and whose errors fill one line."""

    def __init__(self, **keywords: Any) -> None:
        super().__init__(formatter_class=_Formatter, allow_abbrev=False, **keywords)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"cuqipy-aet: error: {message.rstrip('.')}. See {self.prog} --help.\n")


class _CommandParser(_Parser):
    """It suggests a flag for a misspelt one, and takes values that start with a minus sign."""

    def parse_known_args(  # type: ignore[override]
        self, args: Sequence[str], namespace: argparse.Namespace | None = None
    ) -> tuple[argparse.Namespace, list[str]]:
        words = list(args)
        types = {flag: action.type for action in self._actions for flag in action.option_strings}
        last = ""
        for k, word in enumerate(words[: words.index("--")] if "--" in words else words):
            if re.fullmatch(r"--[\w-]+", flag := word.partition("=")[0]):
                last = flag
                if flag not in types and not {"-h", "--help"} & set(words):
                    self.error(f"unrecognized arguments: {flag}{_suggestion(flag, list(types))}")
            elif types.get(last) in _SIGNED_TYPES and _SIGNED.fullmatch(word):
                words[k] = f" {word}"  # or argparse would take it for a flag
        return super().parse_known_args(words, namespace)  # type: ignore[return-value]


def _suggestion(flag: str, flags: list[str]) -> str:
    """What may have been meant by a flag that is not among the command's own `flags`."""
    longer = [each for each in flags if each.startswith(flag)]
    if flag in _FLAGS and not longer:
        return f" (it is a flag of {' and '.join(_FLAGS[flag].commands)})"
    close = longer or get_close_matches(flag, flags, n=1, cutoff=0.7)
    return f" (did you mean {' or '.join(close[:3])}?)" if close else ""
