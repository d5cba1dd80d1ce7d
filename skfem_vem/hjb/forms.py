"""The scheme as ordinary scikit-fem forms, for those who write their own loop."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix
from skfem import BilinearForm, LinearForm

from .._arrays import Array
from ..assembly.dirichlet import Constraint, constraint_on, rim_of
from ..assembly.padded import BlockBasis
from ..assembly.rim import Rim
from ..assembly.stabilisation import StabilisationForm
from ..mesh.convert import geometry_of
from .boundary import curvature_matrix, data_vector
from .cordes import Cordes
from .scheme import Scheme
from .vetting import require_h2, vetted


def jet(u: Any) -> Array:
    """A field's u, u_x, u_y, u_xx, u_xy and u_yy."""
    return np.array([u, *u.grad, u.hess[0, 0], u.hess[0, 1], u.hess[1, 1]])


class HJBForms:
    """The forms of a problem over a virtual or stock H² basis.

    Assemble them over :attr:`basis`, and pass the iterate as the keyword ``u``. The discrete
    equation is, for the vectors that :attr:`constraint` admits::

        residual.assemble(basis, u=u) + (stabilisation.assemble(basis) + curvature) @ u + data = 0
    """

    basis: Any  #: the given basis, showing the projections that the scheme uses
    cordes: Cordes
    residual: LinearForm
    jacobian: BilinearForm  #: the derivative of ``residual``
    stabilisation: BilinearForm  #: zero over a stock element

    def __init__(
        self, problem: Any, basis: Any, scheme: str = "diagonal", corners: Any = None
    ) -> None:
        require_h2(basis, allow_stock=True)
        self.cordes = vetted(problem, geometry_of(basis.mesh))
        self._problem, self._corners = problem, corners
        self._scheme = terms = Scheme(scheme, self.cordes.lam)
        hamiltonian = problem._hamiltonian(terms.lam)
        virtual = isinstance(basis, BlockBasis)
        self.basis = basis.projected(terms.degree(basis.elem.k)) if virtual else basis

        def linearised(w: Any) -> tuple[Array, Array]:
            # scikit-fem calls a form once for each shape function, always with the same w.
            if "_linearised" not in w:
                x, jets = np.asarray(w.x), jet(w.u)
                best = hamiltonian(x.reshape(2, -1), jets.reshape(6, -1))
                w["_linearised"] = best.value.reshape(x.shape[1:]), best.row.reshape(jets.shape)
            return w["_linearised"]

        def integrand(operator: Array, u: Array, v: Array) -> Array:
            correction = np.tensordot(terms.correction, u, 1)
            return operator * np.tensordot(terms.test, v, 1) + (correction * v).sum(axis=0)

        @LinearForm
        def residual(v: Any, w: Any) -> Array:
            return integrand(linearised(w)[0], jet(w.u), jet(v))

        @BilinearForm
        def jacobian(u: Any, v: Any, w: Any) -> Array:
            return integrand((linearised(w)[1] * jet(u)).sum(axis=0), jet(u), jet(v))

        self.residual, self.jacobian = residual, jacobian
        self.stabilisation = StabilisationForm(terms.stabilisation_factor)

    @cached_property
    def _rim(self) -> Rim:
        return rim_of(self.basis, self._problem.g, None, self._corners)

    @cached_property
    def constraint(self) -> Constraint:
        """u = g. Like :attr:`curvature` and :attr:`data`, it needs a virtual element."""
        return constraint_on(self._rim)

    @cached_property
    def curvature(self) -> csr_matrix:
        """The matrix of the boundary term on arcs; zero on a polygon."""
        return curvature_matrix(self._rim, self._scheme.lam)

    @cached_property
    def data(self) -> Array:
        """The vector of the boundary term for g; zero if g is."""
        return data_vector(self._rim, self._scheme.lam)
