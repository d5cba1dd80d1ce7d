"""The Cordes condition: its check, and the choice of λ."""

from dataclasses import replace

import numpy as np
import pytest
from numpy import pi
from support import HJB_SPACES, SINES, voronoi

from skfem_vem import Basis, ElementVemC1
from skfem_vem.hjb import (
    CordesWarning,
    HJBProblem,
    check_cordes,
    convergence_study,
    examples,
    manufactured,
    solve_hjb,
)

I2 = np.eye(2)
BASIS = Basis(voronoi(64), ElementVemC1(3))
EXAMPLE = examples.example2()


def test_the_best_lambda():
    # For one control without drift it is c tr A / |A|², where ε = (tr A)² / |A|² - 1.
    report = check_cordes(HJBProblem(np.diag([1, 3]), 0, c=5e4, controls=[0]), BASIS)
    assert (report.lam, report.epsilon) == pytest.approx((2e4, 0.6), rel=1e-5)
    report = check_cordes(replace(EXAMPLE.problem, lam=None), BASIS)
    assert (report.lam, report.epsilon, report.control[0]) == pytest.approx(
        (8 * pi**2 / 7, 1 / 7, pi / 3), rel=1e-5
    )

    varying = HJBProblem(
        lambda x, a: a * I2, 0, b=lambda x, a: x, c=lambda x, a: 1 + 9 * x[0], controls=[1, 2]
    )
    report = check_cordes(varying, BASIS)
    scan = [
        check_cordes(replace(varying, lam=report.lam * s), BASIS).epsilon
        for s in (0.5, 0.99, 1.01, 2)
    ]
    assert report.holds and report.epsilon > max(scan)


def test_the_worst_point_and_control():
    problem = HJBProblem(lambda x, a: [[1, 0], [0, 1 + a * x[0] * x[1]]], 0, controls=[3, 9, 1])
    report = check_cordes(problem, BASIS)
    assert report.lam == 0 and report.control == 9 and report.point == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("space", HJB_SPACES)
def test_drift_without_discount_warns_and_converges(space):
    example = manufactured("sin(pi*x) * sin(pi*y) + x", HJBProblem(I2, 0, b=[3, -2], controls=[0]))
    with pytest.warns(CordesWarning, match="fails: λ = 0"):
        study = convergence_study(example, [voronoi(64), voronoi(256)], space(3), scheme="diagonal")
    assert study.orders[0, 2] > 1.8


def test_a_poor_lambda_is_used_with_a_warning():
    with pytest.warns(CordesWarning, match="λ = 50"):
        assert SINES.errors(solve_hjb(replace(SINES.problem, lam=50), BASIS, "diagonal")).l2 < 1e-3
