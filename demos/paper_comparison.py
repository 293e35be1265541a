"""The analytic method, from two inputs, against the Bayesian one, from one."""

import _paper as paper
import numpy as np

import cuqipy_aet as aet

args = paper.make_parser(__doc__).parse_args()
results = paper.run([paper.Case(view, "L1", "sigmoid") for view in paper.VIEWS], args)

titles = ["analytic, plain", "analytic, default", "posterior mean", "posterior deviation"]
figure, axes = paper.view_grid(titles)
plot, rows = aet.plotting.plot_field, []
for (case, result), panels in zip(results.items(), axes, strict=True):
    # A second input adds h12 and h22 to the same noisy h11 that the chain had.
    problem = paper.make_problem(case, args.size, num_inputs=2)
    mesh, inputs, truth = problem.mesh, problem.inputs, result.truth

    # The paper's plain variant is told the true σ and the true angle of ∇u on the boundary.
    # This package's default is told nothing.
    plain = {
        "weighted": False,
        "floor": 0.002,
        "smoothing": 0,
        "boundary_conductivity": truth,
        "boundary_angle": aet.solver.gradient_angle(mesh, truth, inputs),
    }
    fields = []
    for options in (plain, {}):
        solver = aet.solver.AnalyticSolver(mesh, inputs, problem.data, points="vertices", **options)
        conductivity, info = solver.solve()
        fields.append(conductivity)
    fields.append(result.mean)

    row = {"view": case.view}
    for ax, title, field in zip(panels[:3], titles[:3], fields, strict=True):
        image = plot(mesh, field, inputs, ax=ax, **paper.CONDUCTIVITY)
        row[title] = "{:.3f} ({:.3f})".format(*paper.errors(inputs, field, truth))
    deviation = plot(mesh, result.std, inputs, ax=panels[3], **paper.DEVIATION)
    guess = np.full(mesh.num_cells, 4.0)  # the background alone, as a yardstick for the errors
    rows.append(row | {"σ = 4": "{:.3f} ({:.3f})".format(*paper.errors(inputs, guess, truth))})

style = {"location": "bottom", "pad": 0.02}
figure.colorbar(image, ax=axes[:, :3], aspect=42, extend="both", label="σ", **style)
figure.colorbar(deviation, ax=axes[:, 3], aspect=13, extend="max", label="deviation of σ", **style)
paper.save_figure(args, "comparison", figure)
paper.save_table(args, "comparison", rows)
