"""A Neumann condition, as relations between the unknowns.

Its moments fix those of the normal derivative on each edge and, in the C¹ space, its values at the
vertices. On an arc the cell's polynomial carries it from the edge to the curve.
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_matrix, diags, identity, kron

from ..._arrays import Array, cross, dot, leaders, length
from ..._warnings import Finding
from ...assembly.boundary import ENDS, Boundary
from ...assembly.relations import Relations
from ...assembly.sparse import summed
from ...assembly.traces import trace_matrix
from ..boundary.neumann import (
    LEAST_CROSSING,
    TRAPPING,
    neumann_data,
    tangent_direction,
    trapping_corner,
)
from ..boundary.sides import Sides
from ..problems.conditions import Neumann
from .boundary_traces import blocks_along
from .scheme import Scheme

#: The data at a vertex come from these fractions of the edge, since a corner has two normals.
_NEAR_START = np.linspace(0.005, 0.025, 5)
#: These weights extrapolate from those fractions to the vertex, by a polynomial of degree four.
_TO_START = np.array([5, -10, 10, -5, 1])
#: Two conditions at a vertex are one if the sine between their directions is below this.
_PARALLEL = 0.2


class Reflection:
    """This imposes the Neumann conditions on the edges that have one."""

    def __init__(self, sides: Sides, scheme: Scheme) -> None:
        self.boundary, self._sides, self._scheme = sides.part(Neumann), sides, scheme
        self._choice = sides.choice[sides.edges_of(Neumann)]

    def data(self, s: Array) -> Array:
        """Return the absorption, the direction's two entries and the flux at fractions of edges.

        The shape is ``(4, nedges, len(s))``.
        """
        x, tangents = self.boundary.points(s), self.boundary.tangents_of_curve(s)
        normals = np.array([tangents[1], -tangents[0]]) / length(tangents)
        data = np.empty((4, *x.shape[1:]))
        for number in np.unique(self._choice):
            condition, here = self._sides.conditions[number], self._choice == number
            assert isinstance(condition, Neumann)
            data[:, here] = neumann_data(condition, x[:, here], normals[:, here])
        units = self.boundary.units[..., None]
        crossing = dot(data[1:3], normals) / (
            length(data[1:3] / units) * length(normals * units) + 1e-300
        )
        if (tangent := (crossing * np.sign(crossing[:, :1])) < LEAST_CROSSING).any():
            raise tangent_direction(x[:, tangent][:, 0])
        return data * np.sign(crossing)

    def check(self) -> Iterator[Finding]:
        """Find a corner at which each side's direction pushes the process into the other."""
        boundary = self.boundary
        _, before, after = np.intersect1d(boundary.ends[1], boundary.ends[0], return_indices=True)
        if not before.size:
            return
        directions = self.data(np.array([0.001, 0.999]))[1:3]
        (d, m), (e, n) = (
            (directions[:, edges, end], self._normals[:, edges, 0])
            for edges, end in ((before, 1), (after, 0))
        )
        is_trapped = (dot(d, n) < 0) & (dot(e, m) < 0) & (cross(m, n) > 0.1)
        is_trapped &= dot(d, n) * dot(e, m) > TRAPPING * dot(d, m) * dot(e, n)
        if is_trapped.any():
            yield trapping_corner(
                boundary.geometry.p[:, boundary.ends[0, after[is_trapped.argmax()]]]
            )

    def relations(self) -> Relations:
        element, parts = self.boundary.component.element, []
        if element.nodal_dofs > 1:
            parts.append(self._at_vertices())
        if (space := element.normal_trace).count:
            s, moments = space.sampling(space.degree + 3)
            data = self.data(s)
            matrix, own, right = self._at(s, data / dot(data[1:3], self._normals))
            sums = kron(identity(len(self._choice)), moments).tocsr()
            parts.append(Relations(sums @ matrix, sums @ own, sums @ right))
        return Relations.stacked(parts)

    @property
    def _normals(self) -> Array:
        """Return the edges' unit normals in the user's coordinates."""
        normals = self.boundary.normals / self.boundary.units
        return (normals / length(normals))[..., None]

    def _at(self, s: Array, data: Array) -> tuple[csr_matrix, csr_matrix, Array]:
        """Return at each point the condition's left side, the normal derivative and the flux.

        The first two are matrices that act on the unknowns.
        """
        boundary, normals = self.boundary, self._normals
        fractions = np.broadcast_to(s, data.shape[1:])
        where = boundary.geometry, boundary.component, boundary.count, boundary.corners, fractions
        value, slope, across = (
            trace_matrix(*where, *kind) for kind in ((False, 0), (False, 1), (True, 0))
        )
        factors = data[0], normals[0] * data[2] - normals[1] * data[1], dot(data[1:3], normals)
        pairs = zip(factors, (value, slope, across), strict=True)
        matrix = sum(diags(factor.ravel()) @ trace for factor, trace in pairs)
        return matrix + self._to_curve(s, data[:3]), across, data[3].ravel()

    def _to_curve(self, s: Array, row: Array) -> csr_matrix:
        """Return the matrix for how the left side changes from the edges to the curve."""
        boundary, pieces = self.boundary, []
        points = np.arange(row[0].size).reshape(row[0].shape)
        if boundary.is_curved:
            is_off = np.abs(boundary.height(s)) > 1e-12 * boundary.lengths[:, None]
            blocks = (blocks_along(boundary, self._scheme, s, on) for on in (True, False))
            for (edges, curve), (_, chord) in zip(*blocks, strict=True):
                factors = row[:, edges] * is_off[edges]
                change = curve.functionals(factors) - chord.functionals(factors)
                pieces.append((points[edges], curve.numbers, change))
        return summed(pieces, (points.size, boundary.count))

    def _at_vertices(self) -> Relations:
        boundary = self.boundary
        data = np.stack([self.data(s) @ _TO_START for s in (_NEAR_START, 1 - _NEAR_START)], axis=-1)
        units, vertices = boundary.units[..., None], boundary.ends.T.ravel()
        directions = (data[1:3] / units / length(data[1:3] / units)).reshape(2, -1)
        matrix, _, right = self._at(ENDS, data / length(data[1:3]))
        merged = _merged(vertices, directions, self._sides.exits)
        rows = np.arange(len(vertices))[:, None]
        slots = boundary.component.tables[0][1:, vertices].T
        own = summed([(rows, slots, np.ones((len(rows), 1, 2)))], matrix.shape)
        return Relations(merged @ matrix, abs(merged) @ own, merged @ right)


def _merged(vertices: Array, directions: Array, exits: Boundary) -> csr_matrix:
    """Return the matrix from the conditions at the ends of edges to those a vertex can meet.

    Two that are nearly the same give their mean, and one along a side with u = g is dropped.
    """
    given = np.zeros((2, exits.geometry.p.shape[1]))
    given[:, exits.ends] = exits.normals[:, None]
    is_given = np.isin(vertices, exits.ends) & (
        np.abs(dot(given[:, vertices], directions)) < _PARALLEL
    )
    rows = np.arange(len(vertices))
    first = leaders(np.unique(vertices, return_inverse=True)[1], np.zeros_like(rows))
    is_same = np.abs(cross(directions, directions[:, first])) < _PARALLEL
    targets = np.where(is_same, first, rows)
    shares = np.where(is_same, np.sign(dot(directions, directions[:, first])), 1) * ~is_given
    return csr_matrix((shares / np.bincount(targets)[targets], (targets, rows)), (len(rows),) * 2)
