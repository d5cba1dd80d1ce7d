"""The choice between the two schemes, and the check of one by the other. Warnings fail a test."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from problems import BROWNIAN, CASES, CENTRE, UNIT
from textbook import american_put, asian_call, lookback_put, regulator_that_stays, time_to_invest

from skfem_vem import Basis, ElementVemC1, Ellipse, MeshPolygon
from skfem_vem.hjb import (
    AccuracyWarning,
    Box,
    ControlBox,
    ConvergenceError,
    Dirichlet,
    Free,
    HJBProblem,
    LinearProblem,
    MongeAmpereProblem,
    Neumann,
    TimeStep,
    solve_ergodic,
    solve_hjb,
    solve_parabolic,
    solve_to_tolerance,
)
from skfem_vem.hjb.multilevel.cross_check import CoarseChain
from skfem_vem.hjb.multilevel.effort import OutOfWork
from skfem_vem.hjb.multilevel.task import Task
from skfem_vem.hjb.tolerance.run import MeshRun

STAYS = regulator_that_stays()


@pytest.mark.parametrize(("rtol", "is_chain"), [(1e-2, True), (1e-7, False)])
def test_the_chain_takes_loose_tolerances_and_the_elements_tight_ones(rtol, is_chain):
    def bump(x):
        return np.sin(3 * x[0]) * np.exp(x[1])

    problem = LinearProblem(1, lambda x: -8 * bump(x), g=bump)
    first, second = (solve_to_tolerance(problem, UNIT, rtol, at=[0.3, 0.6]) for _ in range(2))
    assert (first.scheme == "monotone") == is_chain
    assert abs(first([0.3, 0.6]) - bump([0.3, 0.6])) <= first.error <= 1.5 * rtol
    assert np.array_equal(first.u, second.u)


def test_the_elements_take_over_where_a_free_side_troubles_the_chain():
    case = CASES["A regulator with noise in y alone and Free sides"]
    assert case.relative_error(case.solved()) < 1e-9


def test_a_graded_mesh_shows_both_schemes_a_narrow_feature():
    def source(x):
        return -np.exp(-((x[0] - 0.43) ** 2 + (x[1] - 0.61) ** 2) / 2e-6) / (2e-6 * np.pi)

    steps = 2.0 ** -np.arange(2, 11)
    lines = (
        np.unique(np.r_[0, 1, centre, centre - steps, centre + steps]) for centre in (0.43, 0.61)
    )
    mesh, waves = MeshPolygon.init_tensor(*lines), np.pi * np.arange(1, 40)
    # This is Green's function of the square.
    terms = np.sinh(0.2 * waves) * np.sinh(0.39 * waves) / (waves * np.sinh(waves))
    right = 2 * (np.sin(0.43 * waves) * np.sin(0.5 * waves)) @ terms
    for scheme in ("auto", "monotone"):
        solution = solve_to_tolerance(
            LinearProblem(1, source), mesh, 2e-2, at=[0.5, 0.2], scheme=scheme
        )
        assert solution([0.5, 0.2]) == pytest.approx(right, rel=2e-2)


def test_a_wrong_root_of_the_elements_gives_way_to_the_chain():
    mesh = MeshPolygon.init_voronoi(30, Ellipse())
    solution = solve_to_tolerance(STAYS.problem, mesh, 3e-2, at=STAYS.at)
    assert solution.scheme == "monotone" and STAYS.relative_error(solution) < 3e-2


def test_a_wrong_root_is_warned_of_if_the_elements_were_asked_for():
    basis = Basis(MeshPolygon.init_voronoi(30, Ellipse()), ElementVemC1(3))
    leaving = basis.interpolant(lambda x: (1 - x[0] ** 2 - x[1] ** 2) / 2, np.negative)
    with pytest.warns(AccuracyWarning, match="may have found a wrong solution"):
        wrong = solve_hjb(STAYS.problem, basis, initial=leaving)
    with pytest.warns(AccuracyWarning, match="may have found a wrong solution"):
        STAYS.solved(scheme="elements", start=wrong)


def test_time_steps_and_the_long_run_are_checked_too():
    """Each result is right and passes, and is then presented as that of another problem."""
    problem = HJBProblem(
        0.1,
        lambda x, a: a[0] ** 2 + x[0],
        lambda x, a: [a[0], 0],
        controls=ControlBox(-1, 1),
        boundary=[Neumann()],
    )
    other = replace(problem, f=lambda x, a: problem.f(x, a) + 0.2)
    basis = Basis(MeshPolygon.init_squares(4), ElementVemC1(3))
    last = solve_parabolic(problem, basis, 0, np.linspace(0, 1, 9), scheme="upwind")
    findings = []
    CoarseChain(Task(other, basis.mesh, (0, 1), 0)).check(last, findings)
    CoarseChain(Task(other, basis.mesh, ergodic=True)).check(
        solve_ergodic(problem, basis), findings
    )
    assert "the elements give" in findings[0].message and "Their constant" in findings[1].message


def test_wild_values_of_the_elements_in_a_free_corner_are_warned_of():
    case = asian_call()
    basis = Basis(
        MeshPolygon.init_tensor(np.linspace(0, 14, 7), np.linspace(0, 6, 7)), ElementVemC1(3)
    )
    with pytest.warns(AccuracyWarning) as told:
        solve_parabolic(case.problem, basis, case.start, np.linspace(1, 0, 21))
    assert any("and the monotone scheme" in str(warning.message) for warning in told)


def toll(x, a):
    return 1 - 2 * a


def speed(x, a):
    return a


def test_a_value_of_the_chain_that_a_free_side_spoils_is_warned_of_when_it_is_asked_for():
    """The best control runs to the right for ever, which the side does not let it do."""
    runner = HJBProblem(0, toll, speed, 1, controls=[0, 1], boundary=[Free()])
    solution = solve_to_tolerance(runner, Box((0, 50)), at=[1])
    assert solution(1) == pytest.approx(1, rel=1e-3)
    for found in (solution, pickle.loads(pickle.dumps(solution))):
        with pytest.warns(AccuracyWarning, match=r"value at \(50\) may be off"):
            found([1, 50])


def test_the_elements_stop_beside_a_free_side_when_they_start_from_a_solution():
    case = time_to_invest()
    lines = [20 * np.linspace(0, 1, count) ** 2 for count in (7, 13)]
    coarse, fine = (Basis(MeshPolygon.init_tensor(x, x), ElementVemC1(3)) for x in lines)
    with pytest.warns(AccuracyWarning):
        solution = solve_hjb(case.problem, fine, initial=solve_hjb(case.problem, coarse))
    assert case.relative_error(solution) < 2e-2


@pytest.mark.parametrize("is_crossed", [False, True])
def test_a_failure_blames_a_free_side_only_if_the_process_crosses_it(is_crossed):
    problem = HJBProblem(
        np.diag([0.01, 0.01 * is_crossed]),
        lambda x, a: -1 - a[0] ** 2 - np.sin(9 * x[0]) ** 2,
        lambda x, a: [a[0], 0],
        controls=ControlBox(-2, 2),
        extremum="inf",
        boundary=[Dirichlet(0, ["left", "right"]), Free()],
    )
    basis = Basis(MeshPolygon.init_squares(4).with_defaults(), ElementVemC1(3))
    with pytest.raises(ConvergenceError, match="monotone scheme") as caught:
        solve_hjb(problem, basis, max_iterations=2)
    assert ("Free side" in str(caught.value)) == is_crossed
    assert "must leave" not in str(caught.value)


@pytest.mark.parametrize("case", [american_put(), lookback_put()], ids=["line", "plane"])
def test_when_the_time_is_up_there_is_a_result_and_a_warning(case):
    with pytest.warns(AccuracyWarning, match="time is up. There is no estimate"):
        solution = case.solved(max_seconds=1e-9)
    assert solution.error == np.inf and case.relative_error(solution) < 0.2


def test_the_elements_finish_one_round_before_the_time_counts():
    with pytest.warns(AccuracyWarning, match="time is up. The error is estimated"):
        solution = CASES["A room with a door"].solved(
            max_seconds=1e-9, scheme="elements", rtol=1e-5
        )
    assert abs(solution(CENTRE) - 0.73614) < 0.1


def test_a_result_that_the_time_left_unchecked_is_warned_of():
    with pytest.warns(AccuracyWarning, match="time"):
        STAYS.solved(scheme="elements", max_seconds=1e-9)


def test_a_start_without_an_estimate_is_warned_of():
    with pytest.warns(AccuracyWarning):
        rough = american_put().solved(times=(1, 0.5), max_seconds=1e-9)
    with pytest.warns(AccuracyWarning, match="error is unknown"):
        assert american_put().solved(times=(0.5, 0), start=rough).error == np.inf


@pytest.mark.parametrize("distance", [np.hypot, np.vectorize(math.hypot, otypes=[object])])
def test_a_load_that_is_singular_at_a_node_is_left_to_the_elements(distance):
    problem = LinearProblem(1, lambda x: np.array(-1 / distance(*(x - 0.5)), dtype=float))
    assert solve_to_tolerance(problem, UNIT, 1e-2, at=[0.25, 0.5])([0.25, 0.5]) > 0.1


def test_rewards_that_grow_too_fast_are_warned_of_whichever_scheme_gives_the_number():
    problem = HJBProblem(1, lambda x, a: a - 1, c=-30, controls=[0, 1])
    with pytest.warns(AccuracyWarning, match="may be infinite"):
        solve_to_tolerance(problem, UNIT, 1e-2, at=CENTRE)


def test_a_result_of_the_chain_serves_wherever_one_of_the_elements_did():
    def bump(x):
        return np.sin(np.pi * x).prod(axis=0)

    heat = LinearProblem(0.05)
    last = solve_to_tolerance(heat, UNIT, 1e-2, start=bump, times=(0, 0.5))
    assert last.scheme == "monotone" and isinstance(pickle.loads(pickle.dumps(last)), TimeStep)
    assert last.basis.interpolate(last.u).hess.shape[:2] == (2, 2)
    later = solve_parabolic(heat, last.basis, last, [0.5, 0.55, 0.6])
    assert later(CENTRE) == pytest.approx(np.exp(-0.06 * np.pi**2), rel=1e-2)
    again = solve_hjb(BROWNIAN, last.basis, initial=last)
    assert again(CENTRE) == pytest.approx(0.07367, rel=1e-2)


@pytest.mark.parametrize("seconds", [0, -1, np.nan, "1"])
def test_max_seconds_must_be_positive(seconds):
    with pytest.raises(ValueError, match="max_seconds"):
        solve_to_tolerance(BROWNIAN, UNIT, max_seconds=seconds)


def test_time_steps_on_a_mesh_go_on_from_a_result_of_the_chain():
    def bump(x):
        return np.sin(np.pi * x).prod(axis=0)

    heat, basis = LinearProblem(0.05), Basis(MeshPolygon.init_squares(4), ElementVemC1(4))
    halfway = solve_to_tolerance(heat, UNIT, start=bump, times=(0, 0.5), scheme="monotone")
    last = solve_parabolic(heat, basis, halfway, np.linspace(0, 1, 41))
    exact = solve_parabolic(
        heat, basis, lambda x: np.exp(-0.05 * np.pi**2) * bump(x), np.linspace(0.5, 1, 21)
    )
    assert last(CENTRE) == pytest.approx(exact(CENTRE), abs=halfway.error)


@pytest.mark.slow
def test_the_estimate_covers_the_regularisation_of_a_degenerate_monge_ampere_problem():
    crease = MongeAmpereProblem(0, lambda x: abs(x[0]))
    solution = solve_to_tolerance(crease, Box((-1, 1), (-1, 1)), 2e-2, at=[[0, 0.5], [0, 0.3]])
    assert np.abs(solution([[0, 0.5], [0, 0.3]]) - [0, 0.5]).max() <= solution.error <= 1e-2


ENDS = [Neumann(where=["top", "bottom"]), Dirichlet(lambda x: x[0])]
SLOWER_THAN_FIRST_ORDER = {
    "a load that is infinite on a line": (
        LinearProblem(1, lambda x: -(abs(x[0] - 0.5) ** -0.5), boundary=ENDS),
        0.25 + 4 / 3 * (0.5**1.5 - 0.25**1.5),
        1e-2,
    ),
    "an exit at which the noise vanishes": (
        LinearProblem(lambda x: [[x[0], 0], [0, 0.1]], 0, [0.6, 0], boundary=ENDS),
        0.25**0.4,
        5e-2,
    ),
}


@pytest.mark.parametrize("name", SLOWER_THAN_FIRST_ORDER)
def test_the_elements_estimate_follows_an_error_that_falls_slowly(name):
    problem, right, rtol = SLOWER_THAN_FIRST_ORDER[name]
    solution = solve_to_tolerance(problem, UNIT, rtol, at=[0.25, 0.5], scheme="elements")
    assert abs(solution([0.25, 0.5]) - right) <= min(rtol * right, 1.2 * solution.error)


def test_an_interrupted_round_is_repeated_with_the_same_estimate():
    def estimate(limits):
        run = MeshRun(Task(LinearProblem(1, -1), UNIT), None, 1e-2, 1e5)
        run.advance()
        for run.effort.limit in limits:
            with pytest.raises(OutOfWork):
                run.advance()
        run.effort.limit = np.inf
        run.advance()
        return run.best.error, run.effort.spent

    error, work = estimate([])
    assert estimate([work - 1])[0] == pytest.approx(error)


def test_a_call_that_is_cut_short_returns_no_worse_result_than_its_start():
    problem = LinearProblem(1, -1)
    first = solve_to_tolerance(problem, UNIT)
    with pytest.warns(AccuracyWarning, match="the time is up"):
        again = solve_to_tolerance(problem, UNIT, 1e-6, start=first, max_seconds=1e-6)
    assert again is not first and again.error <= first.error < 1e-4
    assert solve_to_tolerance(problem, UNIT, 1e-2, start=first, max_seconds=1e-6).error < 1e-4


def test_a_start_that_is_rougher_than_the_tolerance_is_warned_of():
    heat, line = LinearProblem(1, -1), Box((0, 1))
    rough = solve_to_tolerance(heat, line, 0.1, start=0, times=(0, 0.1))
    solve_to_tolerance(heat, line, 0.1, start=rough, times=(0.1, 0.2))
    with pytest.warns(AccuracyWarning, match="start has a relative error"):
        solve_to_tolerance(heat, line, rough.error, start=rough, times=(0.1, 0.2))
