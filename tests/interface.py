"""The signature of every public name. Run it to pin them in public_interface.txt."""

import inspect
from pathlib import Path

import skfem_vem
from skfem_vem import hjb

PINNED = Path(__file__).with_name("public_interface.txt")
#: Types that users receive but have no need to import.
RETURNED = [
    skfem_vem.mesh.repair.build.Repairs,
    skfem_vem.mesh.core.quality.Quality,
    skfem_vem.assembly.constraint.Constraint,
    skfem_vem.assembly.errors.Errors,
    skfem_vem.solvers.newton.NewtonResult,
    hjb.controls.cordes.Cordes,
    hjb.solution.distribution.Distribution,
    hjb.solution.paths.Paths,
    hjb.examples.study.Study,
]
MADE_BY_THE_SOLVERS = [*RETURNED, hjb.Solution, hjb.TimeStep, hjb.Adaptation, hjb.ConvergenceError]


def _arguments(function):
    parameters = [
        p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()
    ]
    return str(inspect.Signature([p for p in parameters if p.name != "self"]))


def _attributes(cls):
    in_signature = "__dataclass_fields__" in vars(cls) and cls not in MADE_BY_THE_SOLVERS
    names = () if in_signature else vars(cls).get("__annotations__", ())
    return [name for name in names if not name.startswith("_")]


def _members(cls):
    attributes = _attributes(cls)
    yield from attributes
    for name in vars(cls):
        if not name.startswith("_") and name not in attributes:
            member = getattr(cls, name)
            if inspect.isfunction(getattr(member, "__func__", member)):
                yield name + _arguments(member)
            elif hasattr(member, "__get__"):
                yield name


def _signatures(name, item):
    if inspect.isclass(item):
        constructed = item not in MADE_BY_THE_SOLVERS and not issubclass(item, Exception)
        constructed &= item is not skfem_vem.MeshPolygon
        yield name + (_arguments(item) if constructed else "")
        yield from (f"{item.__name__}.{member}" for member in _members(item))
    elif inspect.isfunction(item):
        yield name + _arguments(item)
    elif not inspect.ismodule(item):
        yield name


def signatures():
    for module in (skfem_vem, hjb, hjb.examples):
        for name in module.__all__:
            lines = list(_signatures(name, item := getattr(module, name)))
            yield from lines if getattr(item, "__name__", name) == name else lines[:1]
    for cls in RETURNED:
        yield from _signatures(cls.__name__, cls)


if __name__ == "__main__":
    PINNED.write_text("".join(f"{line}\n" for line in signatures()), "utf-8")
