"""Further times and events, against closed forms and quadrature. Any warning fails a test."""

from dataclasses import replace

import numpy as np
import pytest
from numpy import exp, pi, sin, sqrt
from scipy.integrate import quad
from scipy.signal import fftconvolve
from scipy.stats import norm
from textbook import call_price

from skfem_vem.hjb import (
    AccuracyWarning,
    Box,
    Free,
    LinearProblem,
    Neumann,
    Periodic,
    RegimeProblem,
    solve_to_tolerance,
)

UNIT, SQUARE, PRICES = Box((0, 1)), Box((0, 1), (0, 1)), Box((0, 200))
HEAT = LinearProblem(0.1)
RATE, VOLATILITY = 0.06, 0.2
OPTION = LinearProblem(
    lambda x: VOLATILITY**2 * x[0] ** 2 / 2, 0, lambda x: RATE * x[0], RATE, boundary=[Free()]
)
BOTH = pytest.mark.parametrize("scheme", ["monotone", "elements"])


def mode(x):
    return sin(pi * x).prod(axis=0)


def put(x):
    return np.maximum(40 - x[0], 0)


def call(x):
    return np.maximum(x[0] - 40, 0)


def by_quadrature(payoff, event, count, price):
    """The value of an option for a year, with an event between each two of ``count`` periods."""
    logs, length = np.linspace(-3, 3, 60_001), 1 / count
    x = price * exp(logs)[None]
    kernel = norm.pdf(-logs, (RATE - VOLATILITY**2 / 2) * length, VOLATILITY * sqrt(length))
    u = payoff(x)
    for period in range(count):
        if period:
            u = event(x, lambda y, u=u: np.interp(y[0], x[0], u))
        u = exp(-RATE * length) * fftconvolve(u, kernel / kernel.sum(), "same")
    return u[len(logs) // 2]


def require_within(solution, at, right, rtol=1e-3):
    assert np.abs(solution(at) - right).max() <= solution.error
    assert solution.error <= 1.02 * rtol * np.abs(right).max()


@BOTH
def test_the_solution_is_kept_at_each_time(scheme):
    times, at = (0, 0.01, 0.4, 1), [0.5, 0.5]
    last = solve_to_tolerance(HEAT, SQUARE, at=at, start=mode, times=times, scheme=scheme)
    assert last.at_time(1) is last
    assert last.at_time(0)(at) == 1
    for time in times[1:]:
        state = last.at_time(time)
        assert state.time == time
        assert state.error <= last.error
        require_within(state, at, exp(-0.2 * pi**2 * time), 1e-3 if time < 1 else 1e-2)
    assert last.at_time(0.1 + 0.3).at_time(0.01)(at) == last.at_time(0.01)(at)


def test_a_time_just_after_a_kink_gets_a_finer_grid():
    times = (1, 0.999, 0.9, 0)
    last = solve_to_tolerance(OPTION, PRICES, at=40, start=call, times=times)
    for time in times[1:]:
        state = last.at_time(time)
        assert abs(state(40) - call_price(40, 40, VOLATILITY, RATE, 1 - time)) <= state.error
    assert last.error <= 1e-3 * last(40)


#: These are midway between two nodes of the quadrature, which so places the jumps exactly.
BARRIER, TRIGGER = 40 * exp([-0.13355, 0.04875])
EVENTS = {
    "early exercise": (put, lambda x, u: np.maximum(u(x), put(x))),
    "a cash dividend": (call, lambda x, u: u(np.maximum(x - 0.5, 0))),
    "a proportional dividend": (call, lambda x, u: u(0.99 * x)),
    "exercise before a dividend": (call, lambda x, u: np.maximum(u(0.98 * x), call(x))),
    "a barrier": (call, lambda x, u: u(x) * (x[0] > BARRIER)),
    "a coupon": (put, lambda x, u: u(x) + 0.1 * (x[0] > TRIGGER)),
}


@pytest.mark.parametrize("count", [4, pytest.param(52, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", EVENTS)
def test_an_option_with_events(name, count):
    payoff, event = EVENTS[name]
    events = dict.fromkeys(np.arange(1, count) / count, event)
    today = solve_to_tolerance(OPTION, PRICES, at=40, start=payoff, times=(1, 0), events=events)
    right = by_quadrature(payoff, event, count, 40)
    require_within(today, 40, right)


@BOTH
def test_an_event_with_a_kink_in_the_plane(scheme):
    problem, at = LinearProblem(0.1, boundary=[Neumann()]), [0.3, 0.5]
    events = {0.5: lambda x, u: np.maximum(u(x), 0)}
    found = solve_to_tolerance(
        problem,
        SQUARE,
        at=at,
        start=lambda x: np.cos(pi * x[0]),
        times=(0, 1),
        events=events,
        scheme=scheme,
    )
    right = 1 / pi
    for k in range(1, 9):
        weight = 2 * quad(lambda x, k=k: np.cos(pi * x) * np.cos(k * pi * x), 0, 0.5)[0]
        right += weight * exp(-0.05 * (k * pi) ** 2) * np.cos(0.3 * k * pi)
    require_within(found, at, exp(-0.05 * pi**2) * right)


@BOTH
def test_events_at_the_first_a_listed_and_the_last_time(scheme):
    at, times = [0.5, 0.5], (0, 0.5, 1)
    events = dict.fromkeys(times, lambda x, u: 3 * u(x))
    last = solve_to_tolerance(
        HEAT, SQUARE, at=at, start=mode, times=times, events=events, scheme=scheme
    )
    assert last.at_time(0)(at) == 3
    require_within(last.at_time(0.5), at, 9 * exp(-0.1 * pi**2), 2e-3)
    require_within(last, at, 27 * exp(-0.2 * pi**2))


def test_an_event_acts_on_each_regime():
    events = {0.5: EVENTS["early exercise"][1]}
    problem = RegimeProblem([OPTION] * 2, np.ones((2, 2)))
    today = solve_to_tolerance(problem, PRICES, at=36, start=put, times=(1, 0), events=events)
    require_within(today, 36, by_quadrature(put, events[0.5], 2, 36))


@pytest.mark.parametrize("date", [0, 0.5])
def test_an_obstacle_holds_just_before_an_event(date):
    """Deep in the money, an American call is exercised before a large dividend."""
    options = {"start": call, "times": (1, 0.5, 0), "events": {date: lambda x, u: u(0.9 * x)}}
    solution = solve_to_tolerance(replace(OPTION, obstacle=call), PRICES, at=60, **options)
    state = solution.at_time(date)
    assert state(60) == 20
    assert state.stopped([30, 60]).tolist() == [False, True]
    assert state.simulate(60, 3).totals == pytest.approx([20] * 3)


def test_an_event_that_changes_nothing_leaves_where_to_stop():
    options = {"start": put, "times": (1, 0), "events": {0: lambda x, u: u(x)}}
    today = solve_to_tolerance(replace(OPTION, obstacle=put), PRICES, at=36, **options)
    assert today.stopped(np.linspace(1, 32, 200)).all()
    assert not today.stopped(np.linspace(34, 60, 200)).any()


def test_an_event_may_move_across_a_periodic_side():
    problem, events = LinearProblem(0.01, boundary=[Periodic([1])]), {0.5: lambda x, u: u(x + 0.25)}
    last = solve_to_tolerance(
        problem, UNIT, at=0.9, start=lambda x: sin(2 * pi * x[0]), times=(0, 1), events=events
    )
    require_within(last, 0.9, exp(-0.04 * pi**2) * sin(2.3 * pi))


def test_an_event_that_has_changed_since_is_refused():
    floor = 0.5
    events = {1: lambda x, u: np.maximum(u(x), floor)}
    last = solve_to_tolerance(HEAT, UNIT, start=mode, times=(0, 1), events=events)
    assert last(0.5) == 0.5
    floor = 0.7
    with pytest.raises(ValueError, match="has changed since it was solved"):
        last(0.5)
    with pytest.raises(ValueError, match="has changed since it was solved"):
        last.at_time(0)


@pytest.mark.parametrize("share", [0, -0.1])
def test_an_event_that_looks_far_beyond_the_domain_is_warned_of(share):
    events = {0.5: lambda x, u: u(x + 40) + share * u(x)}
    with pytest.warns(AccuracyWarning):
        solve_to_tolerance(OPTION, Box((0, 90)), at=40, start=call, times=(1, 0), events=events)


@pytest.mark.slow
def test_an_asian_call_with_fixings_is_right_or_warned_of():
    """The second state is the mean so far. The right value is from quasi-Monte Carlo."""
    problem = LinearProblem(
        lambda x: [[x[0] ** 2 / 32, 0], [0, 0]],
        0,
        lambda x: [0.05 * x[0], 0],
        0.05,
        boundary=[Free()],
    )
    events = dict.fromkeys((0.25, 0.5, 0.75), lambda x, u: u([x[0], x[1] + x[0] / 4]))
    arguments = problem, Box((0, 400), (0, 400)), 1e-2
    options = {
        "at": [100, 0],
        "times": (1, 0),
        "events": events,
        "start": lambda x: np.maximum(x[1] + x[0] / 4 - 100, 0),
    }
    require_within(solve_to_tolerance(*arguments, **options), [100, 0], 8.230, 1e-2)
    with pytest.warns(AccuracyWarning, match="The elements may have found a wrong solution"):
        solve_to_tolerance(*arguments, **options, scheme="elements")


def test_a_kept_time_starts_a_later_span():
    middle = solve_to_tolerance(HEAT, UNIT, 1e-4, start=mode, times=(0, 1, 3)).at_time(1)
    last = solve_to_tolerance(HEAT, UNIT, at=0.5, start=middle, times=(1, 2))
    assert last(0.5) == pytest.approx(exp(-0.2 * pi**2), abs=last.error)


@pytest.mark.parametrize(
    ("options", "kind", "message"),
    [
        ({"times": (0, 2, 1)}, ValueError, "only rise or only fall"),
        ({"times": (0, 1, 1)}, ValueError, "only rise or only fall"),
        ({"events": {2: min}}, ValueError, "outside the times"),
        ({"events": {0.5: 1}}, TypeError, "functions"),
        ({"events": [0.5]}, TypeError, "dictionary"),
        ({"events": {0.3: min, 0.1 + 0.2: min}}, ValueError, "two events"),
        ({"events": {0.5: lambda x, u: np.nan * u(x)}}, ValueError, "an event"),
        ({"events": {0.5: lambda x, u: u(x)[:2]}}, ValueError, "an event"),
        ({"events": {0.5: lambda x: x[0]}}, TypeError, "an event"),
        ({"events": {0.5: min}, "times": None, "start": None}, ValueError, "needs times"),
    ],
)
def test_bad_dates_are_refused(options, kind, message):
    with pytest.raises(kind, match=message):
        solve_to_tolerance(HEAT, UNIT, **{"start": mode, "times": (0, 1)} | options)


def test_a_time_that_was_not_kept_is_refused():
    with pytest.raises(ValueError, match=r"kept at the times 0, 0\.5, 1, and not at 0\.7"):
        solve_to_tolerance(HEAT, UNIT, start=mode, times=(0, 0.5, 1)).at_time(0.7)
    with pytest.raises(ValueError, match="stationary"):
        solve_to_tolerance(LinearProblem(1, -1), UNIT).at_time(0)
