"""Corners, holes and rough boundary values. Any warning fails a test.

The reference values are from stock elements on graded meshes, or from monotone differences.
"""

import numpy as np
import pytest
import shapely
import skfem
from numpy import pi
from support import (
    HJB_SPACES,
    L_SHAPE,
    l_shape,
    regular_polygon,
    relative_l2,
    turning,
    uncontrolled,
    voronoi,
)

from skfem_vem import Basis, MeshPolygon, asm
from skfem_vem.hjb import (
    AccuracyWarning,
    HJBForms,
    HJBProblem,
    MongeAmpereProblem,
    convergence_study,
    manufactured,
    semismooth_newton,
    solve_adaptive,
    solve_hjb,
    solve_parabolic,
)
from skfem_vem.hjb.solution.solution import function_of

INSIDE = np.array([-0.5, -0.5])
SQUARE = np.array([[-1, 1, 1, -1], [-1, -1, 1, 1.0]])
ROOF = [[0, 2, 2, 1, 0], [0, 0, 1, 1.1, 1]]
pytestmark = pytest.mark.parametrize("space", HJB_SPACES)


def stock_value(mesh, A=((1, 0), (0, 1)), b=(0, 0), c=0, g=None):
    basis = skfem.Basis(mesh.to_meshtri(), skfem.ElementTriP3())

    @skfem.BilinearForm
    def form(u, v, w):
        diffusion = np.einsum("ij,i...,j...", np.array(A, float), u.grad, v.grad)
        return diffusion + (c * u - np.tensordot(b, u.grad, 1)) * v

    values = basis.zeros() if g is None else g(basis.doflocs)
    load = skfem.LinearForm(lambda v, w: v).assemble(basis)
    u = skfem.solve(*skfem.condense(form.assemble(basis), load, x=values, D=basis.get_dofs()))
    return basis.interpolator(u)(INSIDE[:, None])[0]


@pytest.mark.parametrize(
    ("domain", "point", "right", "within"),
    [
        (L_SHAPE, INSIDE, 0.131053, 0.02),
        (regular_polygon(8), (0, 0), 0.223086, 0.005),
        (ROOF, (1, 0.5), 0.127035, 0.005),
    ],
)
def test_brownian_motion_in_polygons(space, domain, point, right, within):
    mesh = MeshPolygon.init_voronoi(400, domain, iterations=10)
    for cells, bound in ((mesh, within), (mesh.graded(levels=6), 1e-4)):
        assert solve_hjb(uncontrolled(), Basis(cells, space(3)))(point) == pytest.approx(
            right, rel=bound
        )


def test_the_error_on_ungraded_meshes_keeps_falling(space):
    whole = (MeshPolygon.init_squares(n).scaled([2, 2]).translated([-1, -1]) for n in (8, 16, 32))
    meshes = (mesh.restrict(lambda x: x.min(axis=0) < 0) for mesh in whole)
    misses = [abs(solve_hjb(uncontrolled(), Basis(m, space(3)))(INSIDE) - 0.131053) for m in meshes]
    assert misses[2] < misses[1] / 2 < misses[0] / 4


@pytest.mark.parametrize(("extremum", "right"), [("sup", 0.5080), ("inf", 0.15770)])
def test_a_turning_diffusion_on_the_l_shape(space, extremum, right):
    solution = solve_hjb(turning(extremum), Basis(l_shape(400).graded(), space(3)))
    assert solution(INSIDE) == pytest.approx(right, rel=0.003)


@pytest.mark.parametrize(
    "data",
    [
        {"b": (1, 0.5), "c": 3},
        {"c": 1, "g": lambda x: np.sin(2 * x[0]) + x[1] ** 2 + 1},
        {"A": ((1, 0.9), (0.9, 1))},
    ],
)
def test_drift_data_and_shear_against_stock_elements(space, data):
    mesh = l_shape(150).graded(L_SHAPE, 6)
    solution = solve_hjb(uncontrolled(**data), Basis(mesh, space(3)))
    assert solution(INSIDE) == pytest.approx(stock_value(mesh.graded(levels=6), **data), rel=0.002)


def test_a_polygon_of_many_sides_is_not_rounded(space):
    mesh = MeshPolygon.init_voronoi(300, regular_polygon(24), iterations=10)
    solution = solve_hjb(uncontrolled(), Basis(mesh, space(3)), corners="all")
    assert solution(INSIDE) == pytest.approx(stock_value(mesh), rel=0.003)


