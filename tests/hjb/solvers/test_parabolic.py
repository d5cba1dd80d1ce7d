import numpy as np
import pytest
from numpy import pi
from scipy.sparse.linalg import factorized
from support import HJB_SPACES, SINES, polynomial, voronoi

from skfem_vem import Basis, ElementVemC1, MeshPolygon, errors
from skfem_vem.hjb import (
    Free,
    HJBProblem,
    LinearProblem,
    Neumann,
    solve_hjb,
    solve_nondivergence,
    solve_parabolic,
)

SHAPE, SLOPE, BEND = polynomial(3)
BASIS = Basis(voronoi(16), ElementVemC1(3))


def exact(t):
    return lambda x: np.cos(3 * t) * SHAPE(x)


def problem(t, direction=1):
    """Its solution is a cubic at all times, so with k = 5 every error comes from the time steps."""

    def operator(x, a):
        return np.cos(3 * t) * ((1 + t) * BEND(x)[0, 0] + a * BEND(x)[1, 1] + SLOPE(x)[0] / 4)

    def f(x, a):
        return np.maximum(operator(x, 1), operator(x, 2)) + direction * 3 * np.sin(3 * t) * SHAPE(x)

    return HJBProblem(
        lambda x, a: [[1 + t, 0], [0, a]], f, b=[0.25, 0], g=exact(t), controls=[1, 2]
    )


@pytest.mark.parametrize("space", HJB_SPACES)
@pytest.mark.parametrize(("method", "order"), [("euler", 1), ("bdf2", 2)])
@pytest.mark.parametrize("grid", ["forward", "backward", "graded"])
@pytest.mark.slow
def test_orders_in_time(space, method, order, grid):
    basis, found = Basis(voronoi(4), space(5)), []
    for steps in (24, 48):
        times = np.linspace(0, 0.4, steps + 1)
        times = {"forward": times, "backward": times[::-1], "graded": times * (0.6 + times)}[grid]
        direction = -1 if grid == "backward" else 1
        last = solve_parabolic(
            lambda t, d=direction: problem(t, d), basis, exact(times[0]), times, method
        )
        found.append(errors(basis, last.u, exact(last.time)).l2)
    assert np.log2(found[0] / found[1]) == pytest.approx(order, abs=0.2)


HEAT = HJBProblem(lambda x, a: a * np.eye(2), 0, controls=[0.5, 1])


@pytest.mark.parametrize("space", HJB_SPACES)
@pytest.mark.parametrize("method", ["euler", "bdf2"])
@pytest.mark.parametrize("step", [1e-4, 1e-2, 1])
@pytest.mark.filterwarnings("ignore:The mesh does not resolve")
def test_stable_for_all_steps(space, method, step):
    basis, sizes = Basis(voronoi(64), space()), []

    def watch(state):
        sizes.append(errors(basis, state.u, 0).l2)

    def rough(x):
        return np.sign(np.sin(9 * x[0] + 13 * x[1] ** 2))

    solve_parabolic(HEAT, basis, rough, step * np.arange(21), method, callback=watch)
    assert max(sizes) < 1 and sizes[-1] < sizes[3]


@pytest.mark.parametrize("space", HJB_SPACES)
def test_many_tiny_steps_do_not_pile_up_the_error_in_space(space):
    basis = Basis(voronoi(64), space())

    def exact(x):
        return np.exp(-0.01 * pi**2) * SINES.value(x)

    few, many = (
        errors(
            basis, solve_parabolic(HEAT, basis, SINES.value, np.linspace(0, 0.01, n)).u, exact
        ).l2
        for n in (6, 101)
    )
    stationary = solve_nondivergence(basis, np.eye(2), lambda x: -2 * pi**2 * exact(x))
    assert many < 1.5 * few
    assert many < errors(basis, stationary.u, exact).l2


def test_the_steady_state_solves_the_stationary_problem():
    basis = Basis(voronoi(4), ElementVemC1(6))
    last = solve_parabolic(HJBProblem(HEAT.A, 1, g=SHAPE, controls=[1]), basis, 0, np.arange(12))
    assert last([0.5, 0.5]) == pytest.approx(
        solve_hjb(HJBProblem(HEAT.A, 1, g=SHAPE, controls=[1]), basis)([0.5, 0.5]), abs=1e-3
    )


def test_factorisations_are_reused():
    calls = []
    solve_parabolic(
        problem,
        BASIS,
        exact(0),
        np.linspace(0, 0.4, 30),
        solver=lambda A: calls.append(1) or factorized(A.tocsc()),
    )
    assert len(calls) <= 2


@pytest.mark.parametrize("stop", [0, 3, 5])
def test_a_run_goes_on_from_any_state(stop):
    times, states = np.linspace(0.3, 0, 7), []
    whole = solve_parabolic(problem, BASIS, exact(0.3), times, callback=states.append)
    resumed = solve_parabolic(problem, BASIS, states[stop], times)
    assert resumed.time == 0 and resumed.u == pytest.approx(whole.u, abs=1e-8)


