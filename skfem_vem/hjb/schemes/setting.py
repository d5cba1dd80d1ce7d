"""What a scheme makes of a mesh's boundary: singular points, weights, constraint and terms."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_matrix

from ..._arrays import Array
from ...assembly.blocks import CellBlock
from ...assembly.boundary import Boundary
from ...assembly.constraint import Constraint, restricted, unconstrained
from ...assembly.dirichlet import constraint_on
from ...assembly.layout import Layout
from ...assembly.periodic import periodic_relations
from ...assembly.relations import Relations
from ...mesh.core.arcs import Corners
from ..boundary.checks import check_boundary, check_corners, check_without_weights
from ..boundary.roughness import rough_points
from ..boundary.sides import Sides
from ..boundary.singular import singular_points
from ..boundary.terms import curvature_matrix, data_vector
from ..problems.conditions import Free, StateConstraint
from ..problems.hjb import Problem
from .edges import EdgeBlock
from .exits import ExitBlock
from .free_sides import CutOffBlock
from .reflection import Reflection
from .scheme import Scheme
from .stopping import Stopping
from .walls import WallBlock
from .weights import weights_of


def sides_of(
    problem: Problem,
    layout: Layout[CellBlock],
    scheme: Scheme,
    corners: Corners,
    names: Mapping[str, Array] | None,
) -> Sides:
    geometry, seen = layout.geometry, replace(layout, view=scheme.view(layout.element.k))
    facets = np.flatnonzero(geometry.cells.facet_cells[1] < 0)
    units = geometry.units if scheme.is_weighted else np.ones(2)
    return Sides(problem, Boundary(seen, facets, 0, corners, units), names)


class Setting:
    """All of the discrete equation that is neither the operator F nor local to a cell."""

    def __init__(
        self,
        problem: Problem,
        layout: Layout[CellBlock],
        scheme: Scheme,
        corners: Corners,
        names: Mapping[str, Array] | None = None,
    ) -> None:
        self.problem, self.scheme, self._layout = problem, scheme, layout
        self.sides = sides = sides_of(problem, layout, scheme, corners, names)
        self.reflection, self.stopping = Reflection(sides, scheme), Stopping.of(problem, scheme)
        rough = rough_points(sides.exits)
        self.singular = singular_points(problem, sides, rough, scheme.metric)
        #: The edges on which u = g.
        self.boundary = sides.exits.broken_at(rough.broken) if scheme.is_weighted else sides.exits
        self.weights = weights_of(scheme, sides, self.boundary, self.singular)

    def check(self) -> None:
        if not self.scheme.is_weighted:
            check_without_weights(self.boundary, self.singular)
        check_boundary(self.problem, self.boundary)
        self.sides.check()
        self.reflection.check()

    def check_corners(self, u: Array | None) -> None:
        """For the unknowns ``u`` of a solution; without them, for any solution."""
        if self.scheme.is_weighted:
            values = None if u is None else u[self.boundary.component.tables[0][0]]
            check_corners(self.problem, self.boundary, self.scheme.metric, values)

    @property
    def corners(self) -> Array:
        """The vertices that were taken for corners."""
        return self.boundary.outline.vertices[self.boundary.is_corner]

    @cached_property
    def constraint(self) -> Constraint:
        if self.scheme.is_weak or not len(self.boundary.facets):
            constraint = unconstrained(self.boundary.count)
        elif np.iscomplexobj((constraint := constraint_on(self.boundary)).offset):
            raise ValueError("g must be real.")
        if self.seams is not None:
            constraint = restricted(constraint, self.seams)
        if len(self.reflection.boundary.facets):
            constraint = restricted(constraint, self.reflection.relations())
        return constraint

    @cached_property
    def seams(self) -> Relations | None:
        """Between the unknowns of periodic sides."""
        return periodic_relations(self._layout, self.sides.matches) if self.sides.matches else None

    def edge_blocks(self) -> list[EdgeBlock]:
        """The upwind scheme's weak conditions."""
        kinds: list[tuple[type[EdgeBlock], Boundary, bool]] = [
            (ExitBlock, self.boundary, self.scheme.is_weak),
            (WallBlock, self.sides.part(StateConstraint), True),
            (CutOffBlock, self.sides.part(Free), self.scheme.cuts_off),
        ]
        return [
            b
            for kind, edges, is_used in kinds
            if is_used
            for b in kind.along(edges, self.scheme, self.stopping)
        ]

    @property
    def _edge_factors(self) -> tuple[Array, Array]:
        boundary, weights = self.boundary, self.weights
        normals = boundary.normals / boundary.units
        lam = self.scheme.lam * self.scheme.metric.product(normals, normals)
        return lam[:, None], weights.theta * weights.facets[boundary.facets]

    @cached_property
    def curvature(self) -> csr_matrix:
        return curvature_matrix(self.boundary, *self._edge_factors)

    @cached_property
    def data(self) -> Array:
        return data_vector(self.boundary, *self._edge_factors)
