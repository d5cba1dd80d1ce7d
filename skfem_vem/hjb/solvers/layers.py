"""The layers at a boundary where u jumps to g, as the upwind scheme sees them.

Controls react to the overshoot of one that the mesh does not resolve. With weak boundary values it
is left out, which shifts u by about its width.
"""

import numpy as np

from ..._arrays import Array
from ..schemes.exits import ExitBlock
from .upwind_iteration import UpwindIteration


def layer_share(iteration: UpwindIteration) -> tuple[float, Array]:
    """Return the mean size of the layers over that of u, and the point of the worst."""
    residual, boundary = iteration.residual, iteration.boundary.exits
    if not len(boundary.facets):
        return 0.0, np.zeros(2)
    if iteration.boundary.has_weak_exits:
        found = np.zeros(len(boundary.facets))
        for edges in residual.edges:
            if isinstance(edges, ExitBlock):
                found[edges.edges] = edges.unresolved_layer
        found = iteration.communicator.sum(found)
    else:
        misfits = (
            block.scaled_residual(best) * block.share_of_drift(best)
            for block, best in residual.pairs
        )
        found = iteration.cell_means(misfits)[boundary.cells]
    size = np.average(iteration.sizes(), weights=boundary.geometry.areas) + 1e-300
    worst = boundary.points(np.array([0.5]))[:, found.argmax(), 0]
    return float(np.average(found, weights=boundary.lengths) / size), worst
