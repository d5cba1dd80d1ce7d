"""The schemes' residuals, Jacobians and stabilisations as scikit-fem forms."""

from collections.abc import Callable
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix
from skfem import BilinearForm, CellBasis, DiscreteField, LinearForm
from skfem.assembly.form.form import FormExtraParams

from ..._arrays import Array
from ...assembly.asm import asm
from ...assembly.blocks import CellBlock
from ...assembly.layout import Layout, scalar_layout
from ...assembly.padded import BlockBasis
from ...assembly.stabilisation import StabilisationForm
from ...element.projections import Projections
from ...mesh.core.locate import Locator
from ..controls.pointwise import Linearisation
from ..problems.conditions import StateConstraint
from ..problems.hjb import has_condition
from .boundary_discretisation import BoundaryDiscretisation
from .congruence import blocks_of
from .jacobian import assembled
from .rates import cell_gauges, domain_gauge, weight_of
from .upwind import Constants, Rates, UpwindBlock, UpwindResidual

Forms = tuple[LinearForm, BilinearForm, BilinearForm]


def jet(u: DiscreteField) -> Array:
    """Return a field's u, u_x, u_y, u_xx, u_xy and u_yy."""
    return np.array([u, *u.grad, u.hess[0, 0], u.hess[0, 1], u.hess[1, 1]])


def _integrands(
    boundary: BoundaryDiscretisation,
    gauge_at: Callable[[Array], Array],
    test_of: Callable[[Array, Array], tuple[Array, Array]],
) -> tuple[Callable[..., Array], Callable[..., Array]]:
    """Return the integrands of the residual and of the Jacobian.

    ``test_of`` takes points and the factors of L there to the factors of v's jet in the test
    function, and to the weight of the term with θ.
    """
    scheme = boundary.scheme
    hamiltonian = scheme.operator(boundary.problem, boundary.exits.geometry)

    def linearised(w: FormExtraParams) -> list[Array]:
        # scikit-fem calls a form once for each shape function, always with the same w.
        if "_linearised" not in w:
            x, shape = np.asarray(w.x).reshape(2, -1), w.x.shape[1:]
            best = frozen = hamiltonian(x, jet(w.u).reshape(6, -1))
            if "frozen" in w and scheme.is_upwind:
                frozen = hamiltonian(x, jet(w.frozen).reshape(6, -1))
            if boundary.stopping.obstacle is not None:
                best = boundary.stopping(best, x, jet(w.u).reshape(6, -1), gauge_at(x)[..., None])
            arrays = best.value, best.row, *test_of(x, frozen.row)
            w["_linearised"] = [a.reshape(a.shape[:-1] + shape) for a in arrays]
        return w["_linearised"]

    def integrand(operator: Array, u: Array, v: Array, test: Array, theta: Array) -> Array:
        return ((operator * test + theta * np.tensordot(scheme.correction, u, 1)) * v).sum(axis=0)

    def residual(v: DiscreteField, w: FormExtraParams) -> Array:
        value, _, test, theta = linearised(w)
        return integrand(value, jet(w.u), jet(v), test, theta)

    def jacobian(u: DiscreteField, v: DiscreteField, w: FormExtraParams) -> Array:
        _, row, test, theta = linearised(w)
        return integrand((row * jet(u)).sum(axis=0), jet(u), jet(v), test, theta)

    return residual, jacobian


def _degree(layout: Layout[CellBlock], basis: CellBasis) -> int:
    return layout.element.k if isinstance(basis, BlockBasis) else min(basis.elem.maxdeg, 5)


def _gauge_at(layout: Layout[CellBlock], basis: CellBasis) -> Callable[[Array], Array]:
    gauges = cache(lambda: cell_gauges(layout, _degree(layout, basis)))
    return lambda x: gauges()[:, Locator.of(layout.geometry)(x)]


def cordes_forms(
    boundary: BoundaryDiscretisation, layout: Layout[CellBlock], basis: CellBasis
) -> Forms:
    scheme, weights = boundary.scheme, boundary.weights

    def test_of(x: Array, row: Array) -> tuple[Array, Array]:
        cells = Locator.of(layout.geometry)(x) if weights.varies else np.zeros(x.shape[1], int)
        test = np.outer(scheme.test, weights.cells[cells])
        test[0] -= weights.galerkin
        return test, weights.theta * weights.cells[cells]

    def factor(space: Projections) -> Array:
        roots = np.sqrt(weights.stabilisation[space.batch.cells])
        return roots[:, None, None] * scheme.stabilisation_factor(space)

    residual, jacobian = _integrands(boundary, _gauge_at(layout, basis), test_of)
    return LinearForm(residual), BilinearForm(jacobian), StabilisationForm(factor, scheme.metric)


