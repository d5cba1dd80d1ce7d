"""Regimes, dates, laws and paths come through pickling."""

import pickle
import pickletools

import numpy as np
import pytest

from skfem_vem import Ellipse
from skfem_vem.hjb import Box, LinearProblem, Neumann, RegimeProblem, solve_to_tolerance

UNIT, SQUARE = Box((0, 1)), Box((0, 1), (0, 1))
WALLS = LinearProblem(0.2, -1, c=1, boundary=[Neumann()])
EXITS = LinearProblem(0.1, -1)


def again(item):
    data = pickle.dumps(item)
    words = {word for _, word, _ in pickletools.genops(data) if isinstance(word, str)}
    assert {word for word in words if word.startswith("skfem_vem")} == {"skfem_vem._stored"}
    return pickle.loads(data)


def first(x):
    return x[0]


def square(x):
    return x[0] ** 2


def doubled(x, u):
    return 2 * u(x)


def switching(t):
    return RegimeProblem([WALLS, EXITS], [[0, square], [1 + t, 0]])


def dated(problem, domain, **options):
    options = {"start": first, "times": (1, 0.5, 0), "events": {0.5: doubled}} | options
    return solve_to_tolerance(problem, domain, 1e-2, **options)


@pytest.mark.parametrize(
    ("solve", "point"),
    [
        (lambda: solve_to_tolerance(switching(0), UNIT), [0.4]),
        pytest.param(
            lambda: solve_to_tolerance(switching(0), Ellipse(), 0.1)[1],
            [0.4, 0],
            marks=pytest.mark.slow,
        ),
        pytest.param(lambda: dated(switching, UNIT), [0.4], marks=pytest.mark.slow),
        (lambda: dated(WALLS, UNIT).at_time(0.5), [0.4]),
        (lambda: dated(WALLS, SQUARE, scheme="elements"), [0.4, 0.5]),
    ],
)
def test_a_stored_solution_has_the_same_values_and_paths(solve, point):
    solution = solve()
    stored = again(solution)
    assert np.array_equal(stored(point), solution(point))
    assert stored.error == solution.error
    if hasattr(solution, "time"):
        assert np.array_equal(stored.at_time(0.5)(point), solution.at_time(0.5)(point))
        assert np.array_equal(stored.at_time(1)(point), solution.at_time(1)(point))
    paths, later = (item.simulate(point, 9, duration=0.2, seed=0) for item in (solution, stored))
    assert later.totals == pytest.approx(paths.totals, rel=1e-6)
    assert np.array_equal(again(paths).states, paths.states)


def test_a_stored_law():
    law = solve_to_tolerance(switching(0), UNIT).distribution(0.4, 1)
    stored = again(law)
    assert stored[1].expect(first) == law[1].expect(first)
    assert (stored.mass, stored.density(0.3)) == (law.mass, law.density(0.3))


def test_a_start_that_is_unknown_on_loading_is_kept_by_its_values(monkeypatch):
    data = pickle.dumps(dated(WALLS, UNIT))
    monkeypatch.delitem(globals(), "first")
    assert pickle.loads(data).at_time(1)(0.33) == pytest.approx(0.33)


def test_a_lambda_as_the_start_is_kept_by_its_values():
    solution = dated(WALLS, UNIT, start=lambda x: x[0])
    right = solution.simulate(0.4, 9, seed=0).totals
    assert again(solution).simulate(0.4, 9, seed=0).totals == pytest.approx(right, rel=1e-3)


@pytest.mark.parametrize("scheme", ["monotone", "elements"])
def test_a_lambda_as_an_event_leaves_the_values_and_is_missed_by_the_paths(scheme):
    events = dict.fromkeys((1, 0.5, 0), lambda x, u: 2 * u(x))
    solution, point = dated(WALLS, SQUARE, events=events, scheme=scheme), [0.4, 0.5]
    stored = again(solution)
    for time in (1, 0.5, 0):
        assert stored.at_time(time)(point) == pytest.approx(solution.at_time(time)(point), rel=1e-3)
    with pytest.raises(ValueError, match=r"the events, which did not come through pickling"):
        stored.simulate(point, 9)


def test_a_barrier_keeps_its_jump_if_it_was_a_lambda():
    solution = dated(WALLS, UNIT, events={0: lambda x, u: u(x) * (x[0] > 0.3)})
    assert again(solution)([0.299, 0.301]) == pytest.approx(solution([0.299, 0.301]), abs=1e-4)


class Model:
    def __init__(self):
        events = {0.2: self.event, 0: self.event}
        self.solution = dated(self.problem, UNIT, start=self.payoff, events=events)

    def problem(self, t):
        return WALLS

    def payoff(self, x):
        return x[0]

    def event(self, x, u):
        return 2 * u(x)


@pytest.mark.slow
def test_the_data_may_be_methods_of_an_object_that_holds_the_solution():
    model = Model()
    assert len(pickle.dumps(model)) < 1e6
    totals = [m.solution.simulate(0.4, 9, seed=0).totals for m in (model, again(model))]
    assert totals[1] == pytest.approx(totals[0])


def test_one_regime_of_the_long_run_by_itself():
    regimes = [LinearProblem(0.5, f, boundary=[Neumann()]) for f in (first, square)]
    solution = solve_to_tolerance(RegimeProblem(regimes, np.ones((2, 2))), UNIT, ergodic=True)
    totals = again(solution[1]).simulate(0.4, 500, duration=0.1, seed=0, regime=0).totals
    assert totals.mean() == pytest.approx(solution[0](0.4), abs=4 * totals.std() / 500**0.5)
