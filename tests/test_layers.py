import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

import skfem_vem

PACKAGE = Path(skfem_vem.__file__).parent
#: A module may import from its own folder and from earlier ones. "" holds the shared helpers.
LAYERS = [
    *["", "mesh/core", "mesh/repair", "mesh/generation", "io", "mesh", "element", "assembly"],
    *["solvers", "hjb/problems", "hjb/controls", "hjb/boundary", "hjb/schemes", "hjb/grids"],
    *["hjb/monotone", "hjb/process", "hjb/solution", "hjb/multilevel", "hjb/solvers"],
    *["hjb/tolerance", "hjb/examples", "hjb", "top"],
]


def rank(path):
    folder = "/".join(path.relative_to(PACKAGE).parts[:-1])
    return LAYERS.index("top" if not folder and path.stem in ("__init__", "migration") else folder)


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            source = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            for name in node.names:
                places = (source / name.name, source)
                files = (f for p in places for f in (p.with_suffix(".py"), p / "__init__.py"))
                yield next(file for file in files if file.exists())


IMPORTS = {path: set(imported_by(path)) for path in PACKAGE.rglob("*.py")}


def test_imports_point_one_way():
    upward = [(a, b) for a, targets in IMPORTS.items() for b in targets if rank(b) > rank(a)]
    assert upward == []


def test_imports_form_no_circle():
    assert len(list(TopologicalSorter(IMPORTS).static_order())) == len(IMPORTS)


def test_the_package_imports_itself_by_relative_names_only():
    pattern = r"^ *(from|import) skfem_vem|(import_module|require)\(\"skfem_vem"
    lines = (line for path in IMPORTS for line in path.read_text("utf-8").splitlines())
    assert [line for line in lines if re.search(pattern, line) and ">>>" not in line] == []
