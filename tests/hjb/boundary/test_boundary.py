from dataclasses import replace

import numpy as np
import pytest
import shapely
import skfem
import sympy
from skfem.models import laplace, unit_load
from support import HJB_SPACES, L_SHAPE, polynomial, regular_polygon, voronoi

from skfem_vem import Basis, ElementVemC1, Ellipse, MeshPolygon, dirichlet, errors
from skfem_vem.hjb import (
    CordesWarning,
    HJBProblem,
    convergence_study,
    manufactured,
    solve_hjb,
    solve_nondivergence,
)

PROBLEM = HJBProblem(
    lambda x, a: [[2, a], [a, 1]], lambda x, a: a * x[0], b=[1, -0.5], c=2, controls=[-0.5, 0.5]
)
CENTRE = np.zeros(2)


def meshes(domain, *sizes):
    return [MeshPolygon.init_voronoi(n, domain, iterations=12) for n in sizes]


@pytest.mark.parametrize("space", HJB_SPACES)
@pytest.mark.parametrize("k", [2, 3, 4])
def test_boundary_data_on_a_rotated_pentagon(space, k):
    study = convergence_study(
        manufactured("exp(x + y/2)", PROBLEM), meshes(regular_polygon(5), 64, 256), space(k)
    )
    assert study.orders[0, 2] > k - 1.2


@pytest.mark.parametrize("space", HJB_SPACES)
@pytest.mark.parametrize("k", [2, 3, 4])
@pytest.mark.parametrize("c", [0, 3])
def test_only_values_on_the_boundary_are_used(space, k, c):
    value, _, hessian = functions = polynomial(k - 2 if c else k)

    def g(x):  # it has kinks at the corners, and is wrong everywhere off the sides
        return value(x) + np.minimum(abs(x), abs(1 - x)).min(axis=0)

    basis = Basis(voronoi(16), space(k))
    solution = solve_nondivergence(
        basis, np.eye(2), lambda x: np.trace(hessian(x)) - c * value(x), c=c, g=g
    )
    assert max(errors(basis, solution.u, *functions)) < 1e-9


DISCS = {
    "triangles": skfem.MeshTri.init_circle(4),
    "voronoi": MeshPolygon.init_voronoi(1000, Ellipse(), iterations=10),
    "points on chords": MeshPolygon.init_voronoi(
        1000, shapely.Point(0, 0).buffer(1), iterations=10
    ),
    "refined": skfem.MeshTri.init_circle(4).refined(),
}


@pytest.mark.parametrize("space", HJB_SPACES)
@pytest.mark.parametrize("name", DISCS)
def test_a_disc_converges_to_the_discs_solution(space, name):
    solution = solve_nondivergence(Basis(DISCS[name], space()), np.eye(2), -4)
    x = 0.99 * np.sqrt(np.linspace(0, 1, 200)) * regular_polygon(200)[:, np.arange(200) * 77 % 200]
    assert abs(solution(x) - 1 + (x**2).sum(axis=0)).max() < 0.005


@pytest.mark.parametrize("space", HJB_SPACES)
@pytest.mark.parametrize(("k", "least"), [(2, 0.9), (3, 1.75)])
def test_data_on_an_ellipse(space, k, least):
    x, y = sympy.symbols("x y")
    example = manufactured(sympy.exp(x / 2 + y) + sympy.cos(x) * (1 - x**2 / 4 - y**2), PROBLEM)
    example = replace(
        example, problem=replace(example.problem, g=lambda x: np.exp(x[0] / 2 + x[1]))
    )
    study = convergence_study(example, meshes(Ellipse((2, 1)), 200, 800), space(k))
    assert study.orders[0, 2] > least and study.orders[0, 0] > 1.7


@pytest.mark.parametrize("space", HJB_SPACES)
def test_a_half_disc_has_an_arc_and_two_corners(space):
    example = manufactured("y * (1 - x**2 - y**2)", HJBProblem(np.eye(2), 0, controls=[0]))
    halves = [skfem.MeshTri.init_circle(n).restrict(lambda x: x[1] > 0) for n in (4, 5)]
    found = [
        example.errors(
            solve_hjb(HJBProblem(np.eye(2), example.problem.f, controls=[0]), Basis(m, space(3)))
        )
        for m in halves
    ]
    assert found[1].h2 < found[0].h2 / 3 and found[1].l2 < 1e-5


def count_corners(mesh, corners=None):
    free = dirichlet(Basis(mesh, ElementVemC1()), corners=corners).free.shape[1]
    return 3 * mesh.nvertices - 2 * len(mesh.boundary_nodes()) - free


@pytest.mark.parametrize("n", [6, 8, 12])
@pytest.mark.filterwarnings("ignore:The corner")
def test_true_polygons_keep_their_corners(n):
    assert count_corners(meshes(regular_polygon(n), 200)[0]) == n


@pytest.mark.filterwarnings("ignore:The corner")
def test_what_counts_as_a_corner():
    def one_cell(p):
        return MeshPolygon.from_cells(p, [range(len(p[0]))])

    assert count_corners(one_cell(regular_polygon(8))) == 8
    assert count_corners(one_cell([[0, 1, 2, 2, 0], [0, -0.05, 0, 1, 1]])) == 5
    disc = one_cell(regular_polygon(20))
    assert count_corners(disc) == 0
    assert count_corners(disc, "all") == 20
    assert count_corners(disc, [0, 1]) == count_corners(disc, disc.p[:, :2]) == 2
    assert count_corners(disc, lambda x: x[0] > 0) == 10
    for corners, message in [
        ([0], "turns by 90°"),
        ([[0.5], [0.5]], "no boundary vertex"),
        ([9], "not the index"),
    ]:
        with pytest.raises(ValueError, match=message):
            count_corners(MeshPolygon(), corners)


@pytest.mark.parametrize("space", HJB_SPACES)
def test_a_hexagon_is_not_rounded(space):
    coarse, fine = meshes(regular_polygon(6), 100, 1600)
    stock = skfem.Basis(fine.to_meshtri(), skfem.ElementTriP2())
    u = skfem.solve(
        *skfem.condense(laplace.assemble(stock), unit_load.assemble(stock), D=stock.get_dofs())
    )
    expected = stock.interpolator(u)(CENTRE[:, None])[0]
    misses = [
        solve_nondivergence(Basis(m, space(3)), np.eye(2), -1)(CENTRE) / expected - 1
        for m in (coarse, fine)
    ]
    # At corners of 120° the solution behaves like r^1.5, which allows first order only.
    assert abs(misses[1]) < abs(misses[0]) / 2.5 < 0.02


@pytest.mark.parametrize(
    "domain", [L_SHAPE, shapely.box(0, 0, 3, 3) - shapely.Point(1.5, 1.5).buffer(0.5)]
)
def test_the_published_scheme_warns_of_a_non_convex_domain(domain):
    with pytest.warns(CordesWarning, match="not convex") as caught:
        solve_nondivergence(
            Basis(meshes(domain, 30)[0], ElementVemC1()), np.eye(2), 1, scheme="published"
        )
    assert caught[0].filename == __file__
