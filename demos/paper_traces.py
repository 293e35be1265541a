"""Traces and intervals of the leading KL coefficients in quarter view, one figure per prior."""

import _paper as paper
import numpy as np
from matplotlib.figure import Figure

args = paper.make_parser(__doc__).parse_args()
results = paper.run([case for case in paper.CASES if case.view == "quarter"], args)

for prior, name in paper.PRIORS.items():
    figure = Figure(figsize=(10, 5.6), layout="constrained")
    figure.suptitle(f"Quarter view, {name} prior")
    columns = figure.subplots(2, 2, sharey="row").T
    for likelihood, (top, bottom) in zip(("L1", "L2"), columns, strict=True):
        result = results["quarter", likelihood, prior]
        ess = np.median(result.diagnostics.ess)
        top.plot(result.leading[:4].T, linewidth=0.7, label=[f"$x_{k}$" for k in range(1, 5)])
        top.set(title=f"{likelihood} likelihood: median ESS {ess:.0f}", xlabel="step after warm-up")
        top.locator_params(axis="x", nbins=5)

        index = np.arange(1, 11)
        bottom.vlines(index, *result.diagnostics.hdi[:10].T, color="0.6", lw=4, label="95% HDI")
        bottom.plot(index, result.leading.mean(axis=1), "ko", label="mean")
        bottom.set(xlabel="KL coefficient", xticks=index)
        bottom.grid(axis="y", alpha=0.3)
    for left, right in columns.T:
        left.set_ylabel("value")
        right.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    paper.save_figure(args, f"traces-{prior}", figure)
