"""What a cell's shape does to its unknowns.

Every cell can be made round by a linear map that keeps its area. A stabilisation that is stated
on the round cell gives each remainder the energy of one that varies across the thin direction.
That is too much for the few that vary along the cell alone, and those are set free here.
"""

import numpy as np

from .._arrays import Array, dot, length, transposed
from .local import Sampler
from .metric import Metric, of_hessians
from .projections import MULTIPLICITY, SECOND_DERIVATIVES, Projections

#: The aspect ratio from which a cell counts as thin.
_THIN = 4.0


def round_unknowns(space: Projections) -> tuple[Array, Array]:
    """The map ``(ncells, size, size)`` to the unknowns of the round cell, each with the dimension
    of a value, and in terms of those the rows whose squares sum to the mean projected energy."""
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
    """Without vertex gradients, the mean slope across the end of a thin cell is felt only there.

    ``rows`` are the round cell's unknowns times the ``roots`` of their weights.
    """
    if space.element.nodal_dofs > 1 or not space.element.normal_trace.count:
        return rows
    stretch, most = _thinness(space, metric)
    edges = _mapped(space.polynomials.to_round, space.batch.edges)
    shortness = np.minimum(1, _THIN * length(_mapped(stretch / most, edges)) / length(edges))
    # Its true energy has the power 3/2. An ordinary form's load would stir up so soft a mode.
    relief = 1 - shortness ** (1 if metric is None else 1.5)
    if relief.any():
        slots = space.dofs.split(np.arange(space.dofs.size))[2]
        level = roots[:, slots] / np.linalg.norm(roots[:, slots], axis=-1, keepdims=True)
        mean = np.einsum("cem,cemj->cej", level, rows[:, slots])
        rows[:, slots] -= (relief[..., None] * level)[..., None] * mean[:, :, None]
    return rows


def free_to_bend(space: Projections, factor: Array, metric: Metric | None) -> Array:
    """The next polynomials that are at most linear across a thin cell cost only their own energy.
    Otherwise a row of such cells could not bend or twist."""
    element, k = space.element, space.element.k
    if element.derivatives < 2 or element.value_trace.unknown is not None:
        return factor
    stretch, most = _thinness(space, metric)
    if k > 2:
        # Here locking costs one order only, and in a layer of thin cells among round ones a
        # soft slope costs more.
        x, y = space.batch.geometry.units
        typical = (
            np.eye(2) if metric is None else metric.coordinates(np.diag([x, y]) / (x * y) ** 0.5)
        )
        most = np.minimum(most, np.linalg.norm(typical, 2))
    if (most**2 <= _THIN).all():
        return factor
    axes = np.linalg.eigh(np.einsum("abc,adc->cbd", stretch, stretch))[1]
    across, along = np.einsum("cai,abc->ibc", axes, space.polynomials.shrink)[..., None, None]
    # The powers of s along the cell, and of t across it.
    cubic_traces = element.value_trace.degree > k
    m, n = np.array([[3, 2, 3], [0, 1, 1]] if cubic_traces else [[k], [1]])[..., None]

    def value(x: Array) -> Array:
        return dot(along, x[:, :, None]) ** m * dot(across, x[:, :, None]) ** n

    def gradient(x: Array) -> Array:
        s, t = dot(along, x[:, :, None]), dot(across, x[:, :, None])
        return m * s ** (m - 1) * t**n * along + n * s**m * across

    modes = factor @ transposed(space.dofs.of(value, gradient, _inside(space, value), k + 1))
    # The unknowns hardly see some of them, and then point nowhere in particular.
    least = (m.T * (m.T - 1)) ** 2 * (space.batch.area / space.polynomials.radius**4)[:, None] / 100
    kept = np.minimum(1, _THIN / most[:, None] ** 2) ** (4 - 2 * n.T)
    modes *= np.sqrt((1 / kept - 1) / ((modes**2).sum(axis=1) + least))[:, None]
    # The least of |Z (v - Σ c_i mode_i)|² plus the energies of the c_i mode_i, as a factor.
    directions, sizes, _ = np.linalg.svd(modes, full_matrices=False)
    relief = 1 - 1 / np.hypot(1, sizes)
    return factor - (relief[:, None] * directions) @ (transposed(directions) @ factor)


def _inside(space: Projections, value: Sampler) -> Array:
    """The interior unknowns of some polynomials of degree up to k + 2."""
    element, batch = space.element, space.batch
    x, weights = batch.quadrature(2 * element.k)
    values = value(x) * (weights / batch.area[:, None])[:, None]
    if not element.interior_dofs:
        return values[..., :0]
    return values @ transposed(space.polynomials(x, element.interior_degree)) @ space.at_nodes


def _round_hessian(space: Projections, from_round: Array) -> Array:
    """Where the unknowns leave a normal slope open, the round cell has its own guess at it."""
    if (space.element.k, space.element.nodal_dofs) != (2, 3):
        return space.hessian
    turned, along = (_mapped(from_round, d) for d in (space.batch.normals, space.batch.tangents))
    dofs, flux = space.dofs.skewed(dot(turned, along) / dot(turned, turned)), space.flux(0)
    return np.array([dofs.gradient_trace(flux[b], a) for a, b in SECOND_DERIVATIVES])


def _thinness(space: Projections, metric: Metric | None) -> tuple[Array, Array]:
    """The map ``(2, 2, ncells)`` from each round cell to the metric's coordinates, and the most
    that it stretches."""
    if metric is None:
        x, y = space.batch.geometry.units
        metric = Metric(x * x, 0.0, y * y)
    stretch = metric.coordinates(_inverse(space.polynomials.to_round))
    mean = (stretch**2).sum(axis=(0, 1)) / 2
    return stretch, np.sqrt(mean + np.sqrt(np.maximum(mean**2 - 1, 0)))


def _inverse(matrices: Array) -> Array:
    """Of symmetric matrices ``(2, 2, ncells)`` of determinant one."""
    (a, b), (_, c) = matrices
    return np.array([[c, -b], [-b, a]])


def _mapped(matrices: Array, vectors: Array) -> Array:
    """Each cell's matrix ``(m, m, ncells)`` times its vectors ``(m, ncells, ...)``."""
    return np.einsum("abc,bc...->ac...", matrices, vectors)
