"""Measures of the remainder v - Π v that the projections do not see.

Each is a *factor* Z: the cell's stabilisation matrix is ZᵀZ.
"""

import numpy as np

from .._arrays import Array, transposed
from .polynomials import dimension
from .projections import Projections


def natural_weight(space: Projections) -> Array:
    """The energy of a function of unit size that varies across the cell: 1 in H¹, h⁻² in H²."""
    return space.batch.diameter ** (2.0 - 2 * space.element.derivatives)


def least_weight(space: Projections) -> Array:
    """:func:`natural_weight`, times a constant chosen by the errors of plates on many meshes.

    Without vertex gradients, an H² function of unit unknowns bends much more.
    """
    element = space.element
    constant = 1 if element.derivatives == 1 else 4 if element.nodal_dofs > 1 else 32
    return constant * natural_weight(space)


def classical(space: Projections, weight: Array) -> Array:
    """``weight`` times the sum of squares of the unknowns, scaled to the dimension of a value."""
    return (np.sqrt(weight)[:, None] * space.dofs.scales())[..., None] * space.remainder


def diagonal_weights(space: Projections, floor: Array) -> Array:
    """For each unknown the projected energy of its shape function, or ``floor`` if that is more."""
    energy = space.energy
    consistent = space.batch.area[:, None] * np.einsum("cij,cij->cj", energy, energy)
    return np.maximum(consistent, floor[:, None] * space.dofs.scales() ** 2)


def diagonal(space: Projections, floor: Array) -> Array:
    """The sum of squares of the unknowns, each with its :func:`diagonal_weights`."""
    return np.sqrt(diagonal_weights(space, floor))[..., None] * space.remainder


def compressed(space: Projections) -> Array:
    """The factor of :func:`diagonal` with no more rows than there are independent remainders."""
    rank = dimension(space.element.k)
    if space.dofs.size == rank:
        return np.empty((len(space.batch), 0, rank))
    roots = np.sqrt(diagonal_weights(space, least_weight(space)))[..., None]
    kernel = np.linalg.qr(transposed(space.elliptic) / roots, mode="complete")[0][..., rank:]
    return transposed(kernel) @ (roots * space.remainder)
