"""The upwind elements start from the chain. Any warning fails a test."""

import pickle

import numpy as np
import pytest
from numpy import cos, sin

from skfem_vem import Basis, ElementVemC1, MeshPolygon
from skfem_vem._stored import restore
from skfem_vem.hjb import (
    ControlBox,
    CordesWarning,
    HJBProblem,
    LinearProblem,
    Neumann,
    StateConstraint,
    solve_hjb,
    solve_parabolic,
    solve_to_tolerance,
)

I2 = np.eye(2)


@pytest.mark.parametrize("mesh", [MeshPolygon.init_squares(10), MeshPolygon.init_voronoi(300)])
def test_growth_under_a_state_constraint_reaches_its_steady_state(mesh):
    """Where the marginal product is the discount plus the wear, it is best to stay."""
    problem = HJBProblem(
        A=np.diag([0, 0.002]),
        b=lambda x, c: [x[0] ** 0.3 - 0.05 * x[0] - c[0], 0],
        c=0.05,
        f=lambda x, c: 1 / c[0],
        controls=ControlBox(0, np.inf),
        maximizer=lambda x, value, gradient, hessian: gradient[0] ** -0.5,
        boundary=[StateConstraint(lambda x: abs(x[0] - 5.5) > 4.5 - 1e-9), Neumann()],
    )
    solution = solve_hjb(problem, Basis(mesh.scaled([9, 1]).translated([1, 0]), ElementVemC1(3)))
    capital = 3 ** (1 / 0.7)
    consumption = capital**0.3 - 0.05 * capital
    assert solution([capital, 0.5]) == pytest.approx(-1 / (0.05 * consumption), rel=1e-3)
    assert solution.iterations < 20


SAVER = HJBProblem(
    A=np.diag([0, 0.01]),
    b=lambda x, c: [1 + 0.03 * x[0] - c[0], 0],
    c=0.05,
    f=lambda x, c: 1 / c[0],
    controls=ControlBox(0, np.inf),
    maximizer=lambda x, value, gradient, hessian: gradient[0] ** -0.5,
    boundary=[StateConstraint(lambda x: abs(x[0] - 5) > 5 - 1e-9), Neumann()],
)
WEALTH = Basis(MeshPolygon.init_squares(10).scaled([10, 1]), ElementVemC1(3))


def test_a_saver_in_time_starts_from_the_bequest():
    """The saver is impatient. Far from the walls, u is -h(t)² over the total wealth."""
    times = np.linspace(2, 0, 9)
    last = solve_parabolic(SAVER, WEALTH, lambda x: -900 / (x[0] + 1 / 0.03), times)
    h = 25 + 5 * np.exp(-0.04 * 2)
    assert last([5, 0.5]) == pytest.approx(-(h**2) / (5 + 1 / 0.03), rel=1e-3)


@pytest.mark.parametrize("slope", [0, -1])
def test_a_guess_that_fails_gives_way_to_the_chain(slope):
    guess = WEALTH.interpolant(lambda x: slope * x[0], [slope, 0])
    solution = solve_hjb(SAVER, WEALTH, initial=guess)
    assert solution([0, 0.5]) == pytest.approx(-1 / 0.05, rel=0.01)


def test_the_chain_takes_a_table_of_controls():
    problem = HJBProblem(0, -1, lambda x, a: a, controls=np.r_[I2, -I2], extremum="inf")
    solution = solve_to_tolerance(problem, MeshPolygon(), at=[0.3, 0.4], scheme="monotone")
    assert solution([0.3, 0.4]) == pytest.approx(0.3, rel=1e-3)


def test_the_elements_start_by_themselves_where_the_chain_cannot():
    def cost(x, a):
        if ((x == 0) | (x == 1)).all(axis=0).any():
            raise KeyError("There are no data at the corners.")
        return -1

    problem = HJBProblem(
        A=0,
        b=lambda x, a: [cos(a[0]), sin(a[0])],
        f=cost,
        controls=ControlBox(0, 2 * np.pi, periodic=True),
        extremum="inf",
    )
    with pytest.raises(KeyError):
        solve_to_tolerance(problem, MeshPolygon(), scheme="monotone")
    solution = solve_hjb(problem, Basis(MeshPolygon.init_voronoi(256), ElementVemC1(3)))
    assert solution([0.2, 0.5]) == pytest.approx(0.2, rel=0.01)


def test_what_every_time_step_finds_is_warned_of_once_and_at_the_callers_line():
    def problem(t):
        return LinearProblem(1e-3 * I2, -1, [1 + t, 0])

    basis = Basis(MeshPolygon.init_squares(4), ElementVemC1(3))
    with pytest.warns(UserWarning) as told:
        solve_parabolic(problem, basis, 0, np.linspace(0, 0.1, 6), scheme="diagonal")
    assert [w.filename for w in told if w.category is CordesWarning] == [__file__]


@pytest.mark.parametrize("flags", [(False, False), (True, False), (False, True), (True, True)])
def test_a_stored_scheme_with_two_flags_for_weak_conditions_opens(flags):
    state = {"name": "upwind", "lam": 0.0, "is_weak": flags[0], "cuts_off": flags[1]}
    scheme = pickle.loads(pickle.dumps(restore("hjb.Scheme", 1, state)))
    assert scheme.is_weak == any(flags) and not hasattr(scheme, "cuts_off")
