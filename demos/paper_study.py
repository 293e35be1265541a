"""The paper's study: 4 views, 2 likelihoods and 2 priors, in parallel, and their table.

Stop it at any time. The same command skips the finished chains and resumes the others.
"""

import _paper as paper
import joblib
import numpy as np
from scipy.spatial import KDTree

BAND = 0.06  # the width of the bands on either side of an inclusion's edge


def edge_contrast(result):
    """Return the share of the true jump that the mean shows across the edges near Γ1."""
    mesh, inside = result.inputs.mesh, result.truth > 6  # halfway between the levels 4 and 8
    near, averages = paper.near_arc(result.inputs), []
    for side in (inside, ~inside):
        band = near & side & (KDTree(mesh.centroids[~side]).query(mesh.centroids)[0] < BAND)
        averages.append(np.average([result.mean, result.truth], axis=1, weights=mesh.areas * band))
    found, true = averages[0] - averages[1]
    return found / true


def row(case, result):
    """Return one row of the table, as a dictionary from heading to text."""
    whole, near = paper.errors(result.inputs, result.mean, result.truth)
    ess, rhat = result.diagnostics.ess, result.diagnostics.rhat
    return case._asdict() | {
        "error": f"{whole:.3f}",
        "error near": f"{near:.3f}",
        "edge contrast": f"{edge_contrast(result):.2f}",
        "step size": f"{result.step_size:.3f}",
        "accepted": f"{result.acceptance:.0%}",
        "ESS median (least)": f"{np.median(ess):.0f} ({ess.min():.0f})",
        "R-hat median (largest)": f"{np.median(rhat):.2f} ({rhat.max():.2f})",
    }


if __name__ == "__main__":
    parser = paper.make_parser(__doc__)
    parser.add_argument("--dask", metavar="ADDRESS", help="a scheduler whose workers share --out")
    args = parser.parse_args()

    if args.dask is None:
        results = paper.run(paper.CASES, args)
    else:
        from distributed import Client

        with Client(args.dask) as client, joblib.parallel_config(backend="dask"):
            client.upload_file(paper.__file__)
            results = paper.run(paper.CASES, args)

    paper.save_table(args, "study", [row(case, result) for case, result in results.items()])
