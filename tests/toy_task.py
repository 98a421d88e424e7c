"""A kind of task that hpcoop does not have: the mean of a landscape, by sampling its sites.

It samples in two rounds, the second as large as the first one's scatter demands. With
``slowly`` its blocks are long, checkpointed and bulky.
"""

import dataclasses
import math
import time
from typing import ClassVar

import numpy as np

from hpcoop import checks
from hpcoop.tasks.kind import TaskKind
from hpcoop.tasks.protocol import Cost, Task
from hpcoop.tasks.work import as_blocks
from hpcoop.terminal import with_error

DRAWS = 8
PAUSE = 0.0  # seconds for each draw


@dataclasses.dataclass(frozen=True)
class Request:
    error: float = 0.1
    slowly: bool = False

    def __post_init__(self):
        checks.number("error", self.error, 1e-3, 1)


class Draws:
    def __init__(self, task, block, checkpoint):
        self._sites = np.random.default_rng([task.seed, block[0]]).integers(task.sites, size=DRAWS)
        self._visits = checkpoint["visits"].copy() if checkpoint else np.zeros(task.sites, np.int16)

    @property
    def progress(self):
        return self._visits.sum() / DRAWS

    def advance(self, stop, seconds):
        deadline = time.monotonic() + seconds
        while self.progress < 1 and not stop.is_set() and time.monotonic() < deadline:
            self._visits[self._sites[self._visits.sum()]] += 1
            time.sleep(PAUSE)
        return self.progress == 1

    def checkpoint(self):
        return {"visits": self._visits.copy()}

    result = checkpoint


class Sampling(Task):
    engine, method, stream = "dice", "sample", "dice/1"

    def __init__(self, model, request, seed):
        self.model, self.request, self.seed, self.sites = model, request, seed, model.graph.size
        self.checkpointed = self.bulky = request.slowly

    def _wanted(self, work):
        first = as_blocks([(index, DRAWS) for index in range(4)])
        if len(work.lacking(first)):
            return first
        scatter = self._means(work, first).std(ddof=1)
        count = 4 + math.ceil((scatter / self.request.error) ** 2)
        return as_blocks([(index, DRAWS) for index in range(count)])

    def _visits(self, work, blocks):
        rows = work.rows_of(blocks)
        return work["visits"][rows[rows >= 0]]

    def _means(self, work, blocks):
        return self._visits(work, blocks) @ self.model.benefits / DRAWS

    def missing(self, work):
        return work.lacking(self._wanted(work))

    def start(self, block, checkpoint=None):
        return Draws(self, block, checkpoint)

    def summary(self, work):
        wanted = self._wanted(work)
        means = self._means(work, wanted)
        return {
            "mean": means.mean(),
            "stderr": means.std() / math.sqrt(means.size),
            "remark": f"{means.size} blocks ✓",
            "site": np.arange(self.sites),
            "visits": self._visits(work, wanted).sum(axis=0),
        }

    def seconds(self, blocks):
        return blocks[:, 1] * (PAUSE + 1e-4)

    def cost(self):
        return Cost(30 * DRAWS * (PAUSE + 1e-4), 30, 60 * self.sites)


class Toy(TaskKind):
    request = Request
    adjustable = ("error",)
    columns: ClassVar = {"mean": math.nan, "stderr": math.nan, "remark": ""}
    array_columns: ClassVar = {"site": 0, "visits": 0}

    def task(self, model, options, seed, choices):
        return Sampling(model, Request(**options), seed)

    def title(self, row):
        return "Mean benefit"

    def cells(self, row):
        return {"mean": with_error(row["mean"], row["stderr"]), "": row["remark"]}


KIND = Toy()
