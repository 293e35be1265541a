"""Facet markers in a file beside a dolfin mesh, against dolfin's own reading of them."""

import numpy as np
import pytest

import cuqipy_aet as aet
from cuqipy_aet.fenics import load_dolfin
from cuqipy_aet.mesh import facet_sizes

pytestmark = pytest.mark.fenics
SQUARE = [[-1, -1], [1, -1], [1, 1], [-1, 1]]


@pytest.fixture(params=[2, 3])
def saved(request, tmp_path):
    """A shuffled mesh in a file, and markers on its side x = 1."""
    dolfin, path = load_dolfin(), str(tmp_path / "body.xml")
    ours = aet.mesh.box(2) if request.param == 3 else aet.mesh.from_outline(SQUARE, 0.7)
    order = np.random.default_rng(0).permutation(ours.num_vertices)
    shuffled = aet.mesh.Mesh(ours.vertices[order], np.argsort(order)[ours.cells])
    dolfin.File(path) << aet.fenics.to_dolfin(shuffled)
    mesh = dolfin.Mesh(path)
    markers = dolfin.MeshFunction("size_t", mesh, request.param - 1, 0)
    for facet in dolfin.facets(mesh):
        markers[facet] = 7 * (facet.midpoint().x() > 0.999)
    return dolfin, markers, tmp_path / "body.xml", tmp_path / "body_facet_region.xml"


def as_function(markers, size):
    """As dolfin-convert writes them."""
    rows = "".join(f'<entity index="{k}" value="{v}"/>' for k, v in enumerate(markers.array()))
    head = f'<mesh_function type="uint" dim="{markers.dim()}" size="{size}">'
    return f"<dolfin>{head}{rows}</mesh_function></dolfin>"


@pytest.mark.parametrize("converted", [False, True])
def test_the_markers_become_groups(saved, converted):
    dolfin, markers, path, beside = saved
    if converted:
        beside.write_text(as_function(markers, markers.size()))
    else:
        dolfin.File(str(beside)) << markers
    mesh = aet.mesh.read(path)
    assert list(mesh.groups) == ["7"]
    assert np.allclose(mesh.vertices[mesh.groups["7"], 0], 1)
    assert facet_sizes(mesh.vertices, mesh.groups["7"]).sum() == pytest.approx(2 ** markers.dim())


def test_the_markers_of_another_mesh_give_a_warning_and_no_groups(saved):
    _, markers, path, beside = saved
    beside.write_text(as_function(markers, markers.size() + 1))
    with pytest.warns(UserWarning, match="facets of another mesh"):
        assert aet.mesh.read(path).groups == {}
