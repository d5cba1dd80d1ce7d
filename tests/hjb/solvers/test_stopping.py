"""Obstacles and the long run. Any warning fails a test."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy import cos, inf, pi
from scipy.special import mathieu_a
from support import HJB_SPACES, relative_l2

from skfem_vem import Basis, ElementPolygonDG, ElementVemC1, MeshPolygon, errors
from skfem_vem.hjb import (
    AccuracyWarning,
    ControlBox,
    Free,
    HJBProblem,
    LinearProblem,
    Neumann,
    Periodic,
    StateConstraint,
    estimate,
    solve_adaptive,
    solve_ergodic,
    solve_hjb,
    solve_parabolic,
)

I2 = np.eye(2)
both_spaces = pytest.mark.parametrize("space", HJB_SPACES)


def square(low, high, n):
    return MeshPolygon.init_tensor(*[np.linspace(low, high, n + 1)] * 2).with_defaults()


def lifted(x):
    r = np.maximum(np.hypot(*x), 1)
    return r * r / 2 - np.log(r) - 0.5


CONTACT = LinearProblem(I2, 2, g=lifted, obstacle=0)
POINTS = np.random.default_rng(0).uniform(-1.5, 1.5, (2, 2000))


@both_spaces
@pytest.mark.parametrize("scheme", ["upwind", "diagonal"])
def test_a_membrane_touches_in_a_disc(space, scheme):
    solution = solve_hjb(CONTACT, Basis(square(-1.5, 1.5, 16), space(3)), scheme)
    assert relative_l2(solution, lifted) < 2e-3
    wrong = solution.stopped(POINTS) != (np.hypot(*POINTS) < 1)
    assert np.abs(np.hypot(*POINTS[:, wrong]) - 1).max(initial=0) < 0.06


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_an_infimum_stops_from_above_in_any_unit(unit):
    problem = HJBProblem(
        unit * I2, -2 * unit, g=lambda x: -lifted(x), controls=[0], extremum="inf", obstacle=0
    )
    solution = solve_hjb(problem, Basis(square(-1.5, 1.5, 16), ElementVemC1(3)))
    assert relative_l2(solution, lambda x: -lifted(x)) < 2e-3


def test_the_free_boundary_is_drawn_and_refined():
    state = solve_adaptive(CONTACT, Basis(square(-1.5, 1.5, 6), ElementVemC1(3)), max_unknowns=3000)
    assert relative_l2(state.solution, lifted) < 3e-4
    mesh = state.solution.basis.mesh
    assert np.abs(np.hypot(*mesh.centroids[:, mesh.areas.argmin()]) - 1) < 0.1
    line = np.vstack([path.vertices for path in state.solution.plot().collections[-1].get_paths()])
    assert np.hypot(*line.T) == pytest.approx(1, abs=0.05)


def test_an_obstacle_is_the_only_way_out():
    problem = LinearProblem(I2, 2, obstacle=lambda x: -8 * x[0] ** 2, boundary=[Neumann()])
    solution = solve_hjb(problem, Basis(square(0, 1, 18), ElementVemC1(3)))
    # It leaves the obstacle at 1/9, with the same slope, and is flat at 1.
    assert solution([1, 0.5]) == pytest.approx(-8 / 9, rel=1e-3)


def test_an_obstacle_above_g_holds_on_the_boundary_too():
    solution = solve_hjb(LinearProblem(I2, 1, obstacle=1), Basis(square(0, 1, 4), ElementVemC1(3)))
    assert solution(np.abs(POINTS) / 1.5) == pytest.approx(1)


@both_spaces
def test_an_american_put(space):
    def payoff(x):
        return np.maximum(40 - x[0], 0)

    put = LinearProblem(
        lambda x: [[0.02 * x[0] ** 2, 0], [0, 1]],
        0,
        lambda x: [0.06 * x[0], 0],
        0.06,
        boundary=[Free("left"), Neumann()],
        obstacle=payoff,
    )
    prices = np.r_[0, 10, 20, 26, np.arange(30, 50, 1.25), 50, 54, 60, 70, 90, 120]
    basis = Basis(MeshPolygon.init_tensor(prices, [0, 1]).with_defaults(), space(3))
    last = solve_parabolic(put, basis, payoff, 1 - np.linspace(0, 1, 31) ** 2)
    # A binomial tree of 20,000 steps gives these.
    assert last([[36, 44], [0.5, 0.5]]) == pytest.approx([4.4867, 1.1130], rel=2e-3)
    assert last.stopped([[5, 31, 35, 60, 110], [0.5] * 5]).tolist() == [1, 1, 0, 0, 0]


def landscape(**others):
    return HJBProblem(
        0.1 * I2,
        lambda x, a: -(a[0] ** 2 + a[1] ** 2) / 2 - cos(2 * pi * x[0]) - cos(2 * pi * x[1]),
        lambda x, a: a,
        extremum="inf",
        maximizer=lambda x, value, gradient, hessian: -gradient,
        **others,
    )


@both_spaces
@pytest.mark.parametrize("sides", [[Periodic([1, 0]), Periodic([0, 1])], [Neumann()]])
def test_the_long_run_cost_is_a_mathieu_value(space, sides):
    solution = solve_ergodic(landscape(boundary=sides), Basis(square(0, 1, 12), space(3)))
    scale = 0.02 * pi**2
    assert solution.constant == pytest.approx(2 * scale * mathieu_a(0, 0.5 / scale), rel=1e-4)
    cells = Basis(solution.basis.mesh, ElementPolygonDG(3))
    u = cells.interpolant(solution)
    assert errors(cells, u, lambda x: 1 + 0 * x[0]).l2 == pytest.approx(
        errors(cells, u, lambda x: -1 + 0 * x[0]).l2, rel=1e-9
    )
    assert estimate(solution).max() < 0.01


def test_the_long_run_at_a_state_constraint():
    problem = HJBProblem(
        np.diag([0, 0.1]),
        lambda x, a: -(1 + x[0] + x[1]),
        lambda x, a: [a, 0],
        controls=[-1, 1],
        extremum="inf",
        boundary=[StateConstraint("left"), StateConstraint("right"), Neumann()],
    )
    assert solve_ergodic(
        problem, Basis(square(0, 1, 6), ElementVemC1(3))
    ).constant == pytest.approx(1.5)


def test_the_average_cost_of_a_regulator():
    problem = HJBProblem(
        I2 / 8,
        lambda x, a: -(x**2 + a**2).sum(axis=0),
        lambda x, a: a,
        controls=ControlBox([-inf, -inf], [inf, inf]),
        extremum="inf",
        boundary=[Free()],
    )
    assert solve_ergodic(
        problem, Basis(square(-2, 2, 6), ElementVemC1(3))
    ).constant == pytest.approx(0.5, 1e-3)


def test_only_a_process_that_goes_on_has_a_long_run():
    basis, walls = (
        Basis(square(0, 1, 4), ElementVemC1(3)),
        LinearProblem(I2, -2, boundary=[Neumann()]),
    )
    assert pickle.loads(pickle.dumps(solve_ergodic(walls, basis))).constant == pytest.approx(2)
    assert solve_hjb(replace(walls, c=1), basis).constant is None
    for change, cause in (
        ({"c": 1}, "the discount"),
        ({"boundary": ()}, "u = g"),
        ({"obstacle": 0}, "the obstacle"),
        ({"boundary": [Neumann(absorption=1)]}, "absorption"),
    ):
        with pytest.raises(ValueError, match=f"no long run.*{cause}"):
            solve_ergodic(replace(walls, **change), basis)


def test_a_peak_of_the_obstacle_that_the_mesh_rounds_off():
    def tent(x):
        return np.maximum(1 - 10 * abs(x[0] - 0.5), 0)

    problem = LinearProblem(I2, 0, c=1, obstacle=tent, boundary=[Neumann()])
    with pytest.warns(AccuracyWarning, match=r"near \(0.5, "):
        solve_hjb(problem, Basis(square(0, 1, 10), ElementVemC1(3)))


def test_stopping_may_be_forbidden_in_places():
    forbidden = replace(CONTACT, obstacle=lambda x: np.where(np.hypot(*x) < 1.2, 0, -inf))
    solution = solve_hjb(forbidden, Basis(square(-1.5, 1.5, 16), ElementVemC1(3)))
    assert relative_l2(solution, lifted) < 2e-3
    assert solution.stopped([[0, 1.4], [0, 0]]).tolist() == [True, False]
