"""Conditions and coefficients that together admit no solution, or many."""

import numpy as np

from ..._arrays import format_point
from ..controls.pointwise import Pointwise
from ..controls.sampling import sample_points, samples
from ..problems.conditions import StateConstraint
from .boundary_discretisation import BoundaryDiscretisation
from .walls import WallBlock


def require_well_posed(boundary: BoundaryDiscretisation, operator: Pointwise) -> None:
    """Refuse a stationary problem that has no solution, or more than one."""
    require_confinable(boundary, operator)
    if boundary.scheme.is_ergodic:
        if end := _what_ends_it(boundary):
            raise ValueError(
                f"The process has no long run: it is ended by {end}. solve_ergodic needs c = 0, "
                "and Neumann(), StateConstraint() or Periodic(...) on all sides."
            )
    elif not _what_ends_it(boundary):
        raise ValueError(
            "The problem has no discount and no exit, so its cost adds up for ever, and u is at "
            "best known up to a constant. For the long-run average, use solve_ergodic."
        )
    elif not (boundary.scheme.is_upwind or boundary.scheme.lam or _has_exit(boundary)):
        raise ValueError("Without an exit, a Cordes scheme needs λ > 0. Use scheme='upwind'.")


def require_confinable(boundary: BoundaryDiscretisation, operator: Pointwise) -> None:
    """Refuse a state constraint at which no control keeps the process inside."""
    walls = boundary.sides.part(StateConstraint)
    for block in WallBlock.along(walls, boundary.scheme, boundary.stopping):
        with np.errstate(all="ignore"):  # for a flat u, the best control may be vast
            block.move_to(operator, np.zeros(walls.count))
        if (stuck := block.stuck[~block.can_stay(boundary.problem, block.stuck)]).size:
            raise ValueError(
                f"The StateConstraint leaves no admissible control at x = "
                f"{format_point(block.x[:, stuck[0]])}: each has noise across the boundary, "
                "or a drift out of it. For a wall that reflects the process, use Neumann."
            )


def _has_exit(boundary: BoundaryDiscretisation) -> bool:
    walls = boundary.reflection
    absorbs = len(walls.boundary.facets) and walls.data(np.linspace(0.1, 0.9, 5))[0].any()
    return bool(len(boundary.exits.facets) or absorbs)


def _what_ends_it(boundary: BoundaryDiscretisation) -> str:
    """Return the words for what ends the process, or an empty string if nothing does."""
    if _has_exit(boundary):
        return "a side with u = g" if len(boundary.exits.facets) else "absorption"
    if boundary.problem.obstacle is not None:
        return "the obstacle"
    x = sample_points(boundary.exits.geometry, 1000)
    is_discounted = any(
        sample.coefficients.c.any() for sample in samples(boundary.problem, x, 2**16)
    )
    return "the discount c" if is_discounted else ""
