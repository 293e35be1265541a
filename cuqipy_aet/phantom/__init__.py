"""Known conductivities, for simulating data and judging reconstructions."""

from ._bodies import anatomy, chest, head, random, reference
from ._folded import folded_head
from ._scores import dice, log_error, relative_error
from ._shapes import Inclusion, Phantom
from ._solids import linked_rings, solid

__all__ = [
    "Inclusion",
    "Phantom",
    "anatomy",
    "chest",
    "dice",
    "folded_head",
    "head",
    "linked_rings",
    "log_error",
    "random",
    "reference",
    "relative_error",
    "solid",
]
