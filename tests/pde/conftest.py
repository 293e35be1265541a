import pytest

import cuqipy_aet as aet


@pytest.fixture(
    params=[
        pytest.param(("sparse", 1), id="sparse"),
        pytest.param(("fenics", 1), id="fenics-1", marks=pytest.mark.fenics),
        pytest.param(("fenics", 2), id="fenics-2", marks=pytest.mark.fenics),
    ],
    scope="session",
)
def make_pde(request):
    """Builds the PDE of each back end from inputs."""
    backend, degree = request.param

    def make(inputs, points=None):
        cells = aet.geometry.CellField(inputs.mesh)
        options = {"points": points, "backend": backend, "degree": degree}
        return aet.model.PowerDensityModel(cells, inputs, **options).pde

    make.degree = degree
    return make
