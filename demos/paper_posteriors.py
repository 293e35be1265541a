"""The posterior means and standard deviations of σ in all 16 cases."""

import _paper as paper

import cuqipy_aet as aet

args = paper.make_parser(__doc__).parse_args()
results = paper.run(paper.CASES, args)
titles = [f"{case.likelihood}, {paper.PRIORS[case.prior]}" for case in paper.CASES[:4]]

for name, field, label, style in [
    ("means", "mean", "posterior mean of σ", paper.CONDUCTIVITY),
    ("deviations", "std", "posterior standard deviation of σ", paper.DEVIATION),
]:
    figure, axes = paper.view_grid(titles)
    for ax, result in zip(axes.flat, results.values(), strict=True):
        values = getattr(result, field)
        image = aet.plotting.plot_field(result.inputs.mesh, values, result.inputs, ax=ax, **style)
    figure.colorbar(
        image, ax=axes, location="bottom", aspect=50, pad=0.02, extend="max", label=label
    )
    paper.save_figure(args, name, figure)
