"""Ready-made problems, and simulated data for your own."""

import os
from collections.abc import Callable
from copy import copy
from typing import Any

import cuqi
import numpy as np
from numpy.typing import ArrayLike

from ._util.checks import choice, integer, positive
from ._util.guard import Guarded
from ._util.types import Array, Field, Function, PathLike, Points
from .boundary import Drive, limited_view, require_inputs
from .distribution import L1Noise, L2Noise, PointwiseNoise
from .geometry import (
    PAPER_THRESHOLD,
    Exp,
    FieldMap,
    Heaviside,
    MaternKL,
    PowerDensityField,
    Sigmoid,
    cell_values,
)
from .io import read_conductivity
from .mesh import Mesh, Refinement, locate, unit_disc
from .model import PowerDensityModel
from .noise import add_noise
from .pde import ConductivityPDE
from .phantom import reference
from .plotting import plot_summary
from .sampler import PCN, ChainSampler, LaplaceHMC
from .solver import GaussNewton
from .statistics import summarize

__all__ = ["AET2D", "simulate"]

_NOISE = {  # each likelihood's distribution, the norm in which noise is added, and its level
    "L1": (L1Noise, "L1", 0.001),
    "L2": (L2Noise, "L2", 0.01),
    "pointwise": (PointwiseNoise, "L1", 0.001),
}


