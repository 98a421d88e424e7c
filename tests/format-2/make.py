"""Write the files of format 2 in this folder:  python tests/format-2/make.py

Run it only before the format is released. Afterwards these files stand for those that users
have, and must never be made anew.

done.h5 is job.toml swept to its end. killed.h5 is the same, ended before its last write, so that
all its work is in the journal. checkpoint.h5 is ended half way through a long block. Each
NAME-TASK.csv is a table of the finished job.
"""

import shutil
import subprocess
import sys
from pathlib import Path

import hpcoop
from hpcoop.tasks import REGISTRY

HERE = Path(__file__).parent
BEFORE_THE_LAST_WRITE = """
from hpcoop.store import writer
write = writer.write_alone
def failing(draft, source, contents, *rest):
    contents.attributes["partial"] or os._exit(9)
    write(draft, source, contents, *rest)
writer.write_alone = failing
"""
HALF_WAY = """
from hpcoop.sweep import workers
from hpcoop.tasks.trajectories import SeriesRun
workers.CHECKPOINT_SECONDS, advance = 0, SeriesRun.advance
SeriesRun.advance = lambda run, end, _: advance(run, end, 0) if run.progress < 0.3 else os._exit(9)
"""


def sweep(job, name, ending=""):
    path, journal = HERE / f"{name}.h5", HERE / f"{name}.h5.journal"
    path.unlink(missing_ok=True)
    shutil.rmtree(journal, ignore_errors=True)
    program = f"import os\n{ending}\nfrom hpcoop.sweep.command import sweep\nsweep()"
    command = [sys.executable, "-c", program, job, "-o", path.name, "-q", "--threads", "1"]
    assert subprocess.run(command, cwd=HERE).returncode == (9 if ending else 0)
    for other in journal.glob("*"):
        if other.suffix not in (".journal", ".checkpoint"):
            other.unlink()
    return path


def write_tables(path, name):
    results = hpcoop.load(path)
    for task in REGISTRY:
        if len(table := getattr(results, task)):
            table.to_csv(HERE / f"{name}-{task}.csv", index=False)


if __name__ == "__main__":
    write_tables(sweep("job.toml", "done"), "done")
    sweep("job.toml", "killed", BEFORE_THE_LAST_WRITE)
    write_tables(sweep("checkpoint.toml", "checkpoint"), "checkpoint")
    sweep("checkpoint.toml", "checkpoint", HALF_WAY)
