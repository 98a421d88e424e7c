"""The notebooks run from nothing, and are stored without outputs."""

import json
from pathlib import Path

import pytest

NOTEBOOKS = [
    Path(__file__).parent.parent / "analysis" / f"{name}.ipynb"
    for name in ("explore", "metastability")
]


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_stored_without_outputs(path):
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)


@pytest.mark.notebooks
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
@pytest.mark.slow
def test_runs_and_draws(path, tmp_path, monkeypatch):
    reason = "needs the extra [notebooks]"
    nbclient, nbformat, _ = (
        pytest.importorskip(name, reason=reason) for name in ("nbclient", "nbformat", "ipykernel")
    )
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, as_version=4)
    nbclient.NotebookClient(notebook, timeout=600).execute(cwd=tmp_path)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) >= 3
    assert [output.text for output in outputs if "Warning" in output.get("text", "")] == []
