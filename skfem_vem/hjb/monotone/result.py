"""What a solve on one grid gives."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from ..._arrays import Array
from ..grids.grid import Grid
from ..problems.events import RegimeEvent
from .chain import Policy
from .coupled import AnyChain
from .cutoff import Cutoff, Key, is_reached
from .events import EventJumps
from .policy_iteration import PolicyIteration
from .time_steps import StepCheck, TimeGrid


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A snapshot has the values and the policy at one time."""

    chain: AnyChain
    policy: Policy
    u: Array
    duration: float  #: since the one before; infinite for a stationary problem
    is_kept: bool = True  #: whether u is wanted at this time
    events: tuple[RegimeEvent, ...] = ()  #: which then change u, one for each regime

    @cached_property
    def jumps(self) -> EventJumps:
        """Return the jumps that stand for the event."""
        return EventJumps.of(self.events, self.chain.grid, self.u, self.chain.sign)


@dataclass(frozen=True, eq=False)
class GridResult:
    """A result has the values on one grid, with what is needed to judge their error."""

    u: Array  #: ``(times, regimes, N)``, at each kept time and before any event there
    stopped_shares: Array  #: for each of those values, the share of its cell in which someone stops
    last: PolicyIteration
    cutoff: Cutoff
    snapshots: list[Snapshot]
    #: For each box that was cut, the largest share of its reach in use ``(m, N)``.
    usage: dict[Key, Array]
    #: At each node, what the time steps, the added discount and the bounds may have changed.
    other_errors: Array
    #: The coarsest time steps that were used. They may be more than were given, and have changed u.
    steps: TimeGrid | None = None
    change_by_steps: Array | float = 0.0
    check: StepCheck | None = None

    @property
    def grid(self) -> Grid:
        return self.last.system.chain.grid

    @property
    def used(self) -> dict[Key, Array]:
        return {name: shares.max(axis=1) for name, shares in self.usage.items()}

    @property
    def reaches_bounds(self) -> bool:
        return any(is_reached(used).any() for used in self.used.values())
