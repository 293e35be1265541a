"""The paper's set-up: the phantom, its noise-free power densities and the boundary functions."""

import _paper as paper
import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

import cuqipy_aet as aet

args = paper.make_parser(__doc__, chains=False).parse_args()
mesh, phantom = aet.mesh.unit_disc(args.size.rings), aet.phantom.reference()
plot = aet.plotting.plot_field

figure = Figure(figsize=(11.5, 4.6), layout="constrained")
left, right = figure.subfigures(1, 2, width_ratios=(1, 4.4))
image = plot(mesh, phantom, ax=left.subplots(), title="phantom", **paper.CONDUCTIVITY)
left.colorbar(image, cax=image.axes.inset_axes((0, -0.12, 1, 0.06)), location="bottom", label="σ")

# The power density falls by orders of magnitude away from Γ1, so its scale is logarithmic.
# The inclusions stand out once it is divided by that of a uniform body.
axes = right.subplots(2, 4)
absolute = {"cmap": "magma", "norm": LogNorm(1e-2, 1e3), "colorbar": False}
relative = {"cmap": "PRGn", "vmin": 0, "vmax": 2, "colorbar": False}
for (top, bottom), (name, view) in zip(axes.T, paper.VIEWS.items(), strict=True):
    inputs = aet.boundary.limited_view(mesh, view)
    h = aet.testproblem.simulate(mesh, phantom, inputs)
    uniform = aet.testproblem.simulate(mesh, np.full(mesh.num_cells, phantom.background), inputs)
    image = plot(mesh, h, inputs, ax=top, title=f"{name} view", **absolute)
    ratio = plot(mesh, h / uniform, inputs, ax=bottom, **relative)
right.colorbar(image, ax=axes[0], pad=0.02, extend="both", label="$h_{11}$")
right.colorbar(ratio, ax=axes[1], pad=0.02, extend="max", label="ratio to a uniform body")
paper.save_figure(args, "signals", figure)

# The Bayesian method applies f1 alone. The analytic method needs f2 as well.
figure = Figure(figsize=(11.5, 2.8), layout="constrained")
for ax, (name, view) in zip(figure.subplots(1, 4, sharey=True), paper.VIEWS.items(), strict=True):
    aet.plotting.plot_inputs(aet.boundary.limited_view(mesh, view, count=2), ax=ax)
    ax.set_title(f"{name} view")
    ax.label_outer()
    ax.get_legend().remove()
figure.legend(*ax.get_legend_handles_labels(), loc="outside right center")
paper.save_figure(args, "inputs", figure)
