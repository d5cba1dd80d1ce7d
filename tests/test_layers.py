import ast
from pathlib import Path

import skfem_vem

LAYERS = ["mesh", "io", "element", "assembly", "solvers", "hjb"]
#: MeshPolygon.load and save reach the formats, which know a mesh only as raw arrays.
EXCEPTIONS = {("polygon.py", "io")}


def test_imports_point_one_way():
    package, upward = Path(skfem_vem.__file__).parent, set()
    for rank, layer in enumerate(LAYERS):
        for path in (package / layer).rglob("*.py"):
            depth = len(path.relative_to(package).parts)
            for node in ast.walk(ast.parse(path.read_text("utf-8"))):
                if isinstance(node, ast.ImportFrom) and node.level == depth:
                    target = (node.module or "").partition(".")[0]
                    upward |= {(path.name, target)} if target in LAYERS[rank + 1 :] else set()
    assert upward == EXCEPTIONS
