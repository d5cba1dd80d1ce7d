"""The scheme as ordinary scikit-fem forms, for those who write their own loop."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.sparse import csr_matrix
from skfem import BilinearForm, CellBasis, DiscreteField, LinearForm
from skfem.assembly.form.form import FormExtraParams

from ..._arrays import Array
from ...assembly.basis import Basis
from ...assembly.dirichlet import Constraint
from ...assembly.layout import layout_of, scalar_layout
from ...assembly.padded import BlockBasis, seen_as
from ...assembly.sparse import summed
from ...assembly.stabilisation import StabilisationForm
from ...element.projections import Projections
from ...element.spaces import ElementVemC1
from ...mesh.core.arcs import Corners
from ...mesh.core.locate import Locator
from ..controls.cordes import Cordes, warn_of_failure
from ..controls.operators import operator_of
from ..problems.hjb import Problem
from .checks import require_h2
from .choice import choose_scheme
from .residual import BlockResidual
from .setting import Setting


def jet(u: DiscreteField) -> Array:
    """A field's u, u_x, u_y, u_xx, u_xy and u_yy."""
    return np.array([u, *u.grad, u.hess[0, 0], u.hess[0, 1], u.hess[1, 1]])


class HJBForms:
    """The forms of a problem over a virtual or stock H² basis.

    Assemble them over :attr:`basis`, and pass the iterate as the keyword ``u``. The discrete
    equation is, for the vectors that :attr:`constraint` admits::

        residual.assemble(basis, u=u) + (stabilisation.assemble(basis) + curvature) @ u + data = 0

    Parameters
    ----------
    problem : HJBProblem, IsaacsProblem or MongeAmpereProblem
        The equation.
    basis : Basis
        Over ``ElementVemC1``, ``ElementVemC0NC``, ``ElementTriArgyris`` or
        ``ElementQuadBFS``.
    scheme : str
        ``"diagonal"`` or, as in the paper, ``"published"``.
    corners : indices (n,), points (2, n), test of x or "all", optional
        The boundary vertices that do not lie on a curve, as for
        :func:`skfem_vem.dirichlet`.

    Examples
    --------
    >>> from skfem_vem import Basis, ElementVemC1, MeshPolygon, asm
    >>> from skfem_vem.hjb import HJBForms, examples
    >>> basis = Basis(MeshPolygon.init_squares(8), ElementVemC1(3))
    >>> forms = HJBForms(examples.example1().problem, basis)
    >>> asm(forms.jacobian, forms.basis, u=basis.zeros()).shape
    (387, 387)
    """

    basis: CellBasis  #: the given basis, showing the projections that the scheme uses
    cordes: Cordes
    residual: LinearForm
    jacobian: BilinearForm  #: the derivative of ``residual``
    stabilisation: BilinearForm  #: zero over a stock element

    def __init__(
        self, problem: Problem, basis: CellBasis, scheme: str = "diagonal", corners: Corners = None
    ) -> None:
        require_h2(basis, allow_stock=True)
        virtual = isinstance(basis, BlockBasis)
        layout = layout_of(basis if virtual else Basis(basis.mesh, ElementVemC1()))
        chosen, self.cordes = choose_scheme(scheme, problem, layout.geometry)
        if not self.cordes.holds:
            warn_of_failure(self.cordes)
        self._setting = Setting(problem, layout, chosen, corners)
        self._setting.check()
        self._setting.check_corners(None)
        weights, hamiltonian = (
            self._setting.weights,
            operator_of(problem, chosen.lam, 0, chosen.metric),
        )
        self.basis = seen_as(basis, chosen.view(basis.elem.k)) if virtual else basis

        def linearised(w: FormExtraParams) -> tuple[Array, Array, Array]:
            # scikit-fem calls a form once for each shape function, always with the same w.
            if "_linearised" not in w:
                x, jets = np.asarray(w.x).reshape(2, -1), jet(w.u)
                best, shape = hamiltonian(x, jets.reshape(6, -1)), jets.shape[1:]
                cells = (
                    Locator.of(layout.geometry)(x) if weights.varies else np.zeros(x.shape[1], int)
                )
                weight = weights.cells[cells].reshape(shape)
                w["_linearised"] = best.value.reshape(shape), best.row.reshape(jets.shape), weight
            return w["_linearised"]

        def integrand(operator: Array, u: Array, v: Array, weight: Array) -> Array:
            test = weight * np.tensordot(chosen.test, v, 1) - weights.galerkin * v[0]
            correction = (np.tensordot(chosen.correction, u, 1) * v).sum(axis=0)
            return operator * test + weights.theta * weight * correction

        @LinearForm
        def residual(v: DiscreteField, w: FormExtraParams) -> Array:
            value, _, weight = linearised(w)
            return integrand(value, jet(w.u), jet(v), weight)

        @BilinearForm
        def jacobian(u: DiscreteField, v: DiscreteField, w: FormExtraParams) -> Array:
            _, row, weight = linearised(w)
            return integrand((row * jet(u)).sum(axis=0), jet(u), jet(v), weight)

        def factor(space: Projections) -> Array:
            roots = np.sqrt(weights.stabilisation[space.batch.cells])
            return roots[:, None, None] * chosen.stabilisation_factor(space)

        self.residual, self.jacobian = residual, jacobian
        self.stabilisation = StabilisationForm(factor, chosen.metric)

    @property
    def _virtual_setting(self) -> Setting:
        scalar_layout(self.basis, "A Dirichlet condition")
        return self._setting

    @property
    def constraint(self) -> Constraint:
        """u = g. Like :attr:`curvature` and :attr:`data`, it needs a virtual element."""
        return self._virtual_setting.constraint

    @cached_property
    def curvature(self) -> csr_matrix:
        """The matrix ``(N, N)`` of the terms on edges: on arcs, and where the weight changes."""
        setting, layout = self._virtual_setting, layout_of(self.basis)
        if not (setting.weights.varies and setting.weights.theta):
            return setting.curvature
        blocks = (
            BlockResidual(b, layout.component, setting.scheme, setting.weights)
            for b in layout.blocks
        )
        pieces = [(block.numbers, block.numbers, block.flux()) for block in blocks]
        return setting.curvature + summed(pieces, setting.curvature.shape)

    @property
    def data(self) -> Array:
        """The vector ``(N,)`` of the boundary term for g; zero if g is."""
        return self._virtual_setting.data
