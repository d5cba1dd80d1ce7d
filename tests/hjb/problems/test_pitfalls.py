"""Input that invites a plausible wrong number: it gets the right one, a warning or an error."""

import numpy as np
import pytest
import skfem
from numpy import cos, exp, pi, sin
from skfem.models import laplace
from support import HJB_SPACES, SINES, voronoi

from skfem_vem import Basis, ElementVemC0NC, ElementVemC1, MeshPolygon
from skfem_vem.hjb import (
    ControlBox,
    CordesWarning,
    HJBProblem,
    IsaacsProblem,
    MongeAmpereProblem,
    check_cordes,
    solve_hjb,
    solve_nondivergence,
    solve_parabolic,
)

I2 = np.eye(2)
BASIS = Basis(voronoi(64), ElementVemC1(3))
MIDDLE = np.array([[0.5], [0.5]])


@pytest.mark.parametrize("space", HJB_SPACES)
@pytest.mark.parametrize("place", [0.5, 0.47])
def test_a_kink_of_the_boundary_values(space, place):
    def g(x):
        return np.abs(x[0] - place)

    stock = skfem.Basis(skfem.MeshTri().refined(6), skfem.ElementTriP2())
    system = skfem.condense(laplace.assemble(stock), x=g(stock.doflocs), D=stock.get_dofs())
    expected = stock.probes(MIDDLE) @ skfem.solve(*system)
    solution = solve_nondivergence(Basis(MeshPolygon.init_squares(32), space(3)), I2, 0, g=g)
    assert solution(MIDDLE) == pytest.approx(expected, rel=0.01)


def test_a_jump_of_the_boundary_values():
    with pytest.warns(CordesWarning, match=r"g jumps near \(0.47"):
        solve_nondivergence(BASIS, I2, 0, g=lambda x: 1.0 * (x[0] > 0.4701), scheme="published")


def test_a_barely_bent_side_is_straight_and_a_blunt_corner_is_reported():
    def under_roof(height, scheme="diagonal"):
        domain = [[0, 1, 1, 0.5, 0], [0, 0, 1, height, 1]]
        basis = Basis(MeshPolygon.init_voronoi(200, domain), ElementVemC1(3))
        return solve_nondivergence(basis, I2, -1, scheme=scheme)(MIDDLE)

    torsion_of_square = 0.0736713
    assert under_roof(1.001) == pytest.approx(torsion_of_square, rel=3e-3)
    with pytest.warns(CordesWarning, match="angle of 168.6°"):
        under_roof(1.05, "published")


def test_the_borderline_of_the_cordes_condition_is_no_success():
    assert not check_cordes(HJBProblem(I2, 1, b=[2, 0], c=1, controls=[None]), BASIS).holds


@pytest.mark.parametrize("space", HJB_SPACES)
def test_a_large_reaction_does_not_lock(space):
    errors = []
    for c in (1, 1e8):
        solution = solve_nondivergence(
            Basis(voronoi(64), space(3)),
            I2,
            lambda x, c=c: -(2 * pi**2 + c) * SINES.value(x),
            c=c,
        )
        errors.append(abs(solution(MIDDLE)[0] - 1))
    assert max(errors) < 2e-3


@pytest.mark.parametrize("space", HJB_SPACES)
def test_a_tiny_first_time_step_does_not_lock(space):
    heat, times = HJBProblem(I2, 0, controls=[None]), [0, 1e-9, *np.linspace(0.002, 0.05, 25)]
    last = solve_parabolic(heat, Basis(voronoi(64), space(3)), SINES.value, times)
    assert last(MIDDLE) == pytest.approx(exp(-0.1 * pi**2), rel=5e-3)


def test_a_forgotten_axis_is_noticed():
    with pytest.raises(ValueError, match="axis=0"):
        solve_nondivergence(BASIS, I2, 1, g=np.linalg.norm)
    with pytest.raises(ValueError, match="axis=0"):
        solve_nondivergence(BASIS, I2, lambda x: x[0] * np.linalg.norm(x))
    with pytest.raises(ValueError, match="axis=0"):
        BASIS.interpolant(np.sum, [1, 1])


def test_callbacks_may_take_columns_of_points():
    box, slope = ControlBox(0, 2 * pi, periodic=True), np.array([0.3, 0.1])

    def solved(f, g):
        problem = HJBProblem(I2, f, b=lambda x, a: [cos(a[0]), sin(a[0])], c=1, g=g, controls=box)
        return solve_hjb(problem, BASIS).u

    expected = solved(lambda x, a: 0.3 * x[0] + 0.1 * x[1], lambda x: 0.3 * x[0] + 0.1 * x[1])
    assert np.allclose(solved(lambda x, a: slope @ x, lambda x: slope @ x), expected, atol=1e-7)


def test_an_exception_in_a_callback_says_which():
    with pytest.raises(ValueError, match="sequence") as caught:
        solve_nondivergence(BASIS, lambda x: np.array([[1 + x[0], 0], [0, 1]]), 1)
    assert "came from A(" in caught.value.__notes__[0]


def test_controls_in_columns_are_queried():
    with pytest.warns(UserWarning, match="controls"):
        HJBProblem(I2, 1, controls=np.ones((2, 12)))


def test_a_huge_initial_guess_does_not_loosen_the_tolerance():
    problem = HJBProblem(lambda x, a: [[a, 0], [0, 1]], lambda x, a: x[0] - 0.5, controls=[1, 2])
    guess = 1e12 * np.random.default_rng(0).normal(size=BASIS.N)
    found, expected = solve_hjb(problem, BASIS, initial=guess).u, solve_hjb(problem, BASIS).u
    assert np.abs(found - expected).max() < 1e-7 * np.abs(expected).max()


def test_a_game_checks_its_searches():
    with pytest.raises(ValueError, match="one dimension"):
        IsaacsProblem(I2, 1, controls=[0], opposing=ControlBox([0, 0], [1, 1]))

    def load(x, alpha, beta):
        return 1 + (beta[0] - 0.8) ** 2 * -0.1 + exp(-(((beta[0] - 0.3) / 0.02) ** 2))

    game = IsaacsProblem(I2, load, controls=[0], opposing=ControlBox(0, 1, samples=2))
    with pytest.warns(UserWarning, match="needs more samples"):
        solve_hjb(game, Basis(voronoi(16), ElementVemC0NC(2)))


def test_concave_data_for_a_convex_function():
    with pytest.warns(UserWarning, match="g is concave"):
        solve_hjb(MongeAmpereProblem(1, g=lambda x: 3 * x[1] ** 2 - 0.1 * x[0] ** 2), BASIS)
