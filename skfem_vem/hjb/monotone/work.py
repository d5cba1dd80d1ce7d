"""What the parts of a solve on a grid cost, for a count of the work that needs no clock.

A unit of work is about a microsecond.
"""

from collections.abc import Callable

#: Takes a number of items, and the work for each.
Count = Callable[[int, float], None]

SEARCH = 0.5  #: to search for a node's control
RATES = 0.3  #: to compute a node's rates without mixed derivatives
MIXED_RATES = 1.1  #: to compute a node's rates with mixed derivatives
RESIDUAL = 0.04  #: to apply a node's rates to some values
EVALUATION = 0.08  #: for a node, all of a policy's evaluation but the linear solve
FACTORISATION = 0.06  #: to compute an entry of the LU factors
SUBSTITUTION = 0.0015  #: to use an entry of the LU factors once
KRYLOV_STEP = 0.02  #: for an unknown in one step of a Krylov method


def uncounted(items: int, work_for_each: float) -> None:
    pass
