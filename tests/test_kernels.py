"""The generator, and the promise that a seed gives the same numbers on every processor."""

import os
import platform
import re
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import numba
import numpy as np
import pytest
from systems import rough, segregated, weighted_graph

import hpcoop
from hpcoop.kernels.random import draw, recall
from hpcoop.kernels.vectors import store
from hpcoop.tasks.fixation import FixationRequest, FixationTask
from hpcoop.tasks.local import complete
from hpcoop.tasks.series import SeriesRequest, SeriesTask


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


def test_a_default_call_compiles_only_the_engine_that_it_uses():
    script = "import hpcoop; hpcoop.fixation_probability(hpcoop.Model('torus:10x10'), seed=1)"
    log = subprocess.check_output(
        [sys.executable, "-c", script], env=os.environ | {"NUMBA_DEBUG_CACHE": "1"}, text=True
    )
    assert re.findall(r"data (?:saved to|loaded from) .*[/\\](\w+)\.", log) == ["lane_runs"]


# Numbers that depend on all of a random stream, by the engine and version that a sweep records.
# Never edit an entry: if the numbers change, raise the engine's version and add one, or stored
# work would be mixed with work of another stream.
FINGERPRINTS = {
    ("arcs/1", "cycle"): (1764, 0.0928273296, 515.00131),
    ("arcs/2", "cycle"): (1764, 0.0928147105, 515.00131),
    ("arcs/3", "cycle"): (1764, 0.0928147105, 515.00131),
    ("arcs/3", "leaps"): (909, 477.49109),
    ("arcs/4", "cycle"): (1764, 0.0928147105, 515.00131),
    ("arcs/4", "leaps"): (909, 477.49109),
    ("lanes/1", "torus"): (1387, 0.0671017024, 523.6606),
    ("lanes/1", "weighted"): (1034, 0.0518305744, 179.18675),
    ("lanes/2", "torus"): (1387, 0.066842189, 523.6606),
    ("lanes/2", "weighted"): (1034, 0.0525771031, 179.18675),
    ("lanes/3", "torus"): (1328, 0.0665606305, 515.23905),
    ("lanes/3", "weighted"): (1043, 0.0517401218, 181.1505),
    ("lanes/4", "torus"): (1328, 0.0665606305, 515.23905),
    ("lanes/4", "weighted"): (1043, 0.0517401218, 181.1505),
    ("events/1", "grid"): (312, 0.0636901, 9658.93),
    ("events/2", "grid"): (267, 0.0638196, 9873.79),
    ("events/3", "grid"): (267, 0.0638196, 9873.79),
    ("plain/1", "extreme"): (0, 0.0, 9.0244),
    ("plain/2", "extreme"): (0, 0.0, 9.0484),
    ("series walls/1", "cycle"): (6062,),
    ("series lanes/1", "torus"): (13118,),
    ("series lanes/1", "weighted"): (7844,),
    ("series batches/1", "wide torus"): (245668,),
    ("series sums/1", "wide torus"): (244903,),
    ("series sums/2", "wide torus"): (244903,),
    ("series plain/1", "extreme"): (796,),
    ("series plain/2", "extreme"): (1084,),
}


def fingerprints():
    models = {
        "cycle": rough(hpcoop.cycle(30), 0.05),
        "torus": rough(hpcoop.torus(8, 8), 0.05),
        "weighted": rough(weighted_graph(40, 1), 0.05),
        "extreme": hpcoop.Model("torus:3x3", b=2.5, c=0, w=1 - 1e-7),
    }
    found = defaultdict(tuple)
    for name, model in models.items():
        choices = {"engine": "plain"} if name == "extreme" else {}
        task = FixationTask(model, FixationRequest("martingale", 2e4), 1, choices)
        runs = task.estimate(complete(task))
        numbers = runs.fixations, round(runs.rho, 10), round(runs.absorption_time, 5)
        found[task.stream.split()[0], name] += numbers
        levels = hpcoop.time_series(model, 3000, 100, 0.5, 3, seed=1).level
        task = SeriesTask(model, SeriesRequest(3000, 100, 0.5, 3), 1)
        found[f"series {task.stream.split()[0]}", name] += (round(levels.sum() * model.graph.size),)
    task = FixationTask(rough(hpcoop.cycle(30), 0.01), FixationRequest("count", 2e4), 1)
    runs = task.estimate(complete(task))
    found[task.stream.split()[0], "leaps"] = runs.fixations, round(runs.absorption_time, 5)
    model, request = segregated("torus:40x40", 0.01), SeriesRequest(20_000, 100, 0.5, 3)
    for engine in ("batches", "sums"):
        task = SeriesTask(model, request, 1, {"engine": engine})
        counted = task.result(complete(task)).level.sum() * model.graph.size
        found[f"series {task.stream.split()[0]}", "wide torus"] += (round(counted),)
    model, request = segregated("grid:40x40", 0.05), FixationRequest("martingale", 5e3, target=100)
    task = FixationTask(model, request, 1, {"engine": "events"})
    runs = task.estimate(complete(task))
    numbers = runs.fixations, round(runs.rho, 7), round(runs.absorption_time, 2)
    return dict(found) | {(task.stream.split()[0], "grid"): numbers}


def test_streams_change_only_with_an_engines_version():
    found = fingerprints()
    assert found == {key: FINGERPRINTS.get(key, "a new version: add it") for key in found}
    newest = {}
    for stream, _ in FINGERPRINTS:
        engine, version = stream.split("/")
        newest[engine] = max(int(version), newest.get(engine, 0))
    assert {stream for stream, _ in found} == {f"{name}/{at}" for name, at in newest.items()}


@pytest.mark.skipif(platform.machine() != "x86_64", reason="names an x86 processor")
@pytest.mark.slow
def test_a_processor_without_avx_gives_the_same_numbers(tmp_path):
    old = {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(tmp_path)}
    script = "import test_kernels; print(test_kernels.fingerprints())"
    printed = subprocess.check_output(
        [sys.executable, "-c", script], cwd=Path(__file__).parent, env=os.environ | old, text=True
    )
    assert printed.strip() == str(fingerprints())
