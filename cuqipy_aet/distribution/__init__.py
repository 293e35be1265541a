"""Distributions of the data, given the model's prediction."""

from ._base import ResidualLikelihood, ResidualNoise, residual_of
from ._function_norm import L1Noise, L2Noise
from ._gaussian import as_misfit
from ._pointwise import PointwiseNoise

__all__ = ["L1Noise", "L2Noise", "PointwiseNoise", "ResidualNoise"]
