"""Time steps on one grid."""

import numpy as np
import pytest
from textbook import lookback_put

from skfem_vem import Ellipse
from skfem_vem.hjb import (
    Box,
    ControlBox,
    ConvergenceError,
    Free,
    HJBProblem,
    LinearProblem,
    Neumann,
)
from skfem_vem.hjb.grids.domain import GridDomain
from skfem_vem.hjb.monotone.chain import Chain
from skfem_vem.hjb.monotone.time_steps import ImplicitEuler, TimeGrid, march_in_pairs


def extrapolated(problem, grid, start, steps):
    chain = Chain(problem, grid)
    whole, halves = (ImplicitEuler(start, lambda u: 1e-9 + 0 * u, lambda: None) for _ in range(2))
    list(march_in_pairs(lambda time: chain, TimeGrid.of((1, 0), [], steps), whole, halves))
    return 2 * halves.u - whole.u


def test_half_steps_that_hold_the_controls_of_whole_ones_extrapolate_to_second_order():
    problem = HJBProblem(
        A=0.3,
        b=lambda x, a: a,
        f=lambda x, a: -(a[0] ** 2),
        controls=ControlBox(-9, 9),
        extremum="inf",
        boundary=[Neumann()],
    )
    grid = GridDomain.of(Box((-5, 5))).grid([np.linspace(-5, 5, 1001)])
    x, is_inner = grid.x[0], np.abs(grid.x[0]) < 1
    riccati = x**2 / 2 + 0.6 * np.log(2)
    errors = [
        np.abs(extrapolated(problem, grid, x**2, n) - riccati)[is_inner].max() for n in (12, 24)
    ]
    assert errors[1] < min(errors[0] / 3.3, 2e-4)


@pytest.mark.parametrize("counts", [(9, 9), (9, 33), (33, 9), (17, 41)])
def test_a_corner_between_an_oblique_wall_and_a_free_side_is_stable(counts):
    known = lookback_put()
    grid = GridDomain.of(known.domain).grid([np.linspace(0, 400, count) for count in counts])
    u = extrapolated(known.problem, grid, known.start(grid.x), 150)
    assert 0 <= u.min() + 1e-9 < u.max() <= 400


def test_values_that_overflow_are_an_error():
    grid = GridDomain.of(Box((0, 1))).grid([np.linspace(0, 1, 5)])
    growth = LinearProblem(1, c=-50, boundary=[Neumann()])
    with np.errstate(all="ignore"), pytest.raises(ConvergenceError, match="overflowed"):
        extrapolated(growth, grid, np.full(5, 1e300), 300)


@pytest.mark.parametrize("count", [13, 41])
def test_ripples_do_not_grow_along_a_curved_free_side_by_which_the_process_leaves(count):
    grid = GridDomain.of(Ellipse()).grid([np.linspace(-1, 1, n) for n in (count, count + 6)])
    wind = LinearProblem(0.1, b=[0.8, 0.5], boundary=[Free()])
    u = extrapolated(wind, grid, np.sin(3 * grid.x[0]) * np.cos(2 * grid.x[1]), 60)
    # The starting slopes are at most three, and the process goes about one beyond the side.
    assert np.abs(u).max() < 1 + 3
