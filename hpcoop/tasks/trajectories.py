"""A block of trajectories under way, which can be saved and taken up again at any moment."""

import time
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcoop.engines.base import Key, SeriesEngine
from hpcoop.tasks.work import Arrays
from hpcoop.threads import Stop

BLOCK_SECONDS = 3e-4  # rough CPU time to start and end a block


class SeriesRun:
    """It runs the ``packs`` of these numbers in turn, and counts cooperators at the ``times``."""

    def __init__(
        self,
        engine: SeriesEngine,
        key: Key,
        packs: range,
        cooperators: int,
        times: NDArray[np.int64],
        snapshot_samples: NDArray[np.int64],
        checkpoint: Arrays | None,
    ) -> None:
        self._times, self._width, self._packs = times, engine.pack_width, len(packs)
        self._start_pack = lambda number: engine.start_pack(key, packs[number], cooperators)
        self._snapshot_samples = snapshot_samples
        trajectories = self._packs * self._width
        self._arrays: dict[str, NDArray[Any]] = {
            "counts": np.zeros((trajectories, times.size), np.int32),
            "absorbed_at": np.full(trajectories, -1, np.int64),
            "snapshots": np.zeros((snapshot_samples.size, engine.model.graph.size), np.uint8),
            "cursor": np.zeros(2, np.int64),  # the pack under way, and its samples so far
        }
        if checkpoint is not None:
            for name, array in self._arrays.items():
                array[...] = checkpoint[name]
        self._pack = self._start_pack(min(int(self._arrays["cursor"][0]), self._packs - 1))
        if checkpoint is not None:
            for name, array in self._pack.arrays.items():
                array[...] = checkpoint[f"pack_{name}"]

    @property
    def progress(self) -> float:
        number, filled = self._arrays["cursor"]
        return float(number + self._times[max(filled - 1, 0)] / self._times[-1]) / self._packs

    def advance(self, stop: Stop, seconds: float) -> bool:
        """Work for about that long, or until stopped. Return whether the block is finished."""
        deadline = time.monotonic() + seconds
        while self._arrays["cursor"][0] < self._packs and not stop.is_set():
            self._work()
            if time.monotonic() >= deadline:
                break
        return bool(self._arrays["cursor"][0] == self._packs)

    def checkpoint(self) -> Arrays:
        pack = {f"pack_{name}": array for name, array in self._pack.arrays.items()}
        return {name: array.copy() for name, array in (self._arrays | pack).items()}

    def result(self) -> Arrays:
        return {name: self._arrays[name] for name in ("counts", "absorbed_at", "snapshots")}

    def _work(self) -> None:
        number, filled = self._arrays["cursor"].tolist()
        members = slice(number * self._width, (number + 1) * self._width)
        snapshot = int(np.searchsorted(self._snapshot_samples, filled))
        watched = number == 0 and snapshot < self._snapshot_samples.size
        pause = self._snapshot_samples[snapshot] + 1 if watched else self._times.size
        filled = self._pack.fill(self._times[:pause], self._arrays["counts"][members])
        if watched and filled == pause:
            self._arrays["snapshots"][snapshot] = self._pack.first_state()
        if filled == self._times.size:
            self._arrays["absorbed_at"][members] = self._pack.absorbed_at
            rest = (self._arrays[name][members.stop :] for name in ("counts", "absorbed_at"))
            number, filled = number + 1 + self._pack.run_following(self._times, *rest), 0
            if number < self._packs:
                self._pack = self._start_pack(number)
        self._arrays["cursor"][:] = number, filled
