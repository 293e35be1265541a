"""Mesh generation from outlines and from masks.

`outline` and `mask` check the user's input. An outline is a list of `loops`, and `staircase` traces
such loops around a mask of pixels; `triangles` fills them. `tetrahedra` fills a mask of voxels.
`cells` has the rules on the size and the shape of cells that both follow.
"""

from .loops import encloses
from .mask import from_mask
from .outline import from_outline
