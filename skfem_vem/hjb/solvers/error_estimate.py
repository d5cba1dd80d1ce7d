"""A rough estimate of the error of one solve, from which the user is warned of a coarse mesh."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Array, format_point
from ..._warnings import Finding
from ..controls.pointwise import Linearisation
from ..problems.accuracy import AccuracyWarning
from ..problems.conditions import Free
from ..schemes.boundary_discretisation import BoundaryDiscretisation
from ..schemes.free_sides import crossed_point
from .bounds import Bounds, widened
from .layers import layer_share
from .local_checks import error_at_junctions, past_obstacle
from .policy_iteration import PolicyIteration
from .upwind_iteration import UpwindIteration

#: The user is warned from this error on, relative to the mean of |u|. A Cordes scheme is known to
#: converge, so a coarse mesh is less of a surprise there.
LIMIT, _LIMIT_IF_PROVED = 0.05, 0.1
#: The limit for how far u passes an obstacle is lower, since that is known and not estimated.
_PAST_OBSTACLE = 0.02
#: The error must reach its limit on this share of the domain. A kink or a layer spoils less.
_WIDESPREAD = 0.4
#: These are typical errors for a scaled residual of one: widespread, and in a single inner cell.
_PER_RESIDUAL, _PER_LONE_RESIDUAL = 0.4, 0.15
#: This is the typical error for a boundary layer that is left out, over its width times the slope.
_PER_LAYER = 2
#: In time, this share of the data's size is added to that of u, which may have died away.
_OF_DATA = 0.03
_MONOTONE = (
    "The monotone scheme of solve_to_tolerance converges from any start, or says where the value "
    "is infinite."
)


@dataclass(frozen=True, eq=False)
class ErrorEstimate:
    error: float  #: a rough estimate, relative to u
    point: Array  #: where it comes from most
    limit: float

    @property
    def severity(self) -> float:
        """Return the error as a multiple of the limit from which the user is warned."""
        return self.error / self.limit

    def findings(self) -> Iterator[Finding]:
        if not self.severity < 1:
            size = f"{self.error:.0%} or more" if self.error < 1 else "more than its size"
            yield Finding(
                "resolution",
                f"The mesh does not resolve the solution, least of all near "
                f"{format_point(self.point)}, and the result may be off by {size}. "
                "Refine the mesh there, or raise the degree."
                + (f" {_MONOTONE}" if self.error > 0.5 else ""),
                AccuracyWarning,
                is_of_resolution=True,
            )


def estimate_error(
    iteration: PolicyIteration, u: Array, bounds: Bounds, shift: float | None = None
) -> ErrorEstimate:
    """Return the most severe of several estimates for the iteration's last solution ``u``.

    A resolved solution keeps its bounds, leaves a small F, and hardly depends on the scheme's
    stabilisation. After a time step, ``shift`` is what to take from c so that it stands for the
    whole span.
    """
    limit = LIMIT if iteration.scheme.is_upwind else _LIMIT_IF_PROVED
    estimates = [ErrorEstimate(*_error_in_cells(iteration, u, bounds, shift), limit)]
    if isinstance(iteration, UpwindIteration) and iteration.boundary.has_weak_exits:
        share, point = layer_share(iteration)
        estimates.append(ErrorEstimate(_PER_LAYER * share, point, limit))
    at_vertices = u[iteration.layout.component.tables[0][0]]
    estimates.append(ErrorEstimate(*error_at_junctions(iteration, at_vertices), limit))
    estimates.append(ErrorEstimate(*past_obstacle(iteration, at_vertices), _PAST_OBSTACLE))
    return max(estimates, key=lambda estimate: estimate.severity)


def _error_in_cells(
    iteration: PolicyIteration, u: Array, bounds: Bounds, shift: float | None
) -> tuple[float, Array]:
    """Return the relative error over much of the domain or in one cell, and the worst point."""
    residual, geometry, means = iteration.residual, iteration.layout.geometry, iteration.cell_means
    held, allowed = iteration.rank_dofs.of(u), widened(bounds, iteration.boundary)
    values = [block.values(held) for block in residual.blocks]
    sizes = means(values)
    residuals = means(
        block.scaled_residual(shifted(best, shift) if shift else best)
        for block, best in residual.pairs
    )
    fields = [
        _PER_RESIDUAL * residuals,
        means(v - np.clip(v, allowed.lower, allowed.upper) for v in values),
    ]
    floor = 1e-300
    if shift is None:
        for change in iteration.responses(residual.stabilising_terms()):
            fields.append(means(block.values(change) for block in residual.blocks))
    else:
        floor += _OF_DATA * bounds.size
    mean_size = np.average(sizes, weights=geometry.areas)
    widespread = _widespread(fields, geometry.areas) / (mean_size + floor)
    inner = residuals * inner_cells(iteration)
    lone = _PER_LONE_RESIDUAL * inner.max() / (sizes.max() + floor)
    worst = (inner if lone > widespread else residuals * geometry.areas).argmax()
    return max(widespread, lone), geometry.inner_points[:, worst]


def shifted(best: Linearisation, shift: float) -> Linearisation:
    """Return the operator with ``shift`` taken from c, and with F = 0 where the process stops."""
    row = best.continuation.row + np.outer([shift, 0, 0, 0, 0, 0], best.gamma)
    value = best.value if best.stops is None else best.value * ~best.stops
    return replace(best, value=value, row=row, without_obstacle=None)


def inner_cells(iteration: PolicyIteration) -> Array:
    """Tell which cells have no vertex on the boundary."""
    cells = iteration.layout.geometry.cells
    on_boundary = np.isin(cells.vertices, iteration.boundary.sides.whole.ends)
    return cells.cell_sums(on_boundary.astype(int)) == 0


def _widespread(fields: Sequence[Array], areas: Array) -> float:
    """Return the level that one of these fields on the cells reaches on much of the domain."""
    levels = []
    for field in fields:
        order = np.argsort(-field)
        levels.append(
            field[order[np.searchsorted(np.cumsum(areas[order]), _WIDESPREAD * areas.sum())]]
        )
    return float(np.max(levels))


def advice(boundary: BoundaryDiscretisation, timed: bool = False) -> str:
    """Return what to try after a failure."""
    scheme = boundary.scheme
    if scheme.is_ergodic:
        text = "Check that the process can get from any point to any other, or try a finer mesh."
    elif not scheme.is_upwind:
        text = "Try scheme='upwind' if there is drift, a finer mesh, or a larger max_iterations."
    elif timed:
        text = "Try shorter steps, a finer mesh, or tighter bounds on the controls."
    else:
        text = "Try a finer mesh, or tighter bounds on the controls."
    if (point := crossed_point(boundary.problem, boundary.sides.part(Free))) is not None:
        place = format_point(point)
        text += f" The process can leave by the Free side at {place}, which may need a condition."
    return f"{text} {_MONOTONE}" if scheme.is_upwind else text
