"""Adding noise to power densities, estimating it, and relating its two kinds of size."""

from ._estimate import estimate_std, find_spikes, rounding_step
from ._generate import NoisyData, add_noise, functional_bound, nodal_bound
from ._structure import NoiseEstimator, NoiseStructure, Residual, bumps

__all__ = ["NoisyData", "add_noise", "estimate_std", "functional_bound", "nodal_bound"]
