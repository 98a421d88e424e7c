"""Runs a page of the manual from top to bottom, as its reader would."""

import doctest
import math
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
_BLOCK = re.compile(r"(?ms)^```(\w+)\n(.*?)^```")
_ESTIMATE = re.compile(r"(\d[\d.e-]*) \+- (\d[\d.e-]*\d)")
_COUNT = re.compile(r"\d{1,3}(,\d{3})+(?= runs|$)", re.MULTILINE)
_FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def agree(shown, found):
    """Whether two (value, error) pairs could come from the same request with other seeds."""
    (value, error), (other, other_error) = (map(float, each) for each in (shown, found))
    return abs(value - other) <= 5 * math.hypot(error, other_error) and other_error <= 5 * error


class Checker(doctest.OutputChecker):
    """Text must match. Estimates need only agree, and counts of runs may differ."""

    def check_output(self, want, got, optionflags=_FLAGS):
        shown, found = _ESTIMATE.findall(want), _ESTIMATE.findall(got)
        if shown and not (len(shown) == len(found) and all(map(agree, shown, found))):
            return False
        want, got = (_COUNT.sub("N", _ESTIMATE.sub("X", text)) for text in (want, got))
        want = re.sub(r"\s*^\.\.\.$\s*", "...", want, flags=re.MULTILINE)  # may stand for no line
        return super().check_output(want, got, optionflags)


def follow(page, slurm_python=None):
    """Do what a page says in the current folder, and return the commands that were run.

    Python examples and ``console`` blocks are run, and their output is compared. A ``toml`` block
    that starts with a file's name is saved, and a ``diff`` block edits that file. A block that
    calls ``sbatch`` is run only if ``slurm_python`` names the Python for the cluster's nodes.
    """
    for folder in ("examples", "slurm"):
        shutil.copytree(ROOT / folder, folder)
    names, job, commands = {}, None, []
    for language, block in _BLOCK.findall(page.read_text(encoding="utf-8")):
        if block.startswith(">>>"):
            _run_python(block, names, page)
        elif language == "toml" and (title := re.match(r"# (\w+\.toml)\n", block)):
            (job := Path(title[1])).write_text(block)
        elif language == "diff":
            for old, new in re.findall(r"(?m)^-(.*)\n\+(.*)", block):
                assert old in job.read_text()
                job.write_text(job.read_text().replace(old, new))
        elif language == "console" and (slurm_python or "$ sbatch" not in block):
            for command, shown in re.findall(r"(?m)^\$ (.*)\n((?:[^$].*\n)*)", block):
                _run_command(command, shown, slurm_python)
                commands.append(command)
    return commands


def _run_python(block, names, page):
    test = doctest.DocTestParser().get_doctest(block, names, page.name, str(page), 0)
    failed, tried = doctest.DocTestRunner(Checker(), False, _FLAGS).run(test, clear_globs=False)
    assert tried > failed == 0
    names |= test.globs


def _run_command(command, shown, slurm_python):
    words, env = shlex.split(command), dict(os.environ)
    if words[0] == "hpcoop":
        words[:1] = sys.executable, "-m", "hpcoop"
    else:
        env["PATH"] = f"{slurm_python.parent}{os.pathsep}{env['PATH']}"
    done = subprocess.run(
        words, env=env, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, timeout=900
    )
    assert done.returncode == 0, done.stdout
    assert not shown or Checker().check_output(shown, done.stdout), f"{command}\n{done.stdout}"
