"""Distributions of the data given the model's prediction, and a prior on cells."""

from ._base import ResidualLikelihood, ResidualNoise, residual_of
from ._edges import EdgePrior
from ._function_norm import L1Noise, L2Noise
from ._gaussian import SharedNoise, SharedPrecision, as_residual_noise
from ._pointwise import PointwiseNoise

__all__ = ["EdgePrior", "L1Noise", "L2Noise", "PointwiseNoise", "ResidualNoise"]
