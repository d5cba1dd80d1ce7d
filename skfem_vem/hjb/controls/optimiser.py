"""What the ways of finding the best control have in common."""

from collections.abc import Hashable, Iterator

import numpy as np

from ..._arrays import Array
from ..._callbacks import NotFinite
from ..problems.jets import gradient_of, upper_triangle
from .cache import Cache
from .family import OperatorFamily
from .pointwise import FOR_ANY_U, FOR_THIS_U, Linearisation, Pointwise, restricted

#: The slope of a surrogate function changes by this share across the domain.
_BEND = 0.02


class Optimiser(Pointwise):
    """An optimiser evaluates F by finding the best member of a family, for one kind of set."""

    def __init__(self, family: OperatorFamily) -> None:
        self.family = family
        self.sets = (family.problem.controls,)

    def controls_among(
        self,
        cache: Cache,
        key: Hashable,
        x: Array,
        points: Array,
        jets: Array,
        negligible: Array,
        last: Array | None,
    ) -> Array:
        """Do the work of :meth:`Hamiltonian.controls_among`, by default without any shortcut."""
        return self(x[:, points], jets).controls[0]


class GuardedOptimiser(Optimiser):
    """This base of the box search and the closed form guards against two ways in which they fail.

    An iterate may have no best control, although the solution has one: see :meth:`_completed`.
    And a control that is tried may make a coefficient NaN or infinite: see ``avoids_undefined``.
    """

    def __init__(self, family: OperatorFamily) -> None:
        super().__init__(family)
        #: Whether controls are first tested for finite coefficients, and passed over if they fail.
        #: The test calls each coefficient once more, and few problems need it. So it is off until
        #: the first failure, and then stays on, lest every later call fail once and start again.
        self.avoids_undefined = False

    def _best(
        self, x: Array, jets: Array, source: Array | None, last: Array | None = None
    ) -> Linearisation:
        try:
            with np.errstate(all="ignore"):
                return self._attempt(x, jets, source, last)
        except NotFinite:
            if self.avoids_undefined:
                raise
        self.avoids_undefined = True
        return self._best(x, jets, source)

    def _attempt(
        self, x: Array, jets: Array, source: Array | None, last: Array | None
    ) -> Linearisation:
        """Return F, or raise ``NotFinite``. The ``last`` controls may serve as a start."""
        raise NotImplementedError

    def _candidate(self, x: Array, jets: Array, source: Array | None) -> tuple[Array, Array]:
        """Return a control for each point, and a mask of the points that have no best one."""
        raise NotImplementedError

    def _completed(
        self, x: Array, jets: Array, source: Array | None, control: Array, failed: Array
    ) -> Linearisation:
        """Return F for the controls, with substitutes at the points where they have ``failed``.

        An iterate may be convex where only a concave function has a best control. That of a
        function with the right signs then stands in, and pushes the iterate back.
        """
        unbounded, left = failed * np.int8(FOR_ANY_U), np.flatnonzero(failed)
        for surrogate in surrogate_jets(jets, self.family):
            if not left.size:
                break
            other, fails = self._candidate(*restricted(left, x, surrogate, source))
            control[..., left[~fails]] = other[..., ~fails]
            unbounded[left[~fails]] = FOR_THIS_U
            left = left[fails]
        return self.family.linearised(x, jets, source, control, unbounded)


def surrogate_jets(jets: Array, family: OperatorFamily) -> Iterator[Array]:
    """Yield similar jets that are slightly concave, or convex for an infimum; then monotone too.

    Their controls have much diffusion, as those for a Hessian of the wrong sign would.
    """
    gradient, extents = gradient_of(jets), family.extents
    shape = [extents[i] ** -2 if i == j else 0 for i, j in upper_triangle(len(extents))]
    hessian = -family.sign * _BEND * np.outer(shape, extents @ np.abs(gradient))
    for slopes in (gradient, np.abs(gradient), -np.abs(gradient)):
        yield np.vstack([jets[:1], slopes, hessian])
    # An iterate that has diverged may ask for a control beyond the reach of any search.
    yield 1e-9 * np.vstack([jets[:1], gradient, hessian])
