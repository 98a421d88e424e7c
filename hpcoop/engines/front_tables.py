"""A model as the tables of the event-driven step in ``kernels.front``."""

from typing import Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcoop.kernels import front_edges
from hpcoop.kernels.front import Edges, Front, Network
from hpcoop.model import Model
from hpcoop.model.fitness import Scores, by_site, scores_of
from hpcoop.model.parameters import BIRTH_DEATH, RULES

Floats = NDArray[np.float64]
_CLASS_RATIO = 1.5  # between the bounds of one class of edges and the next
_MOST_CLASSES = 16
_EVEN_WITHIN = 1.1  # one bound serves both ends of each edge if it raises their sum no more
_PLAIN_ARRAY: Final = ("C", "W")  # Numba would compile again for any other layout


class FrontTables(NamedTuple):
    """What all populations of one model share."""

    network: Network
    edges: Edges
    resident_score: Floats
    resident_total: Floats

    def new_front(self) -> Front:
        """A population of residents alone."""
        count = self.edges.weight.size
        return Front(
            is_mutant=np.zeros(len(self.resident_score), np.uint8),
            mutant_neighbours=np.zeros(len(self.resident_score), np.uint8),
            score=self.resident_score.copy(),
            edges=np.zeros(count + 1, np.uint32),
            place=np.zeros(count, np.uint32),
            class_end=self.edges.class_start.copy(),
            total=self.resident_total.copy(),
        )


def mutant_scores(model: Model, mutant: int) -> Scores:
    """The model's scores, with the mutant in the cooperator's place.

    Parameters
    ----------
    model : Model
    mutant : int
        1 for a cooperator. In the result, ``gain`` has one row if both types gain alike.
    """
    alone, gain, exponential = scores_of(model)
    if gain.strides[0] == 0:
        gain = gain[:1]
    if not mutant:
        alone, gain = (alone + by_site(model.graph, gain))[::-1], -gain[::-1]
    return Scores(alone, gain, exponential)


def build_tables(model: Model, mutant: int) -> FrontTables:
    """The tables for one model and one type of mutant, which is 1 for a cooperator."""
    graph, links = model.graph, model.graph.adjacency
    assert links.has_sorted_indices
    alone, gain, exponential = mutant_scores(model, mutant)
    counts = np.diff(links.indptr)
    network = Network(
        rule=RULES.index(model.rule),
        exponential=exponential,
        weighted=bool((links.data != 1).any()),
        links_each=int(counts[0]) if counts.min() == counts.max() else 0,
        first_link=_unsigned(links.indptr),
        neighbour=_unsigned(links.indices),
        weight=np.require(links.data, requirements=_PLAIN_ARRAY),
        degree=np.require(graph.degrees, requirements=_PLAIN_ARRAY),
    )
    count = links.nnz // 2
    edges = Edges(
        of_link=np.empty(links.nnz, np.uint32),
        ends=np.empty((count, 2), np.uint32),
        weight=np.empty(count),
        gift=np.empty((links.nnz, len(gain))),
        class_of=np.zeros(count, np.uint8),
        class_bound=np.empty(0),
        class_start=np.empty(0, np.int64),
        are_even=False,
        top_score=0.0,
    )
    score, extremes = np.array(alone.T, order="C"), np.empty((graph.size, 2))
    front_edges.pair_links(
        network, np.require(gain, requirements=_PLAIN_ARRAY), score, edges, extremes
    )
    edges = edges._replace(top_score=float(extremes.max()))
    edges = _in_classes(edges, front_edges.bound_rates(network, edges, extremes))
    return FrontTables(network, edges, score, _resident_total(model, network, edges, score[:, 0]))


def _unsigned(indices: NDArray[np.integer]) -> NDArray[np.uint32]:
    """Numba checks signed indices for wrapping round, at every use."""
    return np.require(indices, np.int32, _PLAIN_ARRAY).view(np.uint32)


def _in_classes(edges: Edges, by_end: Floats) -> Edges:
    """Group the edges by their bounds. ``Front.edges`` leaves its first place unused."""
    bounds, even = by_end[0] + by_end[1], 2 * np.maximum(*by_end)
    if even.sum() <= _EVEN_WITHIN * bounds.sum():
        bounds, edges = even, edges._replace(are_even=True)
    top = float(bounds.max())
    if bounds.min() * _CLASS_RATIO > top:
        return edges._replace(class_bound=np.array([top]), class_start=np.ones(1, np.int64))
    np.maximum(bounds, top * _CLASS_RATIO ** (0.5 - _MOST_CLASSES), out=bounds)
    levels = (np.log(top / bounds) / np.log(_CLASS_RATIO)).astype(np.uint8)
    sizes = np.bincount(levels)
    used = np.flatnonzero(sizes)
    return edges._replace(
        class_of=(np.cumsum(sizes > 0) - 1).astype(np.uint8)[levels],
        class_bound=np.array([bounds.max(where=levels == level, initial=0) for level in used]),
        class_start=1 + np.cumsum(sizes[used]) - sizes[used],
    )


@np.errstate(over="ignore")
def _resident_total(model: Model, network: Network, edges: Edges, score: Floats) -> Floats:
    """``Front.total`` among residents alone."""
    total, reference, scale = float(score.size), float(score.max()), 1.0
    if model.rule == BIRTH_DEATH and network.exponential:
        total, scale = np.exp(score - reference).sum(), np.exp(edges.top_score - reference)
    elif model.rule == BIRTH_DEATH:
        total = score.sum()
    return np.array([total, total, reference, scale])
