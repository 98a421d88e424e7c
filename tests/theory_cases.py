"""Reference values and small graphs that the tests of the theory share."""

import json
from pathlib import Path

import numpy as np

from hpcoop import as_graph, landscapes

REFERENCE = json.loads((Path(__file__).parent / "reference_values.json").read_text())


def named_landscape(graph, name):
    kind, _, width = name.partition(", width ")
    return getattr(landscapes, kind)(graph, *([int(width)] if width else []))


def game(entry):
    return {name: entry[name] for name in ("b", "sigma", "c", "w")}


def irregular_graph(size, seed, decades=1.0, extra=0.2):
    """A random tree and some more links, with weights spread over that many powers of ten."""
    random = np.random.default_rng(seed)
    links = np.tril(random.random((size, size)) < extra, -1)
    links[np.arange(1, size), random.integers(np.arange(1, size))] = True
    weights = links * 10 ** random.uniform(-decades, 0, links.shape)
    return as_graph(weights + weights.T)


def path_graph(weights):
    return as_graph(np.diag(weights, 1) + np.diag(weights, -1))


def rough_landscape(size, seed=0):
    return np.random.default_rng(seed).uniform(-1, 1, size)
