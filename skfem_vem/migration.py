"""Open unversioned pickles, which hold whole objects under the names of modules that are gone."""

from __future__ import annotations

import pickle
from collections.abc import Callable
from dataclasses import replace
from os import PathLike
from typing import Any, BinaryIO

import numpy as np

from ._stored import State, Stored, added_by_user, restore, stored_class
from .assembly.padded import BASIS_ATTRIBUTES


def migrate(file: str | PathLike[str] | BinaryIO) -> Any:
    """Load a pickle from an earlier release: a mesh, a basis or a solution, or several.

    As with ``pickle.load``, opening a file runs code in it, so it must be one that you trust.

    Parameters
    ----------
    file
        A path, or a file that is open for reading bytes. It is left as it is.

    Examples
    --------
    >>> import io, pickle
    >>> from skfem_vem import MeshPolygon, migrate
    >>> stored = io.BytesIO(pickle.dumps(MeshPolygon.init_squares(2)))
    >>> migrate(stored).nelements
    4
    """
    if isinstance(file, str | PathLike):
        with open(file, "rb") as stream:
            return migrate(stream)
    try:
        return _Unpickler(file).load()
    except (pickle.UnpicklingError, EOFError) as error:
        name = getattr(file, "name", "The file")
        raise ValueError(f"{name} is not a pickle, or is cut off: {error}") from error


class _Record:
    """A record replaces an old internal class, of which only the attributes are read."""


def _basis(old: State, **arguments: object) -> State:
    mesh, view = old["mesh"], old.get("_view")
    if not np.array_equal(mesh.p, old["_geometry"].p):  # a script had moved its points since
        mesh = replace(mesh, doflocs=old["_geometry"].p)
    arguments |= {"mesh": mesh, "elem": old["elem"]}
    arguments |= {n: old[n] for n in ("mapping", "dofs") if not isinstance(old[n], Stored)}
    own = added_by_user(old, BASIS_ATTRIBUTES)
    return {"arguments": arguments, "view": {} if view is None else vars(view), "added": own}


def _cell_basis(old: State) -> State:
    rule = old["_rule"]
    if rule.exactness < 0:
        return _basis(old, elements=old["tind"], quadrature=rule.rule)
    return _basis(old, elements=old["tind"], intorder=rule.exactness)


def _facet_basis(old: State) -> State:
    facets = np.asarray(old["find"])
    state = _basis(old, facets=facets, quadrature=(old["X"], old["W"]), side=old["_side"])
    far_side = old["tind_normals"] != old["mesh"].f2t[0, facets]
    return state | {"orientation": far_side if far_side.any() else None}


def _solution(old: State) -> State:
    operator, boundary = vars(old["_hamiltonian"]), old["_rim"]
    if "_least" in operator:
        given = {"f": operator["_f"], "g": boundary._g, "regularisation": operator["_least"]}
        problem = restore("hjb.MongeAmpereProblem", 1, given)
    else:
        problem = operator.get("problem") or operator["_problem"]
    return {name: old[name] for name in ("basis", "u", "history", "converged", "cordes")} | {
        "problem": problem,
        "scheme": restore("hjb.Scheme", 1, dict(vars(old["_scheme"]))),
        "corners": boundary.outline.vertices[boundary.is_corner],
        "timed": "time" in old,
        "added": added_by_user(old, "basis u cordes history iterations converged"),
        "levels": [
            {"time": a.time, "u": a.u, "function": a.function} for a in old.get("_levels", ())
        ],
    }


#: For a class of the unversioned release: its stable name, and how to get its state of version 1.
_CONVERTED: dict[str, tuple[str, Callable[[State], State]]] = {
    "_PolygonBasis": ("assembly.Basis", _cell_basis),
    "_PolygonFacetBasis": ("assembly.FacetBasis", _facet_basis),
    "_PolygonInteriorFacetBasis": ("assembly.InteriorFacetBasis", _facet_basis),
    "Solution": ("hjb.Solution", _solution),
    "TimeStep": ("hjb.TimeStep", _solution),
}
#: Classes that take their old state as it is, by the subpackage that has them now.
_MOVED = {
    "mesh": "MeshPolygon Repairs Quality Ellipse MappingPolygon",
    "element": "ElementVemH1 ElementVemH1NC ElementVemC1 ElementVemC0NC ElementVemMorley "
    "ElementPolygonDG",
    "assembly": "Constraint PolygonDofs",
    "solvers": "NewtonResult",
    "hjb": "HJBProblem IsaacsProblem MongeAmpereProblem ControlBox Cordes Adaptation Study Example",
}
#: Names that are still in the module where a pickle looks for them.
_UNMOVED = {
    "restore",
    "Basis",
    "FacetBasis",
    "InteriorFacetBasis",
    "Connectivity",
    "ElementVem",
    "NoRefdom",
    "Errors",
    "ConvergenceError",
}


def _converting(kind: str, convert: Callable[[State], State]) -> type:
    """Return a class whose instances become objects of ``kind`` as they are unpickled."""

    class Converting:
        def __setstate__(self, old: State) -> None:
            # The pickle may refer to this object again, so it has to become the new one.
            new = restore(kind, 1, convert(old))
            vars(self).update(vars(new))
            self.__class__ = type(new)  # type: ignore[assignment]

    return Converting


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if module.partition(".")[0] != __package__ or name in _UNMOVED:
            return super().find_class(module, name)
        if name in _CONVERTED:
            return _converting(*_CONVERTED[name])
        for subpackage, names in _MOVED.items():
            if name in names.split():
                return stored_class(f"{subpackage}.{name}")
        return _Record
