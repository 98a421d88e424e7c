"""Imports point one way, as docs/architecture.md says."""

import ast
from pathlib import Path

import hpcoop

DOWNWARDS = """
    __main__ cli analysis sweep store tasks engines theory games landscapes model
    space/landscapes space/correlation space/convert space/readers space/sites space/graphs space
    kernels threads cores terminal __init__ checks _version
"""


def layer(parts):
    path = "/".join(parts) + "/"
    return next(at for at, name in enumerate(DOWNWARDS.split()) if path.startswith(name + "/"))


def upward_imports(importer, source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom):
            names = [f"{node.module}.{each.name}" for each in node.names]
        else:
            names = [each.name for each in node.names] if isinstance(node, ast.Import) else []
        for name in names:
            if name.startswith("hpcoop.") and layer(name.split(".")[1:]) < layer(importer):
                yield name


def test_imports_point_down():
    package = Path(hpcoop.__file__).parent
    for path in package.rglob("*.py"):
        importer = path.relative_to(package).with_suffix("").parts
        assert not list(upward_imports(importer, path.read_text())), path


def test_an_upward_import_is_seen():
    source = "def late():\n    from hpcoop.space import readers"
    assert list(upward_imports(("space", "graphs"), source)) == ["hpcoop.space.readers"]
