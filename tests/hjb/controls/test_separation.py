"""What is kept between Newton steps must give the controls of a search from nothing."""

from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skfem_vem._arrays import grid_of
from skfem_vem.hjb import ControlBox, HJBProblem
from skfem_vem.hjb.controls import sums
from skfem_vem.hjb.controls.cache import Cache
from skfem_vem.hjb.controls.hamiltonian import Hamiltonian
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
    calls, cache, lam = [], Cache(), 8.0 if name == "example 2" else None
    hamiltonian = Hamiltonian(counted(SEPARATED[name], calls), lam)
    hamiltonian.on_block(cache, 0, X, -JETS)
    calls.clear()
    found = hamiltonian.on_block(cache, 0, X, JETS).value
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
    found = hamiltonian.on_block(Cache(), 0, X, JETS).value
    assert (found >= hamiltonian(X, JETS).value - 1e-7).all()


def test_a_narrow_peak_in_a_small_region_is_not_missed():
    x = np.array([np.linspace(0, 1, 2000), np.zeros(2000)])

    def cost(x, a):
        return a[0] - 3 * np.exp(-(((a[0] - 0.77) / 0.02) ** 2)) * (abs(x[0] - 0.3) < 0.005)

    hamiltonian = Hamiltonian(HJBProblem(np.eye(2), cost, controls=ControlBox(0, 1)), None)
    (control,) = hamiltonian.on_block(Cache(), 0, x, np.zeros((6, 2000))).controls[0]
    assert control == pytest.approx(0.77 * (abs(x[0] - 0.3) < 0.005), abs=1e-3)


def test_other_points_under_the_same_number():
    for controls in ([(0.3, 0.5, 0.1), (0.5, 0.3, -0.5)], ControlBox([0.3] * 3, [0.5] * 3)):
        hamiltonian, cache = (
            Hamiltonian(HJBProblem(volatility, 0, controls=controls), None),
            Cache(),
        )
        for x in (X, X[::-1]):
            found = hamiltonian.on_block(cache, 0, x, JETS).value
            assert found == pytest.approx(hamiltonian(x, JETS).value, abs=1e-9)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 3), st.sampled_from(["any", "concave", "flat"]))
def test_a_quadratic_is_solved_exactly(seed, m, shape):
    rng = np.random.default_rng(seed)
    bend, slopes = rng.normal(size=(m, m)), rng.normal(size=(2, m))
    bend = {"any": bend, "concave": bend @ bend.T, "flat": np.outer(bend[0], bend[0])}[shape]
    problem = HJBProblem(
        np.eye(2),
        lambda x, a: np.einsum("i...,ij,j...", a, bend, a),
        lambda x, a: np.tensordot(slopes, a, 1),
        controls=ControlBox([-1] * m, [2] * m),
    )
    with patch.object(sums, "maximise", side_effect=AssertionError):
        best = Hamiltonian(problem, None).on_block(Cache(), 0, X, JETS)
    grid = grid_of([np.linspace(-1, 2, 22)] * m)
    values = JETS[1:3].T @ slopes @ grid - np.einsum("in,ij,jn->n", grid, bend, grid)
    assert (best.value - JETS[3] - JETS[5] >= values.max(axis=1) - 1e-11).all()
    assert (best.value >= Hamiltonian(problem, None)(X, JETS).value - 1e-10).all()
    assert best.controls[0].min() >= -1 and best.controls[0].max() <= 2


@pytest.mark.parametrize("turns", [1, 2])
@pytest.mark.parametrize("angle", [0, 1])
def test_a_heading_and_a_speed(turns, angle):
    def drift(x, a):
        return a[1 - angle] * np.array([np.cos(turns * a[angle]), np.sin(turns * a[angle])])

    order = slice(None, None, 1 - 2 * angle)
    box = ControlBox([1, 0][order], [1 + 2 * np.pi, 9][order], periodic=[True, False][order])
    problem = HJBProblem(0, lambda x, a: a[1 - angle] ** 4 / 4, drift, controls=box)
    found = Hamiltonian(problem, None).on_block(Cache(), 0, X, JETS).value
    assert found == pytest.approx(0.75 * np.hypot(*JETS[1:3]) ** (4 / 3), abs=1e-8)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 2), st.booleans(), st.sampled_from([1e-6, 0.03, 3]))
def test_the_last_controls_hide_no_peak(seed, m, separates, change):
    rng = np.random.default_rng(seed)
    waves, phases = rng.uniform(-9, 9, (2, m)), rng.uniform(0, 6, 2)

    def drift(x, a):
        shift = 0 if separates else 40 * x[0] * a[0] / (1 + 9 * x[1] + a[0])
        return [
            np.sin(np.tensordot(k, a, 1) + p + shift / 9)
            for k, p in zip(waves, phases, strict=True)
        ]

    box = ControlBox([0] * m, [1] * m)
    hamiltonian = Hamiltonian(HJBProblem(0, lambda x, a: a[0] / 9, drift, controls=box), None)
    cache = Cache()
    hamiltonian.on_block(cache, 0, X, JETS + change * rng.normal(size=JETS.shape))
    found = hamiltonian.on_block(cache, 0, X, JETS).value
    assert (found >= hamiltonian(X, JETS).value - 1e-7).all()


@pytest.mark.parametrize(
    ("cost", "box"),
    [
        (lambda x, a: a[0] ** 2 + np.exp(-4 * a[0] ** 2) / 2, ControlBox(-30, 30)),
        (lambda x, a: a[0] ** 2 + 0.3 * np.tanh(9 * a[0]), ControlBox(0, 100)),
    ],
    ids=["two wells", "a well beside the wall"],
)
def test_the_last_controls_hide_no_peak_that_is_narrower_than_the_grid(cost, box):
    hamiltonian = Hamiltonian(HJBProblem(0, cost, lambda x, a: [a[0], 0], controls=box), None)
    hamiltonian.on_block(cache := Cache(), 0, X, -JETS)
    found = hamiltonian.on_block(cache, 0, X, JETS).value
    assert (found >= hamiltonian(X, JETS).value - 1e-7).all()


@pytest.mark.parametrize("upper", [1e3, 3e6, 1e9])
@pytest.mark.parametrize("power", [1.5, 2, 4])
def test_a_box_that_is_far_too_wide(power, upper):
    problem = HJBProblem(
        0,
        lambda x, a: 1 + a[0] ** power / power,
        lambda x, a: [a[0], 0],
        controls=ControlBox(0, upper),
    )
    found = Hamiltonian(problem, None).on_block(Cache(), 0, X, JETS).value
    dual = power / (power - 1)
    assert found == pytest.approx(np.maximum(JETS[1], 0) ** dual / dual - 1, abs=1e-5)


@pytest.mark.parametrize("point", [3, 500, 1999])
def test_a_peak_at_a_single_point_is_not_missed(point):
    x = np.array([np.linspace(0, 1, 2000), np.zeros(2000)])

    def cost(y, a):
        return a[0] - 3 * np.maximum(1 - ((a[0] - 0.8) / 0.02) ** 2, 0) * (y[0] == x[0, point])

    hamiltonian = Hamiltonian(HJBProblem(np.eye(2), cost, controls=ControlBox(0, 1)), None)
    (control,) = hamiltonian.on_block(Cache(), 0, x, np.zeros((6, 2000))).controls[0]
    assert control == pytest.approx(0.8 * (np.arange(2000) == point), abs=1e-3)
