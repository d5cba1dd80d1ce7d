"""Problems with regimes, against closed forms and SciPy's collocation. Any warning fails a test."""

from dataclasses import replace

import numpy as np
import pytest
from numpy import cos, exp, inf, pi, sin
from scipy.integrate import solve_bvp, solve_ivp
from scipy.optimize import fsolve
from textbook import LINE, PLANE

from skfem_vem import Basis, ElementVemC1, Ellipse, MeshPolygon
from skfem_vem.hjb import (
    Box,
    ControlBox,
    Dirichlet,
    Free,
    HJBProblem,
    IsaacsProblem,
    LinearProblem,
    Neumann,
    RegimeProblem,
    solve_ergodic,
    solve_hjb,
    solve_parabolic,
    solve_to_tolerance,
)

UNIT = Box((0, 1))
RATES = np.array([[-1.0, 1], [3, -3]])
SLOW, FAST = LinearProblem(0.5, -1), LinearProblem(2, -1)


def require_within(solution, at, right, rtol=1e-3):
    error = np.abs(solution(at) - right).max()
    assert error <= solution.error + 1e-9
    assert solution.error <= 1.02 * rtol * np.abs(right).max()


@pytest.mark.parametrize(
    "name",
    ["A poverty trap", "Dividends at any rate", "An American put", "The time to invest"],
)
def test_identical_regimes_give_the_result_of_the_single_problem(name):
    case = (LINE | PLANE)[name]
    rates = [[0, 2, 0], [lambda x: 1 + np.tanh(x[0]), 0, 5], [1, 1, 0]]
    single = case.solved(scheme="monotone")
    coupled = replace(case, problem=RegimeProblem([case.problem] * 3, rates)).solved()
    for regime in coupled:
        assert regime(case.at) == pytest.approx(single(case.at), abs=single.error / 10)
        assert regime(case.at) == pytest.approx(coupled[0](case.at), abs=single.error / 100)
    assert coupled.error == pytest.approx(single.error, rel=0.5)


def test_each_regime_has_its_own_coefficients_and_conditions():
    def rate(x):
        return 4 * x[0] ** 2

    def equations(x, y):
        u, v, du, dv = y
        return du, dv, (-1 - rate([x]) * (v - u)) / 0.5, (-dv + v - x - 2 * (u - v)) / 0.1

    problems = [
        LinearProblem(0.5, -1, g=lambda x: x[0]),
        LinearProblem(0.1, lambda x: -x[0], 1, 1, boundary=[Dirichlet(2, "left"), Neumann(0.5)]),
    ]
    right = solve_bvp(
        equations,
        lambda left, right: [left[0], right[0] - 1, left[1] - 2, right[3] - 0.5],
        np.linspace(0, 1, 50),
        np.zeros((4, 50)),
        tol=1e-8,
    )
    at = np.array([0.1, 0.5, 1])
    solution = solve_to_tolerance(RegimeProblem(problems, [[0, rate], [2, 0]]), UNIT, at=at)
    require_within(solution, at, right.sol(at)[:2])


@pytest.mark.parametrize(
    ("domain", "rtol"), [(UNIT, 1e-5), (Ellipse(), 1e-3), (Box(*[(0, 1)] * 3), 1e-2)]
)
def test_a_manufactured_pair_in_each_dimension(domain, rtol):
    dimension = 2 if isinstance(domain, Ellipse) else len(domain.intervals)

    def right(x):
        return np.array([sin(2 * x.sum(axis=0)), cos(2 * x.sum(axis=0))])

    def regime(i):
        def f(x):
            laplacian = -4 * dimension * right(x)[i]
            best = np.maximum(laplacian, (2 + i) * laplacian)
            return best - right(x)[i] + np.tensordot(RATES[i], right(x), 1)

        return HJBProblem(
            lambda x, a: a, lambda x, a: f(x), c=1, g=lambda x: right(x)[i], controls=[1, 2 + i]
        )

    at = np.array([[0.3, 0.6]] * dimension)
    problem = RegimeProblem([regime(0), regime(1)], RATES)
    require_within(solve_to_tolerance(problem, domain, rtol, at=at), at, right(at), rtol)


