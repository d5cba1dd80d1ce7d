"""The condition u(x + shift) = u(x)."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_matrix, identity, kron
from skfem import AbstractBasis

from .._arrays import Array
from ..element.edges import EdgeSpace, legendre_values
from ..mesh.core.matching import Matches, checked_shift, matches_of
from ..mesh.core.quadrature import gauss
from .blocks import Block
from .boundary import ENDS
from .components import Component
from .constraint import Constraint, restricted, unconstrained
from .layout import Layout, layout_of
from .relations import Relations
from .sparse import summed
from .traces import trace_matrix


def periodic(basis: AbstractBasis, shift: ArrayLike, *more: ArrayLike) -> Constraint:
    """Return the condition u(x + shift) = u(x) as a :class:`Constraint`.

    It joins the sides that the shift takes onto each other, as smoothly as the element joins its
    cells. They must have the same vertices, but for those that refinement has added to one.
    ``periodic(...) & dirichlet(...)`` meets both conditions.

    Parameters
    ----------
    basis : Basis
        Over virtual elements, also vectors and products of them.
    shift : (2,)
        From one side to the opposite one.
    more : (2,)
        Further shifts, as for a torus.

    Examples
    --------
    >>> from skfem_vem import Basis, ElementVemH1, MeshPolygon, periodic
    >>> basis = Basis(MeshPolygon.init_squares(4), ElementVemH1(1))
    >>> periodic(basis, [1, 0], [0, 1]).free.shape
    (25, 16)
    """
    layout = layout_of(basis, "A periodic condition")
    if not any(component.element.derivatives for component in layout.components):
        raise TypeError(f"{basis.elem} has no unknowns on facets; join the sides weakly.")
    matches = [matches_of(layout.geometry, checked_shift(vector)) for vector in (shift, *more)]
    relations = periodic_relations(layout, matches)
    constraint = restricted(unconstrained(layout.count), relations)
    return Constraint(constraint.free, constraint.offset, relations)


def periodic_relations(layout: Layout[Block], matches: Sequence[Matches]) -> Relations:
    seams = [
        _Seam(layout, c, m) for m in matches for c in layout.components if c.element.derivatives
    ]
    rows = [pair for seam in seams for pair in (*seam.at_vertices(), *seam.on_edges())]
    return Relations.stacked([Relations(m, own, np.zeros(m.shape[0])) for m, own in rows])


class _Seam:
    """A seam joins one component across two opposite sides.

    It yields each set of relations as the ``matrix`` and the ``own`` of a :class:`Relations`.
    """

    def __init__(self, layout: Layout[Block], component: Component, matches: Matches) -> None:
        self._where = layout.geometry, component, layout.count
        self._element, self._matches = component.element, matches

    def _along_long(self, s: Array) -> Array:
        start, end = self._matches.fractions.T
        return start[:, None] + np.outer(end - start, s)

    def _traces(self, s: Array, normal: bool, derivative: int = 0) -> tuple[csr_matrix, csr_matrix]:
        """Return the trace matrices of the short edges and of the long, which face the other
        way."""
        matches, across = self._matches, self._along_long(s)
        short = trace_matrix(*self._where, matches.short, s + 0 * across, normal, derivative)
        long = trace_matrix(*self._where, matches.long, across, normal, derivative)
        # The sign changes with each derivative, and for the component of a vector.
        sign = (-1) ** (derivative + len(self._element.value_shape))
        return short, long * (-sign if normal else sign)

    def at_vertices(self) -> Iterator[tuple[csr_matrix, csr_matrix]]:
        element = self._element
        is_shared = np.isin(self._matches.fractions, ENDS).ravel()
        for normal, derivative in [(False, 0), (False, 1), (True, 0)][: element.nodal_dofs]:
            short, long = self._traces(ENDS, normal, derivative)
            yield (short - long)[is_shared], (short - long)[is_shared]
            if element.value_trace.unknown is None:
                yield (short - long)[~is_shared], short[~is_shared]

    def on_edges(self) -> Iterator[tuple[csr_matrix, csr_matrix]]:
        """Yield the relations between the unknowns on edges.

        A continuous trace is that of the long edge. Of another, only the moments there agree.
        """
        value, slope = self._element.value_trace, self._element.normal_trace
        for space, normal, is_continuous in (
            (value, False, value.unknown is None),
            (slope, True, slope.ends > 0),
        ):
            if not space.count:
                continue
            s, moments = space.sampling(space.degree + 1)
            short, long = self._traces(s, normal)
            if is_continuous:
                sums = kron(identity(len(self._matches.short)), moments).tocsr()
                yield sums @ (short - long), sums @ short
            else:
                sums = self._moments_on_long(space)
                yield sums @ (short - long), sums @ long

    def _moments_on_long(self, space: EdgeSpace) -> csr_matrix:
        """Return the matrix from values at the short edges' Gauss points to moments on the long."""
        s, weights = gauss(space.degree + 1)
        low = space.count - 1
        at = self._along_long(s)
        shapes = legendre_values(at.ravel(), low) @ legendre_values(space.nodes, low).T
        shares = np.outer(np.ptp(self._matches.fractions, axis=1), weights)
        local = shapes.reshape(*at.shape, -1).swapaxes(1, 2) * shares[:, None]
        edges, slots = np.unique(self._matches.long, return_inverse=True)
        rows = slots[:, None] * space.count + np.arange(space.count)
        points = np.arange(at.size).reshape(at.shape)
        return summed([(rows, points, local)], (len(edges) * space.count, at.size))
