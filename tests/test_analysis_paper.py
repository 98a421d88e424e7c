"""The paper's jobs are valid, and the quick variant keeps to its own folder."""

import importlib
import sys
from pathlib import Path

import pytest

from hpcoop.sweep.job import read_job
from hpcoop.sweep.planning import make_plan

ROOT = Path(__file__).resolve().parent.parent


@pytest.fixture
def reproduce(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "analysis")
    return importlib.import_module("reproduce")


@pytest.mark.parametrize("job", sorted(ROOT.glob("jobs/paper/*.toml")), ids=lambda job: job.stem)
def test_a_job_and_its_quick_variant_are_valid_and_balanced(job, reproduce, tmp_path):
    short = reproduce.shortened(job, tmp_path)
    assert "# quick: " not in short.read_text(encoding="utf-8")
    full, quick = (make_plan(read_job(path), seed=1) for path in (job, short))
    assert 0 < len(quick.points) <= len(full.points)
    assert all(landscape.values.sum() == 0 for landscape in full.landscapes)


def test_every_data_figure_has_a_script_and_a_committed_picture(reproduce):
    for number in ("2", "3", "4", "5", "6", "S2", *(f"S{n}" for n in range(4, 11))):
        assert callable(importlib.import_module(f"figure_{number}").draw)
        assert 0 < (ROOT / f"docs/figures/figure-{number}.png").stat().st_size < 200_000


def test_only_the_full_run_draws_over_the_committed_figures(reproduce, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["reproduce.py"])
    full = reproduce.paper.from_command_line("")
    monkeypatch.setattr(sys, "argv", ["reproduce.py", "--quick"])
    quick = reproduce.paper.from_command_line("")
    assert full.figures == ROOT / "docs" / "figures"
    assert quick.figures.parent == quick.results != full.results
