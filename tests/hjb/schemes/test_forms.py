from dataclasses import replace

import numpy as np
import pytest
import skfem
from support import HJB_SPACES, mixed

from skfem_vem import Basis, Ellipse, MeshPolygon, asm, errors
from skfem_vem.assembly.layout import layout_of
from skfem_vem.hjb import HJBForms, examples, semismooth_newton, solve_hjb
from skfem_vem.hjb.controls.operators import operator_of
from skfem_vem.hjb.schemes.boundary_discretisation import BoundaryDiscretisation
from skfem_vem.hjb.schemes.choice import choose_scheme
from skfem_vem.hjb.schemes.cordes import CordesResidual


@pytest.mark.parametrize("space", HJB_SPACES)
@pytest.mark.parametrize("scheme", ["published", "diagonal"])
@pytest.mark.parametrize("example", [examples.example1, examples.example2])
@pytest.mark.parametrize("k", [2, 4])
def test_the_solvers_route_equals_the_forms(space, scheme, example, k):
    problem, basis = example().problem, Basis(mixed(), space(k))
    forms = HJBForms(problem, basis, scheme)
    layout = layout_of(basis)
    chosen = choose_scheme(scheme, problem, layout.geometry)[0]
    boundary = BoundaryDiscretisation(problem, layout, chosen, None)
    system = CordesResidual(layout_of(basis), chosen, boundary.weights, boundary.curvature)
    hamiltonian, u = operator_of(problem, problem.lam), np.random.default_rng(0).random(basis.N)

    def operator(block, x, jets):
        return hamiltonian(x, jets)

    stabilisation = forms.stabilisation.assemble(forms.basis) + forms.curvature
    residual = forms.residual.assemble(forms.basis, u=u) + stabilisation @ u
    jacobian = asm(forms.jacobian, forms.basis, u=u) + stabilisation
    system.move_to(operator, u)
    assert abs(system.vector() - residual).max() < 1e-11 * abs(residual).max()
    assert abs(system.jacobian().tocsr() - jacobian).max() < 1e-11 * abs(jacobian).max()
    assert system.jacobian() @ u == pytest.approx(jacobian @ u, abs=1e-11 * abs(jacobian).max())


@pytest.mark.parametrize("space", HJB_SPACES)
@pytest.mark.filterwarnings("ignore:The mesh does not resolve")
def test_a_users_own_loop_on_a_disc_with_boundary_data(space):
    problem = replace(examples.example2().problem, g=lambda x: x[0] * np.exp(x[1]))
    basis = Basis(MeshPolygon.init_voronoi(20, Ellipse(), iterations=5), space())
    forms = HJBForms(problem, basis)
    fixed = forms.stabilisation.assemble(forms.basis) + forms.curvature
    result = semismooth_newton(
        lambda u: asm(forms.residual, forms.basis, u=u) + fixed @ u + forms.data,
        lambda u: asm(forms.jacobian, forms.basis, u=u) + fixed,
        basis.zeros(),
        constraint=forms.constraint,
    )
    assert result.u == pytest.approx(solve_hjb(problem, basis).u, abs=1e-8)


def test_stock_argyris_solves_example_2():
    example, found = examples.example2(), []
    for times in (1, 2):
        mesh = skfem.MeshTri().refined(times).with_defaults()
        basis = skfem.Basis(mesh, skfem.ElementTriArgyris())
        forms = HJBForms(example.problem, basis)
        assert forms.stabilisation.assemble(basis).nnz == 0
        upright = basis.get_dofs({"left", "right"}).all(["u", "u_y", "u_yy"])
        level = basis.get_dofs({"top", "bottom"}).all(["u", "u_x", "u_xx"])
        result = semismooth_newton(
            lambda u, f=forms: f.residual.assemble(f.basis, u=u),
            lambda u, f=forms: f.jacobian.assemble(f.basis, u=u),
            basis.zeros(),
            constraint=np.union1d(upright, level),
        )
        found.append(errors(basis, result.u, example.value, example.gradient, example.hessian).h2)
    assert found[1] < 0.05 and np.log2(found[0] / found[1]) > 3.7
