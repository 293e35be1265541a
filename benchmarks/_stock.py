"""What `speed.py` compares against: the same problem in CUQIpy-FEniCS, and in bare dolfin."""

import logging

import cuqi
import numpy as np

import cuqipy_aet as aet
from cuqipy_aet.fenics import load_dolfin

dl = load_dolfin()
logging.getLogger("FFC").setLevel(logging.WARNING)  # its notices would break up the table

from cuqipy_fenics import geometry, pde  # noqa: E402  (needs dolfin)


def linear_space(mesh):
    return dl.FunctionSpace(aet.fenics.to_dolfin(mesh), "Lagrange", 1)


def boundary_condition(space, inputs):
    voltage = aet.fenics.to_function(inputs.mesh, inputs.vertex_values()[0])
    return dl.DirichletBC(space, voltage, dl.DomainBoundary())


def stock_basis(mesh, terms):
    """CUQIpy-FEniCS's KL expansion, with its basis built."""
    continuous = geometry.FEniCSContinuous(linear_space(mesh))
    field = geometry.MaternKLExpansion(continuous, 0.2, terms, nu=1, boundary_conditions="zero")
    field.par2fun(np.zeros(terms))
    return field


def stock_posterior(field, inputs, data, scale):
    """The posterior from CUQIpy-FEniCS's own parts, for `data` at the vertices."""
    space = field.function_space
    equation = pde.SteadyStateLinearFEniCSPDE(
        lambda sigma, u, p: sigma * dl.inner(dl.grad(u), dl.grad(p)) * dl.dx,
        space.mesh(),
        space,
        space,
        boundary_condition(space, inputs),
        observation_operator=lambda sigma, u: sigma * dl.inner(dl.grad(u), dl.grad(u)),
    )
    sigmoid = geometry.FEniCSMappedGeometry(field, lambda f: 4 + 4 / (1 + dl.exp(-20 * f)))
    model = cuqi.model.PDEModel(equation, geometry.FEniCSContinuous(space), sigmoid)
    x = cuqi.distribution.Gaussian(np.zeros(field.par_dim), 1, geometry=sigmoid, name="x")
    y = cuqi.distribution.Gaussian(model(x), scale**2, geometry=model.range_geometry, name="y")
    problem = cuqi.problem.BayesianProblem(y, x)
    return problem.set_data(y=data[dl.dof_to_vertex_map(space)]).posterior


class HandTunedPCN:
    """pCN in bare dolfin for the sigmoid prior and the L1 misfit at the vertices.

    It has no projections and no CUQIpy. Forms are compiled once, tensors are reused, and a
    Cholesky solver keeps its symbolic factorisation.
    """

    def __init__(self, field, inputs, data, scale):
        from petsc4py import PETSc

        mesh, space = inputs.mesh, linear_space(inputs.mesh)
        cells = dl.FunctionSpace(space.mesh(), "DG", 0)
        cell_dofs = np.array(cells.dofmap().entity_dofs(space.mesh(), 2))
        self.basis = np.ascontiguousarray(field.basis.modes.T * np.sqrt(field.eigenvalues))
        self.corners = mesh.cells[np.argsort(cell_dofs)].T.copy()
        self.sigma, self.u = dl.Function(cells), dl.Function(space)
        trial, test = dl.TrialFunction(space), dl.TestFunction(space)
        self.assembler = dl.SystemAssembler(
            self.sigma * dl.inner(dl.grad(trial), dl.grad(test)) * dl.dx,
            dl.Constant(0) * test * dl.dx,
            boundary_condition(space, inputs),
        )
        power = self.sigma * dl.inner(dl.grad(self.u), dl.grad(self.u))
        self.power_form = dl.Form(power * test * dl.dx)
        comm = space.mesh().mpi_comm()
        self.matrix, self.load = dl.PETScMatrix(comm), dl.PETScVector(comm)
        self.power = dl.assemble(self.power_form)
        self.weighted_data = dl.assemble(test * dl.dx).get_local()
        self.weighted_data *= data[dl.dof_to_vertex_map(space)]
        self.solver = PETSc.KSP().create(comm)
        self.solver.setType("preonly")
        self.solver.getPC().setType("cholesky")
        self.solver.getPC().setFactorSolverType("cholmod")
        self.scale, self.rng = scale, np.random.default_rng(0)
        self.x = np.zeros(field.par_dim)
        self.current = self.misfit(self.x)

    def misfit(self, x):
        field = (self.basis @ x)[self.corners].mean(axis=0)
        self.sigma.vector().set_local(4 + 4 / (1 + np.exp(-20 * field)))
        self.assembler.assemble(self.matrix, self.load)
        self.solver.setOperators(self.matrix.mat())
        self.solver.solve(self.load.vec(), dl.as_backend_type(self.u.vector()).vec())
        dl.assemble(self.power_form, tensor=self.power)
        return np.abs(self.power.get_local() - self.weighted_data).sum() / self.scale

    def sample(self, steps, size=0.1):
        for _ in range(steps):
            proposal = np.sqrt(1 - size**2) * self.x + size * self.rng.standard_normal(len(self.x))
            misfit = self.misfit(proposal)
            if np.log(self.rng.random()) <= self.current - misfit:
                self.x, self.current = proposal, misfit
