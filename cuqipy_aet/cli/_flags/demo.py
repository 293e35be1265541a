"""The flags of ``cuqipy-aet demo``."""

from argparse import ArgumentParser, Namespace

from . import shared

PURPOSE = "reconstruct the reference phantom from simulated data"
USAGE = "[--quick] [--paper | --overview] --out DIR [options]"
DESCRIPTION = """\
Reconstruct eight inclusions from one input on an eighth of the boundary, with
0.1% noise and data from a finer mesh. DIR/reconstruction.png shows the truth, the
reconstruction, its standard deviation and the part that can be trusted."""
EXAMPLES = """\
examples:
  cuqipy-aet demo --out demo
  cuqipy-aet demo --overview --out demo
  cuqipy-aet demo --paper --quick --out demo"""


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--quick", action="store_true", help="a coarser and faster run")
    add = parser.add_mutually_exclusive_group().add_argument
    add(
        "--paper",
        action="store_true",
        help="the paper's run instead: quarter view, L1 misfit, sigmoid prior and 1,000 + 20,000 "
        "pCN steps; writes paper.png and paper.csv",
    )
    add(
        "--overview",
        action="store_true",
        help="two bodies instead, with nothing known of their conductivities: this phantom, and a "
        "chest through ten electrodes; writes demo.png",
    )
    shared.add_output(parser)


def check(args: Namespace) -> None:
    """The parser has refused all that can be wrong."""
