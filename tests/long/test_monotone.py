"""The monotone scheme on problems with known answers. Any warning fails a test, unless allowed."""

import warnings

import pytest
from problems import CASES
from textbook import NO_NOISE, SPACE, regulator_that_stays

from skfem_vem.hjb import AccuracyWarning, MongeAmpereProblem

TEXTBOOK = NO_NOISE | SPACE | {"A place of rest off the axes": regulator_that_stays((-0.137, 0.11))}
#: The process leaves by its Free sides, and the error is measured up to them.
WARNED_OF = "A regulator with noise in y alone and Free sides"


@pytest.mark.parametrize("name", TEXTBOOK)
def test_a_textbook_problem_is_within_its_tolerance_and_its_estimate(name):
    case = TEXTBOOK[name]
    solution = case.solved(scheme="monotone")
    assert case.error(solution) <= min(case.rtol * case.size(solution), solution.error)


@pytest.mark.parametrize(
    "name", [name for name, case in CASES.items() if type(case.problem) is not MongeAmpereProblem]
)
def test_a_problem_of_the_gallery_is_within_its_estimate_or_warned_of(name):
    case = CASES[name]
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always", AccuracyWarning)
        solution = case.solved(scheme="monotone", rtol=1e-2)
    assert len(told) == (name == WARNED_OF)
    if not told:
        assert case.error(solution) - case.known_to <= solution.error
        assert solution.error <= 1.02e-2 * case.size(solution)
