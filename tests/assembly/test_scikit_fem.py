"""The rest of scikit-fem's interface, on a mesh of mixed polygons."""

import pickle
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
import skfem
from skfem import (
    BilinearForm,
    ElementVector,
    Functional,
    LinearForm,
    condense,
    enforce,
    penalize,
    solve,
)
from skfem.helpers import curl, div, dot, grad, identity, inner, jump, sym_grad
from skfem.models import laplace, mass, unit_load
from skfem.models.elasticity import linear_elasticity
from skfem.visuals.matplotlib import draw, plot, plot3
from support import H2_SPACES, SPACES, load, mixed, plate, polynomial, regular_polygon, voronoi

import skfem_vem as vem
from skfem_vem import (
    Basis,
    ElementPolygonDG,
    ElementVemH1,
    FacetBasis,
    InteriorFacetBasis,
    MeshPolygon,
)

MESH = mixed().with_subdomains({"right": lambda x: x[0] > 0.6})
VALUE, GRADIENT, HESSIAN = polynomial(2)


def assert_same(found, expected):
    assert type(found) is type(expected) and found.dtype == expected.dtype
    assert np.max(abs(found - expected)) <= 1e-12 * np.max(abs(expected))


def test_asm_agrees_with_scikit_fem():
    basis, rng = Basis(MESH, ElementVemH1(2)), np.random.default_rng(0)
    vector, plates = basis.with_element(ElementVector(basis.elem)), Basis(MESH, vem.ElementVemC1(3))
    both = Basis(MESH, ElementVector(ElementVemH1(2)) * ElementPolygonDG(1))
    sides = [InteriorFacetBasis(MESH, vem.ElementVemH1NC(2), side=side) for side in (0, 1)]
    u, per_cell = rng.random(basis.N), rng.random((5, 1))
    keywords = {"u": u, "field": basis.interpolate(u), "array": per_cell, "number": 3}
    cases = [
        (laplace, [basis], {}),
        (mass, [basis.projected()], {}),
        (plate, [plates], {}),
        (mass, [plates.projected(1), plates], {}),
        (linear_elasticity(2, 3), [vector], {}),
        (lambda u, v, w: inner(sym_grad(u), identity(u)) * v, [vector, basis], {}),
        (lambda u, v, w: (grad(u)[0] + 2 * grad(u)[1]) * v, [basis], {}),
        (lambda u, v, w: curl(u) * div(v) * w.h, [vector], {}),
        (
            lambda u, v, w: w.u * w.array * w.number * dot(grad(w.field), grad(u)) * v,
            [basis],
            keywords,
        ),
        (lambda v, w: np.sin(w.x[0] * w.u) * v + grad(v)[1], [basis], keywords),
        (lambda w: w.u**2 * w.x, [basis], keywords),
        (lambda w: 1, [basis.with_elements("right")], {}),
        (
            BilinearForm(lambda u, p, v, q, w: dot(u, v) * w.z[1] + p * div(v)),
            [both],
            {"z": rng.random(both.N)},
        ),
        (
            BilinearForm(lambda u, v, w: 1j * w.x[0] * u * v + dot(grad(u), grad(v)), complex),
            [basis],
            {},
        ),
        (LinearForm(lambda v, w: w.u * v, complex), [basis], {"u": 1j * u}),
        (lambda u, v, w: dot(grad(u), w.n) * v / w.h, [basis.boundary()], {}),
        (lambda u, v, w: np.multiply(*jump(w, u, v)), [sides, sides], {}),
        # These are not pointwise, or hold padded arrays, and take scikit-fem's route.
        (lambda u, v, w: per_cell * u * v, [basis], {}),
        (lambda u, v, w: u.mean(axis=1, keepdims=True) * v, [basis], {}),
        (lambda u, v, w: w.x[0].max(axis=1, keepdims=True) * u * v, [basis], {}),
        (lambda v, w: v**2 + 1, [basis], {}),
        (lambda w: w.x[0].max(axis=1, keepdims=True) + 0 * w.h, [basis], {}),
    ]
    for form, bases, given in cases:
        assert_same(vem.asm(form, *bases, **given), skfem.asm(form, *bases, **given))


def test_elemental_values():
    basis = Basis(MESH, ElementVemH1(2))
    assert Functional(lambda w: 1).elemental(basis) == pytest.approx(MESH.areas)
    assert mass.elemental(basis).tolocal().sum(axis=(1, 2)) == pytest.approx(MESH.areas)
    assert np.asarray(basis.mesh_parameters())[1, 0] == pytest.approx(np.sqrt(0.14))


