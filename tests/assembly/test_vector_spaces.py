"""H(div) and H(curl): against scikit-fem's elements, polynomials, orders and eigenvalues."""

import pickle

import numpy as np
import pytest
import skfem
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import pi
from scipy.linalg import eigh
from skfem import bmat, condense, solve
from skfem.helpers import curl, div, dot, grad
from support import L_SHAPE, mixed, polynomial, voronoi

import skfem_vem as vem
from skfem_vem import (
    Basis,
    BilinearForm,
    ElementPolygonDG,
    ElementVemH1,
    ElementVemHcurl,
    ElementVemHdiv,
    Functional,
    InteriorFacetBasis,
    LinearForm,
    MeshPolygon,
)

BOTH = [ElementVemHdiv, ElementVemHcurl]
mass = BilinearForm(lambda u, v, w: dot(u, v))
divergence = BilinearForm(lambda u, q, w: div(u) * q)
curl_curl = BilinearForm(lambda u, v, w: curl(u) * curl(v))


def derivative(u):
    return u.curl if u.div is None else u.div


def continuous_part(space, u, n):
    return dot(u, n) if space is ElementVemHdiv else u[1] * n[0] - u[0] * n[1]


def field(space, degree, seed=0):
    """Return a polynomial field, and its divergence or curl."""
    (a, da, _), (b, db, _) = polynomial(degree, seed), polynomial(degree, seed + 1)
    if space is ElementVemHdiv:
        return lambda x: np.array([a(x), b(x)]), lambda x: da(x)[0] + db(x)[1]
    return lambda x: np.array([a(x), b(x)]), lambda x: db(x)[0] - da(x)[1]


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [(ElementVemHdiv(), skfem.ElementTriRT0()), (ElementVemHcurl(), skfem.ElementTriN1())],
)
def test_on_triangles_the_lowest_order_is_scikit_fems(ours, theirs):
    mesh = skfem.MeshTri.init_circle(2)
    form = skfem.BilinearForm(
        lambda u, v, w: (
            (2 + w.x[0]) * u[0] * v[1] + dot(u, v) + derivative(u) * (v[0] + derivative(v))
        )
    )
    for make in (Basis, vem.FacetBasis, InteriorFacetBasis):
        basis = make(mesh, ours, intorder=4)
        expected = form.assemble(basis.with_element(theirs)).toarray()
        assert np.allclose(form.assemble(basis).toarray(), expected, atol=1e-11)
        assert np.allclose(vem.asm(form, basis).toarray(), expected, atol=1e-11)
    assert ours.dofnames == theirs.dofnames
    assert np.allclose(Basis(mesh, ours).doflocs, Basis(mesh, theirs).doflocs)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.sampled_from(BOTH), st.integers(0, 4), st.integers(0, 50), st.booleans())
def test_polynomials_are_reproduced(space, k, seed, is_mixed):
    mesh = mixed() if is_mixed else MeshPolygon.init_voronoi(7, iterations=0, seed=seed)
    basis, (value, slope) = Basis(mesh, space(k)), field(space, k, seed)
    u, x = basis.interpolant(value), np.random.default_rng(seed).uniform(size=(2, 9))
    for seen in (basis, basis.projected(), basis.boundary()):
        found, at = seen.interpolate(u), np.asarray(seen.global_coordinates())
        assert np.allclose(found, value(at), atol=1e-7)
        assert np.allclose(derivative(found), slope(at), atol=1e-7)
    assert np.allclose(basis.interpolator(u)(x), value(x), atol=1e-8)
    assert np.allclose(basis.probes(x) @ u, value(x).ravel(), atol=1e-8)
    assert np.allclose(basis.project(value), u, atol=1e-8)
    assert max(vem.errors(basis, u, value, slope)[:2]) < 1e-8
    fixed = basis.get_dofs().flatten()
    assert np.allclose(basis.boundary().project(value)[fixed], u[fixed])


