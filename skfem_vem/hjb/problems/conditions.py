"""What holds on the sides of a domain."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Array, plain
from ..._callbacks import Callback
from ..._stored import Stored

#: A condition holds on names in ``mesh.boundaries``, where a test of ``x`` passes, or for ``None``
#: on all that no other condition names.
Where = str | Sequence[str] | Callable[[Array], ArrayLike] | None


class Condition(Stored):
    """A condition is one item of a problem's ``boundary``."""

    def __post_init__(self) -> None:
        where = getattr(self, "where", None)
        is_names = isinstance(where, Sequence) and all(isinstance(name, str) for name in where)
        if not (where is None or is_names or callable(where)):
            raise TypeError(
                f"where must be a name in mesh.boundaries, a test of x or None, not {where!r}."
            )


@dataclass(frozen=True, eq=False)
class Dirichlet(Condition, stored_as="hjb.Dirichlet"):
    """u = g: the process ends there, at the price g.

    Parameters
    ----------
    g : function or constant
        Takes ``x`` ``(d, ...)`` to the values ``(...)``.
    where : name, list of names, test of x or None
        A name in ``mesh.boundaries``, or a test of the facets' midpoints ``(d, n)``. By
        default it is all that no other condition names.

    Examples
    --------
    >>> import numpy as np
    >>> from skfem_vem import Basis, ElementVemC1, MeshPolygon
    >>> from skfem_vem.hjb import Dirichlet, LinearProblem, Neumann, solve_hjb
    >>> basis = Basis(MeshPolygon.init_squares(4).with_defaults(), ElementVemC1(3))
    >>> problem = LinearProblem(np.eye(2), 0, boundary=[Dirichlet(1, "left"), Neumann()])
    >>> print(f"{solve_hjb(problem, basis)([0.5, 0.5]):.3f}")
    1.000
    """

    g: Callback
    where: Where = None


@dataclass(frozen=True, eq=False)
class Neumann(Condition, stored_as="hjb.Neumann"):
    """direction · ∇u + absorption u = flux: the process is reflected against that direction.

    Parameters
    ----------
    flux : function or constant
        Takes ``x`` ``(d, ...)`` to values ``(...)``.
    where : name, list of names, test of x or None
        A name in ``mesh.boundaries``, or a test of the facets' midpoints ``(d, n)``. By
        default it is all that no other condition names.
    direction : function or constant, optional
        The same for vectors ``(d, ...)`` that cross the boundary; by default the outward
        unit normal.
    absorption : function or constant
        The same for the rate at which the wall ends the process.

    Examples
    --------
    >>> import numpy as np
    >>> from skfem_vem import Basis, ElementVemC1, MeshPolygon
    >>> from skfem_vem.hjb import Dirichlet, LinearProblem, Neumann, solve_hjb
    >>> basis = Basis(MeshPolygon.init_squares(4).with_defaults(), ElementVemC1(3))
    >>> sides = [Dirichlet(0, "left"), Neumann(2, "right"), Neumann()]
    >>> problem = LinearProblem(np.eye(2), 0, boundary=sides)
    >>> print(f"{solve_hjb(problem, basis)([0.5, 0.5]):.3f}")
    1.000
    """

    flux: Callback = 0
    where: Where = None
    direction: Callback = field(default=None, kw_only=True)
    absorption: Callback = field(default=0, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.flux, str):
            raise TypeError(f"The flux comes first. Write Neumann(where={self.flux!r}).")


@dataclass(frozen=True, eq=False)
class Free(Condition, stored_as="hjb.Free"):
    """No condition is imposed: the equation holds up to the boundary.

    It is right where the process does not leave, and may cut off a domain far from where it goes.

    Parameters
    ----------
    where : name, list of names, test of x or None
        A name in ``mesh.boundaries``, or a test of the facets' midpoints ``(d, n)``. By
        default it is all that no other condition names.

    Examples
    --------
    >>> from skfem_vem import Basis, ElementVemC1, MeshPolygon
    >>> from skfem_vem.hjb import Dirichlet, Free, LinearProblem, solve_hjb
    >>> basis = Basis(MeshPolygon.init_squares(4).with_defaults(), ElementVemC1(3))
    >>> problem = LinearProblem(0, -1, b=[1, 0], boundary=[Dirichlet(0, "right"), Free()])
    >>> print(f"{solve_hjb(problem, basis)([0.25, 0.5]):.3f}")
    0.750
    """

    where: Where = None


@dataclass(frozen=True, eq=False)
class StateConstraint(Condition, stored_as="hjb.StateConstraint"):
    """Only those controls are allowed there that have no noise across the side, and no drift out.

    Parameters
    ----------
    where : name, list of names, test of x or None
        A name in ``mesh.boundaries``, or a test of the facets' midpoints ``(d, n)``. By
        default it is all that no other condition names.

    Examples
    --------
    >>> from skfem_vem import Basis, ElementVemC1, MeshPolygon
    >>> from skfem_vem.hjb import Dirichlet, HJBProblem, StateConstraint, solve_hjb
    >>> basis = Basis(MeshPolygon.init_squares(4).with_defaults(), ElementVemC1(3))
    >>> sides = [Dirichlet(0, "right"), StateConstraint()]
    >>> walker = HJBProblem(
    ...     0, -1, lambda x, a: [a, 0], controls=[-1, 1], extremum="inf", boundary=sides
    ... )
    >>> print(f"{solve_hjb(walker, basis)([0.25, 0.5]):.3f}")
    0.750
    """

    where: Where = None


@dataclass(frozen=True, eq=False)
class Periodic(Condition, stored_as="hjb.Periodic"):
    """u(x + shift) = u(x), between the sides that the shift takes onto each other.

    Parameters
    ----------
    shift : (d,)
        The sides must have the same vertices, but for those that refinement has added to
        one.

    Examples
    --------
    >>> import numpy as np
    >>> from skfem_vem import Basis, ElementVemC1, MeshPolygon
    >>> from skfem_vem.hjb import LinearProblem, Periodic, solve_hjb
    >>> basis = Basis(MeshPolygon.init_squares(4).with_defaults(), ElementVemC1(3))
    >>> problem = LinearProblem(np.eye(2), -1, boundary=[Periodic([1, 0])])
    >>> print(f"{solve_hjb(problem, basis)([0.1, 0.5]):.3f}")
    0.125
    """

    shift: Array

    def __post_init__(self) -> None:
        shift = np.array(plain(self.shift, "shift", float), ndmin=1)
        if shift.shape not in ((1,), (2,), (3,)) or not np.isfinite(shift).all() or not shift.any():
            raise ValueError(
                f"A shift is one to three finite numbers that are not all zero, not {self.shift!r}."
            )
        object.__setattr__(self, "shift", shift)


@dataclass(frozen=True)
class ExactFlux:
    """This stands for a Neumann condition's flux: the one that a known function has there."""

    value: Callback
    gradient: Callback


def checked_conditions(given: Condition | Iterable[Condition] | None) -> tuple[Condition, ...]:
    if given is None:
        return ()
    listed = tuple(given) if isinstance(given, Iterable) else (given,)
    for item in listed:
        if not isinstance(item, Condition):
            raise TypeError(
                "boundary must be a list of Dirichlet(...), Neumann(...), Free(...), "
                f"StateConstraint(...) and Periodic(...), but holds {item!r}."
            )
    if len(rest := [item for item in listed if getattr(item, "where", 0) is None]) > 1:
        names = " and ".join(type(item).__name__ for item in rest[:2])
        raise ValueError(f"{names} both name the rest of the boundary. Give one of them a where.")
    return listed