def test_the_mapping_agrees_with_the_basis():
    basis, rim = Basis(MESH, ElementVemH1(2)), FacetBasis(MESH, ElementVemH1(2))
    assert basis.mapping.F(basis.X)[:, 0] == pytest.approx(
        np.asarray(basis.global_coordinates())[:, 0]
    )
    assert basis.mapping.detDF(basis.X) * basis.W == pytest.approx(basis.dx)
    assert rim.mapping.G(rim.X, rim.find) == pytest.approx(np.asarray(rim.global_coordinates()))
    assert rim.mapping.detDG(rim.X, rim.find) * rim.W == pytest.approx(rim.dx)
    assert (basis.dofs.element_dofs == skfem.Dofs(MESH, basis.elem).element_dofs).all()


def test_all_ways_to_impose_boundary_values():
    basis = Basis(MESH, ElementVemH1(2))
    matrix, f = laplace.assemble(basis), load(lambda x: -np.trace(HESSIAN(x))).assemble(basis)
    exact, D = basis.interpolant(VALUE), basis.get_dofs()
    for x in (VALUE(basis.doflocs), basis.boundary().project(VALUE)):
        for impose in (condense, enforce, penalize):
            assert solve(*impose(matrix, f, x=x, D=D)) == pytest.approx(exact, abs=1e-8)


def test_natural_conditions_use_exact_traces():
    for element in (
        ElementVemH1(2),
        vem.ElementVemH1NC(2),
        vem.ElementVemC1(2),
        vem.ElementVemC0NC(2),
    ):
        basis = Basis(MESH, element)
        robin = LinearForm(lambda v, w: (dot(GRADIENT(w.x), w.n) + VALUE(w.x)) * v)
        f = robin.assemble(basis.boundary()) - load(lambda x: np.trace(HESSIAN(x))).assemble(basis)
        u = solve(laplace.assemble(basis) + mass.assemble(basis.boundary()), f)
        assert vem.errors(basis, u, VALUE).l2 < 1e-9


@pytest.mark.parametrize("space", SPACES)
def test_jumps_vanish_as_far_as_the_space_is_continuous(space):
    sides = [InteriorFacetBasis(MESH, space(3), side=side) for side in (0, 1)]
    a, b = (side.interpolate(np.random.default_rng(0).random(side.N)) for side in sides)
    value_jump, slope_jump = np.asarray(a) - np.asarray(b), dot(a.grad - b.grad, sides[0].normals)
    vanishing = [
        abs(value_jump).max() < 1e-10,
        abs((value_jump * sides[0].dx).sum(axis=1)).max() < 1e-10,
        abs(a.grad - b.grad).max() < 1e-10,
        abs((slope_jump * sides[0].dx).sum(axis=1)).max() < 1e-10,
    ]
    continuous = space in (ElementVemH1, vem.ElementVemC1, vem.ElementVemC0NC)
    assert vanishing == [
        continuous,
        space is not ElementPolygonDG,
        space is vem.ElementVemC1,
        space in H2_SPACES,
    ]


def test_oriented_facets_and_subdomains():
    around = FacetBasis(MESH, ElementVemH1(), facets=MESH.facets_around("right"))
    assert Functional(lambda w: dot(w.x, w.n) / 2).assemble(around) == pytest.approx(0.4)
    part = Basis(MESH, ElementVemH1(2), elements="right")
    assert unit_load.assemble(part).sum() == pytest.approx(0.4)
    assert vem.errors(part, part.project(VALUE), VALUE).l2 < 1e-12
    assert mass.assemble(Basis(MESH.restrict("right"), ElementVemH1(3))).sum() == pytest.approx(0.4)
    with pytest.raises(ValueError, match="one side only"):
        FacetBasis(MESH, ElementVemH1(), side=1)