@pytest.mark.parametrize("times", [[0], [0, 1, 1], [0, 2, 1], [0, np.nan]])
def test_bad_times(times):
    with pytest.raises(ValueError, match="only rise or only fall"):
        solve_parabolic(HEAT, BASIS, 0, times)


def test_short_first_steps_do_not_let_the_controls_exploit_a_kink():
    problem = HJBProblem(
        lambda x, a: a * np.eye(2), 0, controls=[0.02, 0.1], extremum="inf", boundary=[Neumann()]
    )

    def payoff(x):
        return np.maximum(x[0] - 0.47, 0)

    basis = Basis(MeshPolygon.init_tensor(np.linspace(0, 1, 13), [0, 0.5, 1]), ElementVemC1(3))
    last = solve_parabolic(problem, basis, payoff, 0.25 * np.linspace(0, 1, 41) ** 3)
    # The payoff is convex, so the least noise is best: Bachelier's formula.
    assert last([0.47, 0.5]) == pytest.approx(np.sqrt(0.01 / (2 * np.pi)), rel=0.01)


def test_a_source_that_dies_away_breaks_no_bound():
    def problem(t):
        return HJBProblem(np.eye(2), -np.exp(-5 * t), controls=[None], boundary=[Neumann()])

    basis = Basis(MeshPolygon.init_squares(2), ElementVemC1(3))
    last = solve_parabolic(problem, basis, 0, np.linspace(0, 1, 13) ** 1.5)
    assert last([0.5, 0.5]) == pytest.approx((1 - np.exp(-5)) / 5, rel=0.03)  # twelve steps


def spreading(controls, times, width=0.05, **options):
    """The error in the middle for u = |x| at the start, which the larger noise rounds."""
    x = width * np.sinh(np.linspace(-1, 1, 21) * np.arcsinh(8 / width))
    basis = Basis(MeshPolygon.init_tensor(x, [0, 1]), ElementVemC1(4))
    heat = HJBProblem(lambda x, a: a * np.eye(2), 0, controls=controls, boundary=[Neumann()])
    last = solve_parabolic(heat, basis, lambda x: abs(x[0]), times, "bdf3", **options)
    return last([0, 0.5]) * np.sqrt(pi) / 2 - 1


def test_bdf3_needs_few_steps_after_a_kink_if_they_grow_evenly():
    assert abs(spreading([1], np.linspace(0, 1, 13) ** 2)) < 5e-5


def test_bdf3_cancels_the_error_of_a_long_first_step():
    times, states = np.linspace(0, 1, 65) ** 2, []
    error = spreading([0.9, 1], times, width=2)
    assert abs(error) < 1e-4
    watched = spreading([0.9, 1], times, width=2, callback=states.append)
    assert [state.time for state in states] == times[1:].tolist()
    assert watched == pytest.approx(error, abs=1e-6)


@pytest.mark.parametrize("power", [1.5, 2])
def test_bdf3_is_of_third_order_on_graded_steps(power):
    basis = Basis(MeshPolygon.init_squares(2), ElementVemC1(3))

    def problem(t):
        return HJBProblem(np.eye(2), -3 * np.cos(3 * t), g=np.sin(3 * t), controls=[None])

    def error(steps):
        last = solve_parabolic(problem, basis, 0, np.linspace(0, 1, steps + 1) ** power, "bdf3")
        return abs(last([0.5, 0.5]) - np.sin(3))

    assert np.log2(error(32) / error(64)) > 2.8


def test_a_callback_may_change_what_a_coefficient_reads():
    basis, rate = Basis(MeshPolygon.init_squares(2), ElementVemC1(3)), [1.0]
    problem = HJBProblem(
        np.eye(2), lambda x, a: -a * rate[0], controls=[1, 2], boundary=[Neumann()]
    )
    last = solve_parabolic(
        problem, basis, 0, [0, 1, 2], "euler", callback=lambda state: rate.insert(0, 3.0)
    )
    assert last([0.5, 0.5]) == pytest.approx(2 + 6)


def test_a_diffusion_that_vanishes_in_a_tiny_region_gets_the_upwind_scheme():
    def diffusion(x):
        return np.multiply.outer(np.eye(2), np.hypot(x[0] - 0.7506, x[1] - 0.8302) > 0.006)

    basis = Basis(MeshPolygon.init_squares(24), ElementVemC1(3))
    steady = LinearProblem(diffusion, lambda x: -x[0], c=1, g=lambda x: x[0])
    last = solve_parabolic(steady, basis, steady.g, [0, 1])
    assert last.scheme == "upwind" and last([0.3, 0.5]) == pytest.approx(0.3)


def test_a_process_that_stops_at_once_does_not_leave_by_a_free_side():
    problem = LinearProblem(1, 1, c=1, obstacle=1, boundary=[Free()])
    basis = Basis(MeshPolygon.init_squares(4), ElementVemC1(3))
    assert solve_parabolic(problem, basis, 1, np.linspace(0, 1, 5))([0.5, 0.5]) == pytest.approx(1)
