"""The periodic constraint for ordinary forms."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy import cos, pi, sin
from scipy.sparse import csr_matrix, identity
from scipy.sparse.linalg import eigsh
from skfem import BilinearForm, ElementVector, solve
from skfem.helpers import dd, ddot
from skfem.models import laplace, mass
from support import H1_SPACES, H2_SPACES, load, order, rotated, voronoi

from skfem_vem import (
    Basis,
    ElementPolygonDG,
    ElementVemC1,
    ElementVemH1,
    MeshPolygon,
    asm,
    dirichlet,
    errors,
    periodic,
)
from skfem_vem.assembly.relations import Relations


def torus_error(mesh, element):
    """Return the error for a plane wave on the torus, in -Δu + u or Δ²u + u."""
    basis, is_plate = Basis(mesh, element), element.derivatives == 2

    def wave(x):
        return sin(2 * pi * (x[0] + x[1]) + 1)

    energy = BilinearForm(lambda u, v, w: ddot(dd(u), dd(v))) if is_plate else laplace
    size = (8 * pi**2) ** element.derivatives + 1
    system = asm(energy, basis) + asm(mass, basis), asm(load(lambda x: size * wave(x)), basis)
    return errors(basis, solve(*periodic(basis, [1, 0], [0, -1]).condense(*system)), wave).l2


@pytest.mark.parametrize("is_matched", [True, False], ids=["equal", "refined"])
@pytest.mark.parametrize(
    "element",
    [*(s(k) for s in H1_SPACES for k in (1, 3)), *(s(k) for s in H2_SPACES for k in (2, 4))],
    ids=repr,
)
def test_a_wave_on_the_torus_converges_at_full_order(element, is_matched):
    meshes = [MeshPolygon.init_squares(n) for n in (8, 16)]
    if not is_matched:
        meshes = [m.refined(lambda x: (x[0] < 0.25) & (x[1] > 0.5)) for m in meshes]
    expected = 2 if element.k == element.derivatives else element.k + 1
    assert order(*(torus_error(mesh, element) for mesh in meshes), *meshes) > expected - 0.4


@pytest.mark.parametrize("space", [*H1_SPACES, *H2_SPACES])
def test_a_function_of_y_alone_is_admitted_on_graded_slanted_sides(space):
    mesh = rotated(MeshPolygon.init_hexagonal(3).graded([[0, 1], [0.3, 0]], 6))
    basis, normal = Basis(mesh, space(3)), np.array([-sin(0.6), cos(0.6)])
    u = basis.interpolant(
        lambda x: np.tensordot(normal, x, 1) ** 3,
        lambda x: np.multiply.outer(normal, 3 * np.tensordot(normal, x, 1) ** 2),
    )
    assert periodic(basis, [cos(0.6), sin(0.6)]).nearest(u) == pytest.approx(u, abs=1e-7)


def test_the_eigenvalues_of_a_channel():
    basis = Basis(MeshPolygon.init_triangles(6).with_defaults(), ElementVemH1(4))
    walls, seam = dirichlet(basis, facets=["top", "bottom"]), periodic(basis, [1, 0])
    for both in (walls & seam, pickle.loads(pickle.dumps(seam)) & walls):
        A, M, *_ = both.condense(asm(laplace, basis), asm(mass, basis))
        assert np.sort(eigsh(A, 4, M, sigma=0)[0]) / pi**2 == pytest.approx([1, 4, 5, 5], rel=1e-4)


def test_wavy_walls_leave_the_slope_at_the_seam_free():
    mesh = MeshPolygon.init_squares(24).with_defaults()
    mesh = mesh.morphed(None, lambda p: p[1] + 0.05 * sin(2 * pi * p[0] + 1))
    basis = Basis(mesh, ElementVemC1(3))
    both = dirichlet(basis, facets=["top", "bottom"]) & periodic(basis, [1, 0])
    assert abs(both.free[basis.nodal_dofs[2, 0]]).max() > 0.5


def test_each_component_of_a_product_is_periodic():
    mesh = MeshPolygon.init_squares(3)
    basis = Basis(mesh, ElementVector(ElementVemH1(2)) * ElementPolygonDG(1))
    assert periodic(basis, [1, 0], [0, 1]).free.shape[1] == 2 * (9 + 18 + 9) + 27
    assert (periodic(basis, [1, 0]) & periodic(basis, [0, 1])).free.shape[1] == 99


def test_what_cannot_be_periodic_is_refused():
    basis = Basis(MeshPolygon.init_squares(3), ElementVemH1())
    with pytest.raises(ValueError, match="do not match"):
        periodic(Basis(voronoi(25), ElementVemH1()), [1, 0])
    for shift in ([0.5, 0], [1.01, 0]):
        with pytest.raises(ValueError, match="takes no side"):
            periodic(basis, shift)
    with pytest.raises(ValueError, match="two finite numbers"):
        periodic(basis, 1)
    with pytest.raises(ValueError, match="g is not periodic"):
        periodic(basis, [1, 0]) & dirichlet(basis, lambda x: x[0])
    with pytest.raises(TypeError, match="must be periodic"):
        dirichlet(basis) & dirichlet(basis)
    with pytest.raises(TypeError, match="no unknowns on facets"):
        periodic(Basis(basis.mesh, ElementPolygonDG(1)), [1, 0])


@given(st.integers(0, 1000), st.integers(1, 12))
def test_elimination_spans_the_solutions_of_its_relations(seed, count):
    rng = np.random.default_rng(seed)
    own = np.eye(20)[rng.permutation(20)[:count]]
    matrix = own + rng.uniform(-0.15, 0.15, own.shape) * (rng.random(own.shape) < 0.2)
    right = rng.normal(size=count)
    once = Relations(csr_matrix(matrix), csr_matrix(own), right)
    free, offset, misses = Relations.stacked([once, once]).within(
        identity(20).tocsr(), np.zeros(20)
    )
    assert matrix @ offset == pytest.approx(right) and abs(matrix @ free).max() < 1e-12
    assert np.linalg.matrix_rank(free.toarray()) == free.shape[1] == 20 - count and misses < 1e-12
