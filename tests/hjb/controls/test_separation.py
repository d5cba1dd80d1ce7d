"""What is kept between Newton steps must give the controls of a search from nothing."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skfem_vem.hjb import ControlBox, HJBProblem
from skfem_vem.hjb.controls.hamiltonian import Hamiltonian
from skfem_vem.hjb.controls.memo import Memo
from skfem_vem.hjb.examples import example2

X = np.random.default_rng(0).uniform(0.1, 1, (2, 400))
JETS = np.random.default_rng(1).normal(size=(6, 400))


def volatility(x, a):
    mixed = a[0] * a[1] * a[2] * x[0] * x[1]
    return [[(a[0] * x[0]) ** 2, mixed], [mixed, (a[1] * x[1]) ** 2]]


def steering(**more):
    heading = ControlBox(0, 2 * np.pi, **more)
    return HJBProblem(np.eye(2), -1, lambda x, a: [np.cos(a[0]), np.sin(a[0])], controls=heading)


EXAMPLE = example2().problem
SEPARATED = {
    "volatility": HJBProblem(volatility, 0, controls=ControlBox([0.3, 0.2, -0.4], [0.5, 0.6, 0.9])),
    "a fixed axis": HJBProblem(
        volatility, 0, controls=ControlBox([0.3, 0.2, 0.1], [0.5, 0.2, 0.9]), extremum="inf"
    ),
    "steering": steering(periodic=True),
    "steering with ends": steering(),
    "moving bounds": HJBProblem(
        np.eye(2),
        lambda x, a: a[0] ** 2,
        lambda x, a: [a[0], x[0]],
        controls=ControlBox(lambda x: -x[1], lambda x: x[0]),
    ),
    "example 2": HJBProblem(EXAMPLE.A, EXAMPLE.f, c=EXAMPLE.c, controls=EXAMPLE.controls),
}


def counted(problem, calls):
    def f(x, a):
        calls.append(np.broadcast(x[0], a[0]).size)
        return problem.f(x, a) if callable(problem.f) else problem.f

    return HJBProblem(
        problem.A, f, problem.b, problem.c, controls=problem.controls, extremum=problem.extremum
    )


@pytest.mark.parametrize("name", SEPARATED)
def test_the_same_extremum_from_one_call_a_step(name):
    calls, memo, lam = [], Memo(), 8.0 if name == "example 2" else None
    hamiltonian = Hamiltonian(counted(SEPARATED[name], calls), lam)
    hamiltonian.on_block(memo, 0, X, -JETS)
    calls.clear()
    found = hamiltonian.on_block(memo, 0, X, JETS).value
    assert calls == [400]
    assert found == pytest.approx(hamiltonian(X, JETS).value, abs=1e-9)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.lists(st.integers(1, 5), min_size=1, max_size=3))
def test_polynomials_of_any_degrees(seed, counts):
    rng, m = np.random.default_rng(seed), len(counts)
    terms = rng.normal(size=(3, *counts))
    polynomial = [
        np.polynomial.chebyshev.chebval,
        np.polynomial.chebyshev.chebval2d,
        np.polynomial.chebyshev.chebval3d,
    ][m - 1]
    problem = HJBProblem(
        np.eye(2),
        lambda x, a: polynomial(*a, terms[2]),
        lambda x, a: [polynomial(*a, terms[0]), polynomial(*a, terms[1])],
        controls=ControlBox([-1] * m, [1] * m),
    )
    hamiltonian = Hamiltonian(problem, None)
    found = hamiltonian.on_block(Memo(), 0, X, JETS).value
    assert (found >= hamiltonian(X, JETS).value - 1e-7).all()


def test_a_narrow_peak_in_a_small_region_is_not_missed():
    x = np.array([np.linspace(0, 1, 2000), np.zeros(2000)])

    def cost(x, a):
        return a[0] - 3 * np.exp(-(((a[0] - 0.77) / 0.02) ** 2)) * (abs(x[0] - 0.3) < 0.005)

    hamiltonian = Hamiltonian(HJBProblem(np.eye(2), cost, controls=ControlBox(0, 1)), None)
    (control,) = hamiltonian.on_block(Memo(), 0, x, np.zeros((6, 2000))).controls[0]
    assert control == pytest.approx(0.77 * (abs(x[0] - 0.3) < 0.005), abs=1e-3)


def test_other_points_under_the_same_number():
    for controls in ([(0.3, 0.5, 0.1), (0.5, 0.3, -0.5)], ControlBox([0.3] * 3, [0.5] * 3)):
        hamiltonian, memo = Hamiltonian(HJBProblem(volatility, 0, controls=controls), None), Memo()
        for x in (X, X[::-1]):
            found = hamiltonian.on_block(memo, 0, x, JETS).value
            assert found == pytest.approx(hamiltonian(x, JETS).value, abs=1e-9)
