"""Measures of the remainder v - Π v that the projections do not see.

Each is a *factor* Z: the cell's stabilisation matrix is ZᵀZ.
"""

import numpy as np

from .._arrays import Array, transposed
from .bending import bending
from .metric import Metric
from .polynomials import dimension
from .projections import Projections
from .shape import free_to_kink, round_unknowns
from .small import cholesky_and_inverse


def natural_weight(space: Projections) -> Array:
    """Return the energy of a unit function that varies across the cell: 1 in H¹, h⁻² in H²."""
    return space.batch.diameter ** (2.0 - 2 * space.element.derivatives)


def classical(space: Projections, weight: Array) -> Array:
    """Return the factor of the "dofi-dofi" stabilisation: ``weight`` times the sum of squares of
    the remainder's unknowns, each scaled to the dimension of a value."""
    return (np.sqrt(weight)[:, None] * space.dofs.scales())[..., None] * space.remainder


def least_weight(space: Projections) -> Array:
    """Return the floor for :func:`diagonal` in ordinary forms, chosen by the errors of plates.

    Without vertex gradients, an H² function of unit unknowns bends much more.
    """
    element, area = space.element, space.batch.area
    if element.derivatives == 1:
        return np.ones(len(area))
    return (2 if element.nodal_dofs > 1 else 16) * (element.k - 1) ** 2 / area


def diagonal(space: Projections, floor: Array, metric: Metric | None = None) -> Array:
    """Return the factor that measures how far the unknowns are from those of a polynomial, on the
    cell made round.

    Each unknown counts in proportion to the projected energy of its shape function there, but
    at least with ``floor``. Cells that are thin in a ``metric`` are free to bend.
    """
    rows = _weighted_unknowns(space, floor, metric)
    polynomials = rows @ space.of_polynomials
    # Cholesky is faster, but squares the condition number.
    if space.element.k <= 3:
        across = transposed(polynomials).copy()
        across = cholesky_and_inverse(across @ polynomials)[1] @ across
    else:
        across = transposed(np.linalg.qr(polynomials)[0])
    rows -= transposed(across) @ (across @ rows)
    if space.element.k <= 3 and space.element.derivatives == 2:
        # Its weights vary widely, and a second pass removes what rounding left.
        rows -= transposed(across) @ (across @ rows)
    thin = None if metric is None else bending(space, rows, metric)
    return rows if thin is None else thin.relieved(rows)


def compressed(space: Projections) -> tuple[Array, Array]:
    """Return the factor of :func:`diagonal` with one row for each independent remainder, and the
    map ``(2, 2, ncells, rows or 1)`` to the round cell in which each row is to vary."""
    rows = _weighted_unknowns(space, least_weight(space), None)
    to_round = space.polynomials.to_round
    complete = np.linalg.qr(rows @ space.of_polynomials, mode="complete")[0]
    factor = transposed(complete[..., dimension(space.element.k) :]) @ rows
    thin = bending(space, factor, None)
    return (factor, to_round[..., None]) if thin is None else thin.sorted(factor, to_round)


def _weighted_unknowns(space: Projections, floor: Array, metric: Metric | None) -> Array:
    """Return the map to the round cell's unknowns, each times the root of its weight."""
    element = space.element
    rows, energy = round_unknowns(space)
    weights = space.batch.area[:, None] * np.einsum("cij,cij->cj", energy, energy)
    # Unknowns that a rotation mixes share their weight.
    at_vertices, _, _, inside = space.dofs.split(weights)
    if element.nodal_dofs > 1:
        at_vertices[..., 1:] = at_vertices[..., 1:].mean(axis=-1, keepdims=True)
    for degree in range(1, element.interior_degree + 1):
        same = inside[:, dimension(degree - 1) : dimension(degree)]
        same[:] = same.mean(axis=1, keepdims=True)
    # A projected Hessian holds less of the true energy than a projected gradient does.
    if element.derivatives == 2:
        weights *= 3
    roots = np.sqrt(np.maximum(weights, floor[:, None]))
    rows *= roots[..., None]
    return free_to_kink(space, rows, roots, metric)
