"""The paper's examples. The reference values come from a separate, plain implementation."""

import numpy as np
import pytest
from support import FAMILIES, HJB_SPACES, best_hessian_error, mixed, rotated, voronoi

from skfem_vem import Basis, ElementVemC0NC, ElementVemC1, MeshPolygon, errors
from skfem_vem.hjb import (
    check_cordes,
    convergence_study,
    examples,
    solve_hjb,
    solve_nondivergence,
)

SCHEMES = ["published", "diagonal"]


@pytest.mark.parametrize(
    ("example", "n", "space", "expected"),
    [
        (examples.example1, 8, ElementVemC1, (1.499, 5.438e-2, 1.028e-2)),
        (examples.example1, 16, ElementVemC1, (7.552e-1, 1.321e-2, 2.478e-3)),
        (examples.example1, 64, ElementVemC1, (1.894e-1, 8.140e-4, 1.525e-4)),
        (examples.example2, 16, ElementVemC1, (1.176, 1.388e-2, 1.038e-3)),
        (examples.example1, 8, ElementVemC0NC, (1.717, 7.167e-2, 7.231e-3)),
        (examples.example1, 16, ElementVemC0NC, (8.635e-1, 1.455e-2, 1.867e-3)),
        (examples.example1, 64, ElementVemC0NC, (2.163e-1, 8.059e-4, 1.179e-4)),
        (examples.example2, 16, ElementVemC0NC, (2.419, 1.311e-1, 3.650e-3)),
    ],
)
def test_reference_values(example, n, space, expected):
    solution = solve_hjb(
        example().problem, Basis(MeshPolygon.init_triangles(n), space()), "published"
    )
    assert example().errors(solution)[::-1] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("space", HJB_SPACES)
@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("k", [2, 3, 4, 5])
def test_orders(family, space, scheme, k):
    example, sizes = examples.example1(), (16, 32) if k < 4 or scheme == "published" else (8, 16)
    study = convergence_study(example, map(FAMILIES[family], sizes), space(k), scheme=scheme)
    assert study.orders[0, 2] > k - 1.2


@pytest.mark.parametrize("space", HJB_SPACES)
@pytest.mark.parametrize("k", [2, 3, 4, 5])
def test_example_2(space, k):
    study = convergence_study(examples.example2(), [voronoi(64), voronoi(256)], space(k))
    assert study.orders[0, 2] > k - 1.2
    assert study.iterations.max() <= 10


@pytest.mark.parametrize("space", HJB_SPACES)
@pytest.mark.parametrize("scheme", SCHEMES)
def test_ties_in_example_3_do_not_delay_newton(space, scheme):
    example = examples.example3()
    meshes = [example.fitted(MeshPolygon.init_triangles(n)) for n in (16, 32)]
    study = convergence_study(example, meshes, space(), scheme=scheme)
    assert study.orders[0, 2] > 0.9
    assert study.iterations.max() <= 6


@pytest.mark.parametrize("space", HJB_SPACES)
@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("k", [4, 5])
@pytest.mark.parametrize("angle", [0, 0.6])
def test_a_quartic_is_reproduced_on_sides_of_any_direction(space, scheme, k, angle):
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])

    def value(x):
        s = np.tensordot(turn.T, x, 1)
        return (s * (1 - s)).prod(axis=0)

    def f(x):
        s, t = np.tensordot(turn.T, x, 1)
        return -4 * t * (1 - t) + 2 * (1 - 2 * s) * (1 - 2 * t) - 6 * s * (1 - s)

    basis = Basis(rotated(mixed().refined(), angle), space(k))
    solution = solve_nondivergence(basis, turn @ [[2, 1], [1, 3]] @ turn.T, f, scheme=scheme)
    assert errors(basis, solution.u, value).l2 < 1e-13


@pytest.mark.parametrize("space", HJB_SPACES)
@pytest.mark.parametrize("k", [2, 3, 4])
def test_the_default_scheme_is_near_the_best_approximation(space, k):
    example = examples.example1()
    error = example.errors(solve_hjb(example.problem, Basis(voronoi(256), space(k)))).h2
    assert 1 <= error / best_hessian_error(voronoi(256), k, example.hessian) < 1.15


@pytest.mark.parametrize(
    ("example", "epsilon"),
    [(examples.example1, 9 / 20), (examples.example2, 1 / 7), (examples.example3, 2 / 11)],
)
def test_cordes_margins(example, epsilon):
    mesh = example().fitted(MeshPolygon.init_squares(30))
    assert check_cordes(example().problem, mesh).epsilon == pytest.approx(epsilon, rel=3e-3)


def test_example_2_has_the_papers_coefficients():
    theta, phi = 0.7, 2.1
    sigma = np.array([[np.cos(phi), -np.sin(phi)], [np.sin(phi), np.cos(phi)]]) @ [
        [1, np.sin(theta)],
        [0, np.cos(theta)],
    ]
    assert examples.example2().problem.A(None, [theta, phi]) == pytest.approx(sigma @ sigma.T / 2)


@pytest.mark.parametrize("name", [name for name in examples.__all__ if name != "Example"])
def test_derivatives_of_the_exact_solutions(name):
    example, x = getattr(examples, name)(), np.array([[0.21, 0.83], [0.37, 0.94]])
    for axis, step in enumerate(1e-6 * np.eye(2)[..., None]):
        for f, derivative in (
            (example.value, example.gradient),
            (example.gradient, example.hessian),
        ):
            assert (f(x + step) - f(x - step)) / 2e-6 == pytest.approx(
                derivative(x)[axis], rel=1e-6
            )


@pytest.mark.parametrize(
    ("element", "most"),
    [(ElementVemC1(2), 1.5), (ElementVemC1(3), 2.5), (ElementVemC1(4), 1.8)]
    + [(ElementVemC0NC(k), 1.5) for k in (2, 3, 4)],
    ids=repr,
)
def test_example_2_on_triangles_against_the_best_approximation(element, most):
    example, mesh = examples.example2(), MeshPolygon.init_triangles(16)
    error = example.errors(solve_hjb(example.problem, Basis(mesh, element))).h2
    assert error / best_hessian_error(mesh, element.k, example.hessian) < most
