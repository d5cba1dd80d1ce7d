import numpy as np
import pytest
import skfem
from hypothesis import given
from hypothesis import strategies as st
from skfem.helpers import dd, ddot
from skfem.models import laplace, mass
from support import (
    H1_SPACES,
    H2_SPACES,
    SINE_FUNCTIONS,
    SPACES,
    mixed,
    plate,
    polynomial,
    rotated,
    simple_polygons,
)

import skfem_vem as vem
from skfem_vem import Basis, MeshPolygon, asm, dofi_dofi, errors
from skfem_vem.assembly.layout import layout_of

PLACEMENTS = {
    "as is": lambda mesh: mesh,
    "rotated": rotated,
    "tiny": lambda mesh: mesh.scaled(1e-4),
    "huge": lambda mesh: mesh.scaled(1e4),
    "far": lambda mesh: mesh.translated([1.4e3, -1.4e3]),
}


def reproduction_errors(mesh, element):
    size = np.ptp(mesh.p, axis=1).max()
    functions = polynomial(element.k, centre=mesh.p.mean(axis=1), size=size)
    basis = Basis(mesh, element)
    u = basis.interpolant(*functions[:2])
    relative = np.array(errors(basis, u, *functions)) * size ** np.arange(-1, 2)
    # The remainder is u minus its elliptic projection.
    for block in layout_of(basis).blocks:
        local = u[block.numbers(layout_of(basis).component)]
        remainder = block.space(element).remainder @ local[..., None]
        scales = block.space(element).dofs.scales()
        relative = np.append(relative, abs(remainder[..., 0] * scales).max())
    return relative


@pytest.mark.parametrize("space", SPACES)
@pytest.mark.parametrize("placement", PLACEMENTS)
def test_polynomials_are_reproduced_up_to_degree_eight(space, placement):
    mesh = PLACEMENTS[placement](mixed())
    for k in range(space().k, 9):
        assert reproduction_errors(mesh, space(k)).max() < (1e-7 if placement == "far" else 1e-9), k


@given(simple_polygons(), st.sampled_from(SPACES), st.integers(2, 5))
def test_polynomials_are_reproduced_on_any_cell(p, space, k):
    assert (
        reproduction_errors(MeshPolygon.from_cells(p, [range(p.shape[1])]), space(k)).max() < 1e-8
    )


@pytest.mark.parametrize("k", [2, 3, 4, 5])
@pytest.mark.parametrize("space", [vem.ElementVemC1, vem.ElementVemC0NC])
def test_the_hessian_is_the_true_projection_of_a_function_outside_the_space(space, k):
    # Its edge and cell moments are all that the projection reads, so any function whose traces
    # the space holds will do: here a polynomial plus a bubble.
    square = MeshPolygon()
    bubble = np.polynomial.Polynomial([0, 0, 1, -2, 1])
    b = [bubble.deriv(i) for i in range(3)]
    value, gradient, hessian = polynomial(k)
    basis = Basis(square, space(k))
    u = basis.interpolant(
        lambda x: value(x) + 99 * b[0](x[0]) * b[0](x[1]),
        lambda x: gradient(x) + 99 * np.array([b[1](x[0]) * b[0](x[1]), b[0](x[0]) * b[1](x[1])]),
    )
    broken = basis.with_element(vem.ElementPolygonDG(k - 2))
    expected = broken.interpolant(lambda x: hessian(x)[0, 0] + 99 * b[2](x[0]) * b[0](x[1]))
    found = basis.projected().interpolate(u).hess[0, 0]
    assert found == pytest.approx(np.asarray(broken.interpolate(expected)), abs=1e-9)


