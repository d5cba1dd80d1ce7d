"""The one call with the monotone scheme, against closed forms. Any warning fails a test."""

import warnings

import numpy as np
import pytest
import shapely
from numpy import cos, cosh, exp, inf, pi, sin, sinh, sqrt
from problems import LANDSCAPE, LANDSCAPE_CONSTANT, Case
from scipy.optimize import brentq
from scipy.special import hyp2f1
from textbook import DEFAULT_THRESHOLD, HEADING, LINE, black_scholes, call_price, least_time

from skfem_vem import Basis, ElementVemC1, Ellipse, MeshPolygon
from skfem_vem.hjb import (
    AccuracyWarning,
    Box,
    ControlBox,
    Dirichlet,
    Free,
    HJBProblem,
    IsaacsProblem,
    LinearProblem,
    MongeAmpereProblem,
    Neumann,
    Periodic,
    StateConstraint,
    solve_ergodic,
    solve_hjb,
    solve_to_tolerance,
)

UNIT, SQUARE, CUBE = (Box(*[(0, 1)] * dimension) for dimension in (1, 2, 3))
BROWNIAN = LinearProblem(1, -1)


def case(problem, domain, value, at, **others):
    at = np.array(at, dtype=float)
    return Case(problem, domain, value(at) if callable(value) else value, at, **others)


def wave(x):
    return sin(2 * pi * x.sum(axis=0))


def merton(x):
    return -625 / x[0]


def call(x):
    return np.maximum(x[0] - 100, 0)


def reflected_at_a_cost():
    """Pushes in either direction cost their size, and keep the state within two barriers."""
    barrier = brentq(lambda x: 2 * x - sqrt(2) * np.tanh(sqrt(2) * x) - 1, 0.1, 5)
    problem = HJBProblem(
        A=0.5,
        b=lambda x, a: a[0] - a[1],
        c=1,
        f=lambda x, a: -(x[0] ** 2) - a[0] - a[1],
        controls=ControlBox([0, 0], [inf, inf]),
        extremum="inf",
        boundary=[Neumann(1)],
    )
    return case(problem, Box((-5, 5)), [1 - 1 / cosh(sqrt(2) * barrier)], [[0]])


def robust_regulator():
    gain = (sqrt(0.25 + 3) - 0.5) / 1.5
    game = IsaacsProblem(
        A=0,
        b=lambda x, disturbance, force: force[0] + disturbance[0],
        c=0.5,
        f=lambda x, disturbance, force: 4 * disturbance[0] ** 2 - force[0] ** 2 - x[0] ** 2,
        g=lambda x: gain * x[0] ** 2,
        controls=ControlBox(-1, 1),
        opposing=ControlBox(-inf, inf),
    )
    return case(game, Box((-2, 2)), game.g, [[0.5, 1]], rtol=1e-2)


