"""Every argument of a basis is honoured or refused, and the forms are scikit-fem's but faster."""

import pickle

import numpy as np
import pytest
import skfem
from skfem.helpers import dot, grad
from skfem.models import laplace, mass
from support import mixed

import skfem_vem as vem
from skfem_vem import Basis, ElementVemH1, FacetBasis, InteriorFacetBasis, MeshPolygon

TRIANGLES, ELEMENT = skfem.MeshTri().refined(), ElementVemH1(2)
BASES = [Basis, FacetBasis, InteriorFacetBasis]


@pytest.mark.parametrize("make", [FacetBasis, InteriorFacetBasis])
def test_a_rule_for_each_facet(make):
    rng, facets = np.random.default_rng(0), np.array([3, 3, 15, 7])
    rule = rng.uniform(size=(1, 4, 3)), rng.uniform(size=(4, 3))
    ours, stock = (
        make(TRIANGLES, e, quadrature=rule, facets=facets) for e in (ELEMENT, skfem.ElementTriP2())
    )
    form = skfem.BilinearForm(lambda u, v, w: u * v * (w.x[0] + w.n[1] + w.h))
    for matrix in (form.assemble(ours), vem.asm(form, pickle.loads(pickle.dumps(ours)))):
        assert np.allclose(matrix.toarray()[: stock.N, : stock.N], form.assemble(stock).toarray())
    assert ours.zero_w().shape == (4, 3)


@pytest.mark.parametrize("make", BASES)
def test_doflocs_can_be_disabled(make):
    basis = make(TRIANGLES, ELEMENT, disable_doflocs=True)
    assert not any(hasattr(b, "doflocs") for b in (basis, pickle.loads(pickle.dumps(basis))))
    assert np.array_equal(basis.get_dofs().all(), make(TRIANGLES, ELEMENT).get_dofs().all())


@pytest.mark.parametrize("make", BASES)
@pytest.mark.parametrize("mesh", [TRIANGLES, mixed()])
def test_what_cannot_be_honoured_is_refused(make, mesh):
    rows = "elements" if make is Basis else "facets"
    for arguments, cause in [
        ({rows: np.array([0.5, 1.7])}, "whole numbers"),
        ({rows: [0.5]}, "whole numbers"),
        ({rows: np.array([[0, 1]])}, "whole numbers"),
        ({rows: np.array([400])}, "has only"),
        ({"intorder": 4.5}, "whole number"),
        ({"mapping": mesh.scaled([2, 1]).mapping()}, "own straight cells"),
        ({"dofs": Basis(mesh, ElementVemH1(3)).dofs}, "another element"),
        ({"quadrature": (np.zeros((3, 2)), np.ones(2))}, "quadrature must be"),
        ({"quadrature": (np.zeros((1, 77, 2)), np.ones((77, 2)))}, "quadrature must be"),
        *[({"side": 2}, "0 or 1")] * (make is not Basis),
    ]:
        with pytest.raises((ValueError, IndexError), match=cause):
            make(mesh, ELEMENT, **arguments)


def test_indices_as_numpy_has_them():
    mesh, last = mixed(), mixed().nfacets - 1
    expected = mass.assemble(FacetBasis(mesh, ELEMENT, facets=last)).toarray()
    for facets in (np.array([-1]), np.int64(last), [np.int32(last)], np.array([last + 0.0])):
        assert np.allclose(
            mass.assemble(FacetBasis(mesh, ELEMENT, facets=facets)).toarray(), expected
        )


def test_the_boundary_of_a_stock_basis_takes_a_virtual_element():
    rim = Basis(TRIANGLES, skfem.ElementTriP2()).boundary()
    assert mass.assemble(rim.with_element(ELEMENT)).sum() == pytest.approx(4)


def test_importing_everything_converts_a_script():
    names = {}
    exec("from skfem import *\nfrom skfem_vem import *", names)
    for name in ("BilinearForm", "LinearForm", "Functional", "CellBasis", "FacetBasis", "asm"):
        assert names[name] is getattr(vem, name)
    assert issubclass(vem.CellBasis, skfem.CellBasis)


@pytest.mark.parametrize(
    ("mesh", "element"),
    [
        (mixed(), ELEMENT),
        (TRIANGLES, skfem.ElementTriP2()),
        (skfem.MeshTet(), skfem.ElementTetP1()),
    ],
)
def test_our_forms_give_what_scikit_fems_do(mesh, element):
    basis = vem.CellBasis(mesh, element)
    f = np.linspace(0, 1, basis.N)
    held = basis.interpolate(f)
    for name, function in [
        ("BilinearForm", lambda u, v, w: 1j * w.f * dot(grad(u), grad(v))),
        ("BilinearForm", lambda u, v, w: held * u * v),
        ("LinearForm", lambda v, w: 1j * w.f.grad[0] * v),
        ("Functional", lambda w: w.f * w.x),
    ]:
        ours, stock = (getattr(m, name)(dtype=complex)(function) for m in (vem, skfem))
        found, expected = ours.assemble(basis, f=f), stock.assemble(basis, f=f)
        assert type(found) is type(expected) and abs(found - expected).max() < 1e-12
    scaled = vem.BilinearForm(lambda u, v, w, a: a * u * v).partial(a=2)
    assert abs(scaled.assemble(basis) - 2 * mass.assemble(basis)).max() < 1e-12


def test_the_fast_route_calls_a_form_a_few_times_and_a_subclass_keeps_its_own_way():
    basis, calls = Basis(mixed(), ElementVemH1(4)), []
    vem.BilinearForm(lambda u, v, w: calls.append(0) or u * v).assemble(basis)
    assert len(calls) <= 10

    class Doubled(vem.BilinearForm):
        def _kernel(self, *args):
            return 2 * super()._kernel(*args)

    basis = Basis(mixed(), ElementVemH1())
    assert abs(Doubled(laplace).assemble(basis) - 2 * vem.asm(laplace, basis)).max() < 1e-12


def test_the_warning_of_padding_does_not_advise_the_route_that_was_taken():
    angles = np.linspace(0, 2 * np.pi, 30, endpoint=False)
    mesh = MeshPolygon.init_squares(8) + MeshPolygon.from_cells(
        [3 + np.cos(angles), np.sin(angles)], [range(30)]
    )
    with pytest.warns(UserWarning, match="each point by itself") as told:
        vem.LinearForm(lambda v, w: np.mean(w.x[0]) * v).assemble(Basis(mesh, ElementVemH1()))
    assert len(told) == 1 and "asm" not in str(told[0].message)
