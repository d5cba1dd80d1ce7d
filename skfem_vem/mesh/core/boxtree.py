"""Find the pairs of axis-parallel boxes that meet, on meshes of any grading."""

from collections.abc import Iterator

import numpy as np

from ..._arrays import Array

#: More pairs than this are searched in halves, which bounds the memory.
_MOST_PAIRS = 2**17
#: With so few leaves, testing each is quicker than descending the tree.
_FEW_LEAVES = 16


class BoxTree:
    """A balanced tree holds boxes, given by their lower and upper corners ``(2, n)``."""

    def __init__(self, lower: Array, upper: Array) -> None:
        count = lower.shape[1]
        depth = max(count - 1, 1).bit_length()
        # Spare leaves complete the tree. They are spread evenly, and hold empty boxes.
        source = np.arange(2**depth) * count >> depth
        centres = (lower + upper)[:, source]
        order = np.arange(2**depth)
        for level in range(depth - 1):
            nodes = order.reshape(2**level, -1)
            x, y = centres[0][nodes], centres[1][nodes]
            key = np.where((np.ptp(x, axis=1) > np.ptp(y, axis=1))[:, None], x, y)
            halves = np.argpartition(key, nodes.shape[1] // 2, axis=1)
            order = np.take_along_axis(nodes, halves, axis=1).ravel()
        self._leaves = source[order]
        spare = np.diff(source, prepend=-1)[order] == 0
        # With the upper corner negated, one comparison serves all four sides.
        self._levels = [np.where(spare, np.inf, np.vstack([lower, -upper])[:, self._leaves])]
        for _ in range(depth - 1):
            finer = self._levels[0]
            self._levels.insert(0, np.minimum(finer[:, ::2], finer[:, 1::2]))

    def meeting(self, lower: Array, upper: Array) -> Iterator[tuple[Array, Array]]:
        """Yield the index pairs (query box, stored box) that meet, in chunks of bounded size."""
        reach = np.vstack([upper, -lower])
        if len(self._leaves) <= _FEW_LEAVES:
            for leaf, box in zip(self._leaves, self._levels[-1].T, strict=True):
                if box[0] < np.inf:
                    queries = np.flatnonzero((box[:, None] <= reach).all(axis=0))
                    yield queries, np.full(len(queries), leaf)
            return
        queries = np.arange(lower.shape[1])
        pending = [(0, queries, np.zeros_like(queries))]
        while pending:
            level, queries, nodes = pending.pop()
            if len(queries) > _MOST_PAIRS:
                half = len(queries) // 2
                pending.append((level, queries[half:], nodes[half:]))
                pending.append((level, queries[:half], nodes[:half]))
            elif level == len(self._levels):
                yield queries, self._leaves[nodes]
            elif len(queries):
                children = self._levels[level].reshape(4, -1, 2).take(nodes, axis=1)
                meets = (children <= reach.take(queries, axis=1)[..., None]).all(axis=0)
                hits = np.flatnonzero(meets)
                parents = hits >> 1
                pending.append((level + 1, queries[parents], 2 * nodes[parents] + (hits & 1)))