@pytest.mark.parametrize("space", BOTH)
@pytest.mark.parametrize("k", range(3))
def test_any_function_has_one_trace_and_meets_greens_formula(space, k):
    basis = Basis(mixed(), space(k))
    u = np.random.default_rng(0).normal(size=basis.N)
    sides = [InteriorFacetBasis(basis.mesh, basis.elem, side=side) for side in (0, 1)]
    assert np.allclose(*(continuous_part(space, s.interpolate(u), s.normals) for s in sides))
    q, dq, _ = polynomial(k + 1)
    inside = Functional(lambda w: derivative(w.u) * q(w.x) + continuous_part(space, w.u, dq(w.x)))
    around = Functional(lambda w: continuous_part(space, w.u, w.n) * q(w.x))
    assert inside.assemble(basis, u=u) == pytest.approx(around.assemble(basis.boundary(), u=u))
    assert np.linalg.eigvalsh(mass.assemble(basis).toarray()).min() > 1e-5
    again = pickle.loads(pickle.dumps(basis))
    assert np.allclose(again.interpolate(u), basis.interpolate(u))


def darcy(mesh, k, resistance, source, pressure):
    basis = Basis(mesh, ElementVemHdiv(k))
    cells = basis.with_element(ElementPolygonDG(k))
    A = BilinearForm(lambda u, v, w: resistance(w.x) * dot(u, v)).assemble(basis)
    B, load = (
        divergence.assemble(basis, cells),
        LinearForm(lambda q, w: source(w.x) * q).assemble(cells),
    )
    given = LinearForm(lambda v, w: -pressure(w.x) * dot(v, w.n)).assemble(basis.boundary())
    u, p = np.split(solve(bmat([[A, -B.T], [B, None]], "csr"), np.r_[given, load]), [basis.N])
    excess = Functional(lambda w: div(w.u) - source(w.x)).elemental(basis, u=u)
    assert np.abs(excess).max() < 1e-11 * np.abs(u).max()
    return basis, u, cells, p


@pytest.mark.parametrize("family", [lambda n: voronoi(n * n), MeshPolygon.init_nonconvex])
@pytest.mark.parametrize("k", range(4))
@pytest.mark.parametrize("contrast", [1, 1e6])
def test_darcy_flow_converges_and_conserves_mass(family, k, contrast):
    def permeability(x):
        return np.where(x[0] < 1, 1, contrast)

    def head(x):
        return np.sin(2 * (x[0] - 1)) * np.exp(x[1])

    def pressure(x):
        return head(x) / permeability(x)

    def flow(x):
        return -np.array([2 * np.cos(2 * (x[0] - 1)) * np.exp(x[1]), head(x)])

    errors = []
    for n in (4, 8):
        mesh = family(n) + family(n).mirrored((1, 0), (1, 0))
        basis, u, cells, p = darcy(
            mesh, k, lambda x: 1 / permeability(x), lambda x: 3 * head(x), pressure
        )
        errors.append([vem.errors(basis, u, flow).l2, vem.errors(cells, p, pressure).l2])
    assert (np.log2(np.divide(*errors)) > k + 0.8).all()


SQUARE = pi**2 * np.array([1, 1, 2, 4, 4, 5, 5, 8])
L_MODES = np.array([1.47562182, 3.53403137, pi**2, pi**2, 11.3894794])


@pytest.mark.parametrize(
    ("mesh", "right"),
    [
        (lambda n: voronoi(n * n), SQUARE),
        (MeshPolygon.init_nonconvex, SQUARE),
        (lambda n: skfem.MeshQuad.init_tensor(*[np.linspace(0, 1, n + 1)] * 2), SQUARE),
        (lambda n: MeshPolygon.init_voronoi(n * n, L_SHAPE), L_MODES),
    ],
)
@pytest.mark.parametrize(("k", "n", "within"), [(0, 16, 0.05), (1, 8, 0.02), (2, 6, 0.01)])
def test_maxwells_eigenvalues_are_the_right_ones_and_no_others(mesh, right, k, n, within):
    basis = Basis(mesh(n), ElementVemHcurl(k))
    A, M, _, _ = condense(curl_curl.assemble(basis), mass.assemble(basis), D=basis.get_dofs())
    values = eigh(A.toarray(), M.toarray(), eigvals_only=True)
    potentials = basis.with_element(ElementVemH1(k + 1))
    gradients = potentials.N - len(potentials.get_dofs().flatten())
    assert np.abs(values[:gradients]).max() < 1e-6
    assert values[gradients:][: len(right)] == pytest.approx(right, rel=within)


@pytest.mark.parametrize("k", range(3))
def test_a_form_sees_a_gradient_alike_in_both_spaces(k):
    basis = Basis(mixed(), ElementVemHcurl(k))
    potentials = basis.with_element(ElementVemH1(k + 1))
    gradient = potentials.interpolate(np.random.default_rng(0).normal(size=potentials.N)).grad
    seen = basis.interpolate(basis.project(gradient))
    assert np.allclose(seen, gradient) and np.abs(seen.curl).max() < 1e-7


