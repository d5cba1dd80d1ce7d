import numpy as np
import pytest

from skfem_vem.hjb.grids.extrapolation import Extrapolation

LEVELS = np.array([2, 3, 4, 6, 8, 12, 16, 24])


def extrapolated(errors, **options):
    values = 1 + np.array(errors)[:, None]
    levels = LEVELS[: len(values)].tolist()
    return Extrapolation.of(levels, list(values), lambda v: np.abs(v).max(), **options)


@pytest.mark.parametrize("order", [0.5, 1, 4 / 3, 2])
def test_a_clean_order_is_found_and_used(order):
    found = extrapolated(errors := 0.01 / LEVELS**order)
    assert abs(found.limit[0] - 1) < errors[-1] / 100
    assert found.error < errors[-1]


@pytest.mark.parametrize("count", range(4, 9))
@pytest.mark.parametrize(
    "errors",
    [
        0.01 / LEVELS + 0.05 / LEVELS**2,
        0.01 / LEVELS**0.3,
        0.5 / LEVELS + 0.2 / LEVELS**0.3,
        0.01 / LEVELS**0.5 + 0.05 / LEVELS,
        0.01 * np.cos(LEVELS) / LEVELS,
        0.01 * np.exp(-LEVELS / 3),
    ],
    ids=["two orders", "slow", "fast at first", "a singular part", "erratic", "faster and faster"],
)
def test_the_estimate_covers_the_error(errors, count):
    found = extrapolated(errors[:count])
    assert abs(found.limit[0] - 1) <= found.error


def test_a_regular_expansion_is_extrapolated_twice():
    found = extrapolated(errors := 0.01 / LEVELS + 0.02 / LEVELS**2 + 0.002 / LEVELS**3)
    assert abs(found.limit[0] - 1) <= found.error < errors[-1] / 10


def test_two_grids_that_agree_by_chance_are_not_believed():
    found = extrapolated([0.02, -0.01, 0.004, 0.004])
    assert not found.weights and found.error > 0.004


def test_a_part_that_no_grid_shows_is_added_with_a_margin():
    errors = 0.01 / LEVELS
    assert extrapolated(errors, hidden=1e-4).error == pytest.approx(
        extrapolated(errors).error + 1.25e-4
    )
