"""Small systems with exact answers, for the statistical tests and the long verification."""

import json
from pathlib import Path

import numpy as np

import hpcoop
from hpcoop import landscapes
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


def segregated(graph, w, b=2.5):
    graph = hpcoop.as_graph(graph)
    return hpcoop.Model(graph, landscapes.segregated(graph), b=b, sigma=b, w=w)


def exact_counts(model, cooperators, times):
    """The distribution of the number of cooperators at each time, from the full chain."""
    sites, steps = model.graph.size, transition_matrix(model).T.tocsr()
    counts = np.array([state.bit_count() for state in range(2**sites)])
    chances = (counts == cooperators) / np.count_nonzero(counts == cooperators)
    found = []
    for gap in np.diff(times, prepend=0):
        for _ in range(gap):
            chances = steps @ chances
        found.append(np.bincount(counts, chances))
    return np.array(found)
