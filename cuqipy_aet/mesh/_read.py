"""Read a mesh from a file.

Mesh formats give blocks of cells, which `_blocks` turns into a mesh. Other files hold named arrays,
as MATLAB's toolboxes, EIDORS and iso2mesh store them, and the mesh is found among those here.
"""

import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np

from .._formats import (
    MESH,
    Arrays,
    MeshArrays,
    Named,
    Options,
    base_name,
    by_label,
    load,
    opened,
)
from .._util.arrays import frozen
from .._util.checks import check_size, real_array
from .._util.errors import Message, Option
from .._util.types import Array, PathLike
from ._blocks import from_blocks, higher_order
from ._clean import is_flat
from ._mesh import Mesh

# Each string is a tier of array names, and an earlier tier wins.
# Single letters count only where no full name is found: t may as well be a time.
_VERTICES = (
    "vertices verts vertex nodes node points pts coordinates coords coord xy xyz vtx",
    "p v g",
)
_CELLS = (
    "cells triangles elements elements3 elems elem element faces tri tris simp simplices "
    "connectivity connectivitylist",
    "t f h",
)
_TETRAHEDRA = (
    "tetrahedra tetrahedrons tetras tetra tets tet",
    "cells elements elements4 elems elem element simp simplices connectivity connectivitylist",
    "tri tris t h",
)
_FACES = ("facets faces face triangles boundary",)
_LABELS = ("facet_tags facet_markers face_tags face_markers boundary_markers boundary_numbers",)
_WIDTHS = (3, 4, 5, 6, 7, 8, 10, 11)  # the numbers of columns that a table of cells may have
_GROUP = re.compile(r"(?:.*\.)?groups?[._](.+)")
_ELECTRODE = re.compile(r"(?:.*\.)?electrodes?(?:\((\d+)\))?\.\w+")
_MATERIAL = re.compile(r"(?:.*\.)?mat_idx\{(\d+)\}")


class Model(NamedTuple):
    """A mesh, with what its file says about its cells and electrodes, as in an EIDORS model."""

    mesh: Mesh
    notes: list[str]  # warnings about what had to be changed
    labels: Array | None = None  # the material of each cell
    contacts: tuple[float, ...] = ()  # the impedance of electrode1, electrode2, ...; NaN if unknown


