"""Virtual elements on polygonal meshes, for scikit-fem."""

from .assembly.asm import asm
from .assembly.basis import Basis
from .assembly.dirichlet import dirichlet
from .assembly.errors import errors
from .assembly.facet_basis import FacetBasis, InteriorFacetBasis
from .assembly.periodic import periodic
from .assembly.stabilisation import dofi_dofi
from .element.spaces import (
    ElementPolygonDG,
    ElementVemC0NC,
    ElementVemC1,
    ElementVemH1,
    ElementVemH1NC,
    ElementVemMorley,
)
from .mesh.core.error import MeshError
from .mesh.generation.domain import Ellipse
from .mesh.polygon import MeshPolygon
from .migration import migrate

__all__ = [
    "Basis",
    "ElementPolygonDG",
    "ElementVemC0NC",
    "ElementVemC1",
    "ElementVemH1",
    "ElementVemH1NC",
    "ElementVemMorley",
    "Ellipse",
    "FacetBasis",
    "InteriorFacetBasis",
    "MeshError",
    "MeshPolygon",
    "asm",
    "dirichlet",
    "dofi_dofi",
    "errors",
    "migrate",
    "periodic",
]
