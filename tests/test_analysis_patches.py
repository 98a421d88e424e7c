"""The figure on the size of patches can be drawn, and measures that size as it says."""

import importlib
import re
from pathlib import Path

import pytest
from matplotlib.image import imread
from sweeping import sweep

import hpcoop


@pytest.fixture
def patches(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "analysis")
    return importlib.import_module("patches")


@pytest.mark.parametrize("width", [1, 3, 12])
def test_the_patch_size_of_blocks_is_their_width(patches, width):
    graph = hpcoop.torus(24, 24)
    assert patches.patch_size(graph, hpcoop.landscapes.blocks(graph, width)) == pytest.approx(width)


@pytest.mark.slow
def test_the_figure_is_drawn_from_a_tiny_job(patches, tmp_path):
    text = patches.JOB.read_text(encoding="utf-8").replace("480x480", "24x24")
    text = re.sub(r"(?m)^.*(width = (8|16|\d\d\d?(?<!12))|swaps = \d\d\d_\d+)}.*\n", "", text)
    text = text[: text.index("[fixation]")] + "[fixation]\ntarget = 20\nruns = 2000\n"
    assert sweep(tmp_path / "patches.h5", text, threads=1) == 0
    patches.paper.Run(tmp_path, tmp_path, quick=True).draw(patches.draw)
    assert imread(tmp_path / "patches.png").std() > 0.05
