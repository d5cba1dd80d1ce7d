"""The quadrature of a cell basis."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from skfem import Mesh
from skfem.mapping import Mapping
from skfem.quadrature import get_quadrature
from skfem.refdom import Refdom

from .._arrays import Array
from ..element.carriers import points_needed, points_used
from ..element.spaces import ElementVemH1
from ..mesh.core.geometry import CellBatch, Geometry
from ..mesh.core.quadrature import Rule, square_rule, triangle_rule
from ..mesh.mapping import RefPolygon
from ..mesh.padded import PaddedMesh, geometry_of
from .components import Component


@dataclass(frozen=True, eq=False)
class CellRule:
    """On polygons, a triangle rule on every sub-triangle. On a ``MeshTri`` or ``MeshQuad``,
    a rule on scikit-fem's reference cell, so that stock elements can share the points."""

    rule: Rule
    exactness: int  #: the degree up to which the rule is known to be exact
    mapping: Mapping | None  #: scikit-fem's, or ``None`` on polygons

    @classmethod
    def of(cls, mesh: Mesh, mapping: Mapping, order: int, given: Rule | None) -> "CellRule":
        polygonal = isinstance(mesh, PaddedMesh)
        if given is not None:
            points, weights = (np.asarray(array, dtype=float) for array in given)
            if weights.ndim != 1 or points.shape != (2, len(weights)):
                raise ValueError("quadrature must be points (2, n) and weights (n,).")
            rule, order = RefPolygon.first((points, weights)), -1
            if polygonal and (rule[0].sum(axis=0).max() > 1.1 or abs(rule[1].sum() - 0.5) > 1e-6):
                raise ValueError(
                    "On polygons, quadrature must be a rule on the reference triangle."
                )
        elif polygonal:
            rule = _roomy_rule(geometry_of(mesh), order)
        else:
            rule = square_rule(order) if mesh.nnodes == 4 else triangle_rule(order)
            rule = _stock_twin(rule, mesh.refdom, order)
        return cls(rule, order, None if polygonal else mapping)

    def __call__(self, batch: CellBatch) -> Rule:
        if self.mapping is None:
            return batch.quadrature(self.rule)
        points, weights = self.rule
        x = self.mapping.F(points, tind=batch.cells) - batch.origin
        return x, np.abs(self.mapping.detDF(points, tind=batch.cells)) * weights

    def padded(self, nmax: int) -> Rule:
        """scikit-fem's ``X`` and ``W``."""
        return RefPolygon.repeat(self.rule, nmax - 2) if self.mapping is None else self.rule

    def check(self, components: Sequence[Component], sizes: Array) -> None:
        """Refuse a rule under which matrices would be singular."""
        weights = self.rule[1]
        for element in {component.element for component in components}:
            for n in np.flatnonzero(np.bincount(sizes)).tolist():
                npoints = len(weights) * (n - 2 if self.mapping is None else 1)
                if npoints < (needed := points_needed(element, n)) or weights.min() <= 0:
                    raise ValueError(
                        f"The quadrature is too weak for {element}: a cell with {n} vertices "
                        f"needs {needed} points of positive weight and no others, and gets "
                        f"{npoints}. Use intorder={2 * element.k} or more."
                    )


def _stock_twin(rule: Rule, refdom: type[Refdom], order: int) -> Rule:
    """scikit-fem's rule if ours has as many points, since it would pair the two by number."""
    try:
        stock = get_quadrature(refdom, order)
    except NotImplementedError:
        return rule
    return stock if len(stock[1]) == len(rule[1]) and stock[1].min() > 0 else rule


def _roomy_rule(geometry: Geometry, order: int) -> Rule:
    """The rule of that order, or a finer one if slivers beside short edges would take up points
    that the stabilisation needs: a carrier confined to a sliver has huge values there.

    It depends on the mesh and the order alone, so that different elements share their points.
    """
    pieces = geometry.cells.sizes - 2
    mean_areas = (geometry.areas / pieces)[geometry.triangle_cells]
    sound = np.bincount(geometry.triangle_cells, geometry.triangle_areas > 0.02 * mean_areas)
    typical, slivered = ElementVemH1(max(order // 2, 1)), sound < pieces
    needed = 1.25 * np.max(points_used(typical, pieces[slivered] + 2) / sound[slivered], initial=0)
    for finer in range(order, order + 9):
        rule = triangle_rule(finer)
        if len(rule[1]) >= needed:
            break
    return rule
