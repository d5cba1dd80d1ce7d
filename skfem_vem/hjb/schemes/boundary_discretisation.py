"""What a scheme makes of a mesh's boundary: singular points, weights, constraint and terms."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_matrix

from ..._arrays import Array
from ..._warnings import Finding
from ...assembly.blocks import CellBlock
from ...assembly.boundary import DENSE, Boundary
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
from ..controls.operators import has_choice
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
    geometry = layout.geometry
    seen = replace(layout, view=scheme.view(layout.element.k))
    facets = np.flatnonzero(geometry.cells.facet_cells[1] < 0)
    units = geometry.units if scheme.is_weighted else np.ones(2)
    return Sides(problem, Boundary(seen, facets, 0, corners, units), names)


class BoundaryDiscretisation:
    """This holds all of the discrete equation that is neither F nor local to a cell."""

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
        self.reflection = Reflection(sides, scheme)
        self.stopping = Stopping.of(problem, scheme)
        rough = rough_points(sides.exits)
        self.singular = singular_points(problem, sides, rough, scheme.metric)
        #: The edges on which u = g.
        self.exits = sides.exits.broken_at(rough.broken) if scheme.is_weighted else sides.exits
        self.weights = weights_of(scheme, sides, self.exits, self.singular)

    def check(self) -> Iterator[Finding]:
        """Find faults of the domain and the conditions, whatever the solution is."""
        if not self.scheme.is_weighted:
            yield from check_without_weights(self.exits, self.singular)
        yield from check_boundary(self.problem, self.exits)
        yield from self.sides.check()
        yield from self.reflection.check()

    def check_corners(self, u: Array | None) -> Iterator[Finding]:
        """Find a corner at which the solution ``u`` almost jumps; without one, where it may."""
        if self.scheme.is_weighted:
            values = None if u is None else u[self.exits.component.tables[0][0]]
            yield from check_corners(self.problem, self.exits, self.scheme.metric, values)

    @property
    def is_all_free(self) -> bool:
        """Tell whether every side is Free."""
        return len(self.sides.edges_of(Free)) == len(self.sides.choice)

    @cached_property
    def has_weak_exits(self) -> bool:
        """Tell whether u = g is imposed weakly. Without a choice, a layer there does no harm."""
        return self.scheme.is_weak and has_choice(self.problem)

    @property
    def corners(self) -> Array:
        """Return the vertices that were taken for corners."""
        return self.exits.outline.vertices[self.exits.is_corner]

    @cached_property
    def samples_of_g(self) -> Array:
        """Return the values of g at many points of the exits."""
        if not len(self.exits.facets):
            return np.empty(0)
        return self.exits.g(np.linspace(0, 1, 2 if self.exits.is_constant else DENSE + 1))

    @cached_property
    def constraint(self) -> Constraint:
        if self.has_weak_exits or not len(self.exits.facets):
            constraint = unconstrained(self.exits.count)
        else:
            constraint = constraint_on(self.exits)
            if np.iscomplexobj(constraint.offset):
                raise ValueError("g must be real.")
        if self.seams is not None:
            constraint = restricted(constraint, self.seams)
        if len(self.reflection.boundary.facets):
            constraint = restricted(constraint, self.reflection.relations())
        return constraint

    @cached_property
    def seams(self) -> Relations | None:
        """Return the relations between the unknowns of periodic sides, if there are any."""
        return periodic_relations(self._layout, self.sides.matches) if self.sides.matches else None

    def edge_blocks(self) -> list[EdgeBlock]:
        """Return the terms by which the upwind scheme imposes conditions weakly."""
        blocks: list[EdgeBlock] = []
        if self.has_weak_exits:
            blocks += ExitBlock.along(self.exits, self.scheme, self.stopping)
        blocks += WallBlock.along(self.sides.part(StateConstraint), self.scheme, self.stopping)
        if self.scheme.is_weak:
            blocks += CutOffBlock.along(self.sides.part(Free), self.scheme, self.stopping)
        return blocks

    @property
    def _edge_factors(self) -> tuple[Array, Array]:
        boundary, weights = self.exits, self.weights
        normals = boundary.normals / boundary.units
        lam = self.scheme.lam * self.scheme.metric.product(normals, normals)
        return lam[:, None], weights.theta * weights.facets[boundary.facets]

    @cached_property
    def curvature(self) -> csr_matrix:
        return curvature_matrix(self.exits, *self._edge_factors)

    @cached_property
    def data(self) -> Array:
        return data_vector(self.exits, *self._edge_factors)
