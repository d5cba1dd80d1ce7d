"""The highest point of a polynomial of low degree in the unit box, without a search."""

from itertools import product

import numpy as np

from ..._arrays import Array, grid_of
from .expansion import Expansion
from .search import back_substituted, eliminate

#: Up to this degree, Bernstein's coefficients bound a polynomial closely.
_LOW_DEGREE = 3
#: A later candidate must be better by this share of the weights, so that ties fall one way.
_TIE = 1e-13


class Polynomials:
    """This class maximises sums of the ``functions``, with weights ``(r, n)`` for n points."""

    def __init__(self, functions: Expansion) -> None:
        places = grid_of([np.linspace(0, 1, axis.count) for axis in functions.axes])
        is_inner = (places % 1 != 0).any(axis=0)
        order = np.argsort(is_inner, kind="stable")
        self._corners, self._bernstein = places[:, ~is_inner], functions.bernstein[order]
        self._faces = _faces(functions) if _is_quadratic(functions) else None

    @classmethod
    def of(cls, functions: Expansion) -> "Polynomials | None":
        is_low = all(axis.count <= _LOW_DEGREE + 1 and not axis.wraps for axis in functions.axes)
        return cls(functions) if is_low else None

    def best(self, weights: Array) -> tuple[Array, Array]:
        """Return the fractions ``(m, n)``, and the points at which others may be better.

        A polynomial is at most its largest Bernstein coefficient, and equals those at the corners.
        """
        bounds, slack = self._bernstein @ weights, _TIE * np.abs(weights).max(axis=0)
        values = bounds[: self._corners.shape[1]]
        top = values.max(axis=0)
        fractions = self._corners.take((values >= top - slack).argmax(axis=0), axis=1)
        top = top + slack
        left = np.flatnonzero(bounds.max(axis=0) > top)
        if self._faces is None or not left.size:
            return fractions, left
        weights, top = weights[:, left], top[left]
        for faces in self._faces:
            place, value = faces.best(weights)
            wins = np.flatnonzero(value > top)
            fractions[:, left[wins]], top[wins] = place[:, wins], value[wins]
        return fractions, left[:0]


class _Faces:
    """Faces of dimension d have ``origins`` ``(m, nfaces)`` and ``free`` axes ``(d, nfaces)``.

    A quadratic is highest at a corner, or where it is stationary within some face.
    """

    def __init__(self, functions: Expansion, origins: Array, free: Array) -> None:
        self._origins, self._free = origins, free
        faces = np.arange(free.shape[1])
        value, slope, bend = _taylor(functions, origins)
        self._terms = value, slope[free, faces], bend[free[:, None], free, faces]

    def best(self, weights: Array) -> tuple[Array, Array]:
        value, slope, bend = (terms @ weights for terms in self._terms)
        step = _stationary_point(slope, bend)
        value += (step * (slope + (bend * step).sum(axis=1) / 2)).sum(axis=0)
        face, points = value.argmax(axis=0), np.arange(weights.shape[1])
        place = self._origins[:, face]
        place[self._free[:, face], points] = step[:, face, points]
        return place, value[face, points]


def _stationary_point(slope: Array, bend: Array) -> Array:
    """Return where the slope vanishes, moved into the box. Without a peak, any place will do."""
    matrix, step = -bend, slope.copy()
    with np.errstate(all="ignore"):
        for i in range(len(step)):
            eliminate(matrix, step, i)
        step = back_substituted(matrix, step)
    return np.fmin(np.fmax(step, 0), 1)


def _taylor(functions: Expansion, places: Array) -> list[Array]:
    """Return each function's value, gradient and Hessian, in shapes ending in ``(nplaces, r)``."""
    one, rank = np.ones((1, places.shape[1])), functions.terms.shape[1]
    return [part.swapaxes(-1, -2) for part in functions.derivatives(one, places, rank)]


def _curved(functions: Expansion) -> Array:
    """Tell which axes are curved. Along the others the functions are affine, and peak at an end."""
    return np.array([axis.count > 2 for axis in functions.axes])


def _is_quadratic(functions: Expansion) -> bool:
    curved = _curved(functions)
    places = np.random.default_rng(0).random((len(functions.axes), 8))
    here, there = (
        _taylor(functions, at)[2][curved][:, curved] for at in (places, places * ~curved[:, None])
    )
    return bool((np.abs(here - there) <= 1e-10 * np.abs(functions.terms).max(axis=0)).all())


def _faces(functions: Expansion) -> list[_Faces]:
    free = -1
    choices = np.array(list(product(*([0, 1, free][: axis.count] for axis in functions.axes))))
    sizes = (choices == free).sum(axis=1)
    faces = []
    for d in range(1, sizes.max() + 1):
        some = choices[sizes == d]
        free_axes = np.nonzero(some == free)[1].reshape(-1, d).T
        faces.append(_Faces(functions, np.maximum(some.T, 0.0), free_axes))
    return faces