def regulator(price, noise):
    return HJBProblem(
        noise,
        lambda x, a: -(x[0] ** 2) - price * a[0] ** 2,
        lambda x, a: a[0],
        1,
        controls=ControlBox(-inf, inf),
        extremum="inf",
        boundary=[Free()],
    )


def test_fast_switching_costs_no_more_steps():
    prices, noises, steps = np.array([0.2, 5]), np.array([0.05, 0.2]), []
    for speed in (1, 1e3, 1e6, 1e9):
        rates = speed * RATES
        problem = RegimeProblem(list(map(regulator, prices, noises)), rates)
        solution = solve_to_tolerance(problem, Box((-5, 5)), at=[0, 1])
        near = min(speed, 1e6) * RATES  # Beyond that the reference would suffer from rounding.
        gains = fsolve(
            lambda p, q=near: np.linalg.solve(np.eye(2) - q, 1 - p**2 / prices) - p, [1, 1]
        )
        constants = np.linalg.solve(np.eye(2) - near, 2 * noises * gains)
        require_within(solution, [0, 1], np.c_[constants, constants + gains])
        steps.append(solution.iterations)
    assert max(steps) <= steps[0] + 1


@pytest.mark.parametrize("speed", [1, 1e6])
@pytest.mark.parametrize("dimension", [1, 2])
def test_in_time_each_regime_has_its_own_start(dimension, speed):
    def mode(x):
        return sin(pi * x).prod(axis=0)

    problem = RegimeProblem([LinearProblem(0.02), LinearProblem(0.1)], speed * RATES)
    domain, at = Box(*[(0, 1)] * dimension), np.full((dimension, 1), 0.5)
    solution = solve_to_tolerance(problem, domain, at=at, start=[mode, 0], times=(0, 0.3, 1))
    generator = speed * RATES - dimension * pi**2 * np.diag([0.02, 0.1])
    rates, modes = np.linalg.eig(generator)
    for time in (0.3, 1):
        right = modes @ (exp(time * rates) * np.linalg.solve(modes, [1, 0]))
        require_within(solution.at_time(time), at, right[:, None])


def test_a_start_that_can_be_called_is_no_list():
    problem = RegimeProblem([LinearProblem(1, boundary=[Neumann()])] * 2, np.zeros((2, 2)))
    start = np.polynomial.Polynomial([1, 4])
    require_within(solve_to_tolerance(problem, UNIT, start=start, times=(0, 1)), 0.5, [3, 3])


def test_the_rates_may_change_in_time():
    def problem(t):
        return RegimeProblem([LinearProblem(0.02), LinearProblem(0.1)], t * RATES)

    def equations(t, u):
        return (t * RATES - pi**2 * np.diag([0.02, 0.1])) @ u

    right = solve_ivp(equations, (0, 1), [1, 1], rtol=1e-10, atol=1e-12).y[:, -1]
    solution = solve_to_tolerance(
        problem, UNIT, at=0.5, start=lambda x: sin(pi * x[0]), times=(0, 1)
    )
    require_within(solution, 0.5, right)


def test_one_regime_may_stop_and_another_need_not():
    """Regime 0 stops at once. Regime 1 would never end, if it did not switch to that."""
    stopper = LinearProblem(0.1, 1, obstacle=lambda x: cos(pi * x[0]) / 2, boundary=[Neumann()])
    waiter = LinearProblem(0.1, 1, boundary=[Neumann()])
    at = np.array([0, 0.3, 1])
    solution = solve_to_tolerance(RegimeProblem([stopper, waiter], [[0, 0], [2, 0]]), UNIT, at=at)
    require_within(solution, at, [cos(pi * at) / 2, cos(pi * at) / (2 + 0.1 * pi**2) - 0.5])
    assert solution.stopped(at).tolist() == [[True] * 3, [False] * 3]


