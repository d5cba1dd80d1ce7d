"""Write reference.md from the docstrings."""

import inspect
import re
from pathlib import Path

import skfem_vem
from skfem_vem import hjb

#: Types that users receive but have no need to import.
RETURNED = [
    skfem_vem.mesh.repair.build.Repairs,
    skfem_vem.mesh.core.quality.Quality,
    skfem_vem.assembly.dirichlet.Constraint,
    skfem_vem.assembly.errors.Errors,
    skfem_vem.solvers.newton.NewtonResult,
    hjb.controls.cordes.Cordes,
    hjb.examples.study.Study,
]
MADE_BY_THE_SOLVERS = [*RETURNED, hjb.Solution, hjb.TimeStep, hjb.Adaptation, hjb.ConvergenceError]


def _arguments(function):
    parameters = [
        p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()
    ]
    return str(inspect.Signature([p for p in parameters if p.name != "self"]))


def _attributes(cls):
    source = inspect.getsource(cls)
    found = re.findall(r"(?m)^(?:    #: (.*)\n)?    ([a-z]\w*): [^#\n]*?(?:  #: (.*))?$", source)
    in_signature = "__dataclass_fields__" in vars(cls) and cls not in MADE_BY_THE_SOLVERS
    names = set(vars(cls).get("__annotations__", ())) if not in_signature else set()
    return {name: above or beside for above, name, beside in found if name in names}


def _members(cls):
    members = {name: getattr(cls, name) for name in vars(cls) if not name.startswith("_")}
    attributes = _attributes(cls)
    yield from ((f"{cls.__name__}.{name}", text) for name, text in attributes.items())
    for name, member in members.items():
        if name not in attributes and inspect.isfunction(getattr(member, "__func__", member)):
            yield f"{cls.__name__}.{name}{_arguments(member)}", inspect.getdoc(member)
        elif name not in attributes and hasattr(member, "__get__"):
            yield f"{cls.__name__}.{name}", inspect.getdoc(member)


def _described(section, name, item):
    if inspect.isclass(item):
        constructed = item not in MADE_BY_THE_SOLVERS and not issubclass(item, Exception)
        constructed &= item is not skfem_vem.MeshPolygon
        yield (
            section,
            name + (_arguments(item) if constructed else ""),
            inspect.getdoc(item),
        )
        yield from ((section, heading, text) for heading, text in _members(item))
    elif inspect.isfunction(item):
        yield section, name + _arguments(item), inspect.getdoc(item)
    elif not inspect.ismodule(item):
        yield section, name, inspect.cleandoc(item.__doc__)


def entries():
    """The section, the signature and the description of every public name."""
    for module in (skfem_vem, hjb, hjb.examples):
        for name in module.__all__:
            yield from _described(f"`{module.__name__}`", name, getattr(module, name))
    for cls in RETURNED:
        yield from _described("Returned objects", cls.__name__, cls)


def _markdown(docstring):
    """The description and the parameters; the examples are left to ``help()``."""
    text = re.sub(r":\w+:`", "`", docstring or "").replace("``", "`")
    summary, _, parameters = text.partition("\n\nExamples\n")[0].partition("\n\nParameters\n")
    listed = re.findall(r"(?m)^(\w[\w, ]*?)(?: : (.*))?\n((?:    .*\n?)+)", parameters)
    items = [
        f"- `{name}`{f' ({kind})' if kind else ''}: {' '.join(what.split())}"
        for name, kind, what in listed
    ]
    return summary, items


def page():
    lines = ["# Reference", "", "Built from the docstrings by `docs/make_reference.py`."]
    lines[-1] += " `help()` adds an example to each."
    current = None
    for section, heading, text in entries():
        lines += ["", f"## {section}"] if section != current else []
        current, (text, items) = section, _markdown(text)
        if "." in heading.partition("(")[0]:
            lines += ["", f"- `{heading}`" + (f": {' '.join(text.split())}" if text else "")]
            lines += [f"  {item}" for item in items]
        else:
            lines += ["", f"### `{heading}`", "", text, *([""] if items else []), *items]
    return (
        re.sub(r"(?m)^( *- .*\.|- `\w+\.\w.*)\n\n(?=- `\w+\.\w)", r"\1\n", "\n".join(lines)) + "\n"
    )


if __name__ == "__main__":
    Path(__file__).with_name("reference.md").write_text(page(), encoding="utf-8")