def test_views_of_the_unknowns():
    basis = Basis(MESH, vem.ElementVemC1(4))
    top = basis.get_dofs("top")
    assert list(top.nodal) == ["u", "u_x", "u_y"] and list(top.facet) == ["u", "u_n"]
    assert (basis.doflocs[1, top.flatten()] == 1).all()
    assert len(top.all("u")) == len(top.keep("u")) == len(top.drop(["u_x", "u_y", "u_n"])) == 5 + 4
    assert (np.diff(basis.doflocs[0, top.sort()]) >= 0).all()
    assert len(basis.get_dofs(elements=2)) == 19
    assert len(basis.get_dofs(nodes=(0, 0), skip=["u_x"])) == 2
    assert len(basis.complement_dofs(basis.get_dofs())) == basis.N - 6 * len(MESH.boundary_nodes())
    vector = Basis(MESH, ElementVector(ElementVemH1(2)))
    assert set(vector.get_dofs("left").all("u^2")) <= set(vector.split_indices()[1])


@pytest.mark.parametrize("space", SPACES)
def test_evaluation_at_points(space):
    basis = Basis(MESH, space(2))
    u = basis.project(VALUE)
    x = np.hstack(
        [MESH.p, MESH.p[:, MESH.facets].mean(axis=1), np.random.default_rng(0).random((2, 9))]
    )
    assert basis.probes(x) @ u == pytest.approx(VALUE(x))
    assert basis.interpolator(u)(x[:, None]) == pytest.approx(VALUE(x[:, None]))
    assert basis.point_source(x[:, -1]) @ u == pytest.approx(VALUE(x[:, -1]))
    fine, values = basis.refinterp(u, nrefs=2)
    assert values == pytest.approx(VALUE(fine.p))
    assert basis.interpolate(u).grad == pytest.approx(GRADIENT(basis.global_coordinates()))
    with pytest.raises(ValueError, match=r"\(1.5, 0.25\) lies outside"):
        basis.probes(np.array([[1.5], [0.25]]))


def test_vertex_values_are_the_unknowns_themselves():
    basis = Basis(MESH, ElementVector(ElementVemH1()))
    u = np.random.default_rng(0).random(basis.N)
    assert basis.interpolator(u)(MESH.p) == pytest.approx(u[basis.nodal_dofs])
    assert basis.probes(MESH.p) @ u == pytest.approx(u[basis.nodal_dofs].ravel())
    assert basis.project(basis.interpolate(u)) == pytest.approx(u)


def test_projection_of_complex_and_composite_functions():
    basis = Basis(MESH, ElementVemH1(2) * ElementPolygonDG(1))
    (a, first), (b, second) = basis.split(basis.project(lambda x: (1j * VALUE(x), 2)))
    assert a == pytest.approx(1j * first.interpolant(VALUE)) and b == pytest.approx(2)
    assert mass.assemble(first, second).sum() == pytest.approx(1)


def test_composite_basis():
    basis = Basis(MESH, ElementVemH1(2))
    form = BilinearForm(lambda u, p, v, q, w: u * v + p * q)
    assert vem.asm(form, basis * basis.with_element(ElementPolygonDG())).sum() == pytest.approx(2)


@pytest.mark.parametrize(
    ("mesh", "constant"),
    [
        (skfem.MeshTri().refined(2), skfem.ElementTriP0),
        (skfem.MeshQuad().refined(2).morphed(lambda p: p[0] * (1 + p[1])), skfem.ElementQuad0),
    ],
)
def test_stock_meshes_and_elements(mesh, constant):
    basis = Basis(mesh, ElementVemH1(2))
    assert basis.mesh is mesh and isinstance(basis, skfem.Basis)
    stock = basis.with_element(constant())
    means = stock.project(basis.interpolate(basis.project(VALUE)))
    assert means == pytest.approx(Basis(mesh, constant(), intorder=6).project(VALUE))
    for kind in ("Basis", "FacetBasis", "InteriorFacetBasis"):
        ours, theirs = (getattr(module, kind)(mesh, mesh.elem()) for module in (vem, skfem))
        assert isinstance(ours, type(theirs))
        assert_same(vem.asm(mass, ours), mass.assemble(theirs))


def test_autodiff():
    pytest.importorskip("jax")
    from skfem.autodiff import NonlinearForm, helpers

    basis = Basis(MESH.restrict("right"), ElementVemH1())
    u = np.random.default_rng(0).random(basis.N)
    form = NonlinearForm(
        lambda u, v, w: (1 + u * u) * helpers.dot(helpers.grad(u), helpers.grad(v))
    )
    jacobian, right = form.assemble(basis, x=u)

    def residual(u):
        return LinearForm(lambda v, w: (1 + w.u**2) * dot(grad(w.u), grad(v))).assemble(basis, u=u)

    assert -right == pytest.approx(residual(u))
    assert jacobian @ u == pytest.approx(
        (residual(1.0001 * u) - residual(0.9999 * u)) / 2e-4, rel=1e-6
    )


