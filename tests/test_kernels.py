"""The generator, and the promise that a seed gives the same numbers on every processor."""

import os
import platform
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from systems import rough, weighted_graph

import hpcoop
from hpcoop.kernels.random import draw, recall
from hpcoop.kernels.vectors import store


def test_each_word_of_a_vector_follows_numpys_sfc64():
    @numba.njit
    def fill(saved, out):
        generator = recall(saved, (0, 0))
        for row in range(len(out)):
            generator, bits = draw(generator)
            store(out, row, bits)

    sources, out = [np.random.SFC64(seed) for seed in (1, 2)], np.zeros((100, 2), np.uint64)
    fill(np.stack([source.state["state"]["state"] for source in sources], axis=1), out)
    np.testing.assert_array_equal(out.T, [source.random_raw(100) for source in sources])


def fingerprints():
    """For each tuned engine: its version, and numbers that depend on all of its random stream."""
    found = []
    for graph in (hpcoop.cycle(30), hpcoop.torus(8, 8), weighted_graph(40, 1)):
        model = rough(graph, 0.05)
        runs = hpcoop.fixation_probability(model, "martingale", 2e4, seed=1)
        levels = hpcoop.time_series(model, 3000, 100, 0.5, 3, seed=1).level
        found.append((runs.fixations, round(runs.rho, 10), round(levels.sum() * graph.size)))
    return found


def test_streams_change_only_with_an_engines_version():
    # If this fails on purpose, raise the engine's version: stored work must not be mixed in.
    assert fingerprints() == [
        (1764, 0.0928273296, 6062),
        (1387, 0.0671017024, 13118),
        (1034, 0.0518305744, 7844),
    ]


@pytest.mark.skipif(platform.machine() != "x86_64", reason="names an x86 processor")
def test_a_processor_without_avx_gives_the_same_numbers(tmp_path):
    old = {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(tmp_path)}
    script = "import test_kernels; print(test_kernels.fingerprints())"
    printed = subprocess.check_output(
        [sys.executable, "-c", script], cwd=Path(__file__).parent, env=os.environ | old, text=True
    )
    assert printed.strip() == str(fingerprints())
