"""Conditions and coefficients that together admit no solution, or many."""

import numpy as np

from ..._arrays import format_point
from ..controls.pointwise import Pointwise
from ..controls.sampling import sample_points, samples
from ..problems.conditions import StateConstraint
from .setting import Setting
from .walls import WallBlock


def require_well_posed(setting: Setting, operator: Pointwise) -> None:
    """For a stationary problem."""
    require_confinable(setting, operator)
    if setting.scheme.is_ergodic:
        if end := _what_ends_it(setting):
            raise ValueError(
                f"The process has no long run: it is ended by {end}. solve_ergodic needs c = 0, "
                "and Neumann(), StateConstraint() or Periodic(...) on all sides."
            )
    elif not _what_ends_it(setting):
        raise ValueError(
            "The problem has no discount and no exit, so its cost adds up for ever, and u is at "
            "best known up to a constant. For the long-run average, use solve_ergodic."
        )
    elif not (setting.scheme.is_upwind or setting.scheme.lam or _has_exit(setting)):
        raise ValueError("Without an exit, a Cordes scheme needs λ > 0. Use scheme='upwind'.")


def require_confinable(setting: Setting, operator: Pointwise) -> None:
    walls = setting.sides.part(StateConstraint)
    for block in WallBlock.along(walls, setting.scheme, setting.stopping):
        with np.errstate(all="ignore"):  # for a flat u, the best control may be vast
            block.move_to(operator, np.zeros(walls.count))
        if (stuck := block.stuck[~block.can_stay(setting.problem, block.stuck)]).size:
            raise ValueError(
                f"The StateConstraint leaves no admissible control at x = "
                f"{format_point(block.x[:, stuck[0]])}: each has noise across the boundary, "
                "or a drift out of it. For a wall that reflects the process, use Neumann."
            )


def _has_exit(setting: Setting) -> bool:
    walls = setting.reflection
    absorbs = len(walls.boundary.facets) and walls.data(np.linspace(0.1, 0.9, 5))[0].any()
    return bool(len(setting.boundary.facets) or absorbs)


def _what_ends_it(setting: Setting) -> str:
    if _has_exit(setting):
        return "a side with u = g" if len(setting.boundary.facets) else "absorption"
    if setting.problem.obstacle is not None:
        return "the obstacle"
    x = sample_points(setting.boundary.geometry, 1000)
    is_discounted = any(
        sample.coefficients.c.any() for sample in samples(setting.problem, x, 2**16)
    )
    return "the discount c" if is_discounted else ""
