"""The event-driven engine's tables, built once for a point and shared by its blocks and threads."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray

from hpcoop.engines.advantage import advantage_of, is_planar
from hpcoop.engines.front_tables import build_tables
from hpcoop.engines.guide import build_guide
from hpcoop.kernels.front import Front
from hpcoop.kernels.front_guide import Guide
from hpcoop.model import Model
from hpcoop.model.invasion import Invasion

_KEPT_MODELS, _KEPT_LINKS = 4, 10**7
_Name = tuple[int, bool, bytes]  # of an invasion


class Setup:
    """The tables of one model and type of mutant, and the potentials for its latest invasion."""

    def __init__(self, model: Model, mutant: int) -> None:
        self.model, self.tables = model, build_tables(model, mutant)
        self._guides: dict[_Name, Guide] = {}
        self._verdicts: dict[_Name, bool] = {}
        self._idle_fronts: list[Front] = []
        self._lock = threading.RLock()

    def guide(self, invasion: Invasion) -> Guide:
        name = _name_of(invasion)
        with self._lock:
            if name not in self._guides:
                self._guides.clear()
                self._verdicts.clear()
                advantage = advantage_of(self.model, invasion.mutant, invasion.target)
                self._guides[name] = build_guide(self.tables.network, advantage, invasion)
            return self._guides[name]

    def allows_roulette(self, invasion: Invasion, trial: Callable[[], bool | None]) -> bool:
        """The verdict of the ``trial``, which is made once. It gives None if it was stopped."""
        name = _name_of(invasion)
        with self._lock:
            if name not in self._verdicts and (verdict := trial()) is not None:
                self._verdicts[name] = verdict
            return self._verdicts.get(name, False)

    @contextmanager
    def borrowed_front(self) -> Iterator[Front]:
        """A population of residents, which must be left as it was found."""
        with self._lock:
            front = self._idle_fronts.pop() if self._idle_fronts else self.tables.new_front()
        yield front
        self._idle_fronts.append(front)


def _name_of(invasion: Invasion) -> _Name:
    listed = b"" if invasion.sites is None else invasion.sites.tobytes()
    return invasion.target, invasion.chances is None, listed


_setups: dict[tuple[str, int, bool], Setup] = {}  # the latest last
_setups_lock = threading.Lock()


def setup_of(model: Model, mutant: int) -> Setup:
    """Only the last few models keep their tables, since a sweep has thousands."""
    name = (model.digest, mutant, is_planar(model.graph))
    with _setups_lock:
        setup = _setups.pop(name, None)
        while _setups and (len(_setups) >= _KEPT_MODELS or _links_with(model) > _KEPT_LINKS):
            del _setups[next(iter(_setups))]
        _setups[name] = setup or Setup(model, mutant)
        return _setups[name]


def _links_with(model: Model) -> int:
    models = [model, *(setup.model for setup in _setups.values())]
    return sum(each.graph.adjacency.nnz for each in models)


def cumulative_chances(invasion: Invasion) -> NDArray[np.float64]:
    """What the kernel draws starting sites by; empty if all are as likely."""
    if invasion.chances is None:
        return np.empty(0)
    sums = np.cumsum(invasion.chances)
    return sums / sums[-1]
