"""Jumps that move, and regions of right controls that must grow. Any warning fails a test."""

import numpy as np
import pytest
from skfem import MeshTri
from support import HJB_SPACES, relative_l2

from skfem_vem import Basis, ElementVemC0NC, ElementVemC1, MeshPolygon
from skfem_vem.hjb import AccuracyWarning, HJBProblem, LinearProblem, solve_hjb, solve_parabolic

LINE = np.array([np.linspace(0.05, 0.95, 19), np.full(19, 0.5)])


def strip(n, m=2):
    return MeshPolygon.init_tensor(np.linspace(0, 1, n + 1), np.linspace(0, 1, m + 1))


@pytest.mark.parametrize(("sign", "extremum"), [(1, "inf"), (-1, "sup")])
def test_a_start_that_is_dearer_than_the_exits(sign, extremum):
    def price(x):
        return sign * np.where(x[0] == 0, 0, np.where(x[0] == 1, 0.3, 5))

    walker = HJBProblem(0, -sign, lambda x, a: [a, 0], g=price, controls=[-1, 1], extremum=extremum)
    last = solve_parabolic(walker, Basis(strip(16), ElementVemC1(3)), sign, np.linspace(0, 1, 41))
    assert sign * last(LINE) == pytest.approx(np.minimum(LINE[0], 1.3 - LINE[0]), abs=0.03)


@pytest.mark.filterwarnings("ignore:The mesh does not resolve")  # the front itself is smeared
def test_a_step_in_the_start_does_not_dig_a_hole():
    def step(x):
        return 1.0 * (x[0] > 0.25)

    walker = HJBProblem(0, 0, lambda x, a: [a, 0], g=step, controls=[-1, 1], extremum="inf")
    last = solve_parabolic(walker, Basis(strip(24), ElementVemC1(3)), step, np.linspace(0, 0.4, 21))
    assert last(LINE[:, :9]) == pytest.approx(0, abs=0.03)


@pytest.mark.parametrize(("k", "level"), [(3, 300), (2, 0)])
def test_smearing_is_judged_by_the_variation(k, level):
    def pulse(x):
        return level + np.exp(-((x[0] - 0.25) ** 2 + (x[1] - 0.5) ** 2) / (0.4 / k**1.4) ** 2)

    wind, basis = LinearProblem(0, 0, [-1, 0], g=level), Basis(strip(10, 10), ElementVemC1(k))
    with pytest.warns(AccuracyWarning, match="does not resolve"):
        assert (
            solve_parabolic(wind, basis, pulse, np.linspace(0, 0.5, 26))([0.75, 0.5]) < level + 0.8
        )


@pytest.mark.parametrize("space", HJB_SPACES)
def test_an_unstable_regulator_without_noise(space):
    def exact(x):
        return (1.9 + np.sqrt(1.9**2 + 4)) / 2 * (x**2).sum(axis=0)

    problem = HJBProblem(
        0,
        lambda x, a: -(x**2 + a**2).sum(axis=0),
        lambda x, a: x + a,
        0.1,
        exact,
        extremum="inf",
        maximizer=lambda x, value, gradient, hessian: -gradient / 2,
    )
    basis = Basis(MeshPolygon.init_tensor(*[np.linspace(-1, 1, 9)] * 2), space(3))
    assert relative_l2(solve_hjb(problem, basis), exact) < 1e-8


@pytest.mark.parametrize("shape", [(42, 7), (14, 14)])
def test_the_lowest_nonconforming_space_on_sheared_triangles(shape):
    along = np.array([np.cos(0.7), np.sin(0.7)])
    shapes = np.eye(2), 0.05 * np.eye(2) + 0.95 * np.outer(along, along)
    problem = HJBProblem(lambda x, a: shapes[a], -1, [1, 1], controls=[0, 1], extremum="inf")
    grid = MeshTri.init_tensor(*(np.linspace(0, 1, n + 1) for n in shape))
    mesh = MeshTri([[1, 0.5], [0, 1]] @ grid.p, grid.t)
    # From C1(4) on 20 × 20 parallelograms.
    value = solve_hjb(problem, Basis(mesh, ElementVemC0NC(2)))([0.75, 0.5])
    assert value == pytest.approx(0.06708, rel=0.015)
