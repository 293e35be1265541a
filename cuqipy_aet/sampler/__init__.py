"""Seeded Markov chain samplers that can be checkpointed and run in parallel."""

from ._chain import ChainSampler
from ._checkpoint import read_checkpoint
from ._hmc import LaplaceHMC
from ._parallel import run_chains
from ._pcn import PCN

__all__ = ["PCN", "ChainSampler", "LaplaceHMC", "run_chains"]