THIN_WALL = shapely.LineString([(0.4, -0.1), (0.6, 0.8)]).buffer(1e-4, cap_style="flat")
CASES = LINE | {
    "a boundary layer": case(
        LinearProblem(1e-4, -1, 1), UNIT, lambda x: 1 - x[0] - exp(-1e4 * x[0]), [[1e-4, 0.5]]
    ),
    "absorption": case(
        LinearProblem(1, c=1, boundary=[Neumann(1, "left", absorption=2), Neumann()]),
        UNIT,
        lambda x: cosh(1 - x[0]) / (sinh(1) + 2 * cosh(1)),
        [[0, 0.5]],
        rtol=1e-6,
    ),
    "a ring": case(
        LinearProblem(
            0.1,
            lambda x: 2 * pi * cos(2 * pi * x[0]) - (0.4 * pi**2 + 1) * wave(x),
            1,
            1,
            boundary=[Periodic([1])],
        ),
        UNIT,
        wave,
        [[0, 0.13, 0.7, 1]],
    ),
    "a load that is infinite on a side": case(
        LinearProblem(1, lambda x: np.log(x[0])),
        UNIT,
        lambda x: x[0] ** 2 * (np.log(x[0]) / 2 - 0.75) + 0.75 * x[0],
        [[0.5]],
    ),
    "two unbounded controls": case(
        HJBProblem(
            lambda x, a: 0.02 * (a[0] * x[0]) ** 2,
            lambda x, a: 1 / (a[1] * x[0]),
            lambda x, a: (0.02 + 0.04 * a[0] - a[1]) * x[0],
            0.05,
            merton,
            ControlBox([-inf, 0], [inf, inf]),
        ),
        Box((0.1, 10)),
        merton,
        [[1, 3]],
    ),
    "a maximizer alone": case(
        HJBProblem(
            0,
            -1,
            lambda x, a: a,
            extremum="inf",
            maximizer=lambda x, u, gradient, hessian: np.where(gradient[0] > 0, -1.0, 1.0),
        ),
        UNIT,
        [0.2, 0.5, 0.1],
        [[0.2, 0.5, 0.9]],
    ),
    "a bound that depends on the state": case(
        HJBProblem(
            0, -1, lambda x, a: a[0], controls=ControlBox(0, lambda x: x[0]), extremum="inf"
        ),
        Box((1, 5)),
        lambda x: np.log(5 / x[0]),
        [[1.5, 3]],
    ),
    "singular control both ways": reflected_at_a_cost(),
    "a game with two boxes": robust_regulator(),
    "a game in which both may stop": case(
        IsaacsProblem(
            1,
            controls=[None],
            opposing=[None],
            obstacle=lambda x: 1 - 8 * abs(x[0] - 0.25),
            opposing_obstacle=lambda x: np.where(x[0] > 0.5, 8 * abs(x[0] - 0.75) - 1, 5),
        ),
        UNIT,
        [0.5, 0, -0.4],
        [[0.125, 0.5, 0.6]],
    ),
    "a call to five digits": case(
        black_scholes(0.2, 0.06, 0.06),
        Box((0, 600)),
        lambda x: call_price(x[0], 100, 0.2, 0.06, 1),
        [[90, 100]],
        start=call,
        times=(1, 0),
        rtol=1e-5,
    ),
    "uncertain volatility": case(
        HJBProblem(
            lambda x, a: (a[0] * x[0]) ** 2 / 2, controls=ControlBox(0.1, 0.3), boundary=[Free()]
        ),
        Box((0, 500)),
        lambda x: call_price(x[0], 100, 0.3, 0, 1),
        [[100]],
        start=call,
        times=(1, 0),
    ),
    "a noise that jumps in time": case(
        lambda t: LinearProblem(0.2 if t > 0.3 else 0.1),
        UNIT,
        [exp(-0.17 * pi**2)],
        [[0.5]],
        start=lambda x: sin(pi * x[0]),
        times=(0, 1),
        rtol=3e-2,
    ),
    "two turns of a rotation": case(
        LinearProblem(0, b=lambda x: [-x[1], x[0]], boundary=[Free()]),
        Box((-2, 2), (-2, 2)),
        [1.5],
        [[0.5], [0]],
        start=lambda x: 1 + x[0],
        times=(0, 4 * pi),
        rtol=3e-2,
    ),
    "oblique reflection on a circle": case(
        LinearProblem(
            1,
            lambda x: 2 - x[0] ** 2 - x[1],
            c=1,
            boundary=[
                Neumann(
                    lambda x: 2 * x[0] * (x[0] - x[1]) + x[0] + x[1],
                    direction=lambda x: [x[0] - x[1], x[0] + x[1]],
                )
            ],
        ),
        Ellipse(),
        lambda x: x[0] ** 2 + x[1],
        [[0, 0.5, 1], [0.3, 0.5, 0]],
        rtol=1e-2,
    ),
    "correlated noise on a torus": case(
        LinearProblem(
            [[1, 0.4], [0.4, 1]],
            lambda x: -(11.2 * pi**2 + 1) * wave(x),
            c=1,
            boundary=[Periodic([1, 0]), Periodic([0, 1])],
        ),
        SQUARE,
        wave,
        [[0, 0.1], [0.25, 0.3]],
        rtol=1e-2,
    ),
    "slanted periodic sides": case(
        LinearProblem(
            1,
            lambda x: -4 * pi**2 * wave(x[:1]),
            g=lambda x: wave(x[:1]),
            boundary=[Periodic([1, 0])],
        ),
        [[0, 1, 1.5, 0.5], [0, 0, 1, 1]],
        lambda x: wave(x[:1]),
        [[0.25, 0.7], [0.5, 0.5]],
        rtol=3e-2,
    ),
    "round a thin slanted wall": case(
        least_time(lambda x: 1, lambda x: x[0] < 1e-9),
        shapely.box(0, 0, 1, 1) - THIN_WALL,
        [0.6 + np.hypot(0.2, 0.6)],
        [[0.8], [0.2]],
        rtol=3e-2,
    ),
    "the names of a mesh": case(
        LinearProblem(1, boundary=[Dirichlet(0, "left"), Neumann(2, "right"), Neumann()]),
        MeshPolygon.init_voronoi(9).with_defaults(),
        lambda x: 2 * x[0],
        [[0.3], [0.6]],
    ),
    "ruin, with an unbounded investment on a generous domain": case(
        HJBProblem(
            A=lambda x, a: 4.5 + 0.02 * a[0] ** 2,
            b=lambda x, a: 1 + 0.06 * a[0],
            controls=ControlBox(-inf, inf),
            extremum="inf",
            boundary=[Dirichlet(1, "left"), Dirichlet(0)],
        ),
        Box((0, 500)),
        lambda x: exp(-(1 + sqrt(1.81)) / 9 * x[0]),
        [[20]],
    ),
    "a target that is smaller than a cell": case(
        HJBProblem(
            0,
            -1,
            lambda x, a: [2 * a[0], 2 * a[1]],
            controls=[(i, j) for i in (-1, 0, 1) for j in (-1, 0, 1)],
            extremum="inf",
            obstacle=lambda x: np.where(np.maximum(abs(x[0] - 3), abs(x[1] + 4)) <= 1, 0, inf),
            boundary=[StateConstraint()],
        ),
        Box((-50, 50), (-50, 50)),
        [13],
        [[30], [10]],
        rtol=1e-2,
    ),
    "a corner in which only switching stays inside": case(
        HJBProblem(
            0,
            lambda x, a: -x[0] - x[1],
            lambda x, a: [0.2 - a[0], 0.3 - a[1]],
            0.1,
            controls=[(1, 0), (0, 1), (0, 0)],
            extremum="inf",
            boundary=[StateConstraint()],
        ),
        Box((0, 20), (0, 20)),
        lambda x: 10 * x.sum(axis=0) - 50 * (1 - exp(-x.sum(axis=0) / 5)),
        [[4, 20], [3, 20]],
        rtol=1e-2,
    ),
    "a steep penalty at the end": case(
        HJBProblem(
            0,
            lambda x, v: -(v[0] ** 2),
            lambda x, v: -v[0],
            maximizer=lambda x, u, gradient, hessian: gradient / 2,
            extremum="inf",
            boundary=[StateConstraint()],
        ),
        Box((0, 2)),
        [1 / 1.001],
        [[1]],
        start=lambda x: 1000 * x[0] ** 2,
        times=(1, 0),
        rtol=1e-1,
    ),
    "a cube": case(BROWNIAN, CUBE, [0.0562128], [[0.5]] * 3),
    "a cube that reflects": case(
        LinearProblem(
            1, lambda x: -(3 * pi**2 + 1) * cos(pi * x).prod(0), c=1, boundary=[Neumann()]
        ),
        CUBE,
        [sqrt(0.5)],
        [[0], [0], [0.25]],
    ),
    "a car whose heading is periodic": case(
        HJBProblem(
            0,
            -1,
            lambda x, turn: [cos(x[2]), sin(x[2]), turn],
            controls=[-1, 0, 1],
            extremum="inf",
            boundary=[Periodic([0, 0, 2 * pi])],
        ),
        Box((-1, 1), (-3, 3), (0, 2 * pi)),
        [1],
        [[0]] * 3,
        rtol=1e-2,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_error_is_within_the_tolerance_and_the_estimate(name):
    known = CASES[name]
    solution = known.solved(scheme="monotone")
    assert solution.scheme == "monotone"
    error = known.error(solution) - known.known_to
    assert error <= min(known.rtol * known.size(solution), solution.error)


@pytest.mark.parametrize("drift", [0.5, 0.6, 0.7])
def test_an_error_that_the_grids_of_one_placement_share_is_found(drift):
    problem, at = LinearProblem(lambda x: x[0], b=drift, g=lambda x: x[0]), np.array([[0.1, 0.5]])
    solution = solve_to_tolerance(problem, UNIT, at=at)
    assert solution(at) == pytest.approx(at[0] ** (1 - drift), abs=1e-3 * 0.5 ** (1 - drift))


def test_singular_errors_of_opposite_signs_do_not_hide_each_other():
    problem = LinearProblem(lambda x: 1 - x[0] ** 2, b=lambda x: -1.6 * x[0], g=lambda x: x[0])
    x = np.array([-0.5, 0.4])
    right = x * hyp2f1(0.5, 0.8, 1.5, x * x) / hyp2f1(0.5, 0.8, 1.5, 1)
    solution = solve_to_tolerance(problem, Box((-1, 1)), 1e-2, at=[x])
    assert solution([x]) == pytest.approx(right, abs=1e-2 * abs(right[0]))


def test_a_singular_point_that_no_grid_resolves_is_warned_of():
    problem = LinearProblem(lambda x: x[0], b=0.9, g=lambda x: x[0])
    with pytest.warns(AccuracyWarning, match="not reached"):
        solve_to_tolerance(problem, UNIT, at=[[0.1, 0.5]])


@pytest.mark.parametrize(
    "distance", [lambda x: np.where(x == 0, 1, abs(x)), lambda x: np.maximum(abs(x), 1e-12)]
)
def test_a_singular_load_may_have_any_value_at_its_pole(distance):
    problem = LinearProblem(1, lambda x: -1 / sqrt(distance(x[0])))
    assert solve_to_tolerance(problem, Box((-1, 1)), at=[[0]])([[0]]) == pytest.approx(4 / 3, 1e-3)


@pytest.mark.parametrize("x", [1.15, 1.2])
def test_the_time_steps_are_checked_again_beside_a_kink_that_finer_grids_sharpen(x):
    problem = HJBProblem(0, b=lambda x, a: a, controls=[-1, 1], extremum="inf", boundary=[Free()])
    solution = solve_to_tolerance(
        problem, Box((-4, 4)), 1e-2, at=[[x]], start=lambda x: abs(x[0]), times=(1, 0)
    )
    assert solution([[x]]) == pytest.approx(x - 1, rel=1e-2)


@pytest.mark.parametrize("x", [-0.5, -0.4])
def test_a_moving_kink_gets_enough_time_steps_and_no_warning_of_far_sides(x):
    problem = HJBProblem(
        0, b=lambda x, a: a + 0.5, controls=[-1, 1], extremum="inf", boundary=[Free()]
    )
    solution = solve_to_tolerance(
        problem, Box((-4, 4)), at=[[x]], start=lambda x: 3 - abs(x[0]), times=(1, 0)
    )
    assert solution([[x]]) == pytest.approx(2 - abs(x + 0.5), rel=1e-3)


def test_a_free_side_that_the_drift_does_not_reach_in_time_is_not_warned_of():
    transport = LinearProblem(0, b=1, boundary=[Free()])
    solution = solve_to_tolerance(
        transport, Box((0, 4)), at=[[1, 2.5]], start=lambda x: sin(x[0]), times=(1, 0)
    )
    assert solution([[1, 2.5]]) == pytest.approx(sin([2, 3.5]), abs=1e-3)


@pytest.mark.parametrize("in_time", [False, True])
def test_a_reflection_that_pushes_the_process_to_a_free_side_is_warned_of(in_time):
    def plane(x):
        return 2 + x[0] + 3 * x[1]

    boundary = [Neumann(0, "bottom", direction=[3, -1]), Free()]
    problem = LinearProblem(0.05, lambda x: -plane(x), c=1, boundary=boundary)
    course = {"start": plane, "times": (1, 0)} if in_time else {}
    with pytest.warns(AccuracyWarning, match="reaches a Free side"):
        solve_to_tolerance(problem, SQUARE, 1e-2, at=[0.5, 0.2], scheme="monotone", **course)


def test_without_points_the_error_is_a_root_mean_square():
    solution, x = solve_to_tolerance(LinearProblem(0.01, -1, 1), UNIT), np.linspace(0, 1, 10**4)
    error = np.sqrt(np.mean((solution(x) - 1 + x + exp(-100 * x)) ** 2))
    assert error <= solution.error <= 1e-3


def test_extrapolation_does_not_overshoot_beside_a_jump():
    problem = LinearProblem(1, g=lambda x: np.arctan2(x[1], x[0]) / pi)
    solution = solve_to_tolerance(problem, Box((-1, 1), (0, 1)), scheme="monotone")
    assert solution([np.linspace(1e-4, 0.02, 200), np.zeros(200)]).min() > -0.02


def test_a_threshold_is_found_to_one_percent():
    x = np.linspace(0, 0.2, 20001)
    stopped = LINE["The default of a firm"].solved().stopped(x)
    assert x[stopped].max() == pytest.approx(DEFAULT_THRESHOLD, rel=1e-2)
    assert stopped[x < 0.99 * DEFAULT_THRESHOLD].all()


def test_a_put_is_not_stopped_where_it_is_worthless_anyway():
    def payoff(x):
        return np.maximum(40 - x[0], 0)

    put, x = black_scholes(0.2, 0.06, 0.06, obstacle=payoff), np.linspace(0, 400, 40001)
    solution = solve_to_tolerance(put, Box((0, 400)), at=[36])
    # One that never expires is exercised below 2r / (2r + σ²) times the strike.
    assert x[solution.stopped(x)].max() == pytest.approx(30, rel=1e-2)


@pytest.mark.parametrize("maximizer", [None, lambda x, u, gradient, hessian: gradient[0] ** -0.5])
def test_a_household_without_wealth_consumes_its_income(maximizer):
    household = HJBProblem(
        A=0,
        b=lambda x, c: 0.8 + 0.03 * x[0] - c[0],
        c=0.05,
        f=lambda x, c: 1 / c[0],
        controls=ControlBox(0, inf),
        maximizer=maximizer,
        boundary=[StateConstraint()],
    )
    solution = solve_to_tolerance(household, Box((0, 20)), at=[0, 1])
    assert solution(0) == pytest.approx(-1 / 0.8 / 0.05, abs=solution.error)
    assert 0.8 - 1e-4 < solution.control(0)[0] <= 0.8 + 1e-8


@pytest.mark.parametrize("controls", [[-1, 0, 1], ControlBox(-1, 1)], ids=["list", "box"])
def test_a_control_that_enters_linearly_rests_at_a_state_constraint(controls):
    def speed(x, a):
        return a if np.ndim(a) == 0 else a[0]

    greedy = HJBProblem(
        0, lambda x, a: -speed(x, a), speed, 1, controls=controls, boundary=[StateConstraint()]
    )
    solution = solve_to_tolerance(greedy, UNIT)
    assert solution.control([0, 0.5, 1]).ravel() == pytest.approx([1, 1, 0], abs=1e-6)
    assert solution.control(np.empty((1, 0))).size == 0


@pytest.mark.parametrize("interest", [0.0502, 0.08])
def test_a_patient_household_stops_saving_at_its_upper_limit(interest):
    household = HJBProblem(
        A=0,
        b=lambda x, c: 1 + interest * x[0] - c[0],
        c=0.05,
        f=lambda x, c: 1 / c[0],
        controls=ControlBox(0, inf),
        maximizer=lambda x, u, gradient, hessian: gradient[0] ** -0.5,
        boundary=[StateConstraint()],
    )
    solution = solve_to_tolerance(household, Box((0, 10)))
    assert solution(10) == pytest.approx(-20 / (1 + 10 * interest), rel=1e-4)
    assert solution.control(10)[0] == pytest.approx(1 + 10 * interest, rel=1e-4)


def test_the_feedback_stays_inside_in_a_corner():
    problem = HJBProblem(
        0,
        lambda x, a: (a**2).sum(axis=0) - x[0] - x[1],
        lambda x, a: a,
        1,
        controls=ControlBox([-1, -1], [1, 1]),
        boundary=[StateConstraint()],
    )
    solution = solve_to_tolerance(problem, SQUARE, 1e-2, scheme="monotone")
    control = solution.control([[1, 1, 0], [1, 0, 1]])
    outward = control[[0, 1, 0, 1], [0, 0, 1, 2]]
    assert outward.min() > -1e-3 and outward.max() < 1e-8
    assert control[1, 1] == pytest.approx(control[0, 2], rel=1e-2) and control[1, 1] > 0.2


@pytest.mark.parametrize("dividends", [0, 1e-3, 1e-2, 0.05, 0.1])
def test_a_first_passage_below_a_free_side_is_right_or_warned_of(dividends):
    """The less the dividends, the more nearly does any multiple of the price solve it too."""
    drift, sides = 0.06 - dividends, [Dirichlet(1, "left"), Free()]
    power = np.roots([0.02, drift - 0.02, -0.06]).min()
    problem = LinearProblem(
        lambda x: 0.02 * x[0] ** 2, 0, lambda x: drift * x[0], 0.06, boundary=sides
    )
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        solution = solve_to_tolerance(problem, Box((30, 400)), at=[36])
    error = abs(solution(36) - 1.2**power)
    assert error > 1e-4 if told else error <= solution.error
    assert dividends or not told


def test_a_negative_discount_in_time_gets_short_enough_steps():
    solution = solve_to_tolerance(LinearProblem(0, c=-3), UNIT, 1e-2, start=1, times=(0, 3))
    assert abs(solution(0.5) - exp(9)) <= solution.error


def test_a_value_that_is_zero_or_huge_is_not_warned_of():
    odd = LinearProblem(1, lambda x: x[0])
    assert solve_to_tolerance(odd, Box((-1, 1)), at=[0])(0) == pytest.approx(0, abs=1e-10)
    level = solve_to_tolerance(LinearProblem(1, -2, boundary=[Neumann()]), UNIT, ergodic=True)
    assert level.constant == pytest.approx(2) and abs(level(0.3)) < 1e-9
    huge = solve_to_tolerance(LinearProblem(1, -8e200), UNIT, max_unknowns=inf)
    assert huge(0.5) == pytest.approx(1e200) and huge.error < 1e197


def test_a_narrow_reward_is_found_for_any_control_and_at_any_time():
    def pulse(x):
        return -100.0 * (abs(x[0] - 0.4237) < 1e-3)

    chosen = HJBProblem(1, lambda x, a: pulse(x) * (a == 4), controls=range(5))
    right = 0.2 * 0.4237 * 0.2
    assert solve_to_tolerance(chosen, UNIT, at=[0.8])(0.8) == pytest.approx(right, rel=1e-3)
    late = solve_to_tolerance(
        lambda t: LinearProblem(1, pulse if t > 0.5 else 0), UNIT, at=[0.8], start=0, times=(0, 2)
    )
    assert late(0.8) == pytest.approx(right, rel=1e-3)


def test_a_start_from_another_domain_is_refused():
    line = solve_to_tolerance(LinearProblem(1), UNIT, start=1, times=(0, 0.1), rtol=0.1)
    with pytest.raises(ValueError, match="start has dimension 1"):
        solve_to_tolerance(LinearProblem(1), SQUARE, start=line, times=(0.1, 1))
    with pytest.raises(ValueError, match="reaches beyond that of start"):
        solve_to_tolerance(LinearProblem(1), Box((0, 2)), start=line, times=(0.1, 1))


def test_the_long_run_is_that_of_the_elements():
    solution = solve_to_tolerance(LANDSCAPE, SQUARE, 1e-2, ergodic=True)
    assert solution.constant == pytest.approx(LANDSCAPE_CONSTANT, rel=1e-3)
    known = solve_ergodic(LANDSCAPE, Basis(MeshPolygon.init_squares(12), ElementVemC1(3)))
    x = np.random.default_rng(0).uniform(size=(2, 30))
    assert solution(x) == pytest.approx(known(x), abs=5e-3)


def test_the_constant_of_the_long_run_meets_the_tolerance_on_a_generous_domain():
    """Far out, the costs are thousands of times their long-run average."""
    queue = LinearProblem(
        0.5, lambda x: -(x[0] ** 2), lambda x: -np.tanh(x[0]), boundary=[Neumann()]
    )
    solution = solve_to_tolerance(queue, Box((-300, 200)), ergodic=True)
    assert solution.constant == pytest.approx(pi**2 / 12, rel=1e-3)


def test_a_result_in_time_goes_on():
    def bump(x):
        return sin(pi * x[0])

    halfway = solve_to_tolerance(LinearProblem(0.1), UNIT, start=bump, times=(0, 0.5))
    last = solve_to_tolerance(LinearProblem(0.1), UNIT, start=halfway, times=(0.5, 1))
    assert last.time == 1 and last.error > halfway.error
    assert last(0.5) == pytest.approx(exp(-0.1 * pi**2), rel=1e-3)
    with pytest.raises(ValueError, match="state at time 0.5"):
        solve_to_tolerance(LinearProblem(0.1), UNIT, start=halfway, times=(0.2, 1))


def test_a_result_in_time_is_refined_from_its_own_payoff():
    known = CASES["uncertain volatility"]
    better = known.solved(start=known.solved(rtol=1e-2), rtol=3e-4)
    assert known.error(better) <= better.error <= 3e-4 * known.size(better)


def test_either_scheme_starts_the_other():
    chain = solve_to_tolerance(BROWNIAN, SQUARE, 1e-2, scheme="monotone")
    elements = solve_to_tolerance(BROWNIAN, SQUARE, 1e-2, start=chain, scheme="elements")
    again = solve_to_tolerance(BROWNIAN, SQUARE, 1e-2, start=elements, scheme="monotone")
    assert elements.scheme != "monotone"
    assert [elements([0.5, 0.5]), again([0.5, 0.5])] == pytest.approx([0.0736714] * 2, rel=1e-3)


def test_a_tolerance_beyond_the_budget_is_warned_of():
    with pytest.warns(AccuracyWarning, match="more than 3000 unknowns"):
        solution = solve_to_tolerance(BROWNIAN, CUBE, 1e-6, at=[0.5] * 3, max_unknowns=3000)
    assert len(solution.u) <= 3000
    assert abs(solution([0.5] * 3) - 0.0562128) <= solution.error


def test_a_free_side_that_is_too_near_is_warned_of():
    with pytest.warns(AccuracyWarning, match="reaches a Free side"):
        steep = {"start": lambda x: call(x) ** 2 * x[0] ** 9, "times": (1, 0)}
        solve_to_tolerance(black_scholes(0.2, 0.06, 0.06), Box((0, 250)), at=100, **steep)
    with pytest.warns(AccuracyWarning, match="reaches a Free side"):
        solve_to_tolerance(
            black_scholes(0.2, 0, 0), Box((0, 110)), start=call, times=(1, 0), at=100
        )


def test_a_corner_that_traps_the_process_is_warned_of():
    sides = [Neumann(0, "left", direction=[-1, 2]), Neumann(0, "bottom", direction=[2, -1])]
    with pytest.warns(AccuracyWarning, match="cannot get away"):
        solve_to_tolerance(
            LinearProblem(1, -1, c=1, g=1, boundary=sides), SQUARE, scheme="monotone"
        )


STOPPING_GAME = IsaacsProblem(1, controls=[0], opposing=[0], obstacle=1, opposing_obstacle=0)
BAD = {
    "intervals": (r"Box\(\(0.0, 1.0\)\)", BROWNIAN, [0, 1], {}),
    "two intervals": (r"Box\(\(0.0, 1.0\), \(0.0, 2.0\)\)", BROWNIAN, [(0, 1), (0, 2)], {}),
    "a plane A on a line": ("has dimension 1", LinearProblem(np.eye(2)), UNIT, {}),
    "a plane b in space": ("has dimension 3", LinearProblem(1, b=lambda x: x[:2]), CUBE, {}),
    "a missing row": ("has dimension 1", LinearProblem(1, lambda x: x[1]), UNIT, {}),
    "a plane shift": ("Periodic", LinearProblem(1, boundary=[Periodic([1, 0])]), UNIT, {}),
    "a short shift": ("finds no facet", LinearProblem(1, boundary=[Periodic([0.5])]), UNIT, {}),
    "a missing side": ("no boundary 'top'", LinearProblem(1, boundary=[Free("top")]), UNIT, {}),
    "a side twice": ("named twice", LinearProblem(1, boundary=[Free("left")] * 2), UNIT, {}),
    "points outside": (r"\(2\) lies outside", BROWNIAN, UNIT, {"at": [2]}),
    "plane points": (r"shape \(3, \.\.\.\)", BROWNIAN, CUBE, {"at": [0.5, 0.5]}),
    "too few unknowns": ("beyond max_unknowns=100", BROWNIAN, CUBE, {"max_unknowns": 100}),
    "a scheme": ("scheme must be", BROWNIAN, UNIT, {"scheme": "upwind"}),
    "elements on a line": ("dimension 1", BROWNIAN, UNIT, {"scheme": "elements"}),
    "Monge–Ampère": (
        "needs scheme='elements'",
        MongeAmpereProblem(1),
        SQUARE,
        {"scheme": "monotone"},
    ),
    "crossed obstacles": ("lies below", STOPPING_GAME, UNIT, {}),
    "a long run that ends": ("no long run", BROWNIAN, UNIT, {"ergodic": True}),
    "no exit": ("value is infinite", LinearProblem(1, -1, boundary=[Neumann()]), UNIT, {}),
    "a trap": (
        r"infinite at .* from \(-0\.[45]\d*\) to \(0\.[45]\d*\)",
        LinearProblem(0, -1, lambda x: x[0] * (abs(x[0]) - 0.5)),
        Box((-1, 1)),
        {},
    ),
    "a target out of reach": (
        "value is infinite",
        HJBProblem(
            0,
            -1,
            lambda x, a: a,
            controls=[(1, 0), (0, 1), (0, 0)],
            extremum="inf",
            obstacle=inf,
            boundary=[StateConstraint()],
        ),
        SQUARE,
        {},
    ),
    "a reward for staying": (
        "value is infinite",
        HJBProblem(0, -1, lambda x, a: [cos(a[0]), sin(a[0])], controls=HEADING),
        SQUARE,
        {"scheme": "monotone"},
    ),
    "growth": ("may be infinite", LinearProblem(1, -1, c=-20), UNIT, {}),
    "growth at rest": ("may be infinite", LinearProblem(0, -1, c=-0.3), UNIT, {}),
    "growth between walls": (
        "negative",
        LinearProblem(1, -1, 0, -1, boundary=[Neumann()]),
        UNIT,
        {},
    ),
    "a budget": ("positive number", BROWNIAN, UNIT, {"max_unknowns": np.nan}),
    "three numbers": (r"Box\(\(0.0, 2.0\)\)", BROWNIAN, [0, 1, 2], {}),
    "no best control": (
        "no best control",
        HJBProblem(1, lambda x, a: -a[0], controls=ControlBox(0, inf)),
        UNIT,
        {},
    ),
    "a wrong maximizer": (
        "maximizer is wrong",
        HJBProblem(
            1,
            lambda x, a: a[0] ** 2 - 1,
            controls=ControlBox(-1, 1),
            maximizer=lambda x, *jet: 0.5 + 0 * x[0],
        ),
        UNIT,
        {},
    ),
    "noise at a constraint": (
        "Every control has noise",
        LinearProblem(1, c=1, boundary=[StateConstraint()]),
        UNIT,
        {},
    ),
    "a drift out of a constraint": (
        r"No control keeps .* at \(1\)",
        LinearProblem(0, b=1, c=1, boundary=[StateConstraint()]),
        UNIT,
        {},
    ),
}


@pytest.mark.parametrize("name", BAD)
def test_bad_input_is_refused_with_its_cause(name):
    message, problem, domain, options = BAD[name]
    with pytest.raises(ValueError, match=message):
        solve_to_tolerance(problem, domain, **options)


@pytest.mark.parametrize("intervals", [[], [(0, 1)] * 4, [0, 1], [(1, 0)], [(0, inf)]])
def test_a_box_has_one_to_three_finite_intervals(intervals):
    with pytest.raises(ValueError, match="Box|interval"):
        Box(*intervals)


def test_the_element_solvers_point_to_the_one_call():
    with pytest.raises(ValueError, match="game with an obstacle"):
        solve_hjb(STOPPING_GAME, Basis(MeshPolygon.init_squares(2), ElementVemC1(3)))
    with pytest.raises(TypeError, match="ergodic=True"):
        solve_ergodic(BROWNIAN, UNIT)
