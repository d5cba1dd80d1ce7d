"""The upwind scheme and the choice of a scheme. Any warning fails a test."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import skfem
from numpy import cos, sin
from scipy.stats import norm
from support import HJB_SPACES, l_shape, mixed, polynomial, relative_l2, turning, voronoi

from skfem_vem import Basis, ElementVemC1, Ellipse, MeshPolygon, asm, errors
from skfem_vem.hjb import (
    ControlBox,
    CordesWarning,
    HJBForms,
    HJBProblem,
    IsaacsProblem,
    LinearProblem,
    MongeAmpereProblem,
    check_cordes,
    manufactured,
    semismooth_newton,
    solve_adaptive,
    solve_hjb,
    solve_parabolic,
)

I2 = np.eye(2)
BASIS = Basis(voronoi(36), ElementVemC1(3))
both_spaces = pytest.mark.parametrize("space", HJB_SPACES)


def steering(noise, extremum="inf"):
    sign = 1 if extremum == "sup" else -1
    return HJBProblem(
        noise * I2,
        sign,
        lambda x, a: a,
        extremum=extremum,
        maximizer=lambda x, u, p, h: sign * p / np.hypot(*p),
    )


def distance(x):
    return np.minimum(x, 1 - x).min(axis=0)


@both_spaces
@pytest.mark.parametrize("k", [2, 3, 4])
@pytest.mark.parametrize("A", [np.zeros((2, 2)), np.array([[1, 2], [2, 4.0]]), 1e-6 * I2])
def test_polynomials_are_reproduced(space, k, A):
    value, gradient, hessian = polynomial(k)

    def f(x):
        return np.tensordot(A, hessian(x)) + x[1] * gradient(x)[0] + gradient(x)[1] - value(x)

    solution = solve_hjb(
        LinearProblem(A, f, lambda x: [x[1], 1], 1, value), Basis(mixed(), space(k))
    )
    assert solution.scheme == "upwind" and relative_l2(solution, value) < 1e-9


@pytest.mark.parametrize(
    ("problem", "scheme"),
    [
        (LinearProblem(I2, -1), "diagonal"),
        (LinearProblem(I2, -1, [1, 0], 2), "diagonal"),
        (LinearProblem(I2, -1, [1, 0]), "upwind"),
        (LinearProblem(I2, -1, c=-1), "upwind"),
        (LinearProblem(np.outer([cos(1), sin(1)], [cos(1), sin(1)]), -1), "upwind"),
        (LinearProblem(np.diag([1, 1e-20]), -1), "upwind"),
        (MongeAmpereProblem(4, lambda x: x[0] ** 2 + x[1] ** 2), "diagonal"),
    ],
)
def test_the_default_is_a_cordes_scheme_only_where_that_is_proved(problem, scheme):
    solution = solve_hjb(problem, Basis(voronoi(100), ElementVemC1(3)))
    assert solution.scheme == scheme


def test_a_cordes_scheme_by_name_warns_or_refuses():
    with pytest.warns(CordesWarning):
        solve_hjb(LinearProblem(I2, -1, [1, 0]), BASIS, "diagonal")
    singular = LinearProblem(np.diag([1, 0]), -1)
    assert not check_cordes(singular, BASIS).holds
    with pytest.raises(ValueError, match="not positive definite.*upwind"):
        solve_hjb(singular, BASIS, "published")
    with pytest.raises(ValueError, match="nor semidefinite"):
        solve_hjb(LinearProblem(np.diag([1, -1e-4]), -1), BASIS)
    with pytest.raises(ValueError, match="'auto', 'upwind'"):
        solve_hjb(singular, BASIS, "downwind")


@both_spaces
@pytest.mark.parametrize(("extremum", "sign"), [("inf", 1), ("sup", -1)])
def test_without_noise_the_viscosity_solution_is_found(space, extremum, sign):
    solution = solve_hjb(steering(0, extremum), Basis(voronoi(256), space(3)))
    assert relative_l2(solution, lambda x: sign * distance(x)) < 0.015
    assert solution.iterations <= 10


@both_spaces
def test_steering_around_a_corner_and_in_a_disc(space):
    assert solve_hjb(steering(0.1), Basis(l_shape(100).graded(), space(3)))(
        [-0.5, -0.5]
    ) == pytest.approx(0.3905, rel=2e-3)
    disc = Basis(MeshPolygon.init_voronoi(100, Ellipse()).graded([0, 0], 4), space(3))
    assert solve_hjb(steering(0.01), disc)([0, 0]) == pytest.approx(0.948176, rel=2e-3)


@both_spaces
def test_controls_that_turn_the_diffusion_at_a_corner(space):
    solution = solve_hjb(turning(), Basis(l_shape(100).graded(), space(3)), "upwind")
    assert solution([-0.5, -0.5]) == pytest.approx(0.5080, rel=0.02)


@both_spaces
def test_an_unresolved_layer_spoils_nothing_upstream(space):
    solution = solve_hjb(LinearProblem(1e-8 * I2, -1, [1, 0]), Basis(voronoi(400), space(3)))
    assert solution([0.5, 0.5]) == pytest.approx(0.5, rel=1e-3)


@both_spaces
def test_the_units_of_the_axes_change_nothing(space):
    def value(s):
        problem = HJBProblem(
            np.diag(s * s) / 50, -1, lambda x, a: s * a, controls=np.r_[I2, -I2], extremum="inf"
        )
        mesh = MeshPolygon.init_triangles(6).morphed(lambda p: p[0] ** 1.2).scaled(s.tolist())
        return solve_hjb(problem, Basis(mesh, space(3)))(s * [0.3, 0.6])

    assert value(np.array([1e3, 0.1])) == pytest.approx(value(np.ones(2)), rel=1e-6)


@both_spaces
def test_a_game_without_noise(space):
    def drift(x, alpha, beta):
        return [2 * cos(alpha) + beta, 2 * sin(alpha)]

    game = IsaacsProblem(0, 0, drift, 3, controls=[0, 1.5, 3], opposing=[-0.5, 0.5])
    example = manufactured("sin(2*x + 1) * cos(y) + y", game)
    assert example.errors(solve_hjb(example.problem, Basis(voronoi(64), space(3)))).l2 < 1e-3


@both_spaces
def test_a_heston_call(space):
    def problem(t):
        def g(x):  # Black and Scholes's price for the expected variance
            s = np.sqrt(0.04 * t + (x[1] - 0.04) * (1 - np.exp(-1.5 * t)) / 1.5)
            d = (np.log(np.maximum(x[0], 1e-9) / 100) + 0.03 * t) / s + s / 2
            return x[0] * norm.cdf(d) - 100 * np.exp(-0.03 * t) * norm.cdf(d - s)

        def A(x):
            mixed = -0.105 * x[0] * x[1]
            return [[x[1] * x[0] ** 2 / 2, mixed], [mixed, 0.045 * x[1]]]

        return LinearProblem(A, 0, lambda x: [0.03 * x[0], 1.5 * (0.04 - x[1])], 0.03, g)

    basis = Basis(MeshPolygon.init_squares(15).scaled([250, 0.4]), space(3))
    last = solve_parabolic(
        problem, basis, lambda x: np.maximum(x[0] - 100, 0), np.linspace(0, 1, 11)
    )
    assert last([100, 0.1]) == pytest.approx(11.72, rel=0.005)  # from the Fourier integral


@both_spaces
def test_short_time_steps_do_not_pile_up_an_error(space):
    def wave(t):
        return lambda x: sin(4 * (x[0] - t)) * cos(2 * x[1])

    basis = Basis(voronoi(36), space(3))
    found = [
        relative_l2(
            solve_parabolic(
                lambda t: LinearProblem(0, 0, [-1, 0], g=wave(t)),
                basis,
                wave(0),
                np.linspace(0, 0.02, n),
            ),
            wave(0.02),
        )
        for n in (6, 41)
    ]
    assert found[1] < 1.2 * found[0] < 3e-3


@both_spaces
def test_adaptivity_finds_a_kink(space):
    state = solve_adaptive(steering(0), Basis(voronoi(16), space(3)), max_unknowns=3000)
    x, sizes = state.solution.basis.mesh.centroids, state.solution.basis.mesh.diameters
    assert (np.abs(np.abs(x[0] - 0.5) - np.abs(x[1] - 0.5)) < 2 * sizes)[
        sizes.argsort()[:20]
    ].mean() > 0.8
    assert relative_l2(state.solution, distance) < 0.01 and state.estimate < state.history[0][1] / 2


@both_spaces
@pytest.mark.parametrize("controls", [[0, 0.1], ControlBox(-1, 1, samples=3)])
def test_the_forms_hold_the_solvers_equation(space, controls):
    is_box = isinstance(controls, ControlBox)

    def number(a):
        return a[0] if is_box else a

    problem = HJBProblem(
        lambda x, a: [[0, 0], [0, number(a) ** 2 / 10]],
        lambda x, a: number(a) ** 2,
        lambda x, a: [1.5 + number(a), x[0]],
        1,
        controls=controls,
    )
    example, basis = manufactured("sin(2*x + 1) * cos(y)", problem), Basis(voronoi(16), space(3))
    forms, solution = HJBForms(example.problem, basis), solve_hjb(example.problem, basis)
    fixed = forms.stabilisation.assemble(forms.basis) + forms.curvature
    frozen = {} if is_box else {"frozen": solution.u}
    result = semismooth_newton(
        lambda u: forms.residual.assemble(forms.basis, u=u, **frozen) + fixed @ u + forms.data,
        lambda u: asm(forms.jacobian, forms.basis, u=u, **frozen) + fixed,
        basis.interpolant(example.value, example.gradient),
        constraint=forms.constraint,
    )
    # Where controls switch, the solver may have fixed its test functions a step earlier.
    bound = (1e-4 if is_box else 0.05) * example.errors(solution).l2
    assert forms.scheme == "upwind" and errors(basis, result.u - solution.u, 0).l2 < bound


def test_the_forms_over_argyris():
    example = manufactured("sin(pi*x) * sin(pi*y)", LinearProblem(1e-3 * I2, 0, [1, 0.5], 1))
    basis = skfem.Basis(skfem.MeshTri().refined(2).with_defaults(), skfem.ElementTriArgyris())
    forms, sides = HJBForms(example.problem, basis), basis.get_dofs
    fixed = np.r_[
        sides(("left", "right")).all(["u", "u_y", "u_yy"]),
        sides(("top", "bottom")).all(["u", "u_x", "u_xx"]),
    ]
    matrix, vector = (
        form.assemble(basis, u=basis.zeros()) for form in (forms.jacobian, forms.residual)
    )
    u = skfem.solve(*skfem.condense(matrix, -vector, D=np.unique(fixed)))
    assert errors(basis, u, example.value).l2 < 1e-4


def test_a_solution_of_a_linear_problem_survives_a_pickle():
    solution = solve_hjb(LinearProblem(0.1 * I2, -1, np.negative), BASIS)
    again = pickle.loads(pickle.dumps(solution))
    assert again.scheme == "upwind" and again([0.3, 0.4]) == solution([0.3, 0.4])


def dear_walls(x):
    return 2.0 * ((x[0] > 1e-9) | (abs(x[1] - 0.5) > 0.25))


def way_to_the_door(x):
    return np.hypot(x[0], np.maximum(abs(x[1] - 0.5) - 0.25, 0))


@both_spaces
@pytest.mark.parametrize("noise", [0, 1e-3])
def test_walls_that_are_too_dear_to_leave_by(space, noise):
    problem, meshes = replace(steering(noise), g=dear_walls), map(MeshPolygon.init_squares, (4, 12))
    coarse, fine = (
        relative_l2(solve_hjb(problem, Basis(m, space(3))), way_to_the_door) for m in meshes
    )
    # The door's ends leave first order.
    assert fine < min(coarse / 2, 0.02)


@both_spaces
def test_such_walls_in_time(space):
    def problem(t):  # leaving gets dearer, so the way there counts 0.8 times
        return replace(steering(0), g=lambda x: dear_walls(x) + 0.2 * t)

    last = solve_parabolic(
        problem, Basis(MeshPolygon.init_squares(8), space(3)), 0, np.linspace(0, 3, 7), "euler"
    )
    assert last([0.8, 0.5]) == pytest.approx(0.6 + 0.8 * 0.8, rel=0.005)


def test_a_solution_of_zero_is_reached():
    problem = HJBProblem(0, 0, lambda x, a: a, 1, controls=I2)
    assert abs(solve_hjb(problem, BASIS, initial=0.1 * BASIS.ones()).u).max() < 1e-10
