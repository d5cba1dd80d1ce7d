"""What the parts of a solve on a grid cost, for a count of the work that needs no clock.

A unit of work is about a microsecond.
"""

from collections.abc import Callable

#: Takes a number of items, and the work for each.
Count = Callable[[int, float], None]

#: For a node: to search for a control, to compute its rates without mixed derivatives and with
#: them, to apply those to some values, and the rest of a policy's evaluation.
SEARCH, RATES, MIXED_RATES, RESIDUAL, EVALUATION = 0.5, 0.3, 1.1, 0.04, 0.08
#: For an entry of the factors: to compute it, and to use it once. For an unknown in a Krylov step.
FACTORISATION, SUBSTITUTION, KRYLOV_STEP = 0.06, 0.0015, 0.02


def uncounted(items: int, work_for_each: float) -> None:
    pass
