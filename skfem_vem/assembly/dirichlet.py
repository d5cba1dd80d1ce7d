"""The condition u = g, which for the C¹ space is more than a list of unknowns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix, diags, issparse
from scipy.sparse.linalg import spsolve

from .._arrays import Array, unmasked
from .._callbacks import Callback
from .layout import scalar_part
from .rim import ENDS, Rim
from .sparse import summed


@dataclass(frozen=True, eq=False)
class Constraint:
    """The vectors ``offset + free @ z``, for any z, are those that meet a condition."""

    free: csr_matrix
    offset: Array

    def nearest(self, u: Array) -> Array:
        """The vector that meets the condition and is closest to ``u``."""
        if np.shape(u) != self.offset.shape:
            raise ValueError(
                f"Expected a vector of {len(self.offset)} unknowns, not {np.shape(u)}."
            )
        # Only along curves are the columns not orthonormal.
        normal = (self.free.T @ self.free).tocsr()
        z = self.free.T @ (u - self.offset)
        coupled = np.flatnonzero(
            (np.diff(normal.indptr) > 1) | (abs(normal.diagonal() - 1) > 1e-14)
        )
        if coupled.size:
            z[coupled] = spsolve(normal[coupled][:, coupled], z[coupled])
        return self.offset + self.free @ z

    def condense(self, A: Any, b: Any = None) -> tuple[Any, ...]:
        """As scikit-fem's ``condense``: use ``solve(*constraint.condense(A, b))``.

        ``b`` is a load vector, or the mass matrix of an eigenvalue problem.
        """
        free, offset = self.free, self.offset
        if issparse(b):
            b, offset = (free.T @ b @ free).tocsr(), np.zeros(len(offset))
        else:
            b = free.T @ ((0 if b is None else b) - A @ offset)
        offset = offset.astype(np.result_type(offset, A.dtype, b.dtype))
        return (free.T @ A @ free).tocsr(), b, offset, (np.arange(len(offset)), free.dot)


def dirichlet(
    basis: Any, g: Callback = None, facets: Any = None, corners: Any = None, fixed: Any = None
) -> Constraint:
    """The condition u = g on ``facets``, by default the whole boundary. ``g`` takes ``x``.

    It fixes the value, and with it the tangential derivative, on sides of any direction; the
    normal derivative stays free. For a plate this is simple support.

    In the H² spaces, gently turning runs of boundary vertices are taken to lie on a smooth
    curve, on which the condition then holds. To decide yourself, give the ``corners``: vertex
    indices, points ``(2, n)``, a test of ``x``, or ``"all"`` for a true polygon.

    The unknowns ``fixed`` are set to zero as well, which clamps some of the sides.
    """
    rim = rim_of(basis, g, facets, corners)
    rim.warn_of_blunt_corners()
    constraint = constraint_on(rim)
    if fixed is None:
        return constraint
    kept = np.ones(basis.N)
    kept[fixed.flatten() if hasattr(fixed, "flatten") else fixed] = 0
    free = (diags(kept) @ constraint.free).tocsc()
    # A free direction that moves a fixed unknown goes altogether, or it would leave its side.
    whole = np.asarray(abs(free - constraint.free).max(axis=0).todense()).ravel() < 1e-6
    return Constraint(free[:, whole].tocsr(), kept * constraint.offset)


def rim_of(basis: Any, g: Callback, facets: Any, corners: Any) -> Rim:
    part = scalar_part(basis, "A Dirichlet condition")
    if not part.element._derivatives:
        raise TypeError(f"{part.element} has no unknowns on facets; impose u = g weakly.")
    chosen = unmasked(basis.mesh.normalize_facets(facets), basis.mesh.nfacets)
    chosen = np.unique(np.asarray(chosen, dtype=int))
    if not chosen.size:
        raise ValueError("The Dirichlet condition has no facets.")
    return Rim(basis._geometry, part, basis.N, chosen, 0 if g is None else g, corners)


def constraint_on(rim: Rim) -> Constraint:
    element, (nodal, facet, _), count = rim.part.element, rim.part.tables, rim.count
    at_ends = rim.g(ENDS).T
    offset, fixed = np.zeros(count, at_ends.dtype), np.zeros(count, dtype=bool)
    turned, carried = csr_matrix((count, count)), csr_matrix((count, count))

    def carry(unknowns: Array, weights: Array, s: Array, derivative: int = 0) -> csr_matrix:
        """On an edge u = g - height ∂_n u. The ``unknowns`` ``(nedges, m)`` lose the last term,
        or its ``derivative``, at ``s`` with the ``weights`` ``(nedges, m, len(s))``."""
        if not rim.is_curved:
            return csr_matrix((count, count))
        points = np.arange(len(unknowns) * len(s)).reshape(-1, len(s))
        drop = summed([(unknowns, points, weights * rim.height(s)[:, None])], (count, points.size))
        return -drop @ rim.normal_derivative(s, derivative)

    if element.nodal_dofs:
        offset[nodal[0, rim.ends]], fixed[nodal[0, rim.ends]] = at_ends, True
        shares = rim.lengths / np.bincount(rim.ends.ravel(), np.tile(rim.lengths, 2))[rim.ends]
        shares = shares.T[..., None] * np.eye(2)
        carried += carry(nodal[0, rim.ends.T], shares, ENDS)
    if element.nodal_dofs > 1:
        vertices, gradients, open_, normals = _vertex_gradients(rim)
        unknowns = nodal[1:, vertices]
        offset[unknowns], fixed[unknowns] = gradients, True
        # The slot of u_x holds the free normal derivative.
        rows, columns = unknowns[:, open_].ravel(), np.tile(unknowns[0, open_], 2)
        turned = csr_matrix((normals[:, open_].ravel(), (rows, columns)), (count, count))
        for axis, tangent in enumerate(rim.tangents, start=1):
            carried += carry(nodal[axis, rim.ends.T], shares * tangent[:, None, None], ENDS, 1)
    if (space := element._trace).count:
        unknowns = facet[: space.count, rim.facets].T
        unknowns = np.where((rim.ends[0] > rim.ends[1])[:, None], unknowns[:, ::-1], unknowns)
        s, moments = space.sampling(space.degree + 4)
        offset[unknowns], fixed[unknowns] = rim.g(s) @ moments.T, True
        carried += carry(unknowns, moments, s)

    free = (diags(1.0 * ~fixed) + turned).tocsc()
    free.eliminate_zeros()
    free = free[:, np.diff(free.indptr) > 0]
    return Constraint((free + carried @ free).tocsr(), offset + carried @ offset)


def _vertex_gradients(rim: Rim) -> tuple[Array, Array, Array, Array]:
    """The vertices, gradients that meet the edges' conditions d · ∇u = ∂_d g, which vertices
    have a direction left open, and that direction."""
    vertices, slot = np.unique(rim.ends.ravel(), return_inverse=True)
    slopes = rim.height(ENDS, 1).T
    stretch = np.hypot(1, slopes)
    directions = (rim.tangents[:, None] + slopes * rim.normals[:, None]) / stretch
    directions = directions.reshape(2, -1).T
    rates = (rim.g_derivative(ENDS, 1).T / stretch).ravel()

    def total(values: Array) -> Array:
        sums = np.zeros((len(vertices), *values.shape[1:]), values.dtype)
        np.add.at(sums, slot, values)
        return sums

    products = directions[:, :, None] * directions[:, None]
    spread, axes = np.linalg.eigh(total(products))
    open_ = spread[:, 0] < 1e-14
    # Along a side, the longer edge gives the better derivative.
    weights = np.where(open_[slot], np.tile(rim.lengths, 2) ** 2, 1)
    weights /= total(weights)[slot]
    normals = axes[:, :, 0]
    matrices = total(weights[:, None, None] * products)
    matrices += open_[:, None, None] * normals[:, :, None] * normals[:, None]
    gradients = np.linalg.solve(matrices, total((weights * rates)[:, None] * directions)[..., None])
    return vertices, gradients[..., 0].T, open_, normals.T
