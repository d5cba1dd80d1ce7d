"""What users bring: their own controls, coefficients, scales and mistakes."""

import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import skfem
from hypothesis import given
from hypothesis import strategies as st
from numpy import pi
from support import HJB_SPACES, SINES, voronoi

import skfem_vem as vem
from skfem_vem import Basis, ElementVemC1, MeshPolygon
from skfem_vem.hjb import (
    ControlBox,
    CordesWarning,
    HJBProblem,
    check_cordes,
    convergence_study,
    examples,
    manufactured,
    solve_hjb,
    solve_nondivergence,
)
from skfem_vem.hjb.controls.search import maximise
from skfem_vem.hjb.problems.control_sets import sample_grid

I2 = np.eye(2)
BASIS = Basis(voronoi(64), ElementVemC1(3))
POINTS = np.random.default_rng(0).uniform(0.05, 0.95, (2, 40))
EXAMPLE = examples.example2()


@pytest.mark.parametrize("space", HJB_SPACES)
@pytest.mark.parametrize("k", [2, 3])
@pytest.mark.parametrize("name", ["discontinuous", "switching", "boundary_layer", "singular"])
def test_further_examples(name, space, k):
    example = getattr(examples, name)()
    sizes = (32, 64) if (name, k) == ("boundary_layer", 2) else (16, 32)
    meshes = [example.fitted(MeshPolygon.init_squares(n)) for n in sizes]
    order = convergence_study(example, meshes, space(k)).orders[0, 2]
    assert order == pytest.approx(0.6, abs=0.06) if name == "singular" else order > k - 1.2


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

    found = objective(slice(None), maximise(objective, box)[:, None])[0]
    dense = sample_grid(ControlBox(box.lower, box.upper, samples=[2000, 90, 24][m - 1]), ends=True)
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
        lambda i, a: -abs(a - target[..., i])[0] - (a - target[..., i])[1] ** 2,
        ControlBox([0, 0], [1, 1]),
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


def test_inf_mirrors_sup():
    problem = HJBProblem(
        lambda x, a: [[a, 0], [0, 1]], lambda x, a: np.sin(9 * x[0]), c=1, controls=[1, 3]
    )
    mirrored = replace(problem, f=lambda x, a: -np.sin(9 * x[0]), extremum="inf")
    assert solve_hjb(mirrored, BASIS).u == pytest.approx(-solve_hjb(problem, BASIS).u, abs=1e-12)


@pytest.mark.parametrize(
    "items", [[0.1, 0.2], ["slow", "fast"], [(0.1, 1), (0.2, 2)], [{"speed": 1}, len]]
)
def test_controls_come_back_as_they_were_given(items, tmp_path):
    example = examples.switching()
    problem = replace(
        example.problem, A=lambda x, a: (0.1 if a is items[0] else 0.2) * I2, controls=items
    )
    solution = solve_hjb(problem, BASIS)
    found = solution.control([[0.25, 0.75], [0.25, 0.25]])
    assert [tuple(c) if np.ndim(c) else c for c in found.T] == items
    assert solution.plot_control().collections
    solution.save(tmp_path / "solution.vtu")
    out = ["cell_data"]
    MeshPolygon.load(tmp_path / "solution.vtu", out)
    assert len(np.unique(out[0]["control"], axis=0)) == 2


def test_the_solution_at_points_in_files_and_in_pictures(tmp_path):
    solution, x = (
        solve_hjb(EXAMPLE.problem, Basis(voronoi(64), ElementVemC1(5))),
        POINTS.reshape(2, 5, 8),
    )
    assert solution(x) == pytest.approx(EXAMPLE.value(x), abs=1e-5)
    assert solution.gradient(x) == pytest.approx(EXAMPLE.gradient(x), abs=1e-3)
    assert solution.hessian(x) == pytest.approx(EXAMPLE.hessian(x), abs=0.03)
    assert solution.control(x).shape == (2, 5, 8) and solution.control([0.5, 0.5]).shape == (2,)
    assert solution(np.empty((2, 0))).shape == (0,)
    with pytest.raises(ValueError, match=r"\(2, 0\) lies outside"):
        solution([2, 0])

    solution.save(tmp_path / "solution.vtu")
    out = ["point_data", "cell_data"]
    mesh = MeshPolygon.load(tmp_path / "solution.vtu", out)
    assert out[0]["u"] == pytest.approx(EXAMPLE.value(mesh.p), abs=1e-5)
    assert pytest.approx(EXAMPLE.gradient(mesh.p), abs=2e-3) == out[0]["gradient"].T
    assert pytest.approx(solution.control(mesh.centroids)) == out[1]["control"].T
    assert solution.plot().collections[0].get_array().max() == pytest.approx(1.316, abs=0.01)
    assert solution.plot_control(component=1).collections[0].get_array().max() == pytest.approx(
        pi, abs=0.05
    )
    assert list(solution.plot_history().lines[0].get_ydata()) == solution.history


def test_a_solution_pickles_if_its_problem_does():
    solution = solve_hjb(HJBProblem(I2, 1, controls=[1]), BASIS)
    assert (pickle.loads(pickle.dumps(solution))(POINTS) == solution(POINTS)).all()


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
        assert convergence_study(example, [voronoi(64), voronoi(256)], space(3)).orders[0, 2] > 1.8


def test_a_poor_lambda_is_used_with_a_warning():
    with pytest.warns(CordesWarning, match="λ = 50"):
        assert SINES.errors(solve_hjb(replace(SINES.problem, lam=50), BASIS)).l2 < 1e-3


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
            {"A": lambda x, a: [[1, 0], [0, right_half(x, 2 - a, 1)]]},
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
        ({"A": 1.0}, "A must give"),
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
    "arguments", [(1, 0), ([0, 0], [1]), (0, np.inf), ([0] * 4, [1] * 4), (0, 1, [0])]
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
