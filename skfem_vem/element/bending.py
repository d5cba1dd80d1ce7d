"""The remainders with which a row of thin cells bends and twists.

They are the next polynomials that are at most linear across the cell. With the energy of a
remainder that varies across it, they would lock.
"""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array, dot, transposed
from .local import Sampler
from .metric import EUCLIDEAN, Metric
from .projections import Projections
from .shape import THIN, mesh_metric, thinness

#: A domain with a larger ratio of length to width is taken to have its axes in different units.
_MOST_ELONGATION = 100


@dataclass(frozen=True, eq=False)
class Bending:
    """Each cell has m bending modes, held here as a factor of the stabilisation sees them."""

    modes: Array  #: ``(ncells, rows, m)``
    kept: Array  #: ``(ncells, m)``: the share of the curvature across the cell that each keeps
    across: Array  #: ``(2, ncells)``: the direction across the cell, on the round cell

    def relieved(self, factor: Array) -> Array:
        """Return the factor with softened modes, for a form that is known to be isotropic where the
        cells are thin."""
        directions = np.linalg.qr(self.modes)[0]
        relief = (1 - self.kept)[:, None] * directions
        return factor - relief @ (transposed(directions) @ factor)

    def sorted(self, factor: Array, to_round: Array) -> tuple[Array, Array]:
        """Return the same stabilisation with a row for each mode, and for each row a map
        ``(2, 2, ncells, rows)`` to the round cell that leaves out what is not kept."""
        turned = transposed(np.linalg.qr(self.modes, mode="complete")[0]) @ factor
        lost = np.zeros(turned.shape[:2])
        lost[:, : self.kept.shape[1]] = 1 - np.sqrt(self.kept)
        crosswise = np.einsum("abc,bc,dc->adc", to_round, self.across, self.across)
        return turned, to_round[..., None] - crosswise[..., None] * lost


def bending(space: Projections, factor: Array, metric: Metric | None) -> Bending | None:
    """Return the bending modes, or ``None`` if no cell would lock.

    Cells are judged in the ``metric``; without one, as they would act in any ordinary form.
    """
    if (found := thin_cells(space, metric)) is None:
        return None
    stretch, kept = found
    k = space.element.k
    axes = np.linalg.eigh(np.einsum("abc,adc->cbd", stretch, stretch))[1]
    across, along = np.einsum("cai,abc->ibc", axes, space.polynomials.shrink)[..., None, None]
    # The powers of s along the cell and of t across it. A triangle has no room for s³t.
    powers = [[3, 2, 3], [0, 1, 1]] if _has_richer_traces(space) else [[k], [1]]
    m, n = np.array(powers)[:, : space.batch.n - 1, None]

    def value(x: Array) -> Array:
        return dot(along, x[:, :, None]) ** m * dot(across, x[:, :, None]) ** n

    def gradient(x: Array) -> Array:
        s, t = dot(along, x[:, :, None]), dot(across, x[:, :, None])
        return m * s ** (m - 1) * t**n * along + n * s**m * across

    unknowns = space.dofs.of(value, gradient, _interior_dofs(space, value), k + 1)
    modes = factor @ transposed(unknowns)
    return Bending(modes, kept[:, None] ** (2 - n.T), axes[..., 0].T)


def thin_cells(space: Projections, metric: Metric | None) -> tuple[Array, Array] | None:
    """Return the maps from the round cells and the shares of the curvature that are kept, or
    ``None`` if no cell needs relief.

    In a layer of thin cells among round ones, a soft slope costs more than locking does. So
    relief is limited by the mesh's typical cell, except where locking would be complete.
    """
    element = space.element
    if element.derivatives < 2 or element.value_trace.unknown is not None:
        return None
    stretch, kept = _in_any_form(space) if metric is None else _in_metric(space, metric)
    return (stretch, np.minimum(kept, 1)) if kept.min() < 1 else None


def _in_metric(space: Projections, metric: Metric) -> tuple[Array, Array]:
    stretch, most = thinness(space, metric)
    if space.element.k > 2:
        typical = metric.coordinates(np.diag(space.batch.geometry.units))
        most = np.minimum(most, np.linalg.norm(typical, 2))
    return stretch, THIN / most**2


def _in_any_form(space: Projections) -> tuple[Array, Array]:
    geometry = space.batch.geometry
    stretch, most = thinness(space, EUCLIDEAN)
    width, height = geometry.extents
    in_one_unit = max(width / height, height / width) < _MOST_ELONGATION
    aspect = np.minimum(most**2, geometry.typical_aspect if in_one_unit else 1)
    # An ordinary form gives the other remainders their whole energy, so it locks sooner.
    kept = np.maximum((1.5 / aspect) ** 2, 1 / aspect)
    if _has_richer_traces(space):
        maps, layered = _in_metric(space, mesh_metric(geometry))
        return np.where(layered < kept, maps, stretch), np.minimum(layered, kept)
    return stretch, kept


def _has_richer_traces(space: Projections) -> bool:
    return space.element.value_trace.degree > space.element.k


def _interior_dofs(space: Projections, value: Sampler) -> Array:
    """Return the interior unknowns of the polynomials that ``value`` evaluates."""
    element, batch = space.element, space.batch
    x, weights = batch.quadrature(2 * element.k)
    values = value(x) * (weights / batch.area[:, None])[:, None]
    if not element.interior_dofs:
        return values[..., :0]
    return values @ transposed(space.polynomials(x, element.interior_degree)) @ space.at_nodes
