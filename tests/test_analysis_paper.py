"""The paper's jobs are valid, its figures can be drawn, and a quick run keeps to its folder."""

import importlib
import re
import sys
from pathlib import Path

import pytest
from matplotlib.image import imread
from sweeping import sweep

import hpcoop
from hpcoop.analysis import response_table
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


def tiny(text):
    """A job with the same graphs and landscapes, but hardly any work for each."""
    for pattern, replacement in (
        (r"rel_error = .*", "runs = 4000"),
        (r"baseline_rel_error = .*", ""),
        (r"b_over_c = \[.*", "b_over_c = [10, 20, 50]"),
        (r"sigma_rel = \[0, 0.6, 1\]", "sigma_rel = [0, 1]"),
        (r"count = \d\d.*", "count = 2"),
        (r"steps = .*", "steps = 3e4"),
        (r"trajectories = \d\d.*", "trajectories = 2"),
        (r"(samples|snapshots) = .*", r"\1 = 4"),
    ):
        text = re.sub(f"(?m)^{pattern}", replacement, text)
    return text


@pytest.mark.filterwarnings("ignore:this landscape changes rho")  # the tiny kernel is noisy
@pytest.mark.slow
def test_every_figure_is_drawn_from_tiny_jobs(reproduce, tmp_path, monkeypatch):
    paper = reproduce.paper
    run = paper.Run(tmp_path, tmp_path / "figures", quick=True)
    for job in paper.JOBS.glob("*.toml"):
        text = tiny(reproduce.shortened(job, tmp_path).read_text(encoding="utf-8"))
        assert sweep(tmp_path / f"{job.stem}.h5", text, threads=1) == 0

    def few_runs(model, method, rel_error, **options):
        return hpcoop.fixation_probability(model, method, runs=8000, **options)

    monkeypatch.setattr(response_table, "fixation_probability", few_runs)
    for graph in paper.SMALL:
        reproduce.make_kernel(run, graph)

    def save(run, figure, name):
        for axes in figure.axes:
            assert axes.has_data(), f"{name} has an empty panel"
        figure.set_layout_engine("none")  # which would take most of the time
        figure.savefig(run.figures / f"{name}.png", dpi=30)

    monkeypatch.setattr(paper.Run, "save", save)
    for script in reproduce.figure_scripts():
        run.draw(importlib.import_module(script.stem).draw)

    drawn = {path.name for path in run.figures.iterdir()}
    numbers = ("2", "3", "4", "5", "6", "S2", *(f"S{n}" for n in range(4, 11)))
    assert drawn >= {f"figure-{number}.png" for number in numbers}
    for name in drawn:
        assert imread(run.figures / name).std() > 0
        committed = (ROOT / "docs" / "figures" / name).stat().st_size
        assert 0 < committed < (200_000 if name.startswith("figure-") else 1_000_000)


def test_only_the_full_run_draws_over_the_committed_figures(reproduce, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["reproduce.py"])
    full = reproduce.paper.from_command_line("")
    monkeypatch.setattr(sys, "argv", ["reproduce.py", "--quick"])
    quick = reproduce.paper.from_command_line("")
    assert full.figures == ROOT / "docs" / "figures"
    assert quick.figures.parent == quick.results != full.results
