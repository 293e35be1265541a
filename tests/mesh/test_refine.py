import numpy as np
import pytest

import cuqipy_aet as aet
from cuqipy_aet.mesh import facet_sizes, locate, refine

ELL = [[0, 0], [2, 0], [2, 1], [1, 1], [1, 3], [0, 3]]
CAD = aet.mesh.Mesh(ELL, [[0, 1, 2], [0, 2, 3], [0, 3, 5], [3, 4, 5]], groups={"foot": [[0, 1]]})


@pytest.mark.parametrize("coarse", [CAD, aet.mesh.cylinder(2, 1)], ids=["plane", "solid"])
def test_the_body_its_numbers_and_its_groups_are_kept(coarse):
    fine = refine(coarse, 2)
    assert fine == refine(refine(coarse))
    assert fine.num_cells == 4**coarse.dimension * coarse.num_cells
    assert np.array_equal(fine.vertices[: coarse.num_vertices], coarse.vertices)
    parents = np.resize(np.arange(coarse.num_cells), fine.num_cells)
    assert np.array_equal(locate(coarse, fine.centroids).cells, parents)
    assert fine.groups.keys() == coarse.groups.keys()
    for name, facets in coarse.groups.items():
        arc = aet.boundary.arc_by_group(fine, name)
        whole = facet_sizes(coarse.vertices, facets).sum()
        assert facet_sizes(fine.vertices, arc.facets).sum() == pytest.approx(whole)


def test_the_error_on_a_coarse_mesh_names_the_cure():
    with pytest.raises(ValueError, match=r"aet\.mesh\.refine"):
        aet.boundary.limited_view(CAD, 1 / 4)
    assert len(aet.boundary.limited_view(refine(CAD, 3), 1 / 4)) == 1


def test_bad_input_is_named():
    assert refine(CAD, 0) is CAD
    with pytest.raises(ValueError, match="times of at most 9"):
        refine(CAD, 10**9)
    with pytest.raises(ValueError, match="whole number"):
        refine(CAD, 0.5)
    with pytest.raises(ValueError, match="'far' joins vertices that are no facet"):
        refine(aet.mesh.Mesh(ELL, CAD.cells, groups={"far": [[1, 4]]}))
