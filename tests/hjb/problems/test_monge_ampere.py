import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import HJB_SPACES, voronoi

from skfem_vem import Basis, ElementVemC1, Ellipse, MeshPolygon
from skfem_vem.hjb import HJBProblem, MongeAmpereProblem, convergence_study, manufactured, solve_hjb
from skfem_vem.hjb.controls.operators import operator_of
from skfem_vem.hjb.examples import Example


def example(expression):
    u = manufactured(expression, HJBProblem(np.eye(2), 0, controls=[0]))
    problem = MongeAmpereProblem(lambda x: np.linalg.det(u.hessian(x).T).T, u.value)
    return Example(problem, u.value, u.gradient, u.hessian)


@pytest.mark.parametrize("space", HJB_SPACES)
@pytest.mark.parametrize("k", [2, 3, 4])
def test_smooth_solution_from_zero(space, k):
    study = convergence_study(
        example("exp((x**2 + y**2) / 2)"), [voronoi(64), voronoi(256)], space(k)
    )
    assert study.orders[0, 2] > k - 1.2 and study.iterations.max() <= 10


@pytest.mark.parametrize("space", HJB_SPACES)
def test_a_solution_with_an_unbounded_hessian(space):
    study = convergence_study(
        example("(x**2 + y**2) ** (3/4)"), map(MeshPolygon.init_squares, (16, 32)), space()
    )
    assert study.orders[0, 2] == pytest.approx(0.5, abs=0.06)


def test_the_convex_one_of_two_solutions_on_an_ellipse():
    basis = Basis(MeshPolygon.init_voronoi(200, Ellipse((2, 1)), iterations=10), ElementVemC1(3))
    solution = solve_hjb(MongeAmpereProblem(1), basis)  # u = x²/4 + y² - 1
    assert solution([0, 0]) == pytest.approx(-1, abs=1e-3)
    assert solution.control([0, 0]) == pytest.approx(np.diag([0.8, 0.2]), abs=1e-3)


@given(st.lists(st.floats(-3, 3), min_size=3, max_size=3), st.floats(0, 9))
def test_the_closed_form_is_the_minimum(hessian, f):
    found = operator_of(MongeAmpereProblem(f, regularisation=0.01), 0)(
        np.zeros((2, 1)), np.c_[[0, 0, 0, *hessian]]
    )
    low, high = np.linalg.eigvalsh([hessian[:2], hessian[1:]])
    share = np.linspace(0.01, 0.99, 9999)
    root = np.sqrt(share * (1 - share))
    values = (share * low + (1 - share) * high - 2 * np.sqrt(f) * root) / (1 - root)
    assert found.value[0] == pytest.approx(values.min(), abs=1e-5)
    assert found.epsilon[0] > 0


def test_a_negative_determinant_is_refused():
    with pytest.raises(ValueError, match=r"f is -.* at x = \("):
        solve_hjb(MongeAmpereProblem(lambda x: x[0] - 0.1), Basis(voronoi(16), ElementVemC1()))


def test_an_active_regularisation_is_reported():
    with pytest.warns(UserWarning, match="regularisation 0.01 is active"):
        solve_hjb(
            MongeAmpereProblem(0, lambda x: x[0] ** 2, 0.01), Basis(voronoi(16), ElementVemC1())
        )
