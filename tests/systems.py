"""Small systems with exact answers, for the statistical tests and the long verification."""

import itertools
import json
from pathlib import Path

import numpy as np

import hpcoop
from hpcoop import games, landscapes
from hpcoop.model.parameters import RULES
from hpcoop.theory.full_chain import transition_matrix

REFERENCE = json.loads(Path(__file__).with_name("reference_values.json").read_text())


def reference_model(graph, entry):
    graph = hpcoop.as_graph(graph)
    kind, _, width = entry["landscape"].partition(", width ")
    values = getattr(landscapes, kind)(graph, *([int(width)] if width else []))
    return hpcoop.Model(graph, values, entry["b"], entry["sigma"], entry["c"], entry["w"])


def weighted_graph(sites, seed, spread=1.0):
    """A random tree with as many links again, and log-normal weights of mean about 1."""
    generator = np.random.default_rng(seed)
    links = np.zeros((sites, sites))
    for site in range(1, sites):
        links[site, generator.integers(site, size=2)] = generator.lognormal(-spread, spread, 2)
    return hpcoop.as_graph(links + links.T)


def star(sites):
    links = np.zeros((sites, sites))
    links[0, 1:] = 1
    return hpcoop.as_graph(links + links.T)


def complete(sites):
    return hpcoop.as_graph(1 - np.eye(sites))


def rough(graph, w, b=2.5, seed=0):
    """A model on a landscape with no symmetry, where a mixed-up site or direction shows."""
    values = np.random.default_rng(seed).uniform(-1, 1, graph.size)
    return hpcoop.Model(graph, values, b=b, sigma=b, w=w)


GAMES = {
    "donation": "donation",
    "ff": "ff",
    "pf": "pf",
    # Against a cooperator, a cooperator gains and a defector loses.
    "matrix": games.Matrix([[2, -0.4], [0, 1]], [[0.3, 0], [0.1, -0.2]], [[0.3, -0.1], [0.4, 0]]),
    "constant": games.Constant(1.4, resident_sigma=-0.5),
}
KINDS_OF_FITNESS = list(itertools.product(("accumulated", "averaged"), ("linear", "exponential")))
COMBINATIONS = [
    (rule, game, *kind)
    for rule, game in itertools.product(RULES, GAMES)
    for kind in KINDS_OF_FITNESS[: 1 if game == "constant" else None]
]


def combination(graph, rule, game, payoffs, fitness, w=0.2):
    """One of ``COMBINATIONS`` at strong selection, on a landscape with no symmetry."""
    return rough(graph, 0).replace(
        game=GAMES[game], rule=rule, payoffs=payoffs, fitness=fitness, b=1.5, sigma=1, c=0.3, w=w
    )


def segregated(graph, w, b=2.5):
    graph = hpcoop.as_graph(graph)
    return hpcoop.Model(graph, landscapes.segregated(graph), b=b, sigma=b, w=w)


def exact_counts(model, cooperators, times, mutation=0.0):
    """The distribution of the number of cooperators at each time, from the full chain."""
    sites, steps = model.graph.size, transition_matrix(model, mutation).T.tocsr()
    counts = np.array([state.bit_count() for state in range(2**sites)])
    chances = (counts == cooperators) / np.count_nonzero(counts == cooperators)
    found = []
    for gap in np.diff(times, prepend=0):
        for _ in range(gap):
            chances = steps @ chances
        found.append(np.bincount(counts, chances))
    return np.array(found)
