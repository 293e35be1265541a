"""Sparse symmetric positive definite systems, products with tall matrices, and derivatives."""

from .cholesky import Analysis, Factor, Inverse, analyse
from .krylov import conjugate_gradients, lowest_eigenpairs
from .lanes import LANES, Lanes, add_scaled, aligned_empty, aligned_zeros, blank, load, plain, store
from .linearization import Linearization, Operator, by_column, from_derivatives, overrides
from .ordering import require_factorisable
from .products import (
    EachRow,
    add_product,
    combine,
    combine_rows,
    dot_rows,
    gram,
    in_blocks,
    multiply,
    scaled,
    spread,
    spring_forces,
)
