"""The law of the controlled state, against closed forms. Any warning fails a test."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import exp, pi, sin, sqrt
from scipy.linalg import expm
from scipy.stats import norm
from textbook import GAIN, LINE, PLANE, slow_river

from skfem_vem import Basis, ElementVemC1, Ellipse, MeshPolygon
from skfem_vem.hjb import (
    AccuracyWarning,
    Box,
    Dirichlet,
    Free,
    HJBProblem,
    LinearProblem,
    MongeAmpereProblem,
    Neumann,
    Periodic,
    RegimeProblem,
    StateConstraint,
    solve_ergodic,
    solve_hjb,
    solve_parabolic,
    solve_to_tolerance,
)

UNIT, SQUARE = Box((0, 1)), Box((0, 1), (0, 1))
BASIS = Basis(MeshPolygon.init_squares(6).with_defaults(), ElementVemC1(3))


def within(right):
    return pytest.approx(right, rel=1e-2)


def reward(x):
    return -x[0]


def solved(domain, A, b, boundary):
    return solve_to_tolerance(LinearProblem(A, -1, b, 1, boundary=[boundary]), domain)


def test_the_wealth_of_savers_with_two_incomes():
    """The right values are from upwind differences on 32,000 cells, extrapolated."""
    solution = LINE["Saving with two incomes"].solved()
    law = solution.distribution()
    assert solution[0].control([[0, 2]]).ravel() == within([0.5, 1.04215])
    assert law.expect(lambda x: x[0]) == within(1.7401)
    assert [part.mass for part in law] == pytest.approx([0.2, 0.8], rel=1e-6)
    assert law.density(np.linspace(0, 20, 2001)).min() >= 0
    assert [text.get_text() for text in law.plot().texts] == ["mass 0.015"]


def test_a_regulator_in_the_long_run_and_at_a_time():
    solution = PLANE["A regulator with noise"].solved()
    assert solution.distribution().expect(lambda x: x[0] ** 2) == within(0.1 / GAIN)
    law = solution.distribution(start=[1, 0], time=1)
    assert law.expect(lambda x: x[0]) == within(exp(-GAIN))
    assert law.expect(lambda x: x[1] ** 2) == within(-0.1 / GAIN * np.expm1(-2 * GAIN))


def test_a_point_mass_at_a_limit():
    """A buffer drains at the speed 2 in regime 0, and fills at the speed 1 in regime 1."""
    drains = HJBProblem(
        0, lambda x, a: -a, lambda x, a: -a, 1, controls=[0, 2], boundary=[StateConstraint()]
    )
    fills = LinearProblem(0, 0, 1, 1, boundary=[Neumann()])
    problem = RegimeProblem([drains, fills], np.ones((2, 2)))
    law = solve_to_tolerance(problem, Box((0, 40))).distribution()
    assert law.expect(lambda x: x[0] == 0) == within(0.25)
    assert law.expect(lambda x: x[0]) == within(1.5)
    assert law[1].density([1, 2]) == within(exp([-0.5, -1]) / 4)


@pytest.mark.parametrize("dimension", [1, 2, pytest.param(3, marks=pytest.mark.slow)])
def test_a_return_to_the_mean_on_a_generous_domain(dimension):
    rates = np.array([1, 2, 0.5])[:dimension]
    solution = solved(Box(*[(-5, 5)] * dimension), 0.1, lambda x: (rates * (0.3 - x.T)).T, Free())
    law = solution.distribution()
    assert law.mass == pytest.approx(1, abs=1e-9)
    assert np.ravel(law.expect(lambda x: x)) == within([0.3] * dimension)
    assert np.ravel(law.expect(lambda x: (x - 0.3) ** 2)) == within(0.1 / rates)


def test_the_law_in_a_disc():
    law = solved(Ellipse(), 0.5, lambda x: -x, Neumann()).distribution()
    assert law.expect(lambda x: (x**2).sum(axis=0)) == within((1 - 2 / np.e) / (1 - 1 / np.e))
    assert law.density([0.5, 0]) == within(exp(-0.25) / pi / (1 - 1 / np.e))


def test_a_circle_is_covered_evenly():
    law = solved(UNIT, 0.01, 1, Periodic([1])).distribution()
    assert law.density([0, 0.3, 1]) == within([1, 1, 1])


def test_a_population_never_dies_out():
    """With logistic growth and noise in proportion, the law is a gamma distribution."""
    solution = solved(Box((0, 12)), lambda x: x[0] ** 2 / 4, lambda x: x[0] - x[0] ** 2, Free())
    assert solution.distribution().expect(lambda x: x[0]) == within(0.75)


def test_what_exits_is_missing_from_the_mass():
    law = solved(UNIT, 0.5, 0, Dirichlet(0)).distribution(0.3, 0.2)
    k = np.arange(1, 50, 2)
    assert law.mass == within((4 / (pi * k) * sin(0.3 * pi * k) * exp(-0.1 * (pi * k) ** 2)).sum())
    assert law.expect(1) == pytest.approx(law.mass)


def test_a_probability_and_a_kink():
    law = solved(Box((-6, 6)), 0.5, 1, Neumann()).distribution(0, 0.25)
    assert law.expect(lambda x: x[0] > 0.6) == within(norm.sf(0.7))
    assert law.expect(lambda x: abs(x[0] - 0.25)) == within(0.5 * sqrt(2 / pi))


def test_the_regime_at_the_start():
    rates = np.array([[-1, 1], [3, -3]])
    problem = RegimeProblem([LinearProblem(0.1, reward, c=1, boundary=[Neumann()])] * 2, rates)
    solution, right = solve_to_tolerance(problem, UNIT), expm(0.3 * rates)
    assert solution.distribution(0.5, 0.3)[1].mass == within(right[0, 1])
    assert solution.distribution(0.5, 0.3, regime=1)[1].mass == within(right[1, 1])
    assert solution[1].distribution(0.5, 0.3)[1].mass == within(right[1, 1])


@pytest.mark.slow
def test_the_process_runs_from_the_last_time_to_the_first():
    def problem(t):
        return LinearProblem(0.1, 0, 2 * t, boundary=[Free()])

    events = {0.5: lambda x, u: u(x - 1)}
    options = {"start": reward, "times": (1, 0.6, 0), "events": events}
    today = solve_to_tolerance(problem, Box((-5, 5)), at=1, **options)
    assert today.distribution(0, 0.4).expect(lambda x: x[0]) == within(0.16)
    assert today.distribution(1).expect(lambda x: x[0]) == within(1)
    assert today.at_time(0.6).distribution(0).expect(lambda x: x[0]) == within(0.64)


WALKER = HJBProblem(
    0.25, lambda x, a: reward(x), lambda x, a: [a, 0], 1, controls=[-1, 1], boundary=[Neumann()]
)


@pytest.mark.parametrize(
    "solve",
    [
        lambda: solve_hjb(WALKER, BASIS),
        lambda: solve_ergodic(
            HJBProblem(0.25, WALKER.f, WALKER.b, controls=[-1, 1], boundary=[Neumann()]), BASIS
        ),
        lambda: solve_to_tolerance(WALKER, SQUARE, scheme="elements"),
    ],
)
def test_a_result_of_the_elements_has_a_law(solve):
    law = solve().distribution()
    assert law.expect(lambda x: x) == within([1 / -np.expm1(-4) - 1 / 4, 0.5])


def test_the_last_of_the_elements_time_steps_has_a_law():
    last = solve_parabolic(LinearProblem(0.5), BASIS, 1, np.linspace(0.1, 0, 3))
    k = np.arange(1, 50, 2)
    right = (4 / (pi * k) * sin(pi * k / 2) * exp(-0.05 * (pi * k) ** 2)).sum() ** 2
    assert last.distribution([0.5, 0.5]).mass == within(right)


@settings(max_examples=8)
@given(st.floats(0.02, 1), st.floats(-3, 3), st.floats(0, 1), st.floats(0.01, 5))
def test_between_walls_no_mass_is_lost_and_none_is_negative(noise, drift, start, time):
    law = solved(UNIT, noise, drift, Neumann()).distribution(start, time)
    assert law.mass == pytest.approx(1, abs=1e-9)
    assert law.density(np.linspace(0, 1, 301)).min() >= 0


@pytest.mark.slow
def test_singular_control_keeps_the_cash_below_its_barrier():
    """With ruin far off, the cash is a Brownian motion that is reflected at the barrier."""
    law = LINE["Dividends at any rate"].solved().distribution(2, 0.5)
    assert law.expect(lambda x: x[0] > 2.3) < 1e-6
    assert law.mass == pytest.approx(1)


def test_a_process_that_ends_very_late_has_no_law_in_the_long_run():
    with pytest.raises(ValueError, match="the process ends"):
        LINE["Dividends at a bounded rate"].solved().distribution()


def test_a_law_that_the_grids_smear_is_warned_of():
    law = slow_river().solved().distribution([0.9, 0.5], 0.5)
    with pytest.warns(AccuracyWarning, match="may be off by"):
        law.expect(lambda x: x[0])


def test_a_poverty_trap_has_no_single_law():
    solution = LINE["A poverty trap"].solved()
    with pytest.raises(ValueError, match=r"no single law.*never forgets its start"):
        solution.distribution()
    # At rest, the marginal product of capital is the discount plus the depreciation.
    assert solution.distribution(start=0.5).expect(lambda x: x[0]) == within(1.2 ** (1 / 0.7))
    assert solution.distribution(start=5).expect(lambda x: x[0]) == within(2 + 1.8 ** (1 / 0.7))


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (LinearProblem(1, -1), "exits by a Dirichlet side"),
        (LinearProblem(1, -1, boundary=[Neumann(absorption=1)]), "absorbed"),
        (LinearProblem(1, 1, obstacle=reward, boundary=[Neumann()]), "is stopped"),
        (LinearProblem(0.01, -1, 1, 1, boundary=[Free()]), "Free side"),
        (RegimeProblem([LinearProblem(1, c=1, boundary=[Neumann()])] * 2, np.eye(2)), "regime"),
    ],
)
def test_why_there_is_no_law_in_the_long_run(problem, message):
    with pytest.raises(ValueError, match=message):
        solve_to_tolerance(problem, UNIT, at=0.5).distribution()


@pytest.mark.parametrize("start", [None, [0.3, 0]])
def test_closed_orbits_have_no_single_law(start):
    with pytest.raises(ValueError, match="too little noise to forget its start"):
        solved(Ellipse(), 0, lambda x: [-x[1], x[0]], Neumann()).distribution(start)


@pytest.mark.slow
def test_a_limit_cycle_has_a_law():
    def drift(x):
        return (1 - (x**2).sum(axis=0)) * x + [-x[1], x[0]]

    law = solved(Box((-2, 2), (-2, 2)), 0, drift, Neumann()).distribution([0.3, 0])
    assert law.expect(lambda x: x[0] ** 2) == within(0.5)


@pytest.mark.parametrize("name", ["drift", "absorption"])
def test_a_problem_that_has_changed_since_is_refused(name):
    given = {"drift": 1, "absorption": 1}
    wall = Neumann(absorption=lambda x: given["absorption"])
    problem = LinearProblem(0.5, -1, lambda x: given["drift"], boundary=[wall])
    events = {0.5: lambda x, u: np.log(u(x))}  # It is not defined for every u.
    solution = solve_to_tolerance(problem, UNIT, start=2, times=(1, 0), events=events)
    given[name] = 1.001
    with pytest.raises(ValueError, match="has changed since it was solved"):
        solution.distribution(0.5)


def test_an_event_that_is_no_move_gives_no_law():
    problem = LinearProblem(0.1, boundary=[Neumann()])
    solution = solve_to_tolerance(
        problem, UNIT, start=1, times=(1, 0), events={0.5: lambda x, u: -u(x)}
    )
    with pytest.raises(ValueError, match="decreases when u increases"):
        solution.distribution(0.5)


def test_a_law_that_has_not_settled_is_refused():
    regimes = [LinearProblem(1, c=1, boundary=[Neumann()])] * 2
    solution = solve_to_tolerance(RegimeProblem(regimes, np.full((2, 2), 1e-7)), UNIT)
    with pytest.raises(ValueError, match="has not settled"):
        solution.distribution(0.5)


def test_mass_at_a_free_side_is_warned_of():
    with pytest.warns(AccuracyWarning, match="Free side"):
        solved(UNIT, 0.1, 0, Free()).distribution(0.5, 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"time": 1}, "needs the point start"),
        ({"start": 0.5, "time": -1}, "not negative"),
        ({"start": [0.5, 0.5], "time": 1}, "one point"),
        ({"start": 2, "time": 1}, "outside"),
        ({"start": 0.5, "regime": 1}, "only regime 0"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        solved(UNIT, 1, 0, Neumann()).distribution(**arguments)


def test_the_law_does_not_outlast_the_deadline():
    with pytest.raises(ValueError, match="lasts 1 at most"):
        LINE["An American put"].solved().distribution(36, 2)


def test_monge_ampere_has_no_process():
    solution = solve_hjb(MongeAmpereProblem(1, lambda x: (x**2).sum(axis=0) / 2), BASIS)
    with pytest.raises(TypeError, match="no process"):
        solution.distribution()
