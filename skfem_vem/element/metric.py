"""A way to measure lengths and derivatives that differs from the axes' own."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from .._stored import Stored


@dataclass(frozen=True)
class Metric(Stored, stored_as="element.Metric"):
    """A symmetric matrix M of determinant one, which takes the place of the identity.

    The Laplacian becomes M : D², and the square of a vector's length d · M⁻¹ d.
    """

    xx: float = 1.0
    xy: float = 0.0
    yy: float = 1.0

    @classmethod
    def like(cls, matrix: Array) -> "Metric":
        """The multiple of a positive definite matrix; exactly the identity if it nearly is."""
        (xx, xy), (_, yy) = matrix / np.sqrt(matrix[0, 0] * matrix[1, 1] - matrix[0, 1] ** 2)
        if abs(xx - yy) + abs(xy) < 1e-10:
            return cls()
        return cls(float(xx), float(xy), float(yy))

    @property
    def matrix(self) -> Array:
        return np.array([[self.xx, self.xy], [self.xy, self.yy]])

    @property
    def root(self) -> Array:
        """R with Rᵀ R = M. It takes a gradient to coordinates in which M is the identity."""
        return np.array([[self.xx, self.xy], [0, 1]]) / np.sqrt(self.xx)

    @property
    def of_jets(self) -> Array:
        """The same ``(6, 6)`` for the value, the gradient and the Hessian's three entries."""
        whole = np.eye(6)
        whole[1:3, 1:3], whole[3:, 3:] = self.root, of_hessians(self.root)
        return whole

    def coordinates(self, x: Array) -> Array:
        """Points or vectors ``(2, ...)`` in those coordinates."""
        return np.array([x[0], self.xx * x[1] - self.xy * x[0]]) / np.sqrt(self.xx)

    def product(self, a: Array, b: Array) -> Array:
        """a · M b, for gradients or normals ``(2, ...)``."""
        return self.xx * a[0] * b[0] + self.xy * (a[0] * b[1] + a[1] * b[0]) + self.yy * a[1] * b[1]


EUCLIDEAN = Metric()


def of_hessians(matrix: Array) -> Array:
    """For R ``(2, 2, ...)``, the map ``(3, 3, ...)`` from H to R H Rᵀ in xx, xy and yy."""
    (a, b), (c, d) = matrix
    return np.array(
        [[a * a, 2 * a * b, b * b], [a * c, a * d + b * c, b * d], [c * c, 2 * c * d, d * d]]
    )
