"""A way to measure lengths and derivatives that differs from the axes' own."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from .._stored import Stored


@dataclass(frozen=True)
class Metric(Stored, stored_as="element.Metric"):
    """A metric is a symmetric matrix M of determinant one that takes the place of the identity.

    The Laplacian becomes M : D², and the square of a vector's length d · M⁻¹ d.
    """

    xx: float = 1.0
    xy: float = 0.0
    yy: float = 1.0

    @classmethod
    def like(cls, matrix: Array) -> "Metric":
        """Return the metric that is a multiple of a positive definite matrix.

        A result within rounding of the identity is made exactly that.
        """
        (xx, xy), (_, yy) = matrix / np.sqrt(matrix[0, 0] * matrix[1, 1] - matrix[0, 1] ** 2)
        if abs(xx - yy) + abs(xy) < 1e-10:
            return cls()
        return cls(float(xx), float(xy), float(yy))

    @property
    def matrix(self) -> Array:
        return np.array([[self.xx, self.xy], [self.xy, self.yy]])

    @property
    def root(self) -> Array:
        """Return R with Rᵀ R = M, which takes a gradient to coordinates where M is the identity."""
        return np.array([[self.xx, self.xy], [0, 1]]) / np.sqrt(self.xx)

    @property
    def of_jets(self) -> Array:
        """Return the matrix ``(6, 6)`` that does for a jet what :attr:`root` does for a gradient.

        A jet is the value, the gradient and the Hessian's three entries.
        """
        whole = np.eye(6)
        whole[1:3, 1:3], whole[3:, 3:] = self.root, of_hessians(self.root)
        return whole

    def coordinates(self, x: Array) -> Array:
        """Return points or vectors ``(2, ...)`` in the coordinates where M is the identity."""
        return np.array([x[0], self.xx * x[1] - self.xy * x[0]]) / np.sqrt(self.xx)

    def product(self, a: Array, b: Array) -> Array:
        """Return a · M b, for gradients or normals ``(2, ...)``."""
        return self.xx * a[0] * b[0] + self.xy * (a[0] * b[1] + a[1] * b[0]) + self.yy * a[1] * b[1]


EUCLIDEAN = Metric()


def of_hessians(matrix: Array) -> Array:
    """Return the map ``(3, 3, ...)`` from H to R H Rᵀ in xx, xy and yy, for R ``(2, 2, ...)``."""
    (a, b), (c, d) = matrix
    return np.array(
        [[a * a, 2 * a * b, b * b], [a * c, a * d + b * c, b * d], [c * c, 2 * c * d, d * d]]
    )