class AET2D(Guarded, cuqi.problem.BayesianProblem):
    """The paper's experiment on the unit disc, as a `BayesianProblem`.

    The data come from a mesh with twice the rings. `MAP`, `sample_posterior` and `UQ` use this
    package's solver and samplers.

    Parameters
    ----------
    view : float
        The share of the boundary on which voltages are applied, such as 1/4.
    likelihood : {"L1", "L2", "pointwise"}
        One of the paper's two misfits, or `distribution.PointwiseNoise` with the same data as "L1".
    prior : {"sigmoid", "heaviside", "exp"}
        The map from a Gaussian field to σ: `geometry.Sigmoid`, `geometry.Heaviside` or
        `geometry.Exp`.
    seed : int
        The seed of the noise and of the chains.
    rings : int
        The resolution of the mesh, as for `mesh.unit_disc`.
    num_terms : int, optional
        The number of Karhunen-Loève terms; by default 300, or a third of the vertices if that
        is fewer.
    num_inputs : int
        The number of boundary voltages.
    phantom : callable, optional
        The true conductivity, as a function of (x, y); by default `phantom.reference()`.
    noise_level : float, optional
        The noise's norm relative to the data's. By default it is the paper's: 0.01 for "L2",
        otherwise 0.001.
    points : "vertices", None or array_like
        Where the data lie; the paper has them at the vertices, and None puts them on cells.
    corrected : bool
        Shift the prior so that the boundary has the background's conductivity, as the paper
        intends. False gives its formulas as printed.
    backend : {"sparse", "fenics"}
        What solves the PDE: this package's sparse solver, or FEniCS.

    Attributes
    ----------
    mesh : Mesh
        The mesh of the inversion.
    inputs : Inputs
        The boundary voltages.
    exactSolution : CUQIarray
        The true conductivity on the cells.
    exactData : CUQIarray
        The power densities without noise.
    noise_std : ndarray
        The noise's standard deviation in each of h11, h12, ..., which the paper calls τ.

    Examples
    --------
    >>> problem = aet.testproblem.AET2D(view=1 / 2, likelihood="L2", rings=8, num_terms=10)
    >>> problem.sample_posterior(50).shape
    (10, 50)
    """

    _FIXED = ("mesh", "inputs", "noise_std")

    def __init__(
        self,
        view: float = 1 / 4,
        likelihood: str = "L1",
        prior: str = "sigmoid",
        seed: int = 0,
        *,
        rings: int = 50,
        num_terms: int | None = None,
        num_inputs: int = 1,
        phantom: Function | None = None,
        noise_level: float | None = None,
        points: Points = "vertices",
        corrected: bool = True,
        backend: str = "sparse",
    ) -> None:
        likelihood = choice(likelihood, "likelihood", _NOISE)
        prior = choice(prior, "prior", ("sigmoid", "heaviside", "exp"))
        noise, norm, level = _NOISE[likelihood]
        level = level if noise_level is None else noise_level
        positive(level, "noise_level")
        phantom = reference() if phantom is None else phantom
        if not callable(phantom):
            raise TypeError("phantom must be a function of (x, y), such as an aet.phantom.Phantom.")
        self._streams = np.random.SeedSequence([integer(seed, "seed", 0), 1])
        self.mesh = unit_disc(rings)
        self.inputs = limited_view(self.mesh, view, num_inputs)
        if num_terms is None:
            num_terms = min(300, self.mesh.num_vertices // 3)
        field = MaternKL(self.mesh, num_terms)
        if prior == "exp":
            geometry: FieldMap = Exp(field, shift=-np.log(2) * corrected)
        else:
            kind = Sigmoid if prior == "sigmoid" else Heaviside
            geometry = kind(field, threshold=PAPER_THRESHOLD * corrected)
        model = PowerDensityModel(geometry, self.inputs, points=points, backend=backend)
        observed = model.range_geometry
        fine = limited_view(unit_disc(2 * rings), view, num_inputs)
        exact = ConductivityPDE(fine, points=observed.points).power_density(phantom)
        data, self.noise_std = add_noise(observed, exact, level, norm=norm, seed=seed)
        x = cuqi.distribution.Gaussian(np.zeros(num_terms), 1, geometry=geometry, name="x")
        super().__init__(noise(model(x), self.noise_std, name="y").to_likelihood(data), x)
        truth = cell_values(self.mesh, phantom)
        self.exactSolution = cuqi.array.CUQIarray(truth, False, model.domain_geometry)
        self.exactData = cuqi.array.CUQIarray(exact, geometry=observed)
        self.infoString = f"AET, view {view:g}, {likelihood} likelihood, {prior} prior"

    def MAP(self, disp: bool = True, x0: ArrayLike | None = None) -> cuqi.array.CUQIarray:
        """Find the MAP point with `solver.GaussNewton`.

        The Heaviside prior has no gradient and no isolated mode, so it gets the mode of the
        sigmoid prior with the same threshold.

        Parameters
        ----------
        disp : bool
            Whether a long solve shows a progress bar.
        x0 : array_like, optional
            The starting point; by default the prior's mean.

        Returns
        -------
        CUQIarray
            The parameters. Its `funvals` is the conductivity, and its `info` the solver's report.
        """
        posterior, geometry = self.posterior, self.posterior.geometry
        if isinstance(geometry, Heaviside):
            levels = geometry.background, geometry.inclusion
            soft = Sigmoid(geometry.geometry, *levels, threshold=geometry.threshold)
            x = cuqi.distribution.Gaussian(self.prior.mean, self.prior.cov, geometry=soft, name="x")
            y = copy(self.likelihood.distribution)
            y.mean = self.model.with_geometry(soft)(x)
            posterior = cuqi.distribution.Posterior(y.to_likelihood(self.data), x, name="x")
        mode, info = GaussNewton(posterior, x0, progress=disp).solve()
        result = cuqi.array.CUQIarray(np.asarray(mode), geometry=geometry)
        result.info = info
        return result

    def ML(self, disp: bool = True, x0: ArrayLike | None = None) -> cuqi.array.CUQIarray:
        """CUQIpy's maximum likelihood estimate, which the Heaviside prior does not have."""
        if isinstance(self.posterior.geometry, Heaviside):
            raise NotImplementedError("The Heaviside likelihood is flat between jumps. Use MAP().")
        return super().ML(disp, x0)

    def sample_posterior(
        self,
        Ns: int,
        Nb: int | None = None,
        callback: Callable[..., object] | None = None,
        legacy: bool = False,
    ) -> cuqi.samples.Samples:
        """Draw `Ns` samples after `Nb` warm-up steps, by default a fifth as many.

        The sampler is `sampler.LaplaceHMC`, or `sampler.PCN` for the Heaviside prior.

        Parameters
        ----------
        Ns, Nb : int
            The numbers of draws and of warm-up steps.
        callback : callable, optional
            Called as ``callback(sampler, index, total)`` after each step.
        legacy : bool
            True leaves the sampling to CUQIpy's legacy samplers.

        Returns
        -------
        Samples
            The draws after the warm-up.
        """
        if legacy or not isinstance(self.prior, cuqi.distribution.Gaussian):
            return super().sample_posterior(Ns, Nb, callback, legacy)
        warmup = integer(Ns, "Ns") // 5 if Nb is None else Nb
        seed = self._streams.spawn(1)[0]
        sampler: ChainSampler
        if isinstance(self.posterior.geometry, Heaviside):
            sampler = PCN(self.posterior, initial_point=self.MAP(), seed=seed, callback=callback)
        else:
            sampler = LaplaceHMC(self.posterior, seed=seed, callback=callback)
        return sampler.run(warmup, Ns)

    def UQ(
        self,
        Ns: int = 1000,
        Nb: int | None = None,
        percent: float = 95,
        exact: Field | dict[str, Field] | None = None,
        legacy: bool = False,
    ) -> cuqi.samples.Samples:
        """Sample the posterior, and plot σ's truth, mean, deviation and interval width.

        Parameters
        ----------
        Ns, Nb : int
            The numbers of draws and of warm-up steps, as for `sample_posterior`.
        percent : float
            The share of the draws that the interval holds, in percent.
        exact : array_like or callable, optional
            The true conductivity; by default `exactSolution`.
        legacy : bool
            As for `sample_posterior`.

        Returns
        -------
        Samples
            The draws after the warm-up.
        """
        exact = exact["x"] if isinstance(exact, dict) else exact
        truth = self.exactSolution if exact is None else getattr(exact, "funvals", exact)
        truth = cell_values(self.mesh, truth, "exact")
        samples = self.sample_posterior(Ns, Nb, legacy=legacy)
        plot_summary(summarize(samples, percent), truth=truth)
        return samples

    def __repr__(self) -> str:
        return f"AET2D({self.infoString}, {self.mesh})"


def simulate(
    mesh: Mesh,
    conductivity: Field | PathLike,
    inputs: Drive,
    *,
    points: Points = None,
    pixel: ArrayLike = 0.0,
    blur: float = 0.0,
    psf: ArrayLike | None = None,
    coupling: Field | None = None,
) -> Array:
    """Simulate power densities without noise, on a finer mesh than `mesh`.

    Each triangle is split in four, or each tetrahedron in eight, because data from the inversion's
    own mesh flatter every method (the inverse crime). `noise.add_noise` adds noise.

    Parameters
    ----------
    mesh : Mesh
        The mesh on which the data will be inverted.
    conductivity : callable, array_like or path
        A function of position, such as a phantom, one value per cell of `mesh`, or a file that
        `io.read_conductivity` reads without options.
    inputs : Inputs, Currents or CurrentDensity
        The voltages or currents that drive the body.
    points : None, "vertices" or array_like of shape (n, dimension), optional
        Where to observe; by default at the centroids of `mesh`.
    pixel, blur : float
        The size of the pixel over which each value is a mean, and the width of a Gaussian blur;
        see `geometry.PowerDensityField`.
    psf : array_like, optional
        The instrument's point spread function on the grid of the points, as for that geometry.
    coupling : callable or array_like, optional
        A positive factor on the power densities: a function of position, or one value per cell.

    Returns
    -------
    ndarray
        One flat vector, pair after pair: h11, h12, ..., h22, ...

    Examples
    --------
    >>> mesh = aet.mesh.unit_disc(4)
    >>> inputs = aet.boundary.limited_view(mesh, count=2)
    >>> aet.testproblem.simulate(mesh, aet.phantom.reference(), inputs).shape
    (288,)
    """
    observed = PowerDensityField(mesh, len(require_inputs(inputs, mesh)), points=points)
    if isinstance(conductivity, str | os.PathLike):
        conductivity = read_conductivity(conductivity, observed.mesh)
    fine = inputs.refined(Refinement(observed.mesh))

    def refined(values: Field, name: str) -> Field:
        if callable(values):
            return values
        return np.resize(cell_values(observed.mesh, values, name), fine.mesh.num_cells)

    conductivity = refined(conductivity, "conductivity")
    response: dict[str, Any] = {"pixel": pixel, "blur": blur, "psf": psf}
    response["coupling"] = None if coupling is None else refined(coupling, "coupling")
    if points is None and not blur and not np.any(pixel) and psf is None:
        field = PowerDensityField(fine.mesh, len(fine), **response)
        power = ConductivityPDE(fine).observing(field).power_density(conductivity)
        children = power.reshape(len(observed.pairs), -1, observed.mesh.num_cells)
        return children[:, observed.mesh.dimension + 1 :].mean(axis=1).ravel()  # at the centroid
    cells, barycentric = locate(observed.mesh, observed.points)  # moves strays onto the outline
    inside = np.einsum(
        "nk,nkd->nd", barycentric, observed.mesh.vertices[observed.mesh.cells[cells]]
    )
    field = PowerDensityField(fine.mesh, len(fine), points=inside, **response)
    return ConductivityPDE(fine).observing(field).power_density(conductivity)
