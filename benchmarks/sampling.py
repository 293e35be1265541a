"""Efficiency and convergence of the samplers.

ess   effective samples per second on the paper's posteriors in quarter view, on one thread;
      times include the warm-up, and the MAP point where a sampler needs it
rhat  four chains from different starts on the default posterior, in eighth view
"""

import contextlib
import io
import time

import cuqi
import numpy as np
import scipy.linalg as la
from _common import arguments, reconstruct, scores, table
from threadpoolctl import threadpool_limits

import cuqipy_aet as aet


def cuqi_pcn(posterior, share):
    sampler = cuqi.sampler.PCN(posterior, scale=0.1, initial_point=np.zeros(posterior.dim))
    warmup = int(1000 * share)
    return sampler.warmup(warmup).sample(int(20_000 * share)).get_samples().burnthin(warmup)


def whitened_nuts(posterior, share):
    """CUQIpy's NUTS in the coordinates that make the Laplace approximation standard normal."""
    laplace = aet.solver.LaplaceApproximation(posterior, average=True)
    centre, root = np.asarray(laplace.mean), la.inv(la.cholesky(laplace.precision))
    target = cuqi.distribution.UserDefinedDistribution(
        dim=posterior.dim,
        logpdf_func=lambda z: posterior.logd(centre + root @ z).item(),
        gradient_func=lambda z: np.asarray(posterior.gradient(centre + root @ z)) @ root,
        name="z",
    )
    sampler = cuqi.sampler.NUTS(target, initial_point=np.zeros(posterior.dim), max_depth=6)
    warmup = int(100 * share)
    white = sampler.warmup(warmup).sample(int(300 * share)).get_samples().burnthin(warmup)
    return cuqi.samples.Samples(centre[:, None] + root @ white.samples)


def laplace_hmc(posterior, share):
    sampler = aet.sampler.LaplaceHMC(posterior, seed=0, progress=False)
    return sampler.run(int(100 * share), int(800 * share))


SAMPLERS = {
    "`cuqi.sampler.PCN`": cuqi_pcn,
    "`cuqi.sampler.NUTS`, whitened": whitened_nuts,
    "`aet.sampler.LaplaceHMC`": laplace_hmc,
}


def ess_rows(quick):
    size, share = ({"rings": 10, "num_terms": 20}, 0.1) if quick else ({}, 1)
    for likelihood, prior in [("L1", "sigmoid"), ("L2", "exp")]:
        posterior, rates = aet.testproblem.AET2D(1 / 4, likelihood, prior, **size).posterior, []
        for name, sample in SAMPLERS.items():
            np.random.seed(0)
            with threadpool_limits(1), contextlib.redirect_stderr(io.StringIO()):
                start = time.perf_counter()
                samples = sample(posterior, share)
                seconds = time.perf_counter() - start
            sizes = aet.statistics.diagnose(samples).ess
            rates.append(np.median(sizes) / seconds)
            figures = [f"{seconds:.0f} s", f"{np.median(sizes):.0f}", f"{sizes.min():.0f}"]
            yield [f"{likelihood}, {prior}", name, *figures, f"{rates[-1] / rates[0]:.0f}"]


def ess(args):
    header = ["posterior", "sampler", "time", "median ESS", "least ESS", "median ESS/s over pCN's"]
    table(header, ess_rows(args.quick))


def rhat(args):
    rings, options = (12, {"warmup": 20, "draws": 20}) if args.quick else (50, {})
    data = aet.testproblem.AET2D(1 / 8, rings=rings, num_terms=1, points=None).data
    start = time.perf_counter()
    result = reconstruct(
        rings, 1 / 8, data, levels=(4, 8), method="mcmc", n_jobs=args.jobs, **options
    )
    seconds, found = time.perf_counter() - start, result.diagnostics
    row = [
        "{chains} of {warmup} + {draws}".format(**result.settings),
        f"{seconds:.0f} s",
        f"{found.rhat.max():.3f}",
        f"{np.median(found.ess):.0f}",
        f"{found.ess.min():.0f}",
        f"{scores(result, aet.phantom.reference(), (4, 8))[0]:.3f}",
    ]
    table(["chains", "time", "largest R-hat", "median ESS", "least ESS", "error"], [row])


if __name__ == "__main__":
    PARTS = {"ess": ess, "rhat": rhat}
    ARGS = arguments(__doc__, PARTS)
    for part in ARGS.parts:
        PARTS[part](ARGS)
