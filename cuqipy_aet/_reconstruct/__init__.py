"""The whole job in one call: from data to conductivity, uncertainty and trust."""

from ._main import METHODS, PRIORS, reconstruct

__all__ = ["reconstruct"]
