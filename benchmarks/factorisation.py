"""Sparse solvers side by side, on the two kinds of system in a 3D reconstruction.

vertices  the potentials on a box of 196,608 tetrahedra
cells     the edge prior's matrix on that box, which couples neighbouring cells

Times are those of the processor, on one thread. The last column adds up 80 factorisations, 1,000
solves with 3 right-hand sides and 500 with 8. Libraries that are not installed are left out; to
see all: pip install "cuqipy_aet[3d]" cvxopt pypardiso python-mumps pyamg
"""

import time
from importlib.util import find_spec

import numpy as np
import scipy.sparse as sp
from _common import arguments, table
from threadpoolctl import threadpool_limits

import cuqipy_aet as aet
from cuqipy_aet._linalg import Analysis, Inverse


def vertices(mesh):
    return (aet.mesh.stiffness_matrix(mesh) + aet.mesh.mass_matrix(mesh)).tocsr()


def cells(mesh):
    links = sp.coo_matrix(
        (np.ones(len(mesh.facets.neighbours)), mesh.facets.neighbours.T), (mesh.num_cells,) * 2
    )
    links = links + links.T
    return (sp.diags(links @ np.ones(mesh.num_cells) + 0.01) - links).tocsr()


# Each candidate analyses a matrix and returns what factorises it, which returns what solves.
def ours(matrix):
    lower = sp.tril(matrix, format="coo")
    analysis = Analysis(lower.row, lower.col)
    return lambda: Inverse(lower.data, analysis)


def cholmod(matrix):
    import cvxopt.cholmod

    lower = sp.tril(matrix, format="coo")
    order = cvxopt.matrix(Analysis(lower.row, lower.col).order)
    given = cvxopt.spmatrix(lower.data, lower.row.astype(np.int64), lower.col.astype(np.int64))
    factor = cvxopt.cholmod.symbolic(given, p=order)

    def solve(right):
        right = cvxopt.matrix(right)
        cvxopt.cholmod.solve(factor, right)
        return np.array(right)

    def factorize():
        cvxopt.cholmod.numeric(given, factor)
        return solve

    return factorize


def pardiso(matrix):
    import pypardiso

    solver, upper = pypardiso.PyPardisoSolver(mtype=2), sp.triu(matrix, format="csr")

    def run(phase, right):  # its public calls repeat the analysis for each matrix
        solver.set_phase(phase)
        return solver._call_pardiso(upper, np.asfortranarray(right))  # noqa: SLF001

    def factorize():
        run(22, np.zeros(matrix.shape[0]))
        return lambda right: run(33, right)

    run(11, np.zeros(matrix.shape[0]))
    return factorize


def mumps(matrix):
    import mumps

    context = mumps.Context()
    context.set_matrix(matrix, symmetric=True)
    context.analyze(ordering="metis")

    def factorize():
        context.factor(reuse_analysis=True)
        return context.solve

    return factorize


def multigrid(matrix):
    import pyamg

    def factorize():
        solve = pyamg.smoothed_aggregation_solver(matrix).solve
        return lambda right: np.transpose([solve(b, tol=1e-8, accel="cg") for b in right.T])

    return factorize


CANDIDATES = {
    "ours, with METIS": ("pymetis", ours),
    "CHOLMOD from CVXOPT, with METIS": ("cvxopt pymetis", cholmod),
    "MKL Pardiso": ("pypardiso", pardiso),
    "MUMPS": ("mumps", mumps),
    "PyAMG, to 1e-8": ("pyamg", multigrid),
}


def timed(function, *args, repeats=1):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        result = function(*args)
        times.append(time.process_time() - start)
    return result, min(times)


def measure(analyse, matrix):
    with threadpool_limits(1):
        factorize, analysis = timed(analyse, matrix)
        solve, factor = timed(factorize, repeats=2)
        solves = []
        for count in (3, 8):
            right = np.random.default_rng(0).standard_normal((matrix.shape[0], count))
            solution, seconds = timed(solve, right, repeats=2)
            assert np.linalg.norm(matrix @ solution - right) < 1e-6 * np.linalg.norm(right)
            solves.append(seconds)
    total = analysis + 80 * factor + 1000 * solves[0] + 500 * solves[1]
    milliseconds = (f"{1000 * each:.0f} ms" for each in solves)
    return f"{analysis:.2f} s", f"{factor:.2f} s", *milliseconds, f"{total:.0f} s"


def rows(system, divisions):
    small, matrix = system(aet.mesh.box(4)), system(aet.mesh.box(divisions))
    for name, (modules, analyse) in CANDIDATES.items():
        if all(map(find_spec, modules.split())):
            measure(analyse, small)  # imports and compiles
            yield name, f"{matrix.shape[0]:,}", *measure(analyse, matrix)


if __name__ == "__main__":
    PARTS = {"vertices": vertices, "cells": cells}
    args = arguments(__doc__, PARTS)
    for part in args.parts:
        header = [part, "unknowns", "analyse", "factorise", "solve 3", "solve 8", "workload"]
        table(header, rows(PARTS[part], 8 if args.quick else 32))
