"""Adding noise to power densities, estimating it, and relating its two kinds of size."""

from ._bounds import functional_bound, nodal_bound
from ._estimate import estimate_std, rounding_step
from ._generate import NoisyData, add_noise
from ._patterns import bumps
from ._spikes import find_spikes
from ._structure import NoiseStructure, analyse_noise

__all__ = ["NoisyData", "add_noise", "estimate_std", "functional_bound", "nodal_bound"]
