import meshio
import numpy as np
import pytest
from scipy.io import savemat

from cuqipy_aet.mesh import box, cell_edges, facet_sizes, read

BOX = box((2, 1, 1), (0, 0, 0), (3, 2, 1))
P, T, TOP, LEFT = BOX.vertices, BOX.cells, BOX.groups["top"], BOX.groups["left"]
FACES, TAGS = np.vstack([TOP, LEFT]), np.repeat([5, 6], [len(TOP), len(LEFT)])
CUBE = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]]


def check(mesh, top="5", left="6"):
    assert mesh == BOX
    for name, facets in ((top, TOP), (left, LEFT)):
        assert sorted(np.sort(mesh.groups[name]).tolist()) == sorted(np.sort(facets).tolist())


def lines(rows):
    return "\n".join(" ".join(map(str, row)) for row in rows)


@pytest.mark.parametrize(
    ("name", "options", "named"),
    [
        ("a.msh", {"file_format": "gmsh22", "binary": False}, True),
        ("a.msh", {"file_format": "gmsh22", "binary": True}, True),
        ("a.vtu", {}, False),
        ("a.vtk", {}, False),
        ("a.xdmf", {}, False),
        ("a.xdmf", {"data_format": "XML"}, False),
    ],
)
def test_labelled_triangles_become_groups(tmp_path, name, options, named):
    labels = [TAGS, np.ones(len(T), int)]
    meshio.Mesh(
        P,
        [("triangle", FACES), ("tetra", T)],
        cell_data={"gmsh:physical": labels, "gmsh:geometrical": labels},
        field_data={"top": np.array([5, 2]), "body": np.array([6, 3])} if named else {},
    ).write(tmp_path / name, **options)
    mesh = read(tmp_path / name)
    check(mesh, "top" if named else "5")
    assert "body" not in mesh.groups


def test_gmsh_4(tmp_path):
    numbers = iter(range(1, 100))
    blocks = [
        f"{head} {len(cells)}\n" + lines([next(numbers), *row] for row in cells + 1)
        for head, cells in (("2 1 2", TOP), ("2 2 2", LEFT), ("3 1 4", T))
    ]
    count = len(FACES) + len(T)
    (tmp_path / "a.msh").write_text(
        '$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$PhysicalNames\n2\n1 5 "rim"\n2 5 "top"\n'
        "$EndPhysicalNames\n$Entities\n0 1 2 1\n1 0 0 0 1 1 1 1 5 0\n1 0 0 0 1 1 1 2 5 7 1 1\n"
        "2 0 0 0 1 1 1 2 6 7 0\n1 0 0 0 1 1 1 0 0\n$EndEntities\n"
        f"$Nodes\n1 12 1 12\n3 1 0 12\n{lines(np.arange(1, 13)[:, None])}\n{lines(P)}\n$EndNodes\n"
        f"$Elements\n3 {count} 1 {count}\n" + "\n".join(blocks) + "\n$EndElements\n"
    )
    mesh = read(tmp_path / "a.msh")
    check(mesh, "top")
    assert set(mesh.groups) == {"5", "6", "7", "top"} and len(mesh.groups["7"]) == len(FACES)


def test_xdmf_with_a_grid_of_markers(tmp_path):
    def item(array, kind="Int"):
        shape = " ".join(map(str, array.shape))
        return (
            f'<DataItem Dimensions="{shape}" NumberType="{kind}" Precision="8" Format="XML">'
            f"{lines(array)}</DataItem>"
        )

    (tmp_path / "a.xdmf").write_text(
        f'<Xdmf Version="3.0"><Domain><Grid><Topology TopologyType="Tetrahedron">{item(T)}'
        f'</Topology><Geometry GeometryType="XYZ">{item(P, "Float")}</Geometry></Grid>'
        f'<Grid><Topology TopologyType="Triangle">{item(FACES)}</Topology>'
        f'<Attribute Name="f" Center="Cell">{item(TAGS[:, None])}</Attribute></Grid>'
        "</Domain></Xdmf>"
    )
    check(read(tmp_path / "a.xdmf"))


