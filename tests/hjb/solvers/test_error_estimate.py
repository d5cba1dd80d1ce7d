"""A wrong result is refused or warned of."""

import re

import numpy as np
import pytest
from support import HJB_SPACES, voronoi

from skfem_vem import Basis, ElementVemC1, Ellipse, MeshPolygon
from skfem_vem.hjb import (
    AccuracyWarning,
    ConvergenceError,
    HJBProblem,
    LinearProblem,
    manufactured,
    solve_adaptive,
    solve_hjb,
    solve_parabolic,
)

I2 = np.eye(2)
BASIS = Basis(voronoi(64), ElementVemC1(3))


@pytest.mark.parametrize("space", HJB_SPACES)
@pytest.mark.parametrize(
    "problem",
    [LinearProblem(I2, 0), LinearProblem(0, 0, [1, 0.3]), LinearProblem(np.ones((2, 2)), 0)],
)
def test_only_an_unresolved_wave_gets_a_warning(space, problem):
    basis, (slow, fast) = (
        Basis(voronoi(64), space(3)),
        (manufactured(f"sin({w}*x + 1) * sin({w}*y)", problem) for w in (5, 25)),
    )
    assert slow.errors(solve_hjb(slow.problem, basis)).l2 < 2e-3
    with pytest.warns(AccuracyWarning, match="does not resolve"):
        assert fast.errors(solve_hjb(fast.problem, basis)).l2 > 0.05


@pytest.mark.parametrize("b", [None, [20, 0]])
def test_the_warning_says_where(b):
    bump = manufactured("exp(-((x - 0.3)**2 + (y - 0.6)**2) / 0.02**2)", LinearProblem(I2, 0, b))
    with pytest.warns(AccuracyWarning) as told:
        solve_hjb(bump.problem, BASIS)
    where = re.search(r"near \((.*?), (.*?)\)", str(told[0].message)).groups()
    assert np.array(where, dtype=float) == pytest.approx([0.3, 0.6], abs=0.1)


def test_adaptivity_warns_of_its_last_mesh_only():
    wave, basis = (
        manufactured("sin(20*x) * y", LinearProblem(I2, 0)),
        Basis(voronoi(9), ElementVemC1(3)),
    )
    with pytest.warns(AccuracyWarning):
        solve_adaptive(wave.problem, basis, max_unknowns=basis.N)
    assert wave.errors(solve_adaptive(wave.problem, basis, max_unknowns=2000).solution).l2 < 0.01


@pytest.mark.parametrize("space", HJB_SPACES)
@pytest.mark.parametrize("noise", [0.03, 0.02, 0.001])
@pytest.mark.filterwarnings("error")
def test_a_well_that_is_too_deep_for_the_mesh(space, noise):
    basis = Basis(MeshPolygon.init_voronoi(100, Ellipse(), iterations=10), space(3))
    with pytest.raises((AccuracyWarning, ConvergenceError)):
        solve_hjb(LinearProblem(noise * I2, -1, np.negative), basis)


@pytest.mark.filterwarnings("ignore::skfem_vem.hjb.CordesWarning")
def test_a_result_far_outside_the_maximum_principle_is_refused():
    with pytest.raises(ConvergenceError, match="maximum principle.*upwind") as caught:
        solve_hjb(LinearProblem(1e-6 * I2, -1, [1, 0], 0.5), BASIS, "diagonal")
    assert not caught.value.solution.converged


@pytest.mark.filterwarnings("ignore::skfem_vem.hjb.CordesWarning")
def test_growth_in_time_is_refused_unless_the_data_cause_it():
    times = np.linspace(0, 1, 11)
    transport = LinearProblem(1e-6 * I2, 0, [1, 0.3])
    with pytest.raises(ConvergenceError, match="At time.*maximum principle"):
        solve_parabolic(
            transport,
            BASIS,
            lambda x: np.prod(np.sin(np.pi * x), axis=0),
            5 * times,
            scheme="diagonal",
        )
    growing = solve_parabolic(
        lambda t: LinearProblem(0, 0, c=-2, g=np.exp(2 * t)), BASIS, 1, times / 2
    )
    assert growing([0.5, 0.5]) == pytest.approx(np.e, rel=0.02)


@pytest.mark.parametrize(
    "problem",
    [
        LinearProblem(0, -1),
        LinearProblem(0, -1, lambda x: [0.5 - x[1], x[0] - 0.5]),
        HJBProblem(0, -1, lambda x, a: a, controls=np.r_[I2, -I2]),
    ],
)
@pytest.mark.filterwarnings("error::skfem_vem.hjb.AccuracyWarning")
def test_a_process_that_never_leaves_has_no_value(problem):
    with pytest.raises((AccuracyWarning, ConvergenceError)) as caught:
        solve_hjb(problem, BASIS)
    assert len(getattr(caught.value, "history", ())) < 60


def test_a_step_too_long_for_a_negative_discount():
    with pytest.warns(AccuracyWarning, match="too long"):
        solve_parabolic(LinearProblem(I2, -1, c=-30), BASIS, 0, [0, 0.5, 1])


def test_a_bump_that_is_smeared_on_its_way():
    def bump(width, t):
        return lambda x: np.exp(-((x[0] - 0.35 - t) ** 2 + (x[1] - 0.5) ** 2) / width**2)

    basis = Basis(voronoi(144), ElementVemC1(3))

    def carried(width):
        return solve_parabolic(
            LinearProblem(0, 0, [-1, 0]), basis, bump(width, 0), np.linspace(0, 0.3, 46)
        )

    assert carried(0.15)([0.65, 0.5]) == pytest.approx(1, abs=0.05)
    with pytest.warns(AccuracyWarning):
        assert carried(0.04)([0.65, 0.5]) < 0.8
