"""Ordinary forms on cells of aspect ratio 1e4, beside scikit-fem's own elements."""

import numpy as np
import pytest
import skfem
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import diags
from skfem.helpers import dd, ddot
from support import H1_SPACES, rotated, simple_polygons, uncontrolled

import skfem_vem as vem
from skfem_vem import Basis, MeshPolygon, asm, errors
from skfem_vem.hjb import manufactured

WIDTH = 1e-5
LAYERED = (
    np.linspace(0, 1, 11),
    np.r_[np.linspace(0, 12 * WIDTH, 13), np.linspace(12 * WIDTH, 1, 13)[1:]],
)


def solved(basis, form, f, values):
    matrix, load, u, free = skfem.condense(
        asm(form, basis), asm(lambda v, w: f(w.x) * v, basis), x=values.copy(), D=basis.get_dofs()
    )
    scale = diags(matrix.diagonal() ** -0.5)
    u[free] = scale @ skfem.solve(scale @ matrix @ scale, scale @ load)
    return u


@pytest.mark.parametrize(("k", "stock"), [(1, skfem.ElementQuad1()), (2, skfem.ElementQuad2())])
@pytest.mark.parametrize(
    ("ticks", "expression", "diffusion", "c"),
    [
        (LAYERED, f"sin(3*x + 1) * (exp(-y / {WIDTH}) + cos(2*y))", (WIDTH**2,) * 2, 1),
        (LAYERED, f"sin(3*x + 1) * (exp(-y / {WIDTH}) + cos(2*y))", (1, 1), 0),
        ((1e4 * LAYERED[0], LAYERED[0]), "sin(3e-4 * x + 1) * cos(2*y)", (1e8, 1), 0),
    ],
)
def test_second_order_forms_are_near_stock_elements(k, stock, ticks, expression, diffusion, c):
    example = manufactured(expression, uncontrolled(np.diag(diffusion), 0, c=c))

    def form(u, v, w):
        return np.tensordot(diffusion, u.grad * v.grad, 1) + c * u * v

    found = []
    for element in (vem.ElementVemH1(k), stock):
        basis = Basis(skfem.MeshQuad.init_tensor(*ticks), element)
        u = solved(basis, form, lambda x: -example.problem.f(x, None), example.value(basis.doflocs))
        found.append(errors(basis, u, example.value).l2)
    assert found[0] < 2.5 * found[1]  # the stock spaces also hold xy, or x²y and xy²


@pytest.mark.parametrize("space", [vem.ElementVemC1, vem.ElementVemC0NC])
@pytest.mark.parametrize("k", [2, 3])
def test_a_plate_with_a_layer_is_near_its_interpolant(space, k):
    expression = f"sin(3*x + 1) * ({WIDTH} * exp(-y / {WIDTH}) + cos(2*y))"
    exact = manufactured(expression, uncontrolled())
    functions = exact.value, exact.gradient, exact.hessian

    def f(x):
        layer = (WIDTH**-2 - 9) ** 2 * WIDTH * np.exp(-x[1] / WIDTH)
        return np.sin(3 * x[0] + 1) * (layer + 169 * np.cos(2 * x[1]))

    basis = Basis(MeshPolygon.init_tensor(*LAYERED), space(k))
    best = basis.interpolant(*functions[:2])
    u = solved(basis, lambda u, v, w: ddot(dd(u), dd(v)), f, best)
    assert errors(basis, u, *functions).h2 < 3 * errors(basis, best, *functions).h2


@pytest.mark.parametrize("space", H1_SPACES)
@given(simple_polygons(), st.floats(-4, 4), st.integers(1, 2))
def test_a_stiffness_matrix_knows_no_units(space, p, exponent, k):
    def matrix(s):
        mesh = MeshPolygon(p * [[s], [1 / s]], np.arange(p.shape[1])[:, None])
        return asm(
            lambda u, v, w: s * s * u.grad[0] * v.grad[0] + u.grad[1] * v.grad[1] / s / s,
            Basis(mesh, space(k)),
        ).toarray()

    plain = matrix(1.0)
    assert np.abs(matrix(10 ** (exponent / 2)) - plain).max() < 1e-8 * np.abs(plain).max()


@pytest.mark.parametrize("space", [vem.ElementVemC1, vem.ElementVemC0NC])
@pytest.mark.parametrize(("k", "bound"), [(2, 0.1), (3, 0.005)])
@pytest.mark.parametrize(("columns", "angle"), [(16, 0), (80, 0), (80, 0.8)])
def test_a_clamped_plate_on_a_mesh_of_thin_cells_does_not_lock(space, k, bound, columns, angle):
    ticks = np.linspace(-0.5, 0.5, columns + 1), np.linspace(-0.5, 0.5, 9)
    basis = Basis(rotated(MeshPolygon.init_tensor(*ticks), angle), space(k))
    u = solved(basis, lambda u, v, w: ddot(dd(u), dd(v)), lambda x: 1, basis.zeros())
    assert basis.interpolator(u)(np.zeros(2)) == pytest.approx(0.00126532, rel=bound)
