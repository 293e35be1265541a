"""Read a mesh from a file."""

import warnings

from ..._arrays import ARRAY_SUFFIXES, load_arrays
from ..._file_kinds import naming_the_kind
from ..._reading import reading
from ..._types import PathLike
from .._mesh import Mesh
from ._arrays import from_arrays
from ._cells import from_blocks
from ._dolfin import groups_beside
from ._meshio import FORMATS, load_blocks

_SUFFIXES = (*FORMATS, *ARRAY_SUFFIXES)
_REMEDY = f"Give a mesh in one of the formats {', '.join(_SUFFIXES)}."


def read(path: PathLike) -> Mesh:
    """Read a mesh of triangles or of tetrahedra, keeping the order of its cells.

    Quadrilaterals, hexahedra, wedges and pyramids are split and curved cells straightened, each
    with a warning. Labelled facets, such as gmsh's physical curves or, on a solid, its physical
    surfaces, become ``mesh.groups``, by name and by number. In VTK, VTU and XDMF files the labels
    are whole-number cell data, as "3", or as "array:3" if there are several arrays; XDMF's further
    grids count too. dolfin's come from <domains>, or from NAME_facet_region.xml beside the file.
    Arrays give facets as group_NAME or groups.NAME, and a solid's also as faces with a fourth
    column or face_tags.
    Triangles that are no faces of a solid are left out, with a warning.

    Parameters
    ----------
    path : str or path
        The suffix gives the format: .msh (gmsh 2 and 4), .xdmf, .vtk, .vtu, .xml or .xml.gz
        (dolfin), .ply, .stl, .mat or .npz. The last two hold arrays, or a struct's fields, named
        vertices and cells, nodes and elements, points and triangles (or tetrahedra), p and t,
        V and F, x, y and tri or the like, in rows or in columns, numbered from 0 or from 1. A
        further row of subdomains is ignored. Arrays cannot hold hexahedra, wedges or pyramids.

    Raises
    ------
    ValueError
        If the file is damaged or too large, or holds no connected mesh of a plane or a volume.

    Examples
    --------
    >>> np.savez("square.npz", p=[[0, 1, 1, 0], [0, 0, 1, 1]], t=[[1, 1], [2, 3], [3, 4]])
    >>> aet.mesh.read("square.npz")
    Mesh(4 vertices, 2 cells)
    """
    with reading(path) as file, naming_the_kind(file, _SUFFIXES, _REMEDY):
        if file.suffix.lower() in ARRAY_SUFFIXES:
            mesh, notes = from_arrays(load_arrays(file))
        else:
            points, blocks, groups = load_blocks(file)
            groups, unread = (groups, []) if groups else groups_beside(file, blocks)
            mesh, notes = from_blocks(points, blocks, groups)
            notes += unread
    for note in notes:
        warnings.warn(f"{file}: {note}", stacklevel=2)
    return mesh
