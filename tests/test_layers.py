"""Imports point one way, as docs/architecture.md says."""

import ast
from pathlib import Path

import hpcoop

DOWNWARDS = """
    __main__ cli predict_command analysis prediction drawing sweep store fixation series run_plan
    estimator engines theory potentials forecast inputs landscapes correlation model graphs
    lattices kernels threads __init__ checks _version
""".split()  # noqa: SIM905


def test_imports_point_down():
    package, upwards = Path(hpcoop.__file__).parent, set()
    for path in package.rglob("*.py"):
        importer = path.relative_to(package).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("hpcoop"):
                for imported in node.module.split(".")[1:2] or [each.name for each in node.names]:
                    if DOWNWARDS.index(imported) < DOWNWARDS.index(importer):
                        upwards.add((importer, imported))
    assert upwards == {("graphs", "inputs")}  # as_graph(path)