def read(path: PathLike, *, variable: str | None = None) -> Mesh:
    """Read a mesh of triangles or of tetrahedra, keeping the order of its cells.

    Quadrilaterals, hexahedra, wedges and pyramids are split and curved cells straightened, each
    with a warning. Triangles that are not faces of a solid are left out, with a warning.

    Labelled facets become ``mesh.groups``:

    - gmsh's physical curves or, on a solid, its physical surfaces are known by name and by number.
    - In other formats the labels are sets or whole-number cell data, including those of XDMF's
      further grids. Label 3 gives the group "3", or "array:3" if there are several arrays.
    - dolfin's labels come from ``<domains>``, or from NAME_facet_region.xml beside the file.
    - Among named arrays, ``group_NAME`` or ``groups.NAME`` lists a group's facets. A solid's
      ``faces`` may also be labelled by a fourth column or by ``face_tags``.
    - The electrodes of EIDORS become the groups "electrode1", "electrode2", and so on.

    Parameters
    ----------
    path : str or path
        The suffix gives the format: .msh (gmsh 2 and 4), .xdmf, .vtk, .vtu, .xml (dolfin), .node or
        .ele (TetGen and Triangle), any other of meshio's, .mat, .npz or .h5. The last three hold
        arrays, or a struct's fields, named vertices and cells, nodes and elems, points and
        triangles (or tetrahedra), p and t, x, y and tri or the like, in rows or in columns,
        numbered from 0 or from 1. A further column holds labels, for `io.read_conductivity`.
        Arrays cannot hold hexahedra, wedges or pyramids.
    variable : str, optional
        The struct or group that holds the mesh, if the file has several: "coarse", "models(2)".

    Returns
    -------
    Mesh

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
    with opened(path, Options(MESH, variable=variable), _read_model) as model:
        return model.mesh


def _read_model(file: Path, options: Options) -> Model:
    if not isinstance(content := load(file, options), MeshArrays):
        return mesh_from_arrays(cast(Arrays, content))
    mesh, notes = from_blocks(content.points, content.blocks, content.groups)
    mesh.frame = content.frame
    return Model(mesh, notes + content.notes)


def holds_mesh(arrays: Arrays, *, surely: bool = False) -> bool:
    """Tell whether the arrays hold vertices and cells.

    Unless `surely` is set, vertices and any other table are enough.
    """
    parts = {base_name(name).lower(): array for name, array in _parts(arrays).items()}
    tables = {name: each for name, each in parts.items() if each.ndim == 2 and each.size >= 3}
    named = [tables[name] for name in " ".join(_VERTICES).split() if name in tables]
    points = any({2, 3} & set(_without_labels(each).shape) for each in named)
    cells = any(
        set(_WIDTHS) & set(array.shape) and _is_whole(array) and array.max() > 1
        for name, array in tables.items()
        if name in " ".join(_CELLS + _TETRAHEDRA).split()
    )
    others = sum(min(array.shape) > 1 for array in tables.values()) > 1
    return (cells and (points or {"x", "y"} <= parts.keys())) or (points and others and not surely)


def mesh_from_arrays(arrays: Arrays) -> Model:
    """Find the arrays' one mesh. EIDORS's electrodes become groups, and its materials labels."""
    mesh, notes, labels, _ = _find_mesh(_parts(arrays), arrays.describe())
    electrodes: dict[int, Named] = {}
    for name, array in arrays.items():
        if match := _ELECTRODE.fullmatch(name):
            electrodes.setdefault(int(match[1] or 1), {})[name] = array
        elif (match := _MATERIAL.fullmatch(name)) and array.max() <= mesh.num_cells:
            labels = np.zeros(mesh.num_cells) if labels is None else labels
            labels[array.astype(int).ravel() - 1] = int(match[1])
    contacts = []
    for number in range(1, 1 + max(electrodes, default=0)):
        own = electrodes.get(number, {})
        nodes = _find(own, ("nodes", "faces"), matrix=False)
        among = np.isin(1 + np.arange(len(mesh.vertex_map)), [] if nodes is None else nodes)
        covered = np.isin(mesh.facets.outer, mesh.vertex_map[among]).all(axis=1)
        if nodes is not None:
            mesh.groups[f"electrode{number}"] = frozen(mesh.facets.outer[covered])
        real = {name: each for name, each in own.items() if np.isrealobj(each)}
        contact = _find(real, ("z_contact",), matrix=False)
        contacts.append(np.nan if contact is None else contact.flat[0])
    return Model(mesh, notes, labels, tuple(contacts))


def _parts(arrays: Arrays) -> Named:
    """Select the arrays that may be parts of a mesh.

    Fields of struct arrays, such as ``models(2).nodes``, count only if no other array has vertices.
    """
    parts = {name: array for name, array in arrays.items() if not _ELECTRODE.fullmatch(name)}
    plain = {name: array for name, array in parts.items() if not re.search("[({]", name)}
    known = {base_name(name).lower() for name in plain} & {*" ".join(_VERTICES).split(), "x"}
    return plain if known else parts


def _without_labels(points: Array) -> Array:
    """Drop the one or two columns that iso2mesh may add to its nodes."""
    return points[:, :3] if points.shape[1] in (4, 5) and len(points) > 3 else points


def _find_mesh(arrays: Named, held: str) -> Model:
    """Build the mesh from its arrays. `held` describes the file's content, for error messages."""
    points = _find(arrays, _VERTICES)
    if points is None:
        x, y, z = (_find(arrays, (name,), matrix=False) for name in "xyz")
        if x is not None and y is not None and x.size == y.size:
            axes = [x, y] if z is None or z.size != x.size else [x, y, z]
            points = np.column_stack([axis.ravel(order="F") for axis in axes])
    if (
        points is not None
        and points.size
        and (solid := _solid_model(_without_labels(points), arrays))
    ):
        return solid
    cells = _find(arrays, _CELLS)
    if points is None or cells is None:
        raise ValueError(
            f"The file has no matrix of {'vertices' if points is None else 'cells'}. Name the "
            f"arrays vertices and cells, nodes and elements, or p and t. {held}"
        )
    check_size(max(points.shape), max(cells.shape))
    if points.shape[1] not in (2, 3) or len(points) < 3:
        points, cells = points.T, cells.T
    if points.shape[1] not in (2, 3):
        raise ValueError(
            f"The vertices have shape {points.T.shape}; expected 2 or 3 rows or columns."
        )
    errors = []
    for layout in (cells, cells.T):  # in a tiny mesh the shape alone does not tell
        if layout.shape[1] in (3, 4, 6, 7):
            try:
                return _planar_model(points, layout, _edge_groups(arrays))
            except ValueError as error:
                errors.append(error)
    if errors:
        raise errors[0]
    raise ValueError(f"The cells have shape {cells.shape}; expected 3 or 4 rows or columns.")


