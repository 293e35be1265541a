"""Distributions of the data, given the model's prediction."""

from ._base import ResidualNoise
from ._function_norm import L1Noise, L2Noise
from ._pointwise import PointwiseNoise

__all__ = ["L1Noise", "L2Noise", "PointwiseNoise", "ResidualNoise"]
