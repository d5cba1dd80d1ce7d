"""Problems with known solutions.

``example1`` to ``example3`` are those of Cai, Guo and Zhang, *Virtual element methods for HJB
equations with Cordes coefficients*. The others are harder in one respect each.
"""

from .example import Example
from .further import boundary_layer, discontinuous, singular, switching
from .paper import example1, example2, example3

__all__ = [
    "Example",
    "boundary_layer",
    "discontinuous",
    "example1",
    "example2",
    "example3",
    "singular",
    "switching",
]
