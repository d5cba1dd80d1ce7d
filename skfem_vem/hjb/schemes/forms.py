"""The scheme as ordinary scikit-fem forms, for those who write their own loop."""

from __future__ import annotations

from functools import cached_property

from scipy.sparse import csr_matrix
from skfem import BilinearForm, CellBasis, LinearForm

from ..._arrays import Array
from ..._warnings import reported
from ...assembly.basis import Basis
from ...assembly.constraint import Constraint
from ...assembly.layout import layout_of, scalar_layout
from ...assembly.padded import BlockBasis, seen_as
from ...assembly.sparse import summed
from ...element.spaces import ElementVemC1
from ...mesh.core.arcs import Corners
from ..controls.cordes import Cordes, failed_condition
from ..problems.hjb import Problem
from .boundary_discretisation import BoundaryDiscretisation
from .checks import require_h2
from .choice import choose_scheme
from .cordes import CordesBlock
from .integrands import cordes_forms, upwind_forms
from .posedness import require_confinable


class HJBForms:
    """These are the forms of a problem over a virtual or stock H² basis.

    Assemble them over :attr:`basis`, and pass the iterate as the keyword ``u``. The discrete
    equation is, for the vectors that :attr:`constraint` admits::

        residual.assemble(basis, u=u) + (stabilisation.assemble(basis) + curvature) @ u + data = 0

    The upwind scheme's test functions suit the controls of ``u``, or of the keyword ``frozen`` if
    that is given. ``jacobian`` is the derivative for fixed test functions.

    Parameters
    ----------
    problem : HJBProblem, LinearProblem, IsaacsProblem or MongeAmpereProblem
        The equation.
    basis : Basis
        Over ``ElementVemC1``, ``ElementVemC0NC``, ``ElementTriArgyris`` or
        ``ElementQuadBFS``.
    scheme : str
        As for :func:`solve_hjb`.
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
    scheme: str  #: the name of the one that was chosen
    residual: LinearForm
    jacobian: BilinearForm  #: the derivative of ``residual``
    stabilisation: BilinearForm  #: zero over a stock element

    def __init__(
        self, problem: Problem, basis: CellBasis, scheme: str = "auto", corners: Corners = None
    ) -> None:
        require_h2(basis, allow_stock=True)
        virtual = isinstance(basis, BlockBasis)
        layout = layout_of(basis if virtual else Basis(basis.mesh, ElementVemC1()))
        chosen, self.cordes = choose_scheme(scheme, problem, layout.geometry)
        self.scheme = chosen.name
        with reported() as findings:
            if not (self.cordes.holds or chosen.is_upwind):
                findings.append(failed_condition(self.cordes))
            names = basis.mesh.boundaries
            self._boundary = BoundaryDiscretisation(problem, layout, chosen, corners, names)
            findings += self._boundary.check()
            require_confinable(self._boundary, chosen.operator(problem, layout.geometry))
            findings += self._boundary.check_corners(None)
        self.basis = seen_as(basis, chosen.view(basis.elem.k)) if virtual else basis

        build = upwind_forms if chosen.is_upwind else cordes_forms
        self.residual, self.jacobian, self.stabilisation = build(self._boundary, layout, self.basis)

    @property
    def _virtual_boundary(self) -> BoundaryDiscretisation:
        scalar_layout(self.basis, "A Dirichlet condition")
        return self._boundary

    @property
    def constraint(self) -> Constraint:
        """Return the Dirichlet, Neumann and periodic conditions as one constraint.

        Like :attr:`curvature` and :attr:`data`, it needs a virtual element.
        """
        return self._virtual_boundary.constraint

    @cached_property
    def curvature(self) -> csr_matrix:
        """Return the matrix ``(N, N)`` of the terms on arcs and where the weight changes."""
        boundary, layout = self._virtual_boundary, layout_of(self.basis)
        if not boundary.weights.theta or (boundary.weights.facets == 1).all():
            return boundary.curvature
        blocks = (
            CordesBlock(b, layout.component, boundary.scheme, boundary.weights)
            for b in layout.blocks
        )
        pieces = [(block.numbers, block.numbers, block.flux()) for block in blocks]
        return boundary.curvature + summed(pieces, boundary.curvature.shape)

    @property
    def data(self) -> Array:
        """Return the vector ``(N,)`` of the boundary term for g, which is zero if g is."""
        return self._virtual_boundary.data
