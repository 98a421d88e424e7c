"""The ways out of a metastable state, and how far a walker has come along one of them.

A *destination* is the number of another state, or ``ALL_DEFECT`` or ``ALL_COOPERATE``. As indices,
those two follow the states. A walker has reached a state when it has made that state's mean change,
summed over the sites in which the two differ. If the state fills some of several equal patches, the
walker must have done so too: two that are half filled are not one that is full.

A site adds to the progress in proportion to the hold that the retreating type has on it. Walkers of
equal progress are then about equally likely to arrive. If all sites counted alike, only those that
gave up the weakest sites first would be copied, and the flux by every other path would be missed.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph

from hpcoop.engines.walkers import WalkerEngine
from hpcoop.tasks.lifetime.ensemble import Floats, Ints
from hpcoop.tasks.lifetime.states import State

ALL_DEFECT, ALL_COOPERATE = -2, -1
_ON_THE_WAY = 0.9  # of the change to one state, which a farther one includes if it lies behind it
_DIFFERS = 0.25  # of the largest difference at any site
_UNEVEN = 0.25  # by how much a site's share of cooperation differs from that of its like
# Sites count 2^_BITS inside the target, and less with each hop outside. Whole numbers add exactly.
_BITS, _BITS_PER_HOP = 36, 1.5


def neighbours(states: list[State], home: int) -> list[int]:
    """The destinations that can be reached from the ``home`` state without passing another."""
    if len(states) == 1:
        return [ALL_DEFECT, ALL_COOPERATE]
    changes = _changes(states, home)
    found: list[int] = []
    for place in np.square(changes).sum(axis=1).argsort(kind="stable").tolist():
        passed = changes[found]
        is_behind = passed @ changes[place] >= _ON_THE_WAY * np.square(passed).sum(axis=1)
        if place != home and not is_behind.any():
            found.append(place)
    return [place if place < len(states) else place - len(changes) for place in found]


def _changes(states: list[State], home: int) -> Floats:
    """How each site differs from ``home``, indexed [destination, site]."""
    own = states[home].shares
    return np.stack([*(each.shares for each in states), 0 * own, 0 * own + 1]) - own


class Route:
    """The way from one state to a destination.

    Parameters
    ----------
    engine : WalkerEngine
    states : list of State
        If there are none, progress is the number of cooperators.
    home, destination : int
    """

    def __init__(
        self, engine: WalkerEngine, states: list[State], home: int, destination: int
    ) -> None:
        self.home, self.destination, self.places = home, destination, max(len(states), 1) + 2
        self._sites, self._sums = engine.model.graph.size, None
        if not states:
            return
        self._others = np.array([each for each in neighbours(states, home) if each >= 0], int)
        changes = _changes(states, home)[self._others]
        signs = np.sign(changes) * (abs(changes) > _DIFFERS * abs(changes).max(1, keepdims=True))
        arrived = changes + states[home].shares
        self._limits = np.floor((signs * arrived).sum(axis=1, keepdims=True))
        self._fills = [
            (row, has_filled)
            for row, other in enumerate(self._others)
            if (has_filled := _filling(engine, states[other], signs[row]))
        ]
        if destination >= 0:
            lacking = states[destination].shares - states[home].pattern
            worth = _nearness(engine, signs[self._others == destination][0], lacking)
            self._unit = 2.0**_BITS
        else:
            worth = -engine.holds[1] if destination == ALL_DEFECT else engine.holds[0]
            self._unit = float(abs(worth).mean())
        self._start = worth[worth < 0].sum()
        self._sums = engine.sums_over_cooperators(np.vstack([signs, worth]))

    def locate(self, walkers: NDArray[Any], counts: Ints) -> tuple[NDArray[Any], Ints]:
        """How far each of the ``walkers`` has come, in sites of average worth, and where it is.

        ``counts`` are their numbers of cooperators. The places are not negative.
        """
        progress: NDArray[Any] = counts
        places = np.full(counts.size, self.home)
        if self._sums is not None:
            sums = self._sums(walkers)
            progress = (sums[-1] - self._start) / self._unit
            if self._others.size:
                beyond = sums[:-1] - self._limits
                for row, has_filled in self._fills:
                    if (near := np.flatnonzero(beyond[row] >= 0)).size:
                        beyond[row, near[~has_filled(walkers.take(near, axis=1))]] = -1
                places = np.where(beyond.max(0) >= 0, self._others[beyond.argmax(0)], places)
        places[counts == 0] = self.places + ALL_DEFECT
        places[counts == self._sites] = self.places + ALL_COOPERATE
        return progress, places


def _filling(
    engine: WalkerEngine, state: State, signs: Floats
) -> Callable[[NDArray[Any]], Any] | None:
    """A test of whether walkers fill the changing patches as the ``state`` does, in any order.

    There is none if the state treats all like sites alike.
    """
    sites = np.flatnonzero(signs)
    if np.abs(state.pattern - state.shares)[sites].max() < _UNEVEN:
        return None
    links = engine.model.graph.adjacency[sites][:, sites]
    count, labels = csgraph.connected_components(links, directed=False)
    patches = np.zeros((count, signs.size))
    patches[labels, sites] = signs[sites]
    sums, sizes = engine.sums_over_cooperators(patches), np.bincount(labels)[:, None]
    limits = np.sort(np.rint(patches @ state.pattern[:, None]) / sizes, axis=0)
    return lambda walkers: (np.sort(sums(walkers) / sizes, axis=0) >= limits).all(axis=0)


def _nearness(engine: WalkerEngine, signs: Floats, lacking: Floats) -> Floats:
    """What a cooperator at each site adds to the progress, if the sites must change by ``signs``.

    The target is those of them that are ``lacking`` most, as some like sites may be right already.
    Sites near it count too, so that a few who cross hostile land to reach it are noticed.
    """
    nearness = np.zeros(signs.size)
    for sign, holds in zip((1, -1), engine.holds, strict=True):
        if (room := sign * lacking * (signs == sign)).max() > 0:
            target = np.flatnonzero(room >= room.max() / 2)
            links = engine.model.graph.adjacency
            hops = csgraph.dijkstra(links, indices=target, unweighted=True, min_only=True)
            fading = min(_BITS_PER_HOP, _BITS / max(hops.max(), 1))
            shares = np.where(hops > 0, holds[target].min(), holds) / holds[target].mean()
            nearness += sign * np.rint(shares * 2 ** (_BITS - fading * hops))
    return nearness