@pytest.mark.parametrize(
    ("ours", "theirs", "forms"),
    [
        (vem.ElementVemH1, skfem.ElementTriP1, [laplace, mass]),
        (vem.ElementVemH1NC, skfem.ElementTriCR, [laplace, mass]),
        (vem.ElementVemMorley, skfem.ElementTriMorley, [plate, laplace, mass]),
        (vem.ElementPolygonDG, skfem.ElementTriP0, [mass]),
    ],
)
@pytest.mark.parametrize("convert", [lambda mesh: mesh, MeshPolygon.from_mesh])
def test_on_triangles_the_lowest_orders_are_stock_elements(ours, theirs, forms, convert):
    mesh = skfem.MeshTri.init_circle(2)
    for kind in ("Basis", "FacetBasis"):
        basis, stock = (
            getattr(vem, kind)(convert(mesh), ours()),
            getattr(skfem, kind)(mesh, theirs()),
        )
        assert basis.doflocs == pytest.approx(stock.doflocs)
        assert basis.elem.dofnames == stock.elem.dofnames
        for form in forms:
            expected = form.assemble(stock)
            assert abs(form.assemble(basis) - expected).max() < 1e-11 * abs(expected).max()


@pytest.mark.parametrize("space", [*H1_SPACES, *H2_SPACES])
@pytest.mark.parametrize("extra", [0, 1, 3])
def test_only_rigid_motions_have_no_energy(space, extra):
    basis = Basis(mixed(), space(space().k + extra))
    energy, rigid = (plate, 3) if space in H2_SPACES else (laplace, 1)
    explicit = asm(energy, basis.projected()) + dofi_dofi.assemble(basis)
    for matrix, nullity in ((asm(energy, basis), rigid), (explicit, rigid), (asm(mass, basis), 0)):
        scale = matrix.diagonal() ** -0.5
        spectrum = np.linalg.eigvalsh(matrix.toarray() * scale * scale[:, None])
        assert np.sum(spectrum < 1e-12) == nullity


def test_dofi_dofi_is_the_textbook_matrix():
    basis = Basis(MeshPolygon(), vem.ElementVemH1())
    hourglass = np.array([1, -1, 1, -1]) / 2
    assert dofi_dofi.assemble(basis).toarray() == pytest.approx(np.outer(hourglass, hourglass))

    basis = Basis(mixed(), vem.ElementVemC0NC(3))
    weight = np.arange(5.0)
    local = dofi_dofi.elemental(basis, weight=weight)
    assert local.tolocal().shape == (5, basis.Nbfun, basis.Nbfun)
    assert abs(local.tocsr() - asm(dofi_dofi, basis, weight=weight)).max() < 1e-10


@pytest.mark.parametrize("space", SPACES)
def test_unknowns_read_like_values_at_their_locations(space):
    basis = Basis(mixed().refined(), space(4))
    value, gradient, _ = polynomial(1 if space in H2_SPACES else 2)
    u, x = basis.interpolant(value, gradient), basis.doflocs
    on_facets = basis.get_dofs(np.arange(basis.mesh.nfacets))
    if space not in H2_SPACES:
        assert u == pytest.approx(value(x))
    elif space is vem.ElementVemC1:
        assert u[on_facets.all("u")] == pytest.approx(value(x)[on_facets.all("u")])
        assert u[on_facets.all("u_y")] == pytest.approx(gradient(x)[1, 0])
    else:
        assert u[basis.get_dofs("top").all("u_n")] == pytest.approx(gradient(x)[1, 0])


def test_interpolation_needs_what_the_unknowns_need():
    with pytest.raises(ValueError, match="pass the gradient"):
        Basis(mixed(), vem.ElementVemC1()).interpolant(SINE_FUNCTIONS[0])


@pytest.mark.parametrize(
    ("space", "k"), [(vem.ElementVemC1, 1), (vem.ElementVemH1, 0), (vem.ElementVemH1, 1.5)]
)
def test_bad_degrees(space, k):
    with pytest.raises(ValueError, match="needs an integer k"):
        space(k)


def test_the_hessian_of_an_h2_field_is_symmetric():
    basis = Basis(mixed(), vem.ElementVemC1(3))
    skew = skfem.BilinearForm(lambda u, v, w: ddot(dd(u) - dd(u).swapaxes(0, 1), dd(v)))
    assert skew.assemble(basis).nnz == 0
