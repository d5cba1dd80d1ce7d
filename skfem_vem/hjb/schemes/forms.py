"""The scheme as ordinary scikit-fem forms, for those who write their own loop."""

from __future__ import annotations

from functools import cached_property

from scipy.sparse import csr_matrix
from skfem import BilinearForm, CellBasis, LinearForm

from ..._arrays import Array
from ...assembly.basis import Basis
from ...assembly.constraint import Constraint
from ...assembly.layout import layout_of, scalar_layout
from ...assembly.padded import BlockBasis, seen_as
from ...assembly.sparse import summed
from ...element.spaces import ElementVemC1
from ...mesh.core.arcs import Corners
from ..controls.cordes import Cordes, warn_of_failure
from ..problems.hjb import Problem
from .checks import require_h2
from .choice import choose_scheme
from .cordes import CordesBlock
from .integrands import cordes_forms, upwind_forms
from .posedness import require_confinable
from .setting import Setting


class HJBForms:
    """The forms of a problem over a virtual or stock H² basis.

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
        if not (self.cordes.holds or chosen.is_upwind):
            warn_of_failure(self.cordes)
        self._setting = Setting(problem, layout, chosen, corners, basis.mesh.boundaries)
        self._setting.check()
        require_confinable(self._setting, chosen.operator(problem, layout.geometry))
        self._setting.check_corners(None)
        self.basis = seen_as(basis, chosen.view(basis.elem.k)) if virtual else basis

        build = upwind_forms if chosen.is_upwind else cordes_forms
        self.residual, self.jacobian, self.stabilisation = build(self._setting, layout, self.basis)

    @property
    def _virtual_setting(self) -> Setting:
        scalar_layout(self.basis, "A Dirichlet condition")
        return self._setting

    @property
    def constraint(self) -> Constraint:
        """The Dirichlet, Neumann and periodic conditions.

        Like :attr:`curvature` and :attr:`data`, it needs a virtual element.
        """
        return self._virtual_setting.constraint

    @cached_property
    def curvature(self) -> csr_matrix:
        """The matrix ``(N, N)`` of the terms on edges: on arcs, and where the weight changes."""
        setting, layout = self._virtual_setting, layout_of(self.basis)
        if not setting.weights.theta or (setting.weights.facets == 1).all():
            return setting.curvature
        blocks = (
            CordesBlock(b, layout.component, setting.scheme, setting.weights) for b in layout.blocks
        )
        pieces = [(block.numbers, block.numbers, block.flux()) for block in blocks]
        return setting.curvature + summed(pieces, setting.curvature.shape)

    @property
    def data(self) -> Array:
        """The vector ``(N,)`` of the boundary term for g; zero if g is."""
        return self._virtual_setting.data
