"""Whether the process leaves through a Free side often enough for that to matter."""

from dataclasses import replace

import numpy as np

from ..._arrays import format_point
from ..._warnings import warn
from ...solvers.linear import SingularSystem
from ..problems.accuracy import AccuracyWarning
from ..problems.conditions import Free
from ..schemes.edges import LeakBlock
from ..schemes.residual import Operator
from .policy_iteration import PolicyIteration
from .upwind_iteration import UpwindIteration

#: The discounted chance of leaving there, which half of the starting points may have.
_MOST_CHANCE = 0.1


def warn_of_escape(iteration: PolicyIteration, operator: Operator) -> None:
    """The chance solves the linear equation of the last controls, with the value one on those
    sides. The iteration is of no use afterwards."""
    setting = iteration.setting
    if not isinstance(iteration, UpwindIteration) or not len(
        (free := setting.sides.part(Free)).facets
    ):
        return
    residual, u = iteration.residual, iteration.residual.at
    leaks = LeakBlock.along(free, iteration.scheme, replace(setting.stopping, obstacle=None))
    residual.edges = [*residual.edges, *(leaks if iteration.communicator.rank == 0 else ())]
    residual.move_to(operator, u)
    residual.follow()
    shares = iteration.communicator.sum(
        residual.on_edges(leaks if iteration.communicator.rank == 0 else [])
    )
    if not shares.any():
        return
    try:
        chance = iteration.linear.solve(residual.jacobian(), shares, 0.01, None)
    except SingularSystem:
        return
    areas = iteration.layout.geometry.areas
    means = iteration.cell_means(block.values(chance) for block in residual.blocks)
    order = np.argsort(means)
    median = means[order[np.searchsorted(np.cumsum(areas[order]), areas.sum() / 2)]]
    import os

    os.environ.get("P") and print("chance", median)
    if median > _MOST_CHANCE:
        worst = free.points(np.array([0.5]))[:, means[free.cells].argmax(), 0]
        warn(
            f"The process leaves through the Free side near {format_point(worst)}: from half of the "
            f"domain, with a chance of {min(median, 1):.0%} or more. The result then depends on "
            "values there that the problem does not give. Move that side farther out, or give it a "
            "condition.",
            AccuracyWarning,
        )
