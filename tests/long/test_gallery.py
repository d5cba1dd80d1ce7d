"""The problems of the gallery but the slowest. Any warning fails a test."""

import pytest
from problems import CASES

from skfem_vem.hjb import solve_to_tolerance

SLOW = "flat sides", "in a square", "0.05 Δu"


@pytest.mark.parametrize(
    "name", [n for n, case in CASES.items() if not (case.times or any(s in n for s in SLOW))]
)
def test_the_error_is_within_the_tolerance_and_twice_the_estimate(name):
    case = CASES[name]
    solution = solve_to_tolerance(case.problem, case.domain, at=case.at)
    error = case.error(solution) - case.known_to
    assert error < min(1e-3 * case.size(solution), 2 * solution.error)


@pytest.mark.parametrize(
    "name", [n for n, case in CASES.items() if case.times and "fly, inf" not in n]
)
def test_the_same_in_time(name):
    case = CASES[name]
    solution = solve_to_tolerance(
        case.problem, case.domain, at=case.at, start=case.start, times=case.times
    )
    error = case.error(solution) - case.known_to
    assert error < min(1e-3 * case.size(solution), 2 * solution.error)
