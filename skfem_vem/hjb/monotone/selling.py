"""Selling's formula, which writes a diffusion as second differences along lattice directions.

A *superbase* is d + 1 integer vectors of sum zero that span the lattice. Each pair v, v' of them
has the weight w = -v · A v' and an arm e, which is orthogonal to the others, and A = Σ w e eᵀ.
Selling's algorithm changes the superbase until no weight is negative.
"""

from itertools import combinations

import numpy as np

from ..._arrays import Array

#: A weight counts as zero up to this share of the trace, which is rounding.
_ROUNDING = 1e-13


def selling(A: Array, constant: Array) -> tuple[Array, Array]:
    """Return weights w ≥ 0 ``(K, n)`` and arms e ``(K, d, n)`` for ``A`` ``(d, d, n)``, d = 2 or 3.

    A nearly singular A needs long arms, whose differences have an error of about C w |e|⁴. An
    earlier superbase has shorter ones, but is right only for a rounder A. The superbase with the
    least sum of the two errors is taken, so the formula is exact if the ``constant`` C is zero.
    """
    dimension, _, count = A.shape
    superbase = np.repeat(np.r_[np.eye(dimension), -np.ones((1, dimension))][..., None], count, -1)
    active, trace, least = np.arange(count), np.trace(A), np.full(count, np.inf)
    best_weights = np.empty((len(_pairs(dimension)), count))
    best_arms = np.empty((len(best_weights), dimension, count), dtype=int)
    while True:
        exact, arms = _weights(np.einsum("ijn,kjn->kin", A, superbase), superbase), _arms(superbase)
        squares = np.einsum("kin,kin->kn", arms, arms)
        weights, added = _made_positive(exact, squares, A, superbase)
        # An arm along an axis or a diagonal is as short as can be.
        excess = squares * np.maximum(squares - dimension, 0)
        of_length = constant[active] * (weights * excess).sum(axis=0)
        is_better = added + of_length < least[active]
        better = active[is_better]
        best_weights[:, better], best_arms[..., better] = (
            weights[:, is_better],
            arms[..., is_better],
        )
        least[better] = (added + of_length)[is_better]
        is_inexact = exact.min(axis=0) < -_ROUNDING * trace[active]
        if not (left := np.flatnonzero(is_inexact & (of_length < least[active]))).size:
            return best_weights, best_arms
        active, A = active[left], A.take(left, axis=2)
        superbase = _flipped(superbase.take(left, axis=2), exact[:, left].argmin(axis=0))


def _made_positive(exact: Array, squares: Array, A: Array, superbase: Array) -> tuple[Array, Array]:
    """Return the weights for A plus a multiple of the identity, scaled back to the trace of A.

    The second result is the trace that was added. An axis without diffusion gets none.
    """
    of_identity = _weights(superbase * (np.einsum("iin->in", A) > 0), superbase)
    multiples = np.where(of_identity > 0, -exact, 0) / np.maximum(of_identity, 1)
    weights = np.maximum(exact + np.maximum(multiples.max(axis=0), 0) * of_identity, 0)
    traces = (weights * squares).sum(axis=0)
    return weights * (np.trace(A) / traces), traces - np.trace(A)


def _pairs(dimension: int) -> list[tuple[int, int, list[int]]]:
    members = range(dimension + 1)
    return [(i, j, [k for k in members if k not in (i, j)]) for i, j in combinations(members, 2)]


def _weights(images: Array, superbase: Array) -> Array:
    pairs = _pairs(superbase.shape[1])
    return -np.array([np.einsum("in,in->n", images[i], superbase[j]) for i, j, _ in pairs])


def _arms(superbase: Array) -> Array:
    pairs = _pairs(superbase.shape[1])
    return np.array([_orthogonal_to(*(superbase[k] for k in others)) for _, _, others in pairs])


def _orthogonal_to(v: Array, w: Array | None = None) -> list[Array]:
    if w is None:
        return [-v[1], v[0]]
    return [v[i - 2] * w[i - 1] - v[i - 1] * w[i - 2] for i in range(3)]


def _flipped(superbase: Array, pairs: Array) -> Array:
    """Take one step of Selling's algorithm, which changes the sign of one pair's weight."""
    dimension = superbase.shape[1]
    for number, (i, _, others) in enumerate(_pairs(dimension)):
        if (is_chosen := pairs == number).any():
            flipped = superbase[i] * is_chosen
            for other in others:
                superbase[other] += flipped * (2 / (dimension - 1))
            superbase[i] -= 2 * flipped
    return superbase
