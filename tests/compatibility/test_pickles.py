"""Today's pickles hold what defines an object, under names that will not move."""

import copy
import pickle
import pickletools

import numpy as np
import pytest
import skfem
from support import voronoi

from skfem_vem import Basis, ElementVemC1, ElementVemH1, FacetBasis, MeshPolygon, _stored
from skfem_vem.element.element import ElementVem
from skfem_vem.hjb import ControlBox, HJBProblem, estimate, solve_hjb, solve_parabolic

MESH = voronoi(64).with_defaults()
POINTS = MESH.centroids


def diffusion(x, a):
    return [[1 + a[0], 0], [0, 2 - a[0]]]


class ElementOfAUser(ElementVem):
    def __init__(self, k, note):
        super().__init__(k, derivatives=2, vertex_orders=1, edge_values=k - 2, edge_normals=k)
        self.note = note


PROBLEM = HJBProblem(diffusion, -1, c=1, controls=ControlBox(0, 1))
BASIS = Basis(MESH, ElementVemC1(3))


def again(item):
    return pickle.loads(pickle.dumps(item))


@pytest.mark.parametrize(
    "make",
    [
        lambda: MESH,
        lambda: BASIS,
        lambda: FacetBasis(MESH, ElementVemH1(2)),
        lambda: solve_hjb(PROBLEM, BASIS),
        lambda: solve_parabolic(PROBLEM, BASIS, 0, [0, 0.1]),
    ],
)
def test_a_pickle_is_small_and_names_one_module_of_ours(make):
    data = pickle.dumps(make())
    words = {word for _, word, _ in pickletools.genops(data) if isinstance(word, str)}
    assert {word for word in words if word.startswith("skfem_vem")} == {"skfem_vem._stored"}
    assert len(data) < 25_000


def test_the_feedback_map_survives():
    solution = solve_hjb(PROBLEM, BASIS)
    stored = again(solution)
    assert np.array_equal(stored.control(POINTS), solution.control(POINTS))
    assert np.array_equal(stored.hessian(POINTS), solution.hessian(POINTS))
    assert np.array_equal(estimate(stored), estimate(solution))
    assert (repr(stored), repr(stored.cordes)) == (repr(solution), repr(solution.cordes))


def test_a_users_element_keeps_its_class_and_attributes():
    basis = again(Basis(MESH, skfem.ElementVector(ElementOfAUser(3, "mine"))))
    assert type(basis.elem.elem) is ElementOfAUser and basis.elem.elem.note == "mine"
    assert basis.elem.elem.dofnames == ElementOfAUser(3, "").dofnames


def test_a_basis_keeps_the_points_that_it_was_made_with():
    basis = Basis(mesh := MeshPolygon.init_squares(2), ElementVemH1())
    twin = copy.copy(mesh)
    mesh.p[0] *= 2
    assert again(basis).dx.sum() == pytest.approx(1) == twin.areas.sum()


def test_a_later_format_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(_stored, "FORMAT_VERSION", _stored.FORMAT_VERSION + 1)
        data = pickle.dumps(MESH)
    with pytest.raises(ValueError, match="Upgrade skfem-vem"):
        pickle.loads(data)


@pytest.mark.parametrize("duplicate", [again, copy.deepcopy])
def test_what_a_user_added_is_kept(duplicate):
    solution = solve_hjb(PROBLEM, Basis(voronoi(16), ElementVemC1()))
    solution.label, solution.basis.label = "solution", "basis"
    solution.time, solution.basis.solution = 1.5, solution
    stored, unknowns = duplicate((solution, solution.basis.get_dofs()))
    assert stored.time == 1.5 and stored.basis.solution is stored
    assert (stored.label, stored.basis.label) == ("solution", "basis")
    assert np.array_equal(unknowns.all("u_x"), solution.basis.get_dofs().all("u_x"))


def test_a_stored_time_step_goes_on_with_its_history():
    times = [0, 0.01, 0.02, 0.03]
    stored = again(solve_parabolic(PROBLEM, BASIS, 0, times[:3]))
    resumed, whole = (solve_parabolic(PROBLEM, BASIS, start, times) for start in (stored, 0))
    assert resumed.u == pytest.approx(whole.u, abs=1e-9)
