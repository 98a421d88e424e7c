"""Small result files for the tests of the analysis, made by the real sweep."""

import subprocess
import sys

import hpcoop

AWKWARD = ['<b id="mine">A & B</b>', r"$5 or $\oops{", "_first", "森の土"]

CYCLE = """
seed = 1
graph = "cycle:20"
[game]
c = 0.125
w = 0.01
b_over_c = [1, 2, 3, 4, 20]
sigma_rel = [0.5, 1]
[[landscape]]
kind = "segregated"
[[landscape]]
kind = "checkerboard"
[[landscape]]
kind = "random"
count = 6
[fixation]
method = "martingale"
runs = 2e4
"""

NAMED = """
seed = 2
graph = "torus:4x6"
[game]
c = 0.125
w = 0.1
b_over_c = 20
sigma_rel = 1
[fixation]
method = "martingale"
runs = 2e3
[series]
steps = 500
trajectories = 40
initial = 0.3
samples = 11
snapshots = 3
""" + "".join(f"[[landscape]]\nkind = 'random'\nname = '{name}'\n" for name in AWKWARD)

SERIES = """
seed = 3
graph = "cycle:200"
[game]
c = 0.125
w = 0.3
b_over_c = [1, 20]
sigma_rel = [0, 1]
[[landscape]]
kind = "segregated"
[series]
steps = 1e6
trajectories = 30
initial = 0.1
samples = 21
snapshots = 21
"""

NEUTRAL = """
seed = 1
graph = "torus:3x4"
game = {w = 0, b_over_c = {from = 1, to = 20, count = 20}}
landscape = [{kind = "random", count = 10}]
fixation = {method = "count", runs = 1e4}
"""

_made = {}


def swept(tmp_path_factory, job):
    """The loaded result of a job, computed once in a run of the tests."""
    if job not in _made:
        folder = tmp_path_factory.mktemp("analysis")
        (folder / "job.toml").write_text(job, encoding="utf-8")
        command = [sys.executable, "-m", "hpcoop.sweep", "job.toml", "-o", "out.h5"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        _made[job] = hpcoop.load(folder / "out.h5")
    return _made[job]
