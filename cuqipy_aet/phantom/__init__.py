"""Known conductivities, for simulating data and judging reconstructions."""

from ._bodies import anatomy, chest, folded_head, head, linked_rings, random, reference, solid
from ._scores import dice, log_error, relative_error
from ._shapes import Inclusion, Phantom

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