def test_a_re_entrant_corner_between_the_ends_of_an_arc(space):
    def value(x):
        return np.hypot(*x) ** (2 / 3) * np.sin(
            2 / 3 * (np.arctan2(x[0] - x[1], -x[0] - x[1]) + 3 * pi / 4)
        )

    disc = skfem.MeshTri.init_circle(3).restrict(lambda x: (x[0] < 0) | (x[1] < 0))
    basis = Basis(MeshPolygon.from_mesh(disc).graded(), space(3))
    assert relative_l2(solve_hjb(uncontrolled(f=0, g=value), basis), value) < 3e-4


def test_a_small_round_hole(space):
    ring = shapely.Point(0, 0).buffer(1, 64) - shapely.Point(0, 0).buffer(0.02, 8)
    basis = Basis(MeshPolygon.init_voronoi(60, ring, iterations=10), space(3))
    solution = solve_adaptive(uncontrolled(), basis, max_unknowns=5000).solution
    right = 3 / 16 - (1 - 0.02**2) / 4 * np.log(0.5) / np.log(0.02)
    assert solution([0.5, 0]) == pytest.approx(right, rel=0.003)


@pytest.mark.parametrize("place", [0, 0.0371])
def test_a_step_in_the_boundary_values(space, place):
    def step(x):
        return np.arctan2(x[1], x[0] - place) / pi

    mesh = MeshPolygon.init_tensor(np.linspace(-1, 1, 13), np.linspace(0, 1, 7))
    solution = solve_hjb(uncontrolled(f=0, g=step), Basis(mesh.graded([place, 0]), space(3)))
    assert relative_l2(solution, step) < 0.003


@pytest.mark.parametrize(
    ("g", "kinks", "jumps"),
    [
        (lambda x: np.exp(x[0]) * np.sin(9 * x[1]), [], []),
        (lambda x: np.tanh((x[0] - 0.4) / 0.1), [], []),
        (lambda x: abs(x[0] - 0.3) * (1 - x[1]), [(0.3, 0)], []),
        (lambda x: 1.0 * (x[1] == 1), [], [(0, 1), (1, 1)]),
        (lambda x: np.sqrt(abs(x[1] - 0.7)) * x[0], [], [(1, 0.7)]),
    ],
)
@pytest.mark.filterwarnings("ignore:The mesh does not resolve")
def test_rough_points_are_found_and_no_others(space, g, kinks, jumps):
    solution = solve_hjb(uncontrolled(g=g), Basis(voronoi(16), space()))
    found = function_of(solution).boundary.singular
    for chosen, expected in ((~found.jumps, kinks), (found.jumps, jumps)):
        assert sorted(set(map(tuple, found.x[:, chosen].T.round(5)))) == expected


@pytest.mark.parametrize("k", [2, 3, 4])
def test_a_smooth_solution_keeps_its_order_around_a_hole(space, k):
    problem = HJBProblem(
        lambda x, a: [[2, a], [a, 1]], lambda x, a: a * x[0], b=[1, -0.5], c=2, controls=[-0.5, 0.5]
    )
    domain = shapely.box(-1, -1, 1, 1) - shapely.box(0, 0, 0.4, 0.4)
    meshes = [MeshPolygon.init_voronoi(n, domain, iterations=12) for n in (100, 400)]
    study = convergence_study(
        manufactured("exp(x + y/2) * sin(2*y + 1)", problem), meshes, space(k)
    )
    assert study.orders[0, 2] > k - 1.2


def test_the_forms_give_the_solvers_result(space):
    problem = uncontrolled(((2, 0.5), (0.5, 1)), c=2, g=lambda x: 1.0 * (x[0] > 0.3))
    basis = Basis(l_shape(30).graded(levels=3), space(3))
    forms = HJBForms(problem, basis)
    fixed = forms.stabilisation.assemble(forms.basis) + forms.curvature
    result = semismooth_newton(
        lambda u: asm(forms.residual, forms.basis, u=u) + fixed @ u + forms.data,
        lambda u: asm(forms.jacobian, forms.basis, u=u) + fixed,
        basis.zeros(),
        constraint=forms.constraint,
    )
    assert result.u == pytest.approx(solve_hjb(problem, basis).u, abs=1e-7)


def test_time_steps_reach_the_steady_state_on_the_l_shape(space):
    basis = Basis(l_shape(150).graded(levels=5), space(3))
    last = solve_parabolic(uncontrolled(), basis, 0, np.linspace(0, 1.2, 25))
    assert last(INSIDE) == pytest.approx(0.131053, rel=0.002)


def test_adaptivity_on_the_l_shape(space):
    state = solve_adaptive(uncontrolled(), Basis(l_shape(30), space(3)), max_unknowns=5000)
    assert state.solution(INSIDE) == pytest.approx(0.131053, rel=3e-4)
    unknowns, estimates = np.log(state.history[3:]).T
    assert np.polyfit(unknowns, estimates, 1)[0] < -0.8


