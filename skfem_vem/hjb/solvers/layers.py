"""The layers at a boundary where u jumps to g, as the upwind scheme sees them.

Controls react to the overshoot of one that the mesh does not resolve. With weak boundary values it
is left out, which shifts u by about its width.
"""

import numpy as np

from ..._arrays import Array
from .upwind_iteration import UpwindIteration

#: From this :func:`layer_share` on, weak boundary values are tried.
SUSPECT = 0.01


def layer_share(iteration: UpwindIteration) -> tuple[float, Array]:
    """The mean size of the layers over that of u, and the point of the worst."""
    residual, boundary = iteration.residual, iteration.setting.boundary
    found, sums = np.zeros(len(boundary.facets)), np.zeros(len(boundary.geometry.cells) + 1)
    for block, best in zip(residual.blocks, residual.linearisations, strict=True):
        misfit = np.abs(block.misfit(best)) * block.share_of_drift(best)
        sums[block.cells] = (misfit * block.dx).sum(axis=1) / block.area
        sums[-1] += (np.abs(block.values(residual.at)) * block.dx).sum()
    for edges in residual.edges:
        found[edges.edges] = edges.left_out
    sums, found = iteration.communicator.sum(sums), iteration.communicator.sum(found)
    if not iteration.scheme.is_weak:
        found = sums[boundary.geometry.cells.owner[boundary.corners]]
    size = sums[-1] / boundary.geometry.areas.sum() + 1e-300
    worst = boundary.points(np.array([0.5]))[:, found.argmax(), 0]
    return float(np.average(found, weights=boundary.lengths) / size), worst
