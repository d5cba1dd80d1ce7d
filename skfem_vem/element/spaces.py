"""The spaces. Each contains the polynomials of degree k on every cell."""

from .element import ElementVem


class ElementVemC1(ElementVem, stored_as="element.ElementVemC1"):
    """This space is H²-conforming, after Brezzi and Marini: values and gradients are continuous.

    Parameters
    ----------
    k : int
        The degree, at least 2.

    Examples
    --------
    >>> from skfem_vem import Basis, ElementVemC1, MeshPolygon
    >>> print(Basis(MeshPolygon.init_squares(2), ElementVemC1(3)).N)
    39
    """

    def __init__(self, k: int = 2) -> None:
        self._require_degree(k, 2)
        super().__init__(k, 2, vertex_orders=2, edge_values=max(k - 3, 0), edge_normals=k - 2)


class ElementVemC0NC(ElementVem, stored_as="element.ElementVemC0NC"):
    """This space is H²-nonconforming, after Zhao, Chen and Zhang: values are continuous, and
    gradients weakly so.

    Parameters
    ----------
    k : int
        The degree, at least 2.

    Examples
    --------
    >>> from skfem_vem import Basis, ElementVemC0NC, MeshPolygon
    >>> print(Basis(MeshPolygon.init_squares(2), ElementVemC0NC(3)).N)
    57
    """

    def __init__(self, k: int = 2) -> None:
        self._require_degree(k, 2)
        super().__init__(k, 2, vertex_orders=1, edge_values=k - 1, edge_normals=k - 1)


class ElementVemMorley(ElementVem, stored_as="element.ElementVemMorley"):
    """This space is H²-nonconforming and discontinuous; for k = 2 on triangles it is Morley's.

    Parameters
    ----------
    k : int
        The degree, at least 2.

    Examples
    --------
    >>> from skfem_vem import Basis, ElementVemMorley, MeshPolygon
    >>> print(Basis(MeshPolygon.init_squares(2), ElementVemMorley(3)).N)
    45
    """

    def __init__(self, k: int = 2) -> None:
        self._require_degree(k, 2)
        super().__init__(k, 2, vertex_orders=1, edge_values=k - 2, edge_normals=k - 1)


class ElementVemH1(ElementVem, stored_as="element.ElementVemH1"):
    """This space is H¹-conforming; for k = 1 on triangles it is the linear Lagrange element.

    Parameters
    ----------
    k : int
        The degree, at least 1.

    Examples
    --------
    >>> from skfem_vem import Basis, ElementVemH1, MeshPolygon
    >>> print(Basis(MeshPolygon.init_squares(2), ElementVemH1(3)).N)
    45
    """

    def __init__(self, k: int = 1) -> None:
        self._require_degree(k, 1)
        super().__init__(k, 1, vertex_orders=1, edge_values=k - 1, pointwise=True)


class ElementVemH1NC(ElementVem, stored_as="element.ElementVemH1NC"):
    """This space is H¹-nonconforming; for k = 1 on triangles it is Crouzeix and Raviart's.

    Parameters
    ----------
    k : int
        The degree, at least 1.

    Examples
    --------
    >>> from skfem_vem import Basis, ElementVemH1NC, MeshPolygon
    >>> print(Basis(MeshPolygon.init_squares(2), ElementVemH1NC(3)).N)
    48
    """

    def __init__(self, k: int = 1) -> None:
        self._require_degree(k, 1)
        super().__init__(k, 1, edge_values=k)


class ElementPolygonDG(ElementVem, stored_as="element.ElementPolygonDG"):
    """This space holds the polynomials of degree k on each cell, with no continuity.

    Parameters
    ----------
    k : int
        The degree, at least 0.

    Examples
    --------
    >>> from skfem_vem import Basis, ElementPolygonDG, MeshPolygon
    >>> print(Basis(MeshPolygon.init_squares(2), ElementPolygonDG(3)).N)
    40
    """

    def __init__(self, k: int = 0) -> None:
        self._require_degree(k, 0)
        super().__init__(k, 0)
