"""The condition u = g, which for the C¹ space is more than a list of unknowns."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_matrix, diags
from skfem import AbstractBasis
from skfem.assembly.dofs import DofsView

from .._arrays import Array, Selection, length, unmasked
from .._callbacks import Callback
from .._warnings import warn_of
from ..mesh.core.arcs import Corners
from .arguments import chosen_facets
from .boundary import DENSE, ENDS, Boundary
from .constraint import Constraint
from .layout import scalar_layout
from .sparse import summed


def dirichlet(
    basis: AbstractBasis,
    g: Callback = None,
    facets: Selection = None,
    corners: Corners = None,
    fixed: ArrayLike | DofsView | None = None,
) -> Constraint:
    """Return the condition u = g as a :class:`Constraint`.

    It fixes the value, and with it the tangential derivative, on sides of any direction; the
    normal derivative stays free. For a plate this is simple support.

    Parameters
    ----------
    basis : Basis
        Over a scalar virtual element.
    g : function or constant, optional
        Takes ``x`` ``(2, ...)`` to values ``(...)``; zero by default.
    facets : indices (n,), mask (nfacets,), name or test of x, optional
        Where the condition holds; by default on the whole boundary.
    corners : indices (n,), points (2, n), test of x or "all", optional
        The boundary vertices that are true corners. By default, in the H² spaces, gently
        turning runs of vertices are taken to lie on a smooth curve, on which the condition
        then holds.
    fixed : indices (n,) or result of ``get_dofs``, optional
        Unknowns that are set to zero as well, which clamps some of the sides.

    Examples
    --------
    >>> from skfem import solve
    >>> from skfem.models import laplace
    >>> from skfem_vem import Basis, ElementVemH1, MeshPolygon, dirichlet
    >>> basis = Basis(MeshPolygon.init_squares(2), ElementVemH1(2))
    >>> u = solve(*dirichlet(basis, lambda x: x[0]).condense(laplace.assemble(basis)))
    >>> print(f"{basis.interpolator(u)([0.3, 0.6]):.3f}")
    0.300
    """
    boundary = boundary_of(basis, g, facets, corners)
    warn_of(boundary.check_blunt_corners())
    constraint = constraint_on(boundary)
    if fixed is None:
        return constraint
    kept = np.ones(basis.N)
    kept[unmasked(fixed.flatten() if hasattr(fixed, "flatten") else fixed, basis.N)] = 0
    free = (diags(kept) @ constraint.free).tocsc()
    # A free direction that moves a fixed unknown goes altogether, or it would leave its side.
    whole = np.asarray(abs(free - constraint.free).max(axis=0).todense()).ravel() < 1e-6
    return Constraint(free[:, whole].tocsr(), kept * constraint.offset)


def boundary_of(basis: AbstractBasis, g: Callback, facets: Selection, corners: Corners) -> Boundary:
    layout = scalar_layout(basis, "A Dirichlet condition")
    if not layout.element.derivatives:
        raise TypeError(f"{layout.element} has no unknowns on facets; impose u = g weakly.")
    chosen = np.unique(np.asarray(chosen_facets(basis.mesh, facets), dtype=int))
    if not chosen.size:
        raise ValueError("The Dirichlet condition has no facets.")
    return Boundary(layout, chosen, 0 if g is None else g, corners)


def constraint_on(boundary: Boundary) -> Constraint:
    """Return the constraint u = g, with g carried from the curve to the edges where they differ."""
    element, count = boundary.component.element, boundary.count
    nodal, facet, _ = boundary.component.tables
    at_ends = boundary.end_values()
    offset, fixed = np.zeros(count, at_ends.dtype), np.zeros(count, dtype=bool)
    turned, carried = csr_matrix((count, count)), csr_matrix((count, count))

    def carry(unknowns: Array, weights: Array, s: Array, derivative: int = 0) -> csr_matrix:
        """Return the matrix that adds the last term of u = g - height ∂_n u to some unknowns.

        The ``unknowns`` ``(nedges, m)`` take that term, or its ``derivative``, at ``s`` with the
        ``weights`` ``(nedges, m, len(s))``.
        """
        if not boundary.is_curved:
            return csr_matrix((count, count))
        points = np.arange(len(unknowns) * len(s)).reshape(-1, len(s))
        drop = summed(
            [(unknowns, points, weights * boundary.height(s)[:, None])], (count, points.size)
        )
        return -drop @ boundary.normal_derivative(s, derivative)

    def along_edges(table: Array) -> Array:
        unknowns, descending = table[:, boundary.facets].T, boundary.ends[0] > boundary.ends[1]
        return np.where(descending[:, None], unknowns[:, ::-1], unknowns)

    if element.nodal_dofs:
        offset[nodal[0, boundary.ends]], fixed[nodal[0, boundary.ends]] = at_ends, True
        shares = (
            boundary.lengths
            / np.bincount(boundary.ends.ravel(), np.tile(boundary.lengths, 2))[boundary.ends]
        )
        shares = shares.T[..., None] * np.eye(2)
        carried += carry(nodal[0, boundary.ends.T], shares, ENDS)
    if element.nodal_dofs > 1:
        vertices, gradients, is_open, normals = _vertex_gradients(boundary)
        unknowns = nodal[1:, vertices]
        offset[unknowns], fixed[unknowns] = gradients / boundary.units, True
        normals = normals / boundary.units
        normals /= length(normals)
        # The slot of u_x holds the free normal derivative.
        rows, columns = unknowns[:, is_open].ravel(), np.tile(unknowns[0, is_open], 2)
        turned = csr_matrix((normals[:, is_open].ravel(), (rows, columns)), (count, count))
        for axis, tangent in enumerate(boundary.tangents / boundary.units, start=1):
            carried += carry(nodal[axis, boundary.ends.T], shares * tangent[:, None, None], ENDS, 1)
    if (space := element.value_trace).count:
        unknowns = along_edges(facet[: space.count])
        s, moments = space.sampling(space.degree + 4)
        offset[unknowns], fixed[unknowns] = boundary.g(s) @ moments.T, True
        carried += carry(unknowns, moments, s)
        if boundary.broken.size:
            s, moments = space.sampling(DENSE)
            offset[unknowns[boundary.broken]] = boundary.g(s, boundary.broken) @ moments.T
    elif boundary.broken.size:
        vertices, missing = boundary.shortfall(offset)
        offset[nodal[0, vertices]] += missing
    if boundary.is_curved and element.normal_trace.count and (boundary.units != 1).any():
        # What is carried must leave ∂_n alone, and in other units that is not u_n.
        s, moments = element.normal_trace.sampling(space.degree + 1)
        points = np.arange(len(boundary.facets) * len(s)).reshape(-1, len(s))
        piece = along_edges(facet[space.count :]), points, boundary.skew[:, None, None] * moments
        carried -= summed([piece], (count, points.size)) @ boundary.slope_along(s) @ carried

    free = (diags(1.0 * ~fixed) + turned).tocsc()
    free.eliminate_zeros()
    free = free[:, np.diff(free.indptr) > 0]
    return Constraint((free + carried @ free).tocsr(), offset + carried @ offset)


def _vertex_gradients(boundary: Boundary) -> tuple[Array, Array, Array, Array]:
    """Solve the edges' conditions d · ∇u = ∂_d g at each vertex.

    Return the vertices, their gradients, which of them have a direction left open, and that
    direction.
    """
    vertices, slot = np.unique(boundary.ends.ravel(), return_inverse=True)
    slopes = boundary.height(ENDS, 1).T
    stretch = np.hypot(1, slopes)
    directions = (boundary.tangents[:, None] + slopes * boundary.normals[:, None]) / stretch
    directions = directions.reshape(2, -1).T
    rates = (boundary.g_derivative(ENDS, 1).T / stretch).ravel()

    def total(values: Array) -> Array:
        sums = np.zeros((len(vertices), *values.shape[1:]), values.dtype)
        np.add.at(sums, slot, values)
        return sums

    products = directions[:, :, None] * directions[:, None]
    spread, axes = np.linalg.eigh(total(products))
    is_open = spread[:, 0] < 1e-14
    # Along a side, the longer edge gives the better derivative.
    weights = np.where(is_open[slot], np.tile(boundary.lengths, 2) ** 2, 1)
    weights /= total(weights)[slot]
    normals = axes[:, :, 0]
    matrices = total(weights[:, None, None] * products)
    matrices += is_open[:, None, None] * normals[:, :, None] * normals[:, None]
    gradients = np.linalg.solve(matrices, total((weights * rates)[:, None] * directions)[..., None])
    return vertices, gradients[..., 0].T, is_open, normals.T
