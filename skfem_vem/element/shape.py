"""What a cell's shape does to its unknowns.

Every cell can be made round by a linear map that keeps its area. A stabilisation that is stated
on the round cell gives each remainder the energy of one that varies across the thin direction.
That is too much for the few that vary along the cell alone, and those are set free here.
"""

import numpy as np

from .._arrays import Array, dot, length, transposed
from ..mesh.core.geometry import Geometry
from .metric import Metric, of_hessians
from .projections import MULTIPLICITY, SECOND_DERIVATIVES, Projections

#: The aspect ratio from which a cell counts as thin.
THIN = 4.0


def round_unknowns(space: Projections) -> tuple[Array, Array]:
    """Return the map ``(ncells, size, size)`` to the unknowns of the round cell, and the energy.

    Each of those unknowns has the dimension of a value. The energy is given as rows that act on
    them, and whose squares sum to the mean projected energy.
    """
    element, batch, dofs = space.element, space.batch, space.dofs
    to_round, from_round = space.polynomials.to_round, _inverse(space.polynomials.to_round)
    if element.derivatives == 1:
        energy = _mapped(from_round, space.gradient)
    else:
        to_energy = np.sqrt(MULTIPLICITY)[:, None, None] * of_hessians(from_round)
        energy = _mapped(to_energy, _round_hessian(space, from_round))
    energy = np.concatenate(list(energy), axis=1)
    rows = np.tile(np.eye(dofs.size), (len(batch), 1, 1))
    vertices, _, normals, inside = dofs.split(np.arange(dofs.size))
    if normals.size:
        # The round cell's normal, times the length of its edge, in terms of our normal and tangent.
        turned, along = (_mapped(from_round, d) for d in (batch.normals, batch.tangents))
        trace, slots = element.normal_trace, normals.ravel()
        # A slope across a short edge costs about as much as one across a long edge.
        scale = np.maximum(batch.edge_lengths, 0.3 * np.sqrt(batch.area)[:, None] / length(turned))
        across = np.repeat(scale * dot(turned, turned), trace.count, axis=1)
        skew = scale * dot(turned, along) * batch.normal_signs
        picks = np.einsum("ef,mg->emfg", np.eye(batch.n), trace.data[2 * trace.ends :])
        weights = picks.reshape(1, len(slots), batch.n, -1) * skew[:, None, :, None]
        rest = dofs.trace(dofs.tangential_trace(weights))
        rows[:, slots] = rows[:, slots] * across[..., None] + rest
        energy[..., slots] /= across[:, None]
        energy -= energy[..., slots] @ rest
    if element.nodal_dofs > 1:
        slots, size = vertices[:, 1:], np.sqrt(2 * batch.area)
        rows[:, slots[:, :, None], slots[:, None]] = np.moveaxis(from_round * size, 2, 0)[:, None]
        slopes = _mapped(to_round / size, np.moveaxis(energy[..., slots], -1, 0))
        energy[..., slots] = np.moveaxis(slopes, 0, -1)
    if inside.size > 1:
        rows[:, inside] = space.moments
        energy[..., inside] = energy[..., inside] @ transposed(space.at_nodes)
    return rows, energy


def free_to_kink(space: Projections, rows: Array, roots: Array, metric: Metric | None) -> Array:
    """Lower, in place, the weight of the mean slope across the ends of thin cells.

    Without vertex gradients, that slope is felt only near the end. ``rows`` are the round cell's
    unknowns times the ``roots`` of their weights.
    """
    if space.element.nodal_dofs > 1 or not space.element.normal_trace.count:
        return rows
    stretch, most = thinness(space, mesh_metric(space.batch.geometry) if metric is None else metric)
    edges = _mapped(space.polynomials.to_round, space.batch.edges)
    shortness = np.minimum(1, THIN * length(_mapped(stretch / most, edges)) / length(edges))
    # Its true energy has the power 3/2. An ordinary form's load would stir up so soft a mode.
    relief = 1 - shortness ** (1 if metric is None else 1.5)
    if relief.any():
        slots = space.dofs.split(np.arange(space.dofs.size))[2]
        level = roots[:, slots] / np.linalg.norm(roots[:, slots], axis=-1, keepdims=True)
        mean = np.einsum("cem,cemj->cej", level, rows[:, slots])
        rows[:, slots] -= (relief[..., None] * level)[..., None] * mean[:, :, None]
    return rows


def _round_hessian(space: Projections, from_round: Array) -> Array:
    """Return the projected Hessian, with any normal slope that the unknowns leave open completed as
    on the round cell."""
    if (space.element.k, space.element.nodal_dofs) != (2, 3):
        return space.hessian
    turned, along = (_mapped(from_round, d) for d in (space.batch.normals, space.batch.tangents))
    dofs = space.dofs.skewed(dot(turned, along) / dot(turned, turned))
    flux = space.flux(0)
    return np.array([dofs.gradient_trace(flux[b], a) for a, b in SECOND_DERIVATIVES])


def mesh_metric(geometry: Geometry) -> Metric:
    """Return the metric in which the mesh's cells are round on average."""
    return Metric.like(np.diag(geometry.units**2))


def thinness(space: Projections, metric: Metric) -> tuple[Array, Array]:
    """Return the map ``(2, 2, ncells)`` from each round cell to the metric's coordinates, and its
    largest singular value."""
    stretch = metric.coordinates(_inverse(space.polynomials.to_round))
    mean = (stretch**2).sum(axis=(0, 1)) / 2
    return stretch, np.sqrt(mean + np.sqrt(np.maximum(mean**2 - 1, 0)))


def _inverse(matrices: Array) -> Array:
    """Invert symmetric matrices ``(2, 2, ncells)`` of determinant one."""
    (a, b), (_, c) = matrices
    return np.array([[c, -b], [-b, a]])


def _mapped(matrices: Array, vectors: Array) -> Array:
    """Multiply each cell's matrix ``(m, m, ncells)`` by its vectors ``(m, ncells, ...)``."""
    return np.einsum("abc,bc...->ac...", matrices, vectors)