def test_monge_ampere_with_flat_sides(space):
    ticks = -np.cos(np.linspace(0, pi, 37))
    basis = Basis(MeshPolygon.init_tensor(ticks, ticks), space(3))
    assert solve_hjb(MongeAmpereProblem(1, 1), basis)([0, 0]) == pytest.approx(0.2575, rel=0.003)


def test_monge_ampere_with_a_steep_corner(space):
    def value(x):
        return -np.sqrt(2 - x[0] ** 2 - x[1] ** 2)

    problem = MongeAmpereProblem(lambda x: 2 / value(x) ** 4, value)
    solution = solve_hjb(problem, Basis(voronoi(64).graded([1, 1], 8), space(3)))
    assert relative_l2(solution, value) < 0.001


def test_only_a_corner_that_the_controls_avoid_gets_a_warning(space):
    basis = Basis(l_shape(150), space(3))
    with pytest.warns(AccuracyWarning, match=r"avoid the re-entrant corner \(0, 0\)"):
        solve_hjb(turning("sup", 0.01), basis)
    assert solve_hjb(turning("inf", 0.01), basis)(INSIDE) == pytest.approx(0.16, rel=0.03)


@pytest.mark.parametrize("k", [2, 3, 4])
@pytest.mark.parametrize("place", [0.5, 0.47])
def test_a_step_that_is_smoothed_over_less_than_an_edge(space, k, place):
    def step(x):
        return np.arctan2(x[1] + 1e-4, x[0] - place) / pi

    solution = solve_hjb(uncontrolled(f=0, g=step), Basis(MeshPolygon.init_squares(16), space(k)))
    assert solution([0.35, 0.25]) == pytest.approx(step([0.35, 0.25]), rel=0.02)


def test_a_window_within_one_edge(space):
    problem = uncontrolled(f=0, g=lambda x: 1.0 * (abs(x[0] - 0.45) < 0.03) * (x[1] == 0))
    n = pi * np.arange(1, 40)
    series = (
        2
        * (np.cos(0.42 * n) - np.cos(0.48 * n))
        / n
        * np.sin(n / 2)
        * np.sinh(0.5 * n)
        / np.sinh(n)
    )
    solution = solve_hjb(problem, Basis(MeshPolygon.init_squares(12), space(3)))
    assert solution([0.5, 0.5]) == pytest.approx(series.sum(), rel=0.05)


def test_short_time_steps_do_not_drift_at_a_corner(space):
    basis = Basis(l_shape(100), space(3))
    last = solve_parabolic(
        uncontrolled(), basis, solve_hjb(uncontrolled(), basis), np.linspace(0, 0.05, 51)
    )
    assert last([-0.1, -0.1]) == pytest.approx(0.09793, rel=0.05)


@pytest.mark.parametrize(("cells", "within"), [(25, 0.06), (400, 0.001)])
def test_the_lowest_degree_does_not_overshoot_at_corners(space, cells, within):
    basis = Basis(MeshPolygon.init_voronoi(cells, regular_polygon(8, turn=0)), space())
    assert solve_hjb(uncontrolled(), basis)([0, 0]) == pytest.approx(0.223086, rel=within)


@pytest.mark.parametrize("step", [1e-3, 1e-1])
def test_time_steps_are_stable_under_weights(space, step):
    def rough(x):
        return np.sign(np.sin(9 * x[0] + 13 * x[1] ** 2))

    heat, basis = (
        uncontrolled(((1, 0.3), (0.3, 0.45)), 0),
        Basis(MeshPolygon.init_triangles(5), space(4)),
    )
    last = solve_parabolic(heat, basis, rough, step * np.arange(41))
    assert np.abs(last(basis.mesh.centroids)).max() < 0.2


@pytest.mark.parametrize("k", [2, 3])
@pytest.mark.parametrize("periods", [12, 16, 32])
def test_about_a_period_of_g_on_each_edge_acts_as_its_mean(space, k, periods):
    problem = uncontrolled(f=0, g=lambda x: np.sin(periods * pi * x[0]) ** 2 * (x[1] < 1e-9))
    solution = solve_hjb(problem, Basis(MeshPolygon.init_squares(16), space(k)))
    n = np.arange(1, 12, 2)
    series = 2 / (pi * n) / (1 - (n / (2 * periods)) ** 2)
    exact = series @ (np.sin(0.4 * pi * n) * np.sinh(0.55 * pi * n) / np.sinh(pi * n))
    assert solution([0.4, 0.45]) == pytest.approx(exact, rel=0.02)
