"""How far points are from the small features near which a path needs short steps."""

import numpy as np
from scipy.spatial import KDTree

from ..._arrays import Array


class Features:
    """These lie at the ``points`` ``(d, m)``. Their sizes are in units of the ``extents``."""

    def __init__(self, points: Array, sizes: Array, extents: Array) -> None:
        self._tree, self._sizes, self._extents = KDTree(points.T / extents), sizes, extents

    def clearances(self, x: Array, least: float = 1) -> Array:
        """Return the distances to the nearest one, but at least that share of its size."""
        if not self._sizes.size:
            return np.full(x.shape[1], np.inf)
        distances, nearest = self._tree.query(x.T / self._extents)
        return np.maximum(distances, least * self._sizes[nearest])
