"""help() is enough in a notebook: true signatures, described parameters, examples that run."""

import doctest
import inspect
import pydoc
import re

import pytest
import skfem

import skfem_vem
from skfem_vem import hjb

MADE_BY_THE_SOLVERS = hjb.Solution, hjb.TimeStep, hjb.Adaptation
PUBLIC = {
    name: getattr(module, name)
    for module in (skfem_vem, hjb, hjb.examples)
    for name in module.__all__
    if name != "examples"
}
RETURNED = (
    skfem_vem.assembly.dirichlet.Constraint,
    hjb.solution.distribution.Distribution,
    hjb.solution.paths.Paths,
    hjb.examples.study.Study,
)
PUBLIC |= {
    f"{cls.__name__}.{name}": getattr(cls, name)
    for cls in (*filter(inspect.isclass, PUBLIC.values()), *RETURNED)
    for name in vars(cls)
    if not name.startswith("_")
    and (
        inspect.isfunction(getattr(getattr(cls, name), "__func__", getattr(cls, name)))
        or ">>>" in (getattr(cls, name).__doc__ or "")
    )
}


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name):
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed


def is_called_by_users(item):
    is_error = inspect.isclass(item) and issubclass(item, Exception)
    return (inspect.isroutine(item) or inspect.isclass(item)) and not (
        is_error or item in MADE_BY_THE_SOLVERS
    )


@pytest.mark.parametrize("name", [n for n, item in PUBLIC.items() if is_called_by_users(item)])
def test_the_parameters_are_listed(name):
    section = inspect.getdoc(PUBLIC[name]).partition("Parameters\n")[2].partition("Examples\n")[0]
    listed = ", ".join(re.findall(r"(?m)^\w[\w, ]*?(?= :|$)", section))
    taken = [p for p in inspect.signature(PUBLIC[name]).parameters if p != "self" and p[0] != "_"]
    assert listed == ", ".join(taken)


@pytest.mark.parametrize("name", ["Basis", "FacetBasis", "InteriorFacetBasis"])
def test_the_bases_show_scikit_fems_parameters(name):
    ours, theirs = (inspect.signature(getattr(m, name)).parameters for m in (skfem_vem, skfem))
    assert [(n, p.default) for n, p in ours.items()] == [(n, p.default) for n, p in theirs.items()]


def test_help_on_a_basis_shows_its_own_methods():
    basis = skfem_vem.Basis(skfem_vem.MeshPolygon(), skfem_vem.ElementVemH1())
    for page in (pydoc.plain(pydoc.render_doc(item)) for item in (skfem_vem.Basis, basis)):
        assert "projected(self, degree" in page and "interpolant(self, value" in page
    stock = skfem_vem.Basis(skfem.MeshTri(), skfem.ElementTriP1())
    assert stock.projected() is stock
    with pytest.raises(TypeError, match="needs a virtual element"):
        stock.interpolant(1)