@pytest.mark.parametrize("kind", [Basis, FacetBasis, InteriorFacetBasis])
def test_pickling(kind):
    basis = kind(MESH, ElementVector(ElementVemH1(2)))
    form = BilinearForm(lambda u, v, w: dot(u, v))
    fresh, expected = pickle.dumps(basis), form.assemble(basis)
    for copy in map(pickle.loads, (fresh, pickle.dumps(basis))):
        assert isinstance(copy, kind)
        assert_same(form.assemble(copy), expected)
        assert_same(vem.asm(form, copy), expected)


def test_pictures():
    basis = Basis(MESH, ElementVemH1(2))
    assert len(draw(basis).lines[0].get_xdata()) == 3 * MESH.nfacets
    assert len(MESH.draw(element_numbering=True, subdomain="right", boundaries=True).texts) == 5
    for ax, top in [
        (plot(MESH, np.arange(5.0)), 4),
        (MESH.plot(MESH.p[0], shading="gouraud"), 1),
        (basis.plot(2 * basis.doflocs[0], shading="gouraud", nrefs=2), 2),
    ]:
        assert ax.collections[0].get_array().max() == pytest.approx(top)
    assert plot3(MESH, MESH.p[0]).collections and plot3(basis, basis.ones()).collections
    assert ElementTree.fromstring(MESH._repr_svg_())[0].get("d").count("M") == MESH.nfacets


def test_importing_is_light_and_plotting_works_in_any_order():
    script = """
import sys, skfem_vem, skfem_vem.hjb
mesh = skfem_vem.MeshPolygon()
assert not {"matplotlib", "sympy", "petsc4py", "mpi4py", "tqdm", "shapely"} & set(sys.modules)
from skfem.visuals.matplotlib import plot
assert plot(mesh, mesh.p[0]).collections
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("mesh", [MESH, skfem.MeshTri(), skfem.MeshQuad()])
@pytest.mark.parametrize(
    "element", [ElementVemH1(), ElementVector(ElementVemH1()), ElementVemH1() * ElementPolygonDG()]
)
def test_stock_bases_say_what_to_import(mesh, element):
    for kind in (skfem.Basis, skfem.FacetBasis, skfem.InteriorFacetBasis):
        with pytest.raises(TypeError, match="from skfem_vem"):
            kind(mesh, element)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Basis(MESH, skfem.ElementTriP1()), "Use ElementVemH1"),
        (lambda: Basis(MESH, ElementVemH1), "not its class"),
        (lambda: Basis(MESH, skfem.ElementDG(ElementVemH1())), "use ElementPolygonDG"),
        (lambda: Basis(MESH, ElementVector(ElementVemH1(2)).condensed()[1]), "cannot be used"),
        (lambda: Basis(MESH, ElementVemH1()).with_element(vem.ElementVemC1(3)), "too weak"),
        (lambda: Basis(MESH, ElementVemH1(), quadrature=([[1 / 3], [1 / 3]], [0.5])), "too weak"),
        (lambda: ElementVemH1(2).condensed(), "cannot be split"),
        (lambda: MESH.mapping().invF(MESH.p), "Basis.probes"),
        (lambda: FacetBasis(MESH, vem.ElementVemC1()).project(1.0), "dirichlet"),
        (lambda: Basis(MESH, ElementVemH1()).interpolate(np.ones(3)), "12 unknowns"),
        (lambda: Basis(MESH, ElementVemH1() * ElementVemH1()).probes(MESH.p), "split"),
        (lambda: plot(MESH, np.ones(7)), r"plot\(basis, u\)"),
    ],
)
def test_what_cannot_work_says_so(call, message):
    with pytest.raises((TypeError, ValueError, NotImplementedError), match=message):
        call()


def test_one_warning_about_costly_padding():
    mesh = voronoi(100) + MeshPolygon.from_cells(3 + regular_polygon(40), [range(40)])
    basis = Basis(mesh, ElementVemH1())
    expected = vem.asm(laplace, basis)
    with pytest.warns(UserWarning, match="skfem_vem.asm") as caught:
        assert_same(laplace.assemble(basis), expected)
        unit_load.assemble(Basis(mesh, ElementVemH1()))
    assert len(caught) == 1 and caught[0].filename == __file__