def _solid_model(points: Array, arrays: Named) -> Model | None:
    """Build the mesh of tetrahedra, if there is one. A fifth or eleventh column holds labels."""
    by_columns = points.shape[1] != 3
    points = points.T if by_columns else points
    finite = points[np.isfinite(points).all(axis=1)]
    if points.shape[1] != 3 or not len(finite) or not np.ptp(finite[:, 2]):
        return None
    cells = _find(arrays, _TETRAHEDRA)
    if cells is None:
        return None
    layouts = (cells.T, cells) if by_columns else (cells, cells.T)
    cells = next((each for each in layouts if each.shape[1] in (3, 4, 5, 6, 8, 10, 11)), cells)
    if cells.shape[1] in (6, 8) and not is_flat(finite):
        kind = "wedges" if cells.shape[1] == 6 else "hexahedra"
        raise ValueError(
            f"Cells of {cells.shape[1]} corners are {kind}, and arrays do not tell the order of "
            "those corners. Save the mesh as .vtu or .msh, from "
            "which they are split, or mesh the body with tetrahedra."
        )
    if cells.shape[1] not in (4, 5, 10, 11):
        return None
    try:
        mesh = Mesh(points, cells[:, :4], groups=_surface_groups(arrays))
    except ValueError:
        if is_flat(finite):  # not a thin plate, but a plane with rounded z
            return None
        raise
    labels = cells[:, -1].copy() if cells.shape[1] in (5, 11) else None
    return Model(mesh, higher_order(len(cells) * (cells.shape[1] > 5)), labels)


def _surface_groups(arrays: Named) -> Named:
    """Collect groups of triangles from arrays group_NAME or groups.NAME, and labelled faces."""
    groups = {}
    faces, labels = _find(arrays, _FACES), _find(arrays, _LABELS, matrix=False)
    if faces is not None:
        faces = faces if faces.shape[1] in (3, 4) else faces.T
        labels = faces[:, 3] if labels is None and faces.shape[1] == 4 else labels
        if labels is not None and labels.size == len(faces):
            marked = by_label([("triangle", faces)], labels, 3)
            groups = {str(value): each[:, :3] for value, each in marked.items()}
    for name, array in arrays.items():
        if (match := _GROUP.fullmatch(name)) and array.ndim == 2 and 3 in array.shape:
            groups[match[1]] = array if array.shape[1] == 3 else array.T
    return groups


def _edge_groups(arrays: Named) -> Named:
    """Collect groups of edges from whole-number arrays named group_NAME or groups.NAME."""
    return {
        match[1]: array
        for name, array in arrays.items()
        if (match := _GROUP.fullmatch(name)) and array.shape[1:] == (2,) and _is_whole(array)
    }


def _is_whole(array: Array) -> bool:
    return array.dtype.kind in "iuf" and np.array_equal(array, np.rint(array))


def _find(arrays: Named, tiers: tuple[str, ...], *, matrix: bool = True) -> Array | None:
    """Return the array that has one of the names, trying one tier of names after another."""
    for names in tiers:
        found = {
            name: real_array(array, name)
            for name, array in arrays.items()
            if base_name(name).lower() in names.split()
            and (not matrix or (array.ndim == 2 and array.size >= 3))
        }
        if found:
            first = next(iter(found.values()))
            if not all(np.array_equal(first, other, equal_nan=True) for other in found.values()):
                cause = f"The arrays {' and '.join([*found][:9])} differ, and each could be part "
                home = re.sub(r"\.?(electrodes?(\(\d+\))?\.)?\w+$", "", max(found, key=len))
                choice = (", or name its struct, as in ", Option("variable", home)) * bool(home)
                raise ValueError(Message(cause, "of the mesh. Save one on its own", *choice, "."))
            return first
    return None


def _planar_model(points: Array, cells: Array, groups: Named) -> Model:
    """Build a planar mesh. Columns after the third are a fourth corner, midpoints or a label."""
    width = cells.shape[1]
    if width == 4 and np.array_equal(cells, np.rint(cells)) and np.diff(np.sort(cells)).all():
        # With a subdomain number taken for a corner, cells would overlap.
        with suppress(ValueError):
            return Model(*from_blocks(points, [("quad", cells - int(cells.min() > 0))], {}))
    try:
        mesh = Mesh(points, cells[:, :3], groups=groups)
    except ValueError:  # arrays of such names may be something else
        mesh = Mesh(points, cells[:, :3])
    labels = cells[:, -1].copy() if width in (4, 7) else None
    return Model(mesh, higher_order(len(cells) * (width > 4)), labels)
