import numpy as np
import pytest
from scipy.sparse import diags, triu
from scipy.sparse.linalg import factorized, splu

from skfem_vem import Basis, ElementVemC1, MeshPolygon
from skfem_vem.hjb import LinearProblem, examples, solve_hjb
from skfem_vem.hjb.schemes import cordes
from skfem_vem.solvers import communicator, direct, linear
from skfem_vem.solvers.gmres import gmres

PROBLEM, BASIS = examples.example2().problem, Basis(MeshPolygon.init_distorted(8), ElementVemC1(3))


@pytest.mark.parametrize("weighted", [False, True])
def test_gmres_has_the_least_residual_in_its_norm(weighted):
    rng = np.random.default_rng(0)
    matrix, target = np.eye(30) + rng.normal(size=(30, 30)) / 12, rng.normal(size=30)
    roots = 10 ** rng.uniform(-2, 2, 30) if weighted else np.ones(30)
    gram = (lambda u: roots**2 * u) if weighted else None
    found, count, reached = gmres(matrix.dot, target, 1e-12, 4, gram)
    space = np.transpose([np.linalg.matrix_power(matrix, i) @ target for i in range(4)])
    best = space @ np.linalg.lstsq(roots[:, None] * (matrix @ space), roots * target, rcond=None)[0]
    assert (count, reached) == (4, False) and found == pytest.approx(best)
    found, _, reached = gmres(matrix.dot, target, 1e-12, 30, gram)
    assert reached and found == pytest.approx(np.linalg.solve(matrix, target), abs=1e-7)


def test_gmres_reports_a_singular_operator():
    assert not gmres(lambda u: 0 * u, np.ones(3), 1e-3, 5)[2]


@pytest.mark.parametrize("solver", ["SciPy", "PARDISO", "failing"])
def test_a_huge_problem_factorises_its_symmetric_part(monkeypatch, solver):
    def stand_in(upper):
        triangles.append(upper)
        return factorized((upper + triu(upper, 1).T).tocsc()) if solver == "SciPy" else np.copy

    expected, triangles = solve_hjb(PROBLEM, BASIS).u, []
    monkeypatch.setattr(linear, "_HUGE", 0)
    monkeypatch.setattr(cordes, "_TOO_MANY_TO_STORE", 0)
    if solver == "PARDISO":
        pytest.importorskip("pypardiso")
    else:
        monkeypatch.setattr(communicator, "cholesky", lambda ordered: stand_in)
    assert solve_hjb(PROBLEM, BASIS).u == pytest.approx(expected, abs=1e-8)
    assert len(triangles) == (0 if solver == "PARDISO" else 1)


def test_the_order_of_elimination_knows_no_units():
    def fill(width):
        def solver(matrix):
            factors.append(splu(matrix.tocsc(), "NATURAL", diag_pivot_thresh=0))
            return factors[-1].solve

        factors, mesh = [], MeshPolygon.init_squares(16).scaled([width, 1])
        problem = LinearProblem(np.diag([width**2, 1]), 1)
        solve_hjb(problem, Basis(mesh, ElementVemC1(3)), solver=solver)
        return factors[0].nnz

    assert fill(1000) < 1.1 * fill(1)


def test_pardiso_keeps_several_factorisations_and_makes_no_new_solver(monkeypatch):
    pypardiso = pytest.importorskip("pypardiso")
    monkeypatch.delattr(pypardiso.PyPardisoSolver, "__init__")  # It searches the disk.
    matrices = [diags([-1.0, n, -2], [-1, 0, 1], (50, 50), format="csr") for n in (4, 5, 6)]
    right = np.arange(50.0)
    pypardiso.spsolve(matrices[2], right)
    solves = [direct._pardiso(matrix) for matrix in matrices[:2]]
    solves.append(lambda right: pypardiso.spsolve(matrices[2], right))
    for matrix, solve in zip(matrices, solves, strict=True):
        assert matrix @ solve(right) == pytest.approx(right, abs=1e-10)
