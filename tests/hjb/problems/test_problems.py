"""What users bring: their own controls, coefficients, scales and mistakes."""

from dataclasses import replace

import numpy as np
import pytest
import skfem
from support import HJB_SPACES, voronoi

import skfem_vem as vem
from skfem_vem import Basis, ElementVemC1, MeshPolygon
from skfem_vem.hjb import (
    ControlBox,
    HJBProblem,
    convergence_study,
    examples,
    manufactured,
    solve_hjb,
    solve_nondivergence,
)

I2 = np.eye(2)
BASIS = Basis(voronoi(64), ElementVemC1(3))
POINTS = np.random.default_rng(0).uniform(0.05, 0.95, (2, 40))
EXAMPLE = examples.example2()


@pytest.mark.parametrize("space", HJB_SPACES)
@pytest.mark.parametrize("k", [2, 3])
@pytest.mark.parametrize("name", ["discontinuous", "switching", "boundary_layer", "singular"])
@pytest.mark.slow
def test_further_examples(name, space, k):
    example = getattr(examples, name)()
    sizes = (32, 64) if (name, k) == ("boundary_layer", 2) else (16, 32)
    meshes = [example.fitted(MeshPolygon.init_squares(n)) for n in sizes]
    order = convergence_study(example, meshes, space(k)).orders[0, 2]
    assert order == pytest.approx(0.6, abs=0.06) if name == "singular" else order > k - 1.2


def test_inf_mirrors_sup():
    problem = HJBProblem(
        lambda x, a: [[a, 0], [0, 1]], lambda x, a: np.sin(9 * x[0]), c=1, controls=[1, 3]
    )
    mirrored = replace(problem, f=lambda x, a: -np.sin(9 * x[0]), extremum="inf")
    assert solve_hjb(mirrored, BASIS).u == pytest.approx(-solve_hjb(problem, BASIS).u, abs=1e-12)


def test_only_the_symmetric_part_of_a_counts():
    found = [solve_nondivergence(BASIS, A, 1).u for A in ([[2, 5], [-3, 1]], [[2, 1], [1, 1]])]
    assert found[0] == pytest.approx(found[1], abs=1e-14)


@pytest.mark.parametrize("space", HJB_SPACES)
@pytest.mark.parametrize("what", ["equation", "solution", "domain"])
@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_scaling_changes_nothing(space, what, factor):
    def run(equation=1.0, solution=1.0, domain=1.0):
        p = EXAMPLE.problem
        problem = HJBProblem(
            A=lambda x, a: equation * domain**2 * np.array(p.A(x, a)),
            f=lambda x, a: equation * solution * (p.f(x / domain, a) - p.c),
            c=equation * p.c,
            g=solution,
            controls=p.controls,
        )
        found = solve_hjb(problem, Basis(voronoi(16).scaled(domain), space(3)))
        return found(domain * POINTS) / solution, found.iterations

    (plain, steps), (scaled, scaled_steps) = run(), run(**{what: factor})
    assert scaled == pytest.approx(plain, abs=1e-7) and abs(steps - scaled_steps) <= 1


def test_trivial_solutions():
    assert not solve_nondivergence(BASIS, I2, 0).u.any()
    assert abs(solve_nondivergence(BASIS, I2, 0, initial=BASIS.ones()).u).max() < 1e-12
    assert solve_nondivergence(BASIS, I2, 0, g=lambda x: 1e6 + x[0])(POINTS) == pytest.approx(
        1e6 + POINTS[0], abs=1e-6
    )
    assert solve_nondivergence(Basis(MeshPolygon(), ElementVemC1()), I2, 0, g=3)(
        [0.5, 0.5]
    ) == pytest.approx(3)


def right_half(x, there, elsewhere):
    return np.where(x[0] > 0.5, there, elsewhere)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"A": lambda x, a: [[1, 0], [0, right_half(x, 1.5 - a, 1)]]},
            r"A = .* not positive definite at x = \(0.[5-9].*control 2",
        ),
        (
            {"f": lambda x, a: right_half(x, np.nan if a == 2 else 0, 0)},
            r"f is NaN .* x = \(0.[5-9].*control 2",
        ),
        ({"b": [np.inf, 0]}, "b is NaN or infinite"),
        ({"g": lambda x: right_half(x, np.nan, 0)}, "g is NaN"),
        (
            {"c": lambda x, a: np.where(a[0] > 0.9, np.nan, 1), "controls": ControlBox(0, 1)},
            r"c is NaN .*control \[0.9",
        ),
        ({"A": lambda x, a: x}, r"A must give .*\(2, 2\).*control 1"),
        ({"A": [1.0, 2.0]}, "A must give"),
        ({"b": [1, 2, 3]}, "b must give"),
        ({"f": lambda x, a: None}, "f must give .* None"),
        ({"f": 1j}, "f must be real"),
        ({"controls": []}, "control set is empty"),
        ({"controls": None}, "control set is missing"),
        ({"extremum": "max"}, "'sup' or 'inf'"),
        ({"lam": -1}, "lam must"),
        ({"maximizer": lambda x, *u: np.ones(3)}, "one control for each point"),
        ({"f": lambda x, a: a, "maximizer": lambda x, *u: 2 + 0 * x[0]}, "maximizer is wrong"),
    ],
)
def test_errors_name_the_coefficient_point_and_control(changes, message):
    with pytest.raises(ValueError, match=message):
        solve_hjb(HJBProblem(**{"A": I2, "f": 1, "controls": [1, 2]} | changes), BASIS)


@pytest.mark.parametrize(
    "arguments",
    [(1, 0), ([0, 0], [1]), (np.inf, np.inf), (0, np.inf, True), ([0] * 4, [1] * 4), (0, 1, [0])],
)
def test_bad_boxes(arguments):
    with pytest.raises(ValueError, match="empty|bounds|bounded|periodic"):
        ControlBox(*arguments)


@pytest.mark.parametrize(
    "element",
    [
        vem.ElementVemH1(2),
        vem.ElementVemMorley(),
        skfem.ElementTriP2(),
        skfem.ElementVector(ElementVemC1()),
    ],
)
def test_other_elements_are_refused(element):
    with pytest.raises(ValueError, match="H2 element"):
        solve_hjb(EXAMPLE.problem, Basis(skfem.MeshTri(), element))


def test_a_study_prints_and_plots():
    example = manufactured("Abs(x - 1/2)**3 + y**4", examples.switching().problem)
    study = convergence_study(example, map(MeshPolygon.init_squares, (8, 16)), ElementVemC1())
    assert study.h.tolist() == [1 / 8, 1 / 16] and study.orders[0, 2] == pytest.approx(1, abs=0.1)
    assert f"{study.orders[0, 2]:.2f}" in repr(study).splitlines()[2]
    assert len(study.plot().lines) == 3
    with pytest.raises(ValueError, match="x and y only"):
        manufactured("x + t", EXAMPLE.problem)
