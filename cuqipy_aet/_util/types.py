"""Type aliases shared by the package."""

import os
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]
Function: TypeAlias = Callable[..., ArrayLike]  # of position
Field: TypeAlias = ArrayLike | Function  # a number, a value per cell or a function
Points: TypeAlias = ArrayLike | None  # None for cells, "vertices", or a row per point
Levels: TypeAlias = tuple[float, float]  # the background's conductivity, and the inclusions'
PathLike: TypeAlias = str | os.PathLike[str]
Seed: TypeAlias = int | np.random.SeedSequence | np.random.Generator | None
Random: TypeAlias = np.random.Generator | np.random.RandomState
