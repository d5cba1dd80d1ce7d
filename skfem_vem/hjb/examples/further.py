"""Problems that test rough coefficients, rough solutions and switching."""

import numpy as np
from numpy import pi
from numpy.typing import ArrayLike

from ..._arrays import Array
from ..problems.control_sets import ControlBox
from ..problems.hjb import HJBProblem
from .example import Example, product, sine, with_load


def discontinuous() -> Example:
    """Return a linear equation on (-1, 1)² whose A jumps across the axes, after Smears and Süli
    (2013).

    The Hessian of u jumps there too, so meshes should have edges along both axes.

    Examples
    --------
    >>> from skfem_vem import Basis, ElementVemC1, MeshPolygon
    >>> from skfem_vem.hjb import examples, solve_hjb
    >>> example = examples.discontinuous()
    >>> basis = Basis(example.fitted(MeshPolygon.init_squares(8)), ElementVemC1(4))
    >>> example.errors(solve_hjb(example.problem, basis)).l2 < 0.02
    True
    """

    def diffusion(x: Array, a: None) -> ArrayLike:
        s = np.sign(x[0] * x[1])
        return [[2, s], [s, 2]]

    exact = product(_kinked, _kinked)
    return Example(
        with_load(HJBProblem(diffusion, 0, controls=[None]), *exact), *exact, (-1.0, 1.0)
    )


def singular() -> Example:
    """Return an equation with a radial A and u = ``|x|^1.6``, which is barely in H^2.6; after
    Smears and Süli (2013).

    Examples
    --------
    >>> from skfem_vem import Basis, ElementVemC1, MeshPolygon
    >>> from skfem_vem.hjb import examples, solve_hjb
    >>> example = examples.singular()
    >>> basis = Basis(example.fitted(MeshPolygon.init_squares(8)), ElementVemC1(4))
    >>> example.errors(solve_hjb(example.problem, basis)).l2 < 0.02
    True
    """
    power = 1.6

    def squared(x: Array) -> Array:
        return np.maximum(x[0] ** 2 + x[1] ** 2, 1e-300)

    def radial(x: Array, factor: float) -> Array:
        """Return I + factor x xᵀ/|x|²."""
        return np.eye(2).reshape(2, 2, *[1] * x[0].ndim) + factor * x[:, None] * x / squared(x)

    def value(x: Array) -> Array:
        return squared(x) ** (power / 2)

    def rate(x: Array) -> Array:
        return power * squared(x) ** (power / 2 - 1)

    exact = value, lambda x: rate(x) * x, lambda x: rate(x) * radial(x, power - 2)
    problem = HJBProblem(lambda x, a: radial(x, 1), 0, g=value, controls=[None])
    return Example(with_load(problem, *exact), *exact)


def switching() -> Example:
    """Return a problem with A = 0.1 I or 0.2 I and one f for both, so that the control follows the
    sign of u = sin 2πx sin 2πy. It comes from the NonvarFEM code.

    Examples
    --------
    >>> from skfem_vem import Basis, ElementVemC1, MeshPolygon
    >>> from skfem_vem.hjb import examples, solve_hjb
    >>> example = examples.switching()
    >>> basis = Basis(example.fitted(MeshPolygon.init_squares(8)), ElementVemC1(4))
    >>> example.errors(solve_hjb(example.problem, basis)).l2 < 0.02
    True
    """
    exact = product(sine(2 * pi), sine(2 * pi))

    def load(x: Array, a: float) -> Array:
        laplacian = -8 * pi**2 * exact[0](x)
        return np.maximum(0.1 * laplacian, 0.2 * laplacian)

    return Example(HJBProblem(lambda x, a: a * np.eye(2), load, controls=[0.1, 0.2]), *exact)


def boundary_layer(delta: float = 0.1) -> Example:
    """Return a problem with nearly degenerate diffusion in any direction, and a layer of width
    ``delta`` at y = 1; after Smears and Süli (2014). Meshes should have edges along x = 1/2.

    Parameters
    ----------
    delta : float
        The width of the layer.

    Examples
    --------
    >>> from skfem_vem import Basis, ElementVemC1, MeshPolygon
    >>> from skfem_vem.hjb import examples, solve_hjb
    >>> example = examples.boundary_layer()
    >>> basis = Basis(example.fitted(MeshPolygon.init_squares(8)), ElementVemC1(4))
    >>> example.errors(solve_hjb(example.problem, basis)).l2 < 0.02
    True
    """
    if not delta > 0:
        raise ValueError(f"delta must be positive, not {delta}.")

    def across(t: Array) -> tuple[Array, Array, Array]:
        value, slope, bend = _kinked(2 * t - 1)
        return value, 2 * slope, 4 * bend

    def layer(t: Array) -> tuple[Array, Array, Array]:
        rise = np.exp((t - 1) / delta) / -np.expm1(-1 / delta)
        return t + rise * np.expm1(-t / delta), 1 - rise / delta, -rise / delta**2

    def diffusion(x: Array, a: Array) -> ArrayLike:
        # Rᵀ [[20, 1], [1, 0.1]] R for the rotation R by the angle a
        cos, sin = np.cos(2 * a[0]), np.sin(2 * a[0])
        along, mixed = 9.95 * cos + sin, cos - 9.95 * sin
        return [[10.05 + along, mixed], [mixed, 10.05 - along]]

    exact = product(across, layer)
    angles = ControlBox(0, pi, periodic=True)
    problem = HJBProblem(diffusion, 0, b=[0, 1], c=10, controls=angles, lam=0.5)
    return Example(with_load(problem, *exact), *exact)


def _kinked(t: Array) -> tuple[Array, Array, Array]:
    """Return t exp(1 - |t|) - t and its first two derivatives."""
    decay = np.exp(1 - np.abs(t))
    return t * decay - t, (1 - np.abs(t)) * decay - 1, np.sign(t) * (np.abs(t) - 2) * decay
