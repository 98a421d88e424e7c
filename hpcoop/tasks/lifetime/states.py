"""Tell metastable states apart, by where the types are and not only by how many there are.

Sites are *alike* if the graph and the landscape look the same from them, as in equal stripes.
Patterns that differ only by an exchange of such sites behave alike, so they count as one state.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import distance

from hpcoop.model import Model
from hpcoop.tasks.lifetime.ensemble import Floats, Ints

LOOKS = 16  # at the sites, in each half of a window
_STARTS = 32  # the most walkers that are kept for ensembles to start from
# The squared change of a walker's mean level between the halves of a window, over its variance, is
# 1.5 for a random walk, and 8 relaxation times over the window for one that has settled.
_SETTLED, _STRAYING = 0.4, 1.0
# Differences in the share of time for which a site cooperates: between two states, and between the
# halves of a walker that has changed its state.
_APART, _MOVED = 0.35, 0.5
_MOST_MOVED = 0.1  # of the walkers
_MOST_MEMORY = 0.02  # the covariance of a site's two halves, which is 1/4 if it never changes


@dataclass
class State:
    """A metastable state.

    Attributes
    ----------
    starts : array
        Some of its walkers.
    pattern : array
        The share of time for which each site of these walkers cooperates.
    shares : array
        The same, averaged over the sites that are alike.
    """

    starts: NDArray[Any]
    pattern: Floats
    shares: Floats


@dataclass
class Window:
    """What each walker did in the two halves of a window of time.

    Attributes
    ----------
    moments : array
        Its mean count of cooperators in each half, and the mean square, indexed [walker, column].
    counts : array
        Its count at the end.
    visits : array
        In how many of the ``LOOKS`` each site cooperated, indexed [walker, half, site].
    """

    moments: Floats
    counts: Ints
    visits: NDArray[np.uint8]


def settled_states(model: Model, window: Window, walkers: NDArray[Any]) -> list[State]:
    """The states of these ``walkers``, or none if they had not settled in the ``window``."""
    levels, is_typical = _levels(window)
    if levels.max() < 0:
        return []
    kinds, patterns = kinds_of_sites(model), window.visits.astype(np.float32) / LOOKS
    sizes = np.bincount(kinds)
    averaging = sparse.csr_array((1 / sizes[kinds], (np.arange(kinds.size), kinds)))
    shares = np.stack([half @ averaging for half in patterns.swapaxes(0, 1)], axis=1)
    labels = _split_by_place(shares, levels)
    if np.mean(labels[levels >= 0] < 0) > _MOST_MOVED or _memory(shares, labels) > _MOST_MEMORY:
        return []
    states = []
    for label in range(labels.max() + 1):
        members = np.flatnonzero(labels == label)
        mean = shares[members].mean(axis=(0, 1))[kinds]
        if labels.max() > 0:  # the way to another state depends on which of the like sites are held
            images = _split_by_place(patterns[members], np.zeros(members.size, int))
            members = members[images == np.bincount(images + 1)[1:].argmax()]
        typical = members[is_typical[members]]
        pattern = patterns[members].mean(axis=(0, 1), dtype=np.float64)
        states.append(State(some(walkers, typical if typical.size else members), pattern, mean))
    return states


def some(walkers: NDArray[Any], members: Ints) -> NDArray[Any]:
    """``walkers`` from all over these ``members``, in an order whose every start is spread too."""
    places = np.arange(min(_STARTS, members.size)) * (np.sqrt(5) - 1) / 2 + 0.5
    return walkers.take(members[(places % 1 * members.size).astype(int)], axis=1)


def kinds_of_sites(model: Model) -> Ints:
    """A number for each site of the ``model``, shared by like sites, by colour refinement."""
    links = model.graph.adjacency
    weights = sparse.csr_array((_hashed(links.data) | 1, links.indices, links.indptr), links.shape)
    colours, found, rounds = _hashed(model.landscape), 0, 1
    while (distinct := np.unique(colours)).size > found:
        found, rounds = distinct.size, 2 * rounds
        for _ in range(rounds):
            colours = _mixed(colours + weights @ colours)
    return distinct.searchsorted(colours)


def equal_patches(model: Model, state: State) -> int:
    """Into how many patches the like sites fall that this ``state`` fills in different ways."""
    kinds = kinds_of_sites(model)
    differs = np.isin(kinds, kinds[np.abs(state.pattern - state.shares) > _APART])
    links = model.graph.adjacency[differs][:, differs]
    return int(csgraph.connected_components(links, directed=False)[0]) if differs.any() else 0


def _hashed(values: Floats) -> NDArray[np.uint64]:
    # Single precision hides rounding errors, and adding zero turns -0 into 0.
    return _mixed((values.astype(np.float32) + 0).view(np.uint32).astype(np.uint64) + 1)


def _mixed(words: NDArray[np.uint64]) -> NDArray[np.uint64]:
    for _ in range(2):
        words = (words ^ words >> 31) * np.uint64(0x9E3779B97F4A7C15)
    return words


def _levels(window: Window) -> tuple[Ints, NDArray[np.bool_]]:
    """Number the walkers' levels, with -1 if unsettled, and say who ends near its own level."""
    early, late, squares = window.moments.T
    means = (early + late) / 2
    spreads = np.sqrt(np.maximum(squares - means**2, 0) + 0.05)
    changes = ((late - early) / spreads) ** 2
    levels, is_typical = np.full(means.size, -1), np.zeros(means.size, bool)
    if changes.mean() > _SETTLED:
        return levels, is_typical
    steady = np.flatnonzero(changes < _STRAYING)
    steady = steady[means[steady].argsort(kind="stable")]
    widths = np.maximum(spreads[steady[1:]], spreads[steady[:-1]])
    groups = np.split(steady, 1 + np.flatnonzero(np.diff(means[steady]) > 1.5 * widths))
    is_far = np.ones(means.size, bool)
    for level, members in enumerate(groups):
        # Several states may share a level, so each walker is held to its own mean.
        spread, counts = np.median(spreads[members]), window.counts
        levels[members] = level
        is_typical[members] = np.abs(counts - means)[members] <= 3 * spread
        is_far &= np.abs(counts[:, None] - means[members]).min(axis=1) > 5 * spread + 1
    return np.where(is_far.mean() <= 0.01, levels, -1), is_typical


def _split_by_place(patterns: NDArray[Any], groups: Ints) -> Ints:
    """Divide the ``groups`` where some site clearly differs. Walkers that have moved get -1."""
    changes, means = patterns[:, 1] - patterns[:, 0], patterns.mean(axis=1)
    noise = np.sqrt(np.mean(changes**2, axis=0))
    stays = (groups >= 0) & (np.abs(changes) < np.maximum(_MOVED, 4.5 * noise)).all(axis=1)
    scaled = means[stays] / np.maximum(_APART, 3 * noise)
    is_linked = groups[stays, None] == groups[stays]
    if scaled.size and (differs := np.ptp(scaled, axis=0) >= 1).any():
        is_linked &= distance.squareform(distance.pdist(scaled[:, differs], "chebyshev")) < 1
    labels = np.full(groups.size, -1)
    labels[stays] = csgraph.connected_components(is_linked, directed=False)[1]
    return labels


def _memory(patterns: Floats, labels: Ints) -> float:
    """How well a walker's first half foretells its second within a state, at the slowest site."""
    products = np.zeros(patterns.shape[2])
    for label in range(labels.max() + 1):
        members = patterns[labels == label]
        products += (members - members.mean(axis=0)).prod(axis=1).sum(axis=0)
    return float(products.max()) / np.count_nonzero(labels >= 0)
