"""A model as the tables that ``kernels.lane_sums`` reads."""

import numpy as np

from hpcoop.engines.lane_ladders import lane_scores
from hpcoop.kernels.lane_sums import Claims
from hpcoop.model import Model
from hpcoop.model.fitness import by_link, by_site, score_range
from hpcoop.model.parameters import IMITATION, PAIRWISE


def build_claims(model: Model) -> Claims:
    """The weights of each site's rivals, and what each site does to its neighbours' fitness.

    Parameters
    ----------
    model : Model
        Any game, under death-birth, imitation or pairwise comparison.
    """
    graph, links = model.graph, model.graph.adjacency
    alone, gain, exponential = lane_scores(model)
    if not exponential:
        # Adding and subtracting this leaves multiples of a unit in which no sum is rounded, so
        # errors cannot build up however often a neighbour changes.
        large = 4 * score_range(graph, alone, gain)[1].max(axis=0)
        alone, gain = (alone + large) - large, gain + by_link(graph, large) - by_link(graph, large)
    effect = np.exp if exponential else np.asarray
    reverse = np.argsort(links.indices, kind="stable")  # as links are in order, and symmetric
    rivals = graph.degrees + (model.rule == IMITATION)
    return Claims(
        pairwise=model.rule == PAIRWISE,
        exponential=exponential,
        first_link=links.indptr.astype(np.uint32),
        neighbour=links.indices.astype(np.uint32),
        share=links.data / by_link(graph, rivals),
        own_share=1 / rivals if model.rule == IMITATION else np.empty(0),
        alone=effect(alone[0]),
        own_effect=effect(alone[1] - alone[0]),
        synergy=effect(np.diff(gain, axis=0).ravel()),
        gift=effect(np.array(gain.T[reverse], order="C")),
        gives=by_site(graph, np.abs(gain[:, reverse]).sum(axis=0)) > 0,
    )
