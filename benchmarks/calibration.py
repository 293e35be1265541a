"""How often 90% intervals hold the truth, for MCMC and for the Laplace approximation.

prior     truths drawn from the prior and data from the likelihood, on a small mesh
phantoms  sharp-edged phantoms, which no prior here can draw, with data from a finer mesh
"""

import cuqi
import joblib
import numpy as np
from _common import VIEWS, arguments, disc, pixel_case, reconstruct, table

import cuqipy_aet as aet

TERMS = 30


def covered(draws, truth):
    low, high = np.quantile(draws, [0.05, 0.95], axis=1)
    return np.mean((low <= truth) & (truth <= high))


def from_the_prior(kind, view, noise, seed, draws):
    """The share of cells covered by each method.

    The maps are monotone, so σ is covered exactly where the field is. Comparing the field
    avoids the ties that rounding makes where a sigmoid is flat.
    """
    mesh, rng = disc(10), np.random.default_rng(seed)
    field = aet.geometry.MaternKL(mesh, TERMS, tau=60, boundary="neumann")
    sigma = aet.geometry.Exp(field, 0, 4)
    if kind == "levels":
        sigma = aet.geometry.Sigmoid(field, 4, 8, sharpness=15, threshold=0.8)
    model = aet.model.PowerDensityModel(sigma, aet.boundary.limited_view(mesh, view))
    x = cuqi.distribution.Gaussian(np.zeros(TERMS), 1, geometry=sigma, name="x")
    size, truth = model(np.zeros(TERMS)), rng.standard_normal(TERMS)
    scale = noise * np.sqrt(np.mean(size**2))
    y = aet.distribution.PointwiseNoise(model(x), scale, size=size, name="y")
    posterior = cuqi.problem.BayesianProblem(y, x).set_data(y=y(x=truth).sample(rng=rng)).posterior
    mode = aet.solver.GaussNewton(posterior, warn=False, progress=False).solve()[0]
    plain, averaged = (
        aet.solver.LaplaceApproximation(posterior, mode, average=on) for on in (False, True)
    )
    chain = aet.sampler.LaplaceHMC(posterior, laplace=averaged, seed=rng, progress=False)
    samples = [chain.run(100, draws), *(g.sample(2000, rng=rng) for g in (averaged, plain))]
    return [covered(field.par2fun(s.samples), field.par2fun(truth)) for s in samples]


def with_errors(shares):
    errors = np.std(shares, axis=0, ddof=1) / np.sqrt(len(shares))
    return [
        f"{100 * m:.1f} ± {100 * e:.1f}%" for m, e in zip(np.mean(shares, 0), errors, strict=True)
    ]


def prior(parallel, quick):
    seeds, draws = (range(2), 30) if quick else (range(100), 300)

    def row(kind, name, noise):
        job = joblib.delayed(from_the_prior)
        shares = parallel(job(kind, VIEWS[name], noise, seed, draws) for seed in seeds)
        return [kind, name, f"{100 * noise:g}%", *with_errors(shares)]

    cases = [("levels", "full", 0.05), ("levels", "quarter", 0.01), ("smooth", "quarter", 0.01)]
    header = ["prior", "view", "noise", "MCMC", "Laplace, averaged", "Laplace at the MAP point"]
    table(header, (row(*case) for case in cases))


def out_of_prior(rings, seed, view, noise, draws):
    """The shares of all cells and of trusted cells that each method covers."""
    phantom, levels, points, data = pixel_case(rings, seed, view, noise)
    truth, shares = phantom.on(disc(rings)), []
    slack = 0.02 * abs(levels[1] - levels[0])  # a sigmoid only approaches its levels
    for options in ({"method": "mcmc", "chains": 1, "warmup": 80, "draws": draws}, {}):
        result = reconstruct(rings, view, data, points=points, levels=levels, **options)
        summary = aet.statistics.summarize(result.chains, 90, warn=False, progress=False)
        inside = (summary.lower - slack <= truth) & (truth <= summary.upper + slack)
        shares += [inside.mean(), inside[result.trusted].mean()]
    return shares


def phantoms(parallel, quick):
    rings, seeds, draws = (14, range(2), 10) if quick else (30, range(8), 200)

    def row(name, noise):
        job = joblib.delayed(out_of_prior)
        shares = parallel(job(rings, seed, VIEWS[name], noise, draws) for seed in seeds)
        return [name, f"{100 * noise:g}%", *with_errors(shares)]

    header = ["view", "noise", "MCMC", "MCMC, trusted cells", "Laplace", "Laplace, trusted cells"]
    table(header, (row(*case) for case in [("full", 0.001), ("eighth", 0.01)]))


if __name__ == "__main__":
    PARTS = {"prior": prior, "phantoms": phantoms}
    ARGS = arguments(__doc__, PARTS)
    with joblib.Parallel(ARGS.jobs) as PARALLEL:
        for part in ARGS.parts:
            PARTS[part](PARALLEL, ARGS.quick)