@pytest.mark.parametrize(
    ("mesh", "k", "within"),
    [(skfem.MeshTri, 0, 0.01), (skfem.MeshQuad, 0, 0.02), (skfem.MeshTri, 1, 1e-3)],
)
def test_the_cutoff_of_a_waveguide_with_a_gauge(mesh, k, within):
    mesh = mesh.init_tensor(np.linspace(0, 1, 25) ** 0.9, np.linspace(0, 0.5, 13))
    basis = Basis(mesh, ElementVemHcurl(k) * ElementVemH1(k + 1))
    A = skfem.BilinearForm(
        lambda e, p, v, q, w: curl(e) * curl(v) + dot(grad(p), v) + dot(e, grad(q))
    ).assemble(basis)
    M = BilinearForm(lambda e, p, v, q, w: dot(e, v)).assemble(basis)
    solver = skfem.solver_eigen_scipy_sym(k=4, sigma=1)
    values, vectors = solve(*condense(A, M, D=basis.get_dofs()), solver=solver)
    assert np.sort(values) == pytest.approx(pi**2 * np.array([1, 4, 4, 5]), rel=within)
    (e, own), _ = basis.split(vectors[:, 0])
    assert mass.assemble(own) @ e @ e == pytest.approx(1)


@pytest.mark.parametrize("space", BOTH)
def test_periodic_sides_with_hanging_nodes(space):
    basis = Basis(MeshPolygon.init_squares(3).refined([0]), space(1))
    free = vem.periodic(basis, [1, 0], [0, 1]).free
    u = free @ np.random.default_rng(0).normal(size=free.shape[1])
    weighted = Functional(
        lambda w: continuous_part(space, w.u, w.n) * np.prod(w.x * (1 - w.x) + 1, 0)
    )
    assert abs(weighted.assemble(basis.boundary(intorder=6), u=u)) < 1e-12
    constant = basis.interpolant(np.array([1.0, 2.0]))
    assert np.allclose(free @ np.linalg.lstsq(free.toarray(), constant, rcond=None)[0], constant)


def test_a_tensor_whose_rows_are_in_hdiv():
    basis = Basis(voronoi(9), skfem.ElementVector(ElementVemHdiv(1)))

    def stress(x):
        return np.array([[x[0], 2 * x[1]], [x[1], 3 * x[1] - x[0]]])

    seen = basis.interpolate(basis.interpolant(stress))
    assert np.allclose(seen, stress(basis.global_coordinates()))
    assert np.allclose(seen.div, 3)


def test_the_classical_stabilisation_completes_the_projections():
    basis = Basis(voronoi(9), ElementVemHdiv(1))
    pure = mass.assemble(basis.projected())
    assert np.linalg.eigvalsh(pure.toarray()).min() < 1e-12
    assert np.linalg.eigvalsh((pure + vem.dofi_dofi.assemble(basis)).toarray()).min() > 1e-5
    with pytest.raises(TypeError, match="scalar"):
        vem.dirichlet(basis)


@pytest.mark.parametrize("space", BOTH)
@pytest.mark.parametrize(("low", "high"), [(0, 1), (1, 3)])
def test_a_higher_degree_keeps_the_traces_and_the_derivative(space, low, high):
    target = Basis(mixed(), space(high))
    source = target.with_element(space(low))
    u = np.random.default_rng(0).normal(size=source.N)
    v = target.project(source.interpolate(u))
    assert np.allclose(derivative(target.interpolate(v)), derivative(source.interpolate(u)))
    rims = [basis.boundary(intorder=8) for basis in (source, target)]
    assert np.allclose(
        *(
            continuous_part(space, r.interpolate(w), r.normals)
            for r, w in zip(rims, (u, v), strict=True)
        )
    )
    mean = Functional(lambda w: w.u[0] * w.x[1] ** low)
    assert np.allclose(mean.elemental(target, u=v), mean.elemental(source, u=u))


@pytest.mark.parametrize("space", BOTH)
def test_the_sides_of_a_square_are_alike(space):
    assert np.ptp(mass.assemble(Basis(skfem.MeshQuad(), space())).diagonal()) < 1e-12
