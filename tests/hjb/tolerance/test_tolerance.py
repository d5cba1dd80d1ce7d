"""From a domain to an answer, with the elements. Any warning fails a test."""

import pickle
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from numpy import pi, sin
from problems import BROWNIAN, CASES, CENTRE, L_SHAPE, UNIT, rectangle
from support import turning

from skfem_vem import Ellipse, MeshPolygon
from skfem_vem.hjb import (
    AccuracyWarning,
    Dirichlet,
    LinearProblem,
    Neumann,
    Periodic,
    manufactured,
)
from skfem_vem.hjb import solve_to_tolerance as with_any_scheme

solve_to_tolerance = partial(with_any_scheme, scheme="elements")

I2 = np.eye(2)


def assert_honest(solution, error, allowed):
    assert error <= allowed and error <= 2 * solution.error <= 2 * allowed


@pytest.mark.parametrize(
    "name",
    [
        "Δu = −1 on the L",
        "Δu = 0 with a step in g",
        "Axes in units 1e4 apart",
        "Monge–Ampère, steep corner",
        "Steering in a disc, ε = 0.1",
        "A room with a door",
        "A membrane in contact",
    ],
)
def test_a_part_of_the_gallery(name):
    case = CASES[name]
    solution = solve_to_tolerance(case.problem, case.domain, at=case.at)
    assert_honest(solution, case.error(solution), 1e-3 * case.size(solution))


def test_a_result_is_refined_further_and_keeps_its_error():
    rough = solve_to_tolerance(BROWNIAN, UNIT, 1e-2, at=CENTRE)
    fine = solve_to_tolerance(BROWNIAN, UNIT, 1e-5, at=CENTRE, start=rough)
    assert_honest(fine, abs(fine(CENTRE) - 0.07367135), 1e-5 * 0.0737)
    assert rough.error > fine.error == pickle.loads(pickle.dumps(fine)).error


def test_the_start_of_another_problem_is_only_a_guess():
    other = solve_to_tolerance(LinearProblem(I2, -2), UNIT, 1e-2)
    assert solve_to_tolerance(BROWNIAN, UNIT, start=other)(CENTRE) == pytest.approx(0.07367, 1e-3)


@pytest.mark.slow
def test_the_error_of_the_time_steps_counts():
    def wave(x):
        return sin(pi * x[0]) * sin(pi * x[1])

    heat, right = LinearProblem(I2, 0), np.exp(-0.2 * pi**2)
    rough = solve_to_tolerance(heat, UNIT, 2e-2, at=CENTRE, start=wave, times=(0.1, 0))
    fine = solve_to_tolerance(heat, UNIT, 3e-3, at=CENTRE, start=rough, times=(0.1, 0))
    for last, rtol in ((rough, 2e-2), (fine, 3e-3)):
        assert_honest(last, abs(last(CENTRE) - right), rtol * right)


def test_periodic_sides_of_a_parallelogram_get_the_same_vertices():
    sides = [Periodic([1, 0]), Dirichlet(0, lambda x: x[1] < 1e-9), Neumann()]
    example = manufactured("sin(2*pi*x) * y**2 + 1", LinearProblem(I2, 0, boundary=sides))
    solution = solve_to_tolerance(example.problem, [[0, 1, 1.4, 0.4], [0, 0, 1, 1]])
    assert_honest(solution, example.errors(solution).l2, 1.1e-3)


def test_a_given_mesh_gets_vertices_at_the_ends_of_a_door():
    room = CASES["A room with a door"]
    solution = solve_to_tolerance(room.problem, MeshPolygon.init_triangles(3), 3e-3, at=CENTRE)
    assert_honest(solution, room.error(solution), 3e-3 * room.right)


def test_a_slanted_ellipse_and_a_point_on_it():
    ellipse = Ellipse((10, 1), (1, 2), 0.7)
    tip = np.array([1 + 10 * np.cos(0.7), 2 + 10 * np.sin(0.7)])
    solution = solve_to_tolerance(BROWNIAN, ellipse, at=np.c_[[1, 2], tip])
    assert_honest(solution, abs(solution([1, 2]) - 50 / 101), 1e-3 * 50 / 101)


def test_a_spent_budget_gives_the_best_solution_and_says_so():
    with pytest.warns(AccuracyWarning, match=r"more than 4000 unknowns.*estimated at.*near \("):
        solution = solve_to_tolerance(BROWNIAN, L_SHAPE, 1e-7, at=[-0.5, -0.5], max_unknowns=4000)
    assert abs(solution([-0.5, -0.5]) - 0.131053) < 2 * solution.error < 0.01


def test_a_corner_that_defeats_the_solver_is_warned_of():
    with pytest.warns(AccuracyWarning) as told:
        solve_to_tolerance(turning(least=0.01), L_SHAPE, at=[-0.5, -0.5], max_unknowns=8000)
    assert any("not reached" in str(warning.message) for warning in told)


def test_a_solution_of_zero():
    assert solve_to_tolerance(replace(BROWNIAN, f=0), rectangle(0, 2, 0, 1))([1, 0.5]) == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rtol": 0}, "rtol must"),
        ({"at": [2, 2]}, "outside"),
        ({"start": 0}, "needs times"),
        ({"times": (0, 1)}, "start must be"),
        ({"start": 0, "times": [0, 1.5, 1]}, "two different numbers"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        solve_to_tolerance(BROWNIAN, UNIT, **options)


@pytest.mark.slow
def test_a_source_that_acts_for_a_short_while():
    def problem(t):
        return LinearProblem(I2, -1 - (0.28 < t < 0.35), boundary=[Neumann()])

    last = solve_to_tolerance(problem, MeshPolygon(), 1e-2, at=CENTRE, start=0, times=(0, 1))
    assert last(CENTRE) == pytest.approx(1.07, rel=1e-2)


def test_a_jump_of_f_gets_a_line_of_the_mesh():
    problem = LinearProblem(
        I2, lambda x: -1.0 * (x[0] < 0.49), boundary=[Neumann(0, ["top", "bottom"])]
    )
    assert solve_to_tolerance(problem, UNIT, 1e-2)([0.9, 0.5]) == pytest.approx(0.012005, rel=1e-3)


def test_a_step_ends_where_the_data_jump():
    def problem(t):
        return LinearProblem(np.eye(2), -1.0 * (t < 0.37), c=1, boundary=[Neumann()])

    last = solve_to_tolerance(problem, [[0, 1, 1, 0], [0, 0, 1, 1]], start=0, times=(0, 1))
    error = abs(last([0.5, 0.5]) - np.exp(-0.63) + np.exp(-1))
    assert error < 2 * last.error < 4e-4
