"""Convergence studies against a known solution."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from skfem import Mesh

from ..._arrays import Array
from ..._extras import progress_bar
from ..._stored import Stored
from ..._warnings import reported, without_resolution
from ...assembly.basis import Basis
from ...assembly.layout import layout_of
from ...element.element import ElementVem
from ..solution import plots
from ..solvers.policy_iteration import Options
from ..solvers.stationary_equation import StationaryEquation
from .example import Example

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class Study(Stored, stored_as="hjb.Study"):
    """A convergence study has one row for each mesh, and prints as a table."""

    h: Array  #: the root of the mean area of a cell
    unknowns: Array
    errors: Array  #: the columns E0, E1 and E2 are for the value, the gradient and the Hessian
    iterations: Array

    @property
    def orders(self) -> Array:
        """Return the orders of convergence of the three errors, from each mesh to the next."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.diff(np.log(self.errors), axis=0) / np.diff(np.log(self.h))[:, None]

    def __repr__(self) -> str:
        names = "".join(f"{name:>11}{'order':>7}" for name in ("E2", "E1", "E0"))
        lines = [f"{'h':>9}{'unknowns':>10}{names}{'steps':>7}"]
        for i, (h, errors) in enumerate(zip(self.h, self.errors, strict=True)):
            orders = [f"{order:.2f}" for order in self.orders[i - 1]] if i else [""] * 3
            pairs = "".join(f"{errors[j]:11.3e}{orders[j]:>7}" for j in (2, 1, 0))
            lines.append(f"{h:9.3g}{self.unknowns[i]:10}{pairs}{self.iterations[i]:7}")
        return "\n".join(lines)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the errors against h, and return the axes.

        Parameters
        ----------
        ax : Axes, optional
            By default those of a new figure.

        Examples
        --------
        >>> from skfem_vem import ElementVemC1, MeshPolygon
        >>> from skfem_vem.hjb import convergence_study, examples
        >>> meshes = map(MeshPolygon.init_squares, (8, 16))
        >>> study = convergence_study(examples.example1(), meshes, ElementVemC1(3))
        >>> ax = study.plot()
        """
        return plots.study(self.h, self.errors, self.orders, ax)


def convergence_study(
    example: Example,
    meshes: Iterable[Mesh],
    element: ElementVem,
    *,
    progress: bool = False,
    **options: Any,
) -> Study:
    """Solve an example on each mesh, and measure the errors.

    Parameters
    ----------
    example : Example
        A problem with its solution.
    meshes : iterable of meshes
        From coarse to fine.
    element : ElementVemC1 or ElementVemC0NC
        The space.
    progress : bool
        Whether to show a bar; it needs the extra ``progress``.
    options
        Go to :func:`solve_hjb`.

    Examples
    --------
    >>> from skfem_vem import ElementVemC1, MeshPolygon
    >>> from skfem_vem.hjb import convergence_study, examples
    >>> meshes = map(MeshPolygon.init_squares, (8, 16))
    >>> study = convergence_study(examples.example1(), meshes, ElementVemC1(3))
    >>> print(f"{study.orders[-1, 2]:.0f}")
    2
    """
    if not (meshes := list(meshes)):
        raise ValueError("A convergence study needs at least one mesh.")
    rows = []
    scheme, initial = options.pop("scheme", "auto"), options.pop("initial", None)
    comm = options.pop("comm", None)
    settings = Options(**options)
    with progress_bar(progress, "Meshes", len(meshes)) as bar, reported() as findings:
        for mesh in meshes:
            basis = Basis(mesh, element)
            equation = StationaryEquation(example.problem, basis, settings, findings)
            solution = equation.solve(scheme, initial, comm)
            findings[:] = without_resolution(findings)  # The errors show those.
            h = np.sqrt(layout_of(basis).geometry.areas.mean())
            rows.append((h, basis.N, example.errors(solution), solution.iterations))
            bar.update()
    return Study(*map(np.array, zip(*rows, strict=True)))