def test_a_game_beside_a_control_problem():
    game = IsaacsProblem(lambda x, a, b: a + b, -1, controls=[0.25, 1], opposing=[0, 0.25])
    control = HJBProblem(lambda x, a: a, -1, controls=[2, 3])
    found = solve_to_tolerance(RegimeProblem([game, control], RATES), UNIT, at=0.5)
    right = solve_to_tolerance(RegimeProblem([SLOW, FAST], RATES), UNIT, 1e-6, at=0.5)
    require_within(found, 0.5, right(0.5))


def test_the_long_run_has_one_constant():
    def queue(cost):
        return LinearProblem(0.5, lambda x: -cost * x[0], -1, boundary=[Neumann()])

    problem = RegimeProblem([queue(1), queue(5)], RATES)
    solution = solve_to_tolerance(problem, Box((0, 10)), ergodic=True)
    assert solution.constant == pytest.approx(0.5 * (0.75 * 1 + 0.25 * 5), rel=1e-3)


def test_the_solution_is_a_sequence():
    solution = solve_to_tolerance(RegimeProblem([SLOW, FAST], RATES), UNIT)
    first, second = solution
    assert len(solution) == 2
    assert (solution[0], solution[-1]) == (first, second)
    assert solution([0.2, 0.5, 0.7]).shape == (2, 3)
    assert solution.gradient([0.2, 0.5, 0.7]).shape == (2, 1, 3)
    assert len(solution.plot().get_legend().get_texts()) == 2
    with pytest.raises(IndexError):
        solution[2]
    with pytest.raises(TypeError, match=r"solution\[i\]"):
        solution.control(0.5)


def test_a_result_is_a_guess_for_the_next_problem():
    def solved(price, start=None):
        problem = RegimeProblem([regulator(price, 0.1), regulator(5, 0.1)], RATES)
        return solve_to_tolerance(problem, Box((-5, 5)), at=1, start=start)

    afresh = solved(0.21)
    assert solved(0.21, start=solved(0.2))(1) == pytest.approx(afresh(1), abs=afresh.error)


@pytest.mark.parametrize(
    ("problems", "rates", "kind", "message"),
    [
        ([SLOW, FAST], [[0, -1], [1, 0]], ValueError, r"rates\[0\]\[1\] must not be negative"),
        ([SLOW, FAST], [[0, 1], [lambda x: x[0] - 0.5, 0]], ValueError, r"\[1\]\[0\].*at x = "),
        ([SLOW, FAST], [[0, np.nan], [1, 0]], ValueError, "finite"),
        ([SLOW, FAST], [1, 1], ValueError, "2 × 2 table"),
        ([SLOW, FAST], np.ones((3, 3)), ValueError, "2 × 2 table"),
        ([], [], ValueError, "one problem for each regime"),
        ([SLOW, lambda t: FAST], RATES, TypeError, "function of t return the RegimeProblem"),
        ([regulator(1, 1), HJBProblem(1, controls=[0])], RATES, ValueError, "same extremum"),
        ([LinearProblem(1, -1, boundary=[Neumann()])] * 2, RATES, ValueError, "infinite"),
    ],
)
def test_bad_regimes_are_refused(problems, rates, kind, message):
    with pytest.raises(kind, match=message):
        solve_to_tolerance(RegimeProblem(problems, rates), UNIT)


@pytest.mark.parametrize(
    "solve",
    [
        solve_hjb,
        solve_ergodic,
        lambda problem, basis: solve_parabolic(problem, basis, 0, [0, 1]),
        lambda problem, basis: solve_to_tolerance(problem, basis.mesh, scheme="elements"),
    ],
)
def test_the_elements_point_to_the_chain(solve):
    basis = Basis(MeshPolygon.init_squares(2), ElementVemC1(2))
    with pytest.raises((TypeError, ValueError), match=r"solve_to_tolerance|monotone"):
        solve(RegimeProblem([SLOW, FAST], RATES), basis)
