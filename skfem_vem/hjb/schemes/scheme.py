"""The two schemes, and the constant parts of their form.

With L_λ v = Δv - λ v and B(u, v) = D²u : D²v + 2λ ∇u · ∇v + λ² u v, the discrete equation is

    ∫ F[u] L_λ v + θ ∫ (B(u, v) - L_λ u L_λ v) + stabilisation + boundary terms = 0.
"""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Array
from ...element import stabilisation
from ...element.projections import Projections
from ..boundary.terms import THETA


@dataclass(frozen=True)
class Scheme:
    name: str
    lam: float

    def __post_init__(self) -> None:
        if self.name not in ("diagonal", "published"):
            raise ValueError(f"scheme must be 'diagonal' or 'published', not {self.name!r}.")

    def degree(self, k: int) -> int | None:
        """The cap on the degree of the projected value and gradient."""
        return k - 2 if self.name == "published" else None

    def stabilisation_factor(self, space: Projections) -> Array:
        h = space.batch.diameter
        weight = h**-2 + 2 * self.lam
        if self.name == "published":
            return stabilisation.classical(space, weight + (self.lam * h) ** 2)
        # The paper's λ² h² locks wherever λ is far above c over the diffusion, and it piles up an
        # error over short time steps. Without vertex gradients, the rest is too soft.
        return stabilisation.diagonal(
            space, weight if space.element.nodal_dofs > 1 else 16 * weight
        )

    @property
    def test(self) -> Array:
        """L_λ, as factors of a jet's entries."""
        return np.array([-self.lam, 0, 0, 1, 0, 1])

    @property
    def inner(self) -> Array:
        """B, as a matrix between two jets."""
        return np.diag([self.lam**2, 2 * self.lam, 2 * self.lam, 1, 2, 1])

    @property
    def correction(self) -> Array:
        """θ (B - L_λ L_λ); it integrates to zero for smooth functions that vanish on a polygon."""
        return THETA * (self.inner - np.outer(self.test, self.test))
