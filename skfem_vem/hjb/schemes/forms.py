"""The scheme as ordinary scikit-fem forms, for those who write their own loop."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.sparse import csr_matrix
from skfem import BilinearForm, CellBasis, DiscreteField, LinearForm
from skfem.assembly.form.form import FormExtraParams

from ..._arrays import Array
from ...assembly.boundary import Boundary
from ...assembly.dirichlet import Constraint, boundary_of, constraint_on
from ...assembly.padded import BlockBasis
from ...assembly.stabilisation import StabilisationForm
from ...mesh.core.arcs import Corners
from ...mesh.padded import geometry_of
from ..boundary.terms import curvature_matrix, data_vector
from ..controls.cordes import Cordes
from ..controls.operators import operator_of
from ..problems.hjb import Problem
from .checks import check_problem, require_h2
from .scheme import Scheme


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
        self.cordes = check_problem(problem, geometry_of(basis.mesh))
        self._problem, self._corners = problem, corners
        self._scheme = chosen = Scheme(scheme, self.cordes.lam)
        hamiltonian = operator_of(problem, chosen.lam)
        virtual = isinstance(basis, BlockBasis)
        self.basis = basis.projected(chosen.degree(basis.elem.k)) if virtual else basis

        def linearised(w: FormExtraParams) -> tuple[Array, Array]:
            # scikit-fem calls a form once for each shape function, always with the same w.
            if "_linearised" not in w:
                x, jets = np.asarray(w.x), jet(w.u)
                best = hamiltonian(x.reshape(2, -1), jets.reshape(6, -1))
                w["_linearised"] = best.value.reshape(x.shape[1:]), best.row.reshape(jets.shape)
            return w["_linearised"]

        def integrand(operator: Array, u: Array, v: Array) -> Array:
            correction = np.tensordot(chosen.correction, u, 1)
            return operator * np.tensordot(chosen.test, v, 1) + (correction * v).sum(axis=0)

        @LinearForm
        def residual(v: DiscreteField, w: FormExtraParams) -> Array:
            return integrand(linearised(w)[0], jet(w.u), jet(v))

        @BilinearForm
        def jacobian(u: DiscreteField, v: DiscreteField, w: FormExtraParams) -> Array:
            return integrand((linearised(w)[1] * jet(u)).sum(axis=0), jet(u), jet(v))

        self.residual, self.jacobian = residual, jacobian
        self.stabilisation = StabilisationForm(chosen.stabilisation_factor)

    @cached_property
    def _boundary(self) -> Boundary:
        return boundary_of(self.basis, self._problem.g, None, self._corners)

    @cached_property
    def constraint(self) -> Constraint:
        """u = g. Like :attr:`curvature` and :attr:`data`, it needs a virtual element."""
        return constraint_on(self._boundary)

    @cached_property
    def curvature(self) -> csr_matrix:
        """The matrix ``(N, N)`` of the boundary term on arcs; zero on a polygon."""
        return curvature_matrix(self._boundary, self._scheme.lam)

    @cached_property
    def data(self) -> Array:
        """The vector ``(N,)`` of the boundary term for g; zero if g is."""
        return data_vector(self._boundary, self._scheme.lam)
