"""Nested dissection from the mesh, which fills in less than SuperLU's own orderings."""

from collections.abc import Iterable

import numpy as np

from .._arrays import Array

#: The dissection stops at regions of about this many cells, or fewer.
_CELLS_PER_LEAF = 3


def dissection_keys(
    corners: Array, widths: Array, unknowns: Iterable[tuple[Array, Array]], count: int
) -> Array:
    """Return sort keys for ``count`` unknowns that put a region's halves before their interface.

    ``corners`` ``(2, ncells)`` is the lower left of each cell's bounding box. Unlike centroids
    it is the same along a row of a structured mesh, so that cuts there are straight.
    ``widths`` are the sides of those boxes.
    ``unknowns`` yields some cells and their unknowns ``(ncells, size)``.
    """
    leaves = _leaves(corners, widths)
    low, high = np.full(count, leaves.max()), np.zeros(count, dtype=leaves.dtype)
    for cells, numbers in unknowns:
        theirs = np.repeat(leaves[cells], numbers.shape[1])
        np.minimum.at(low, numbers.ravel(), theirs)
        np.maximum.at(high, numbers.ravel(), theirs)
    # An unknown belongs to the smallest region that has all its cells, and follows its last leaf.
    level = np.frexp(low ^ high)[1].astype(np.int64)
    return (high | ((1 << level) - 1)) * 64 + level


def _leaves(x: Array, widths: Array) -> Array:
    """Return each point's path, as binary digits, through repeated cuts at the median."""
    count = x.shape[1]
    ranks = np.array([np.unique(c, return_inverse=True)[1] for c in x])
    region, points = np.zeros(count, dtype=np.int64), np.arange(count)
    for _ in range(int(np.log2(max(count / _CELLS_PER_LEAF, 1))) + 1):
        sizes = np.bincount(region)
        # In cells, not in lengths: the shorter cut is the one that crosses fewer.
        spreads = [
            np.bincount(region, (c - (np.bincount(region, c) / np.maximum(sizes, 1))[region]) ** 2)
            * np.bincount(region, across) ** 2
            for c, across in zip(x, widths[::-1], strict=True)
        ]
        rank = ranks[(spreads[1] > spreads[0]).astype(int)[region], points]
        keys = (region << 32) | rank
        ordered, starts = np.sort(keys), np.cumsum(sizes) - sizes
        median = ordered[starts + sizes // 2]
        median += median == ordered[starts]
        region = 2 * region + (keys >= median[region])
    return region
