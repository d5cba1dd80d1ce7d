"""The spaces of vector fields of which one component is continuous across edges."""

import numpy as np

from .._arrays import Array
from .._stored import State
from .element import ElementVem
from .polynomials import dimension
from .spaces import ElementVemH1


class ElementVemEdge(ElementVem):
    """A field of H(curl) is a polynomial x^⊥ p with its curl, plus the gradient of a function in
    ``ElementVemH1(k + 1)``. One of H(div) is such a field, turned by a right angle.

    Its entry of order 0 is the curl or divergence, and those of order 1 are its components.
    """

    value_shape = (2,)
    #: One pair (axis, sign) for each component, which is sign * u[axis] for the field u in H(curl).
    turned: tuple[tuple[int, int], tuple[int, int]]
    _edge_name: str

    def __init__(self, k: int) -> None:
        self._require_degree(k, 0)
        super().__init__(k, 1, edge_values=k + 1)
        self.maxdeg = self.k + 1
        self._potential = ElementVemH1(k + 1)
        self.interior_dofs = dimension(self.k) - 1 + dimension(self.k - 1)
        self.dofnames = [self._edge_name] * self.facet_dofs + ["NA"] * self.interior_dofs
        self.doflocs = np.full((self.interior_dofs, 2), np.nan)

    @property
    def scalar(self) -> ElementVem:
        return self._potential

    def from_curl(self, field: Array) -> Array:
        """Return this space's components ``(2, ...)``, given those of the field in H(curl)."""
        return np.array([sign * field[axis] for axis, sign in self.turned])

    def to_curl(self, field: Array) -> Array:
        return np.array([self.turned[axis][1] * field[axis] for axis, _ in self.turned])

    def _state(self) -> State:
        derived = vars(ElementVemHdiv(self.k))
        return {"k": self.k, "own": {n: v for n, v in vars(self).items() if n not in derived}}

    def _restore(self, state: State) -> None:
        ElementVemEdge.__init__(self, state["k"])
        self.__dict__.update(state["own"])


class ElementVemHdiv(ElementVemEdge, stored_as="element.ElementVemHdiv"):
    """This space is H(div)-conforming: the normal component is continuous. That component and the
    divergence have degree k.

    For k = 0 on triangles it is the Raviart–Thomas element. Pair it with ``ElementPolygonDG(k)``.

    Parameters
    ----------
    k : int
        The degree, at least 0.

    Examples
    --------
    >>> from skfem_vem import Basis, ElementVemHdiv, MeshPolygon
    >>> print(Basis(MeshPolygon.init_squares(2), ElementVemHdiv(1)).N)
    36
    """

    field_names = "div", "value"
    turned = (1, 1), (0, -1)
    _edge_name = "u^n"

    def __init__(self, k: int = 0) -> None:
        super().__init__(k)


class ElementVemHcurl(ElementVemEdge, stored_as="element.ElementVemHcurl"):
    """This space is H(curl)-conforming: the tangential component is continuous. That component and
    the curl have degree k.

    For k = 0 on triangles it is Nédélec's element. It holds the gradients of
    ``ElementVemH1(k + 1)``.

    Parameters
    ----------
    k : int
        The degree, at least 0.

    Examples
    --------
    >>> from skfem_vem import Basis, ElementVemHcurl, MeshPolygon
    >>> print(Basis(MeshPolygon.init_squares(2), ElementVemHcurl(0)).N)
    12
    """

    field_names = "curl", "value"
    turned = (0, 1), (1, 1)
    _edge_name = "u^t"

    def __init__(self, k: int = 0) -> None:
        super().__init__(k)