def upwind_forms(
    boundary: BoundaryDiscretisation, layout: Layout[CellBlock], basis: CellBasis
) -> Forms:
    scheme = boundary.scheme
    domain, gauge_at = domain_gauge(layout.geometry), _gauge_at(layout, basis)
    constants = Constants.of(_degree(layout, basis), layout.element.nodal_dofs > 1)

    def test_of(x: Array, row: Array) -> tuple[Array, Array]:
        weight = weight_of(row, domain, scheme.least_rate)
        return Rates(row, gauge_at(x)).factors_of_test(weight, constants), np.zeros(x.shape[1])

    residual, jacobian = _integrands(boundary, gauge_at, test_of)
    if has_condition(boundary.problem, StateConstraint):
        scalar_layout(basis, "A StateConstraint")
    stabilisation = _UpwindStabilisation(boundary, layout)
    forms = _Residual(residual), _Jacobian(jacobian)
    for form in forms:
        form.stabilisation = stabilisation
    return *forms, StabilisationForm(stabilisation.factor, scheme.metric)


class _UpwindStabilisation:
    """This supplies the upwind stabilisation, which depends on the controls, to the forms.

    The form ``stabilisation`` is that for the controls of u = 0, and the other two forms add what
    differs for the iterate. They also add the terms of a state constraint.
    """

    def __init__(self, boundary: BoundaryDiscretisation, layout: Layout[CellBlock]) -> None:
        self._layout, self._scheme, self._walls = layout, boundary.scheme, boundary.edge_blocks()
        self._hamiltonian = boundary.scheme.operator(boundary.problem, layout.geometry)

    @cached_property
    def _residual(self) -> UpwindResidual:
        return UpwindResidual(self._layout, self._scheme, self._walls)

    def _operator(self, number: int, x: Array, jets: Array) -> Linearisation:
        return self._hamiltonian(x, jets)

    def _updated_at(self, u: Array) -> UpwindResidual:
        self._residual.move_to(self._operator, u)
        self._residual.update_test_functions()
        return self._residual

    @cached_property
    def _at_zero(self) -> csr_matrix:
        return self._updated_at(np.zeros(self._layout.count)).stabilisation_matrix()

    def factor(self, space: Projections) -> Array:
        first = space.batch.cells[0]
        (own,) = (b for b in blocks_of(self._layout, self._scheme) if b.batch.cells[0] == first)
        block = UpwindBlock(own, self._layout.component, self._scheme)
        block.update_test_functions(self._hamiltonian(block.x, np.zeros((6, block.x.shape[1]))).row)
        return block.stabilisation_factor()

    def added(self, basis: CellBasis, keywords: dict[str, Any]) -> tuple[Array, csr_matrix] | None:
        """Return what the residual and Jacobian gain, or ``None`` if u has no known remainder."""
        u, frozen = keywords["u"], keywords.get("frozen", keywords["u"])
        if not isinstance(basis, BlockBasis) or any(np.ndim(a) != 1 for a in (u, frozen)):
            if self._walls:
                raise TypeError("With a StateConstraint, pass u and frozen as vectors of unknowns.")
            return None
        fixed = self._at_zero
        matrix = self._updated_at(frozen).stabilisation_matrix() - fixed
        for wall in self._walls:
            wall.move_to(self._hamiltonian, u)
        walls = assembled(self._walls, (wall.matrices() for wall in self._walls), len(u))
        return matrix @ u + self._residual.on_edges(self._walls), matrix + walls


class _Residual(LinearForm):
    stabilisation: _UpwindStabilisation

    def _assemble(self, ubasis: CellBasis, vbasis: None = None, **keywords: Any) -> Any:
        if (added := self.stabilisation.added(ubasis, keywords)) is None:
            return super()._assemble(ubasis, vbasis, **keywords)
        vector = asm(LinearForm(self.form), ubasis, **_own(keywords)) + added[0]
        return np.arange(ubasis.N)[None], vector, (ubasis.N,), None


class _Jacobian(BilinearForm):
    stabilisation: _UpwindStabilisation

    def _assemble(self, ubasis: CellBasis, vbasis: CellBasis | None = None, **keywords: Any) -> Any:
        if vbasis is not None or (added := self.stabilisation.added(ubasis, keywords)) is None:
            return super()._assemble(ubasis, vbasis, **keywords)
        matrix = (asm(BilinearForm(self.form), ubasis, **_own(keywords)) + added[1]).tocoo()
        return np.array([matrix.row, matrix.col]), matrix.data, matrix.shape, None


def _own(keywords: dict[str, Any]) -> dict[str, Any]:
    """Return the keywords without the one that scikit-fem's ``asm`` adds."""
    return {name: value for name, value in keywords.items() if name != "idx"}
