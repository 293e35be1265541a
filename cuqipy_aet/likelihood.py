"""Likelihoods of observed power densities: a distribution and its data in one step."""

import cuqi
from numpy.typing import ArrayLike

from .distribution import L1Noise, L2Noise, PointwiseNoise, ResidualLikelihood

__all__ = ["L1Likelihood", "L2Likelihood", "PointwiseLikelihood"]


class L1Likelihood(ResidualLikelihood):
    """The likelihood of data under `distribution.L1Noise`.

    Where the equation cannot be solved, `logd` is −∞.

    Parameters
    ----------
    model : Model
        ``A(x)``: the model applied to the prior.
    data : array_like
        The flat data, pair after pair. NaN marks a missing value.
    scale : float or array_like
        The noise level τ: one value, or one per pair.
    name : str
        The name of the data's variable in CUQIpy.

    Examples
    --------
    >>> mesh = aet.mesh.unit_disc(4)
    >>> inputs = aet.boundary.limited_view(mesh)
    >>> A = aet.model.PowerDensityModel(aet.geometry.CellField(mesh), inputs)
    >>> likelihood = aet.likelihood.L1Likelihood(A, A(np.ones(96)), scale=0.1)
    >>> likelihood.logd(np.ones(96)), likelihood.logd(-np.ones(96))
    (0.0, -inf)
    """

    def __init__(
        self, model: cuqi.model.Model, data: ArrayLike, scale: ArrayLike, *, name: str = "y"
    ) -> None:
        super().__init__(L1Noise(model, scale, name=name), data)


class L2Likelihood(ResidualLikelihood):
    """The likelihood of data under `distribution.L2Noise`.

    Where the equation cannot be solved, `logd` is −∞.

    Parameters
    ----------
    model : Model
        ``A(x)``: the model applied to the prior.
    data : array_like
        The flat data, pair after pair. NaN marks a missing value.
    scale : float or array_like
        The noise level τ: one value, or one per pair.
    name : str
        The name of the data's variable in CUQIpy.

    Examples
    --------
    >>> mesh = aet.mesh.unit_disc(4)
    >>> inputs = aet.boundary.limited_view(mesh)
    >>> A = aet.model.PowerDensityModel(aet.geometry.CellField(mesh), inputs)
    >>> aet.likelihood.L2Likelihood(A, A(np.ones(96)), scale=0.1).logd(np.ones(96))
    0.0
    """

    def __init__(
        self, model: cuqi.model.Model, data: ArrayLike, scale: ArrayLike, *, name: str = "y"
    ) -> None:
        super().__init__(L2Noise(model, scale, name=name), data)


class PointwiseLikelihood(ResidualLikelihood):
    """The likelihood of data under `distribution.PointwiseNoise`.

    Where the equation cannot be solved, `logd` is −∞.

    Parameters
    ----------
    model : Model
        ``A(x)``: the model applied to the prior.
    data : array_like
        The flat data, pair after pair. NaN marks a missing value.
    scale : float or array_like, optional
        The noise's standard deviation: one value, one per pair, or one per datum. By default
        it is estimated from the data, and is then at ``.distribution.scale``.
    model_error : float
        The model's error, relative to `size`.
    dof : float or None
        The degrees of freedom of Student's t distribution, whose heavy tails forgive the large
        errors at edges. None makes the errors Gaussian.
    size : array_like, optional
        The magnitude of each datum. By default it is taken from the data near it.
    name : str
        The name of the data's variable in CUQIpy.

    Examples
    --------
    >>> mesh = aet.mesh.unit_disc(4)
    >>> inputs = aet.boundary.limited_view(mesh)
    >>> A = aet.model.PowerDensityModel(aet.geometry.CellField(mesh), inputs)
    >>> aet.likelihood.PointwiseLikelihood(A, A(np.ones(96))).distribution.scale.shape
    (1,)
    """

    def __init__(
        self,
        model: cuqi.model.Model,
        data: ArrayLike,
        scale: ArrayLike | None = None,
        *,
        model_error: float = 0.03,
        dof: float | None = 8.0,
        size: ArrayLike | None = None,
        name: str = "y",
    ) -> None:
        noise = PointwiseNoise(model, scale, model_error=model_error, dof=dof, size=size, name=name)
        super().__init__(noise, data)
