"""The default scheme knows no units, and takes thin cells."""

import numpy as np
import pytest
import skfem
from support import HJB_SPACES, l_shape, uncontrolled, voronoi

from skfem_vem import Basis, Ellipse, MeshPolygon
from skfem_vem.hjb import (
    HJBProblem,
    MongeAmpereProblem,
    estimate,
    manufactured,
    solve_hjb,
    solve_parabolic,
)

pytestmark = pytest.mark.parametrize("space", HJB_SPACES)
SCALES = [np.array(s) for s in ([1.0, 1], [1e3, 1], [1e-3, 1e3])]


def controlled(s):
    return HJBProblem(
        lambda x, a: np.outer(s, s) * [[2, a], [a, 1]],
        lambda x, a: a * x[0] / s[0] - 1,
        b=s * [1, -0.5],
        c=2,
        g=lambda x: np.sin(x[0] / s[0] + x[1] / s[1]),
        controls=[-0.5, 0.7],
    )


def assert_alike(mesh, solve, within):
    plain, *others = (solve(mesh.scaled(list(s)), s)(mesh.centroids * s[:, None]) for s in SCALES)
    assert np.abs(others - plain).max() < within


@pytest.mark.parametrize("k", [2, 3, 5])
def test_an_hjb_problem(space, k):
    mesh = MeshPolygon.init_triangles(4).restrict(lambda x: (x[0] < 0.5) | (x[1] < 0.5))
    assert_alike(mesh, lambda m, s: solve_hjb(controlled(s), Basis(m, space(k))), 1e-9)


@pytest.mark.parametrize("mesh", [l_shape(30), MeshPolygon.init_voronoi(30, Ellipse((2, 1)))])
def test_corners_and_arcs(space, mesh):
    # Polygons may be cut into other triangles, so these data are integrated exactly.
    def solve(mesh, s):
        problem = uncontrolled(np.diag(s**2), c=1, g=lambda x: np.sin(x[0] / s[0]))
        return solve_hjb(problem, Basis(mesh, space(3)))

    assert_alike(mesh, solve, 1e-9)


def test_time_steps(space):
    def solve(mesh, s):
        return solve_parabolic(controlled(s), Basis(mesh, space(3)), 0, [0, 0.01, 0.02])

    assert_alike(MeshPolygon.init_squares(4), solve, 1e-8)


def test_monge_ampere(space):
    def solve(mesh, s):
        problem = MongeAmpereProblem(
            1 / s.prod() ** 2, lambda x: (x[0] / s[0]) ** 2 + (x[1] / s[1]) ** 2 / 2
        )
        return solve_hjb(problem, Basis(mesh, space(3)))

    assert_alike(MeshPolygon.init_squares(4), solve, 1e-8)


def test_the_indicators_keep_their_proportions(space):
    mesh = MeshPolygon.init_squares(4)
    found = [
        estimate(solve_hjb(controlled(s), Basis(mesh.scaled(list(s)), space(3)))) for s in SCALES
    ]
    assert found[1] / found[1].max() == pytest.approx(found[0] / found[0].max(), rel=1e-6)


@pytest.mark.parametrize("width", [1e-4, 30, 1e5])
def test_the_torsion_of_a_square(space, width):
    basis = Basis(MeshPolygon.init_squares(16).scaled([width, 1.0]), space(3))
    solution = solve_hjb(uncontrolled(np.diag([width**2, 1])), basis)
    assert solution([width / 2, 0.5]) == pytest.approx(0.0736714, rel=1e-4)


@pytest.mark.parametrize("width", [0, 1e-5])
def test_cells_of_aspect_ratio_1e4_along_a_side(space, width):
    thin = 12e-5
    heights = np.r_[np.linspace(0, thin, 13), np.linspace(thin, 1, 13)[1:]]
    basis = Basis(MeshPolygon.init_tensor(np.linspace(0, 1, 11), heights), space(3))
    layer = f"exp(-y / {width})" if width else "0"
    problem = uncontrolled(width**2 * np.eye(2), 0, c=1) if width else uncontrolled()
    example = manufactured(f"sin(3*x + 1) * ({layer} + cos(2*y))", problem)
    assert example.errors(solve_hjb(example.problem, basis)).l2 < 2e-4


@pytest.mark.parametrize("kind", [skfem.MeshQuad, skfem.MeshTri])
def test_one_thin_column_does_not_stiffen_the_lowest_degree(space, kind):
    def centre(width):
        mesh = kind.init_tensor(np.r_[np.linspace(0, 1, 11), 0.3 + width], np.linspace(0, 1, 9))
        return solve_hjb(uncontrolled(), Basis(mesh, space()))([0.5, 0.5])

    assert centre(1e-5) == pytest.approx(centre(0.05), rel=0.01)


@pytest.mark.parametrize("ratio", [100, 1e6])
def test_an_anisotropic_diffusion_on_round_cells(space, ratio):
    example = manufactured("sin(pi*x) * sin(pi*y)", uncontrolled(np.diag([ratio, 1])))
    solution = solve_hjb(example.problem, Basis(voronoi(256), space()))
    assert solution([0.5, 0.5]) == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize(("k", "bound"), [(2, 0.05), (3, 1e-3)])
@pytest.mark.parametrize("mixed", [0, 0.8])
def test_a_mesh_of_thin_cells_does_not_lock_at_any_angle_to_the_diffusion(space, k, bound, mixed):
    example = manufactured("sin(pi*x) * sin(pi*y)", uncontrolled([[1.2, mixed], [mixed, 0.8]]))
    mesh = MeshPolygon.init_tensor(np.linspace(0, 1, 301), np.linspace(0, 1, 7))
    point = np.array([0.45, 0.4])
    assert (
        abs(solve_hjb(example.problem, Basis(mesh, space(k)))(point) - example.value(point)) < bound
    )
