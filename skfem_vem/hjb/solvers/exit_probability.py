"""Whether the process leaves through a Free side often enough for that to matter."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Array, format_point, length
from ..._warnings import Finding
from ...solvers.factorisation import SingularSystem
from ..problems.accuracy import AccuracyWarning
from ..problems.conditions import Free
from ..schemes.free_sides import CutOffBlock, LeakBlock
from ..schemes.residual import Operator
from .policy_iteration import PolicyIteration
from .upwind_iteration import UpwindIteration

#: A side that cuts off a domain is always reached from nearby. It is too near if it is reached
#: with this discounted chance from the middle of the mesh.
_MOST_CHANCE = 0.15
#: The share of the cells that is the middle.
_MIDDLE = 0.05


@dataclass(frozen=True, eq=False)
class ExitProbability:
    """From the middle of the mesh, the process leaves with this chance, most often at ``point``."""

    chance: float
    point: Array

    @property
    def is_large(self) -> bool:
        return self.chance >= _MOST_CHANCE

    def findings(self) -> Iterator[Finding]:
        if self.is_large:
            yield Finding(
                "Free side",
                f"The process leaves through the Free side near {format_point(self.point)}, even "
                f"from the middle of the mesh with a chance of {min(self.chance, 1):.0%}. The "
                "result then depends on values there that the problem does not give. Move that "
                "side farther out, or give it a condition.",
                AccuracyWarning,
            )


def exit_probability(iteration: PolicyIteration, operator: Operator) -> ExitProbability | None:
    """Return the discounted chance of leaving through a Free side, unless that cannot happen.

    The chance solves the linear equation of the last controls, with the value one on those sides.
    """
    free = iteration.boundary.sides.part(Free)
    if not (isinstance(iteration, UpwindIteration) and len(free.facets)):
        return None
    residual, geometry = iteration.residual, free.geometry
    stopping, kept = replace(iteration.boundary.stopping, obstacle=None), residual.edges
    leaks = iteration.on_edges(lambda: LeakBlock.along(free, iteration.scheme, stopping))
    residual.edges = [*(edges for edges in kept if not isinstance(edges, CutOffBlock)), *leaks]
    residual.move_to(operator, residual.at)
    residual.update_test_functions()
    load, jacobian = residual.on_edges(leaks), residual.jacobian()
    residual.edges = kept
    if not any(iteration.communicator.gathered(load.any())):
        return None
    try:
        chance = iteration.linear.solve(jacobian, load, 0.01, None)
    except SingularSystem:
        return None
    means = iteration.cell_means(block.values(chance) for block in residual.blocks)
    chances, centroids = [], geometry.centroids
    for weights in (np.ones(len(means)), geometry.areas):
        offsets = centroids - np.average(centroids, axis=1, weights=weights)[:, None]
        distances = length(offsets / (np.abs(offsets).mean(axis=1, keepdims=True) + 1e-300))
        chances.append(means[distances <= np.quantile(distances, _MIDDLE) * (1 + 1e-9)].mean())
    worst = free.points(np.array([0.5]))[:, means[free.cells].argmax(), 0]
    return ExitProbability(float(max(chances)), worst)
