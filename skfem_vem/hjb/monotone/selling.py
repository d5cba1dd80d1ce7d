"""Selling's formula, which writes a diffusion as second differences along lattice directions."""

from itertools import combinations

import numpy as np

from ..._arrays import Array

#: A pair of vectors counts as obtuse up to this share of the trace, which is rounding.
_ROUNDING = 1e-13


def selling(A: Array, longest: float) -> tuple[Array, Array]:
    """Return weights w ≥ 0 ``(K, n)`` and integer vectors e ``(K, d, n)`` with A = Σ w e eᵀ.

    ``A`` is ``(d, d, n)`` and positive semidefinite, with d = 2 or 3. A nearly singular one may
    need very long vectors. Where they would pass ``longest``, a diffusion of relative size
    1 / longest² is added instead, after which they are at most a few times that long.
    """
    superbase, is_too_long = _obtuse_superbase(A, longest)
    if (some := np.flatnonzero(is_too_long)).size:
        A, axes = A.copy(), np.arange(len(A))
        diagonal = A[axes, axes][:, some]
        mixed = np.abs(A[..., some]).sum(axis=1) - diagonal
        added = np.minimum(diagonal.sum(axis=0) / (4 * longest**2), mixed / longest)
        A[axes[:, None], axes[:, None], some] += added
        superbase[..., some] = _obtuse_superbase(A[..., some], 8 * longest)[0]
    weights, vectors = [], []
    for i, j, others in _pairs(len(A)):
        weights.append(np.maximum(-_product(A, superbase[i], superbase[j]), 0))
        vectors.append(_orthogonal_to(superbase[others]))
    return np.array(weights), np.array(vectors).astype(int)


def _pairs(dimension: int) -> list[tuple[int, int, list[int]]]:
    members = range(dimension + 1)
    return [(i, j, [k for k in members if k not in (i, j)]) for i, j in combinations(members, 2)]


def _product(A: Array, first: Array, second: Array) -> Array:
    return ((A * second).sum(axis=1) * first).sum(axis=0)


def _orthogonal_to(vectors: Array) -> Array:
    if len(vectors) == 1:
        return np.array([-vectors[0, 1], vectors[0, 0]])
    return np.cross(vectors[0], vectors[1], axis=0)


def _obtuse_superbase(A: Array, longest: float) -> tuple[Array, Array]:
    """Return d + 1 integer vectors of sum zero, no two of which have a positive product in A.

    The second result tells where the search was given up, as the vectors grew too long.
    """
    dimension, _, count = A.shape
    superbase = np.repeat(np.r_[np.eye(dimension), -np.ones((1, dimension))][..., None], count, -1)
    active, is_too_long = np.arange(count), np.zeros(count, dtype=bool)
    while active.size:
        vectors, matrices = superbase[..., active], A[..., active]
        slack, has_changed = _ROUNDING * np.trace(matrices), np.zeros(len(active), dtype=bool)
        for i, j, others in _pairs(dimension):
            is_acute = _product(matrices, vectors[i], vectors[j]) > slack
            flipped = np.where(is_acute, vectors[i], 0)
            vectors[others] += flipped * (2 / (dimension - 1))
            vectors[i] -= 2 * flipped
            has_changed |= is_acute
        superbase[..., active] = vectors
        is_too_long[active] = np.abs(vectors).max(axis=(0, 1)) > longest
        active = active[has_changed & ~is_too_long[active]]
    return superbase, is_too_long
