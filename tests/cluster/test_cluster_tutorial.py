"""The manual's tutorial, with its step on Slurm."""

import pytest
from manual import ROOT, follow
from matplotlib.image import imread

import hpcoop

from .rig import PARALLEL


@pytest.mark.usefixtures("sweep_of")  # which cancels whatever job is left running
def test_the_tutorial(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    follow(ROOT / "docs" / "tutorial.md", slurm_python=PARALLEL)
    results = hpcoop.load("iron.h5")
    assert (results.provenance["ranks"], results.provenance["driver"]) == (4, "mpio")
    assert imread("iron.png").std() > 0
    # What the tutorial says of its figure.
    assert results.fixation.converged.all()
    ratio = results.fixation.set_index(["rule", "sigma_rel"]).ratio
    assert ratio["death-birth", 1] > ratio["death-birth", 0.5] > 1
    assert abs(ratio["pairwise", 1] - 1) < 0.02
