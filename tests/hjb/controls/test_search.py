"""The search for the best control in a bounded box."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy import pi
from support import voronoi

from skfem_vem import Basis, ElementVemC1, MeshPolygon
from skfem_vem.hjb import (
    ControlBox,
    HJBProblem,
    convergence_study,
    examples,
    manufactured,
    solve_hjb,
)
from skfem_vem.hjb.controls.search import Landscape, maximise
from skfem_vem.hjb.problems.control_sets import evaluate_box

I2 = np.eye(2)
NOWHERE = np.empty((2, 0))
BASIS = Basis(voronoi(64), ElementVemC1(3))
POINTS = np.random.default_rng(0).uniform(0.05, 0.95, (2, 40))
EXAMPLE = examples.example2()


@pytest.mark.parametrize("k", [2, 4])
def test_the_search_matches_the_closed_form(k):
    basis = Basis(voronoi(64), ElementVemC1(k))
    exact = solve_hjb(EXAMPLE.problem, basis)
    searched = solve_hjb(replace(EXAMPLE.problem, maximizer=None), basis)
    assert searched.u == pytest.approx(exact.u, abs=1e-8)
    assert searched.control(POINTS) == pytest.approx(exact.control(POINTS), abs=1e-4)


@given(st.integers(1, 3), st.integers(0, 999))
def test_the_search_beats_a_dense_grid(m, seed):
    rng = np.random.default_rng(seed)
    box = ControlBox([0] * m, [1] * m, periodic=rng.random(m) < 0.4)
    waves = rng.integers(-1, 2, (3, m)) * np.where(box.periodic, 2 * pi, rng.uniform(1, 5, (3, m)))
    phases, heights = rng.uniform(0, 7, (2, 3, 1, 20))

    def objective(points, a):
        return (heights[..., points] * np.sin(np.tensordot(waves, a, 1) + phases[..., points])).sum(
            axis=0
        )

    found = objective(
        slice(None), maximise(Landscape(objective), evaluate_box(box, NOWHERE))[:, None]
    )[0]
    dense = evaluate_box(
        ControlBox(box.lower, box.upper, samples=[2000, 90, 24][m - 1]), NOWHERE
    ).grid(ends=True)
    missed = found < objective(slice(None), dense[..., None]).max(axis=0) - 1e-9
    # Sums of waves have many peaks of like height, and a coarse grid can hide one.
    assert missed.sum() <= m - 1


def test_a_peak_between_the_samples_is_reported():
    def problem(samples):
        box = ControlBox(0, 1, samples=samples)
        return HJBProblem(
            I2, lambda x, a: a[0] - 9 * np.maximum(0, 1 - (20 * a[0] - 10) ** 2), controls=box
        )

    with pytest.warns(UserWarning, match="needs more samples"):
        solve_hjb(problem(4), BASIS)
    assert solve_hjb(problem(None), BASIS).control([0.5, 0.5]) == pytest.approx(0.5, abs=1e-3)


def test_the_search_finds_kinks_and_corners():
    target = np.random.default_rng(0).uniform(-0.2, 1.2, (2, 1, 50))
    found = maximise(
        Landscape(lambda i, a: -abs(a - target[..., i])[0] - (a - target[..., i])[1] ** 2),
        evaluate_box(ControlBox([0, 0], [1, 1]), NOWHERE),
    )
    assert found == pytest.approx(np.clip(target[:, 0], 0, 1), abs=1e-6)


def test_a_box_with_the_optimum_at_its_ends_equals_the_finite_set():
    problem = examples.switching().problem
    boxed = replace(problem, A=lambda x, a: [[a[0], 0], [0, a[0]]], controls=ControlBox(0.1, 0.2))
    assert solve_hjb(boxed, BASIS).u == pytest.approx(solve_hjb(problem, BASIS).u, abs=1e-8)


def test_callbacks_that_need_equal_shapes():
    def diffusion(x, a):
        return np.array([[1 + x[0], a[0]], [a[0], np.ones_like(x[0])]])

    strict = HJBProblem(diffusion, 1, controls=ControlBox(-0.5, 0.5))
    lenient = replace(strict, A=lambda x, a: [[1 + x[0], a[0]], [a[0], 1]])
    assert solve_hjb(strict, BASIS).u == pytest.approx(solve_hjb(lenient, BASIS).u, abs=1e-12)


def test_three_dimensional_box_keeps_the_order():
    problem = HJBProblem(
        A=lambda x, a: [[2 + a[0], a[1]], [a[1], 2]],
        b=lambda x, a: [np.cos(a[2]), np.sin(a[2])],
        c=4,
        f=lambda x, a: 20 * (a[0] ** 2 + a[1] ** 2),
        controls=ControlBox([-0.5, -0.5, 0], [0.5, 0.5, 2 * pi], periodic=[False, False, True]),
    )
    meshes = map(MeshPolygon.init_squares, (3, 6))
    assert (
        convergence_study(
            manufactured("exp(x) * cos(2*y)", problem), meshes, ElementVemC1(4)
        ).orders[0, 2]
        > 2.8
    )


@pytest.mark.slow
def test_thousands_of_controls_in_bounded_memory():
    problem = HJBProblem(
        lambda x, a: [[2 + np.cos(a), np.sin(a)], [np.sin(a), 2 - np.cos(a)]],
        1,
        controls=np.linspace(0, 2 * pi, 1000),
    )
    basis = Basis(MeshPolygon.init_squares(7), ElementVemC1())
    boxed = replace(
        problem, A=lambda x, a: problem.A(x, a[0]), controls=ControlBox(0, 2 * pi, True)
    )
    expected = solve_hjb(boxed, basis)
    tracemalloc.start()
    solution = solve_hjb(problem, basis, initial=expected.u, tol=1e-6)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert solution.u == pytest.approx(expected.u, abs=1e-6)
    assert peak < 8 * 1000 * basis.dx.size
