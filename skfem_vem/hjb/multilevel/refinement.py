"""What the driver of the one call knows of a discretisation, be it the chain or the elements."""

from abc import ABC, abstractmethod
from typing import Generic, TypeVar

from ..._arrays import Array
from .effort import Effort
from .task import Task

Estimate = TypeVar("Estimate")


class Refinement(ABC, Generic[Estimate]):
    """A refinement solves a task ever more accurately, until it meets ``rtol`` or cannot go on."""

    def __init__(self, task: Task, at: Array | None, rtol: float, max_unknowns: float) -> None:
        self.task, self.at, self.rtol, self._max_unknowns = task, at, rtol, max_unknowns
        self.effort = Effort()
        self.best: Estimate | None = None  #: the result to return so far
        self.forecast = 0.0  #: the work that it expects to need still
        self.is_finished = False
        self.shortfall: str | None = None  #: why it has finished without reaching the tolerance

    @property
    def has_succeeded(self) -> bool:
        return self.is_finished and self.shortfall is None

    @abstractmethod
    def advance(self) -> None:
        """Solve on one more grid or mesh. If the effort interrupts that, it can be called again."""

    def _finish(self, shortfall: str | None) -> None:
        self.is_finished, self.shortfall = True, shortfall
