"""Selling's formula, which writes a diffusion as second differences along lattice directions.

A *superbase* is d + 1 integer vectors of sum zero that span the lattice. Each pair v, v' of them
has the weight w = -v · A v' and an arm e, which is orthogonal to the others, and A = Σ w e eᵀ.
Selling's algorithm changes the superbase until no weight is negative.
"""

from functools import cache
from itertools import combinations

import numpy as np

from ..._arrays import Array

#: A weight counts as zero up to this share of the trace, which is rounding.
_ROUNDING = 1e-13
#: By dimension, the two members ``(2, K)`` of each pair in a superbase.
_PAIRS = {d: np.transpose(list(combinations(range(d + 1), 2))) for d in (2, 3)}


def selling(A: Array, constant: Array) -> tuple[Array, Array]:
    """Return weights w ≥ 0 ``(K, n)`` and arms e ``(K, d, n)`` for ``A`` ``(d, d, n)``, d = 2 or 3.

    A nearly singular A needs long arms, whose differences have an error of about C w |e|⁴. An
    earlier superbase has shorter ones, but is right only for a rounder A. The superbase with the
    least sum of the two errors is taken, so the formula is exact if the ``constant`` C is zero.
    """
    dimension, _, count = A.shape
    superbase = np.repeat(np.r_[np.eye(dimension), -np.ones((1, dimension))][..., None], count, -1)
    diagonal = np.einsum("iin->in", A)
    trace, has_noise = diagonal.sum(axis=0), (diagonal > 0).astype(float)
    active, least = np.arange(count), np.full(count, np.inf)
    first, second = _PAIRS[dimension]
    best_weights = np.empty((len(first), count))
    best_arms = np.empty((len(first), dimension, count))
    while True:
        one, other, arms = superbase[first], superbase[second], _arms(superbase)
        exact = -np.einsum("kin,kin->kn", np.einsum("ijn,kjn->kin", A, one), other)
        of_identity = -np.einsum("kin,kin->kn", one * has_noise, other)
        squares = np.einsum("kin,kin->kn", arms, arms)
        weights, added = _made_positive(exact, of_identity, squares, trace)
        # An arm along an axis or a diagonal is as short as can be.
        excess = squares * np.maximum(squares - dimension, 0)
        of_length = constant * np.einsum("kn,kn->n", weights, excess)
        error = added + of_length
        better = np.flatnonzero(error < least)
        best_weights[:, active[better]] = weights.take(better, axis=-1)
        best_arms[..., active[better]] = arms.take(better, axis=-1)
        least = np.minimum(least, error)
        is_inexact = exact.min(axis=0) < -_ROUNDING * trace
        if not (left := np.flatnonzero(is_inexact & (of_length < least))).size:
            return best_weights, best_arms.astype(int)
        active, A, constant, trace, has_noise, least, superbase, exact = (
            array.take(left, axis=-1)
            for array in (active, A, constant, trace, has_noise, least, superbase, exact)
        )
        flips = _flips(dimension).take(exact.argmin(axis=0), axis=-1)
        superbase = np.einsum("kln,lin->kin", flips, superbase)


def _made_positive(
    exact: Array, of_identity: Array, squares: Array, trace: Array
) -> tuple[Array, Array]:
    """Return the weights for A plus a multiple of the identity, scaled back to the trace of A.

    The second result is the trace that was added. An axis without diffusion gets none.
    """
    multiples = -exact * (of_identity > 0) / np.maximum(of_identity, 1)
    weights = np.maximum(exact + multiples.max(axis=0, initial=0) * of_identity, 0)
    traces = np.einsum("kn,kn->n", weights, squares)
    return weights * (trace / traces), traces - trace


def _arms(superbase: Array) -> Array:
    """Return for each pair the vector that is orthogonal to the other members."""
    if superbase.shape[1] == 2:
        return superbase[::-1, ::-1] * [[-1], [1]]
    # In this order of the pairs, the others of each are the pair at the opposite place.
    v, w = superbase[_PAIRS[3][:, ::-1]]
    return v[:, [1, 2, 0]] * w[:, [2, 0, 1]] - v[:, [2, 0, 1]] * w[:, [1, 2, 0]]


@cache
def _flips(dimension: int) -> Array:
    """Return the matrices of the steps that change the sign of a pair's weight, by pairs last."""
    matrices = []
    for i, j in _PAIRS[dimension].T:
        matrix = np.eye(dimension + 1)
        matrix[:, i] = 2 / (dimension - 1)
        matrix[[i, j], i] = -1, 0
        matrices.append(matrix)
    return np.stack(matrices, axis=-1)
