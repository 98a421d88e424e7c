"""The tables of ``front`` that take a pass over all links."""

import math

import numpy as np

from hpcoop.kernels.front import Edges, Floats, Network, claims_to, fitness, has_claims, thinning_at
from hpcoop.kernels.jit import kernel
from hpcoop.kernels.plain import BIRTH_DEATH, PAIRWISE

_ROUNDING = 1e-12  # of a sum of claims, all of which is left when one of them is taken away


@kernel
def pair_links(
    network: Network, gain: Floats, score: Floats, edges: Edges, extremes: Floats
) -> None:
    """Fill in the edges but for their classes, and each site's lowest and highest score.

    ``gain[type, link]`` is what a mutant neighbour adds to a score, and ``score`` holds
    those among residents. Both are rounded in their last place, so that all their sums are exact.
    """
    reverse, count = network.first_link.copy(), 0
    for site in range(score.shape[0]):
        links = range(network.first_link[site], network.first_link[site + 1])
        low, high = math.inf, -math.inf
        for held in range(2):
            row, least, most = min(held, gain.shape[0] - 1), score[site, held], score[site, held]
            for link in links:
                least += min(0.0, gain[row, link])
                most += max(0.0, gain[row, link])
            low, high = min(low, least), max(high, most)
        extremes[site, 0], extremes[site, 1] = low, high
        # Adding and subtracting this leaves a multiple of a unit in which no sum is rounded.
        large = 8 * max(abs(low), abs(high))
        for held in range(2):
            score[site, held] = (score[site, held] + large) - large
        for link in links:
            other = network.neighbour[link]
            back = reverse[other]  # the neighbours of each site are in order
            reverse[other] += 1
            for row in range(gain.shape[0]):
                edges.gift[back, row] = (gain[row, link] + large) - large
            if site < other:
                edges.of_link[link] = edges.of_link[back] = count
                edges.ends[count, 0], edges.ends[count, 1] = site, other
                edges.weight[count] = network.weight[link]
                count += 1


@kernel
def bound_rates(network: Network, edges: Edges, extremes: Floats) -> Floats:
    """For each end and each edge, a bound on the rate at which ``proposed_event`` flips it."""
    bounds = np.empty((2, edges.weight.size))
    for site in range(extremes.shape[0]):
        links = range(network.first_link[site], network.first_link[site + 1])
        reference, claims = -math.inf, 0.0
        if has_claims(network):
            for link in links:
                reference = max(reference, extremes[network.neighbour[link], 0])
            claims = claims_to(network, extremes, site, reference)
        for link in links:
            parent, weight = network.neighbour[link], network.weight[link]
            high = extremes[parent, 1]
            if network.rule == BIRTH_DEATH:
                bound = weight * fitness(network, high, edges.top_score) / network.degree[parent]
            elif network.rule == PAIRWISE:
                odds = fitness(network, extremes[site, 0], high) / fitness(network, high, high)
                bound = weight / (network.degree[site] * (1 + odds))
            else:
                own = weight * fitness(network, high, reference)
                rivals = claims - weight * fitness(network, extremes[parent, 0], reference)
                bound = own / (own + max(0.0, rivals - _ROUNDING * claims))
                bound = thinning_at(network, site) * (bound if bound < 1 else 1.0)
            bounds[np.int64(site > parent), edges.of_link[link]] = bound
    return bounds
