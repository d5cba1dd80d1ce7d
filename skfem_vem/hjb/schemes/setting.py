"""What a scheme makes of a mesh's boundary: singular points, weights, constraint and terms."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_matrix, identity

from ..._arrays import Array
from ...assembly.blocks import CellBlock
from ...assembly.boundary import Boundary
from ...assembly.dirichlet import Constraint, constraint_on
from ...assembly.layout import Layout
from ...mesh.core.arcs import Corners
from ..boundary.checks import check_boundary, check_corners, check_without_weights
from ..boundary.roughness import rough_points
from ..boundary.singular import singular_points
from ..boundary.terms import curvature_matrix, data_vector
from ..problems.hjb import Problem
from .scheme import Scheme
from .weights import weights_of


class Setting:
    """All of the discrete equation that is neither the operator F nor local to a cell."""

    def __init__(
        self, problem: Problem, layout: Layout[CellBlock], scheme: Scheme, corners: Corners
    ) -> None:
        self.problem, self.scheme = problem, scheme
        geometry, g = layout.geometry, 0 if problem.g is None else problem.g
        facets = np.flatnonzero(geometry.cells.facet_cells[1] < 0)
        units = geometry.units if scheme.is_weighted else np.ones(2)
        boundary = Boundary(
            replace(layout, view=scheme.view(layout.element.k)), facets, g, corners, units
        )
        rough = rough_points(boundary)
        self.singular = singular_points(problem, boundary, rough, scheme.metric)
        self.boundary = boundary.broken_at(rough.broken) if scheme.is_weighted else boundary
        self.weights = weights_of(scheme, self.boundary, self.singular)

    def check(self) -> None:
        if not self.scheme.is_weighted:
            check_without_weights(self.boundary, self.singular)
        check_boundary(self.problem, self.boundary)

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
        if self.scheme.is_weak:
            count = self.boundary.count
            return Constraint(identity(count, format="csr"), np.zeros(count))
        constraint = constraint_on(self.boundary)
        if np.iscomplexobj(constraint.offset):
            raise ValueError("g must be real.")
        return constraint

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