def test_dolfin_domains(tmp_path):
    meshio.Mesh(P, [("tetra", np.sort(T))]).write(file := tmp_path / "a.xml")
    values = "".join(
        f'<value cell_index="{cell}" local_entity="{k}" value="{tag}"/>'
        for face, tag in zip(np.sort(FACES).tolist(), TAGS, strict=True)
        for cell, corners in enumerate(np.sort(T))
        for k in range(4)
        if np.delete(corners, k).tolist() == face
    )
    markers = f'<mesh_value_collection type="uint" dim="2">{values}</mesh_value_collection>'
    file.write_text(file.read_text().replace("</mesh>", f"<domains>{markers}</domains></mesh>"))
    check(read(file))


@pytest.mark.parametrize(
    "arrays",
    [
        {"vtx": P, "tri": T + 1.0, "groups": {"x5": TOP + 1, "x6": LEFT + 1}},
        {
            "p": P.T,
            "t": np.c_[T + 1, T[:, 0] * 0 + 9].T,
            "group_x5": TOP + 1,
            "group_x6": LEFT.T + 1,
        },
        {"node": P, "elem": T + 1, "face": np.c_[FACES + 1, TAGS]},
        {"points": P, "tetrahedra": T, "triangles": FACES, "facet_tags": TAGS},
    ],
)
def test_arrays(tmp_path, arrays):
    savemat(tmp_path / "a.mat", arrays)
    mesh = read(tmp_path / "a.mat")
    check(mesh, *sorted(mesh.groups))


def test_second_order_keeps_the_corners(tmp_path):
    points = np.vstack([P, P[cell_edges(T)].mean(axis=2).reshape(-1, 3)])
    cells = np.c_[T, np.arange(len(P), len(points)).reshape(-1, 6)]
    meshio.Mesh(points, [("tetra10", cells)]).write(tmp_path / "a.vtu")
    np.savez(tmp_path / "a.npz", nodes=points.T, elements=cells.T + 1)
    for name in ("a.vtu", "a.npz"):
        with pytest.warns(UserWarning, match="corner vertices"):
            assert read(tmp_path / name) == BOX


@pytest.mark.parametrize("seed", range(4))
def test_mixed_cells_are_split_without_cracks(tmp_path, seed):
    """A cube under a pyramid and beside a wedge, turned at random."""
    turn = np.linalg.qr(np.random.default_rng(seed).normal(size=(3, 3)))[0]
    points = np.array([*CUBE, [0.5, 0.5, 1.5], [2, 0, 0], [2, 0, 1]]) @ turn
    cells = {
        "quad": [[0, 1, 2, 3]],
        "hexahedron": [list(range(8))],
        "pyramid": [[4, 5, 6, 7, 8]],
        "wedge": [[1, 9, 2, 5, 10, 6]],
    }
    meshio.Mesh(points, cells, cell_data={"part": [[3], [1], [1], [1]]}).write(tmp_path / "a.vtu")
    with pytest.warns(UserWarning, match="cells were each split") as caught:
        mesh = read(tmp_path / "a.vtu")
    assert len(caught) == 3 and mesh.areas.sum() == pytest.approx(1 + 1 / 6 + 1 / 2)
    assert facet_sizes(mesh.vertices, mesh.facets.outer).sum() == pytest.approx(6 + 2 * 2**0.5)
    assert len(mesh.groups["3"]) == 2
    assert set(map(frozenset, mesh.groups["3"])) <= set(map(frozenset, mesh.facets.outer))


def test_a_sheet_beside_the_volume_is_not_dropped_in_silence(tmp_path):
    points = np.vstack([P, [[9, 9, 9]]])
    meshio.Mesh(points, {"tetra": T, "triangle": [[0, 1, 12]]}).write(tmp_path / "a.vtu")
    with pytest.warns(UserWarning, match="1 triangles are not faces"):
        assert read(tmp_path / "a.vtu") == BOX


def test_a_closed_surface_is_refused(tmp_path):
    meshio.Mesh(P, {"triangle": BOX.facets.outer}).write(tmp_path / "a.stl")
    np.savez(tmp_path / "a.npz", vertices=P, faces=BOX.facets.outer)
    for name in ("a.stl", "a.npz"):
        with pytest.raises(ValueError, match="surface with no volume"):
            read(tmp_path / name)
