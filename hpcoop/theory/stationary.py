"""The exact mean level of cooperation under mutation, from the chain of all 2^N states.

The chain returns to any one state again and again. The mean level is the level summed over the
steps of such an excursion, divided by their number, and both are mean times to absorption.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hpcoop.model import Model
from hpcoop.theory import full_chain
from hpcoop.theory.absorption import AccuracyError

Floats = NDArray[np.float64]
_SWEEPS = 30


def level(model: Model, mutation: float) -> float:
    """The long-run share of cooperators, to about 1e-9."""
    size, flips = model.graph.size, full_chain.flip_table(model, 1, mutation)
    levels = full_chain.mutant_counts(size) / size
    summed, steps = full_chain.by_best_method(
        size,
        lambda: _by_elimination(flips, levels),
        lambda: _by_iteration(flips, levels),
        'a larger mutation, or method="count"',
    )
    if not math.isfinite(summed + steps):
        raise AccuracyError(
            "some states of this model are too rare for floating point: use a larger mutation, "
            'a smaller w, or method="count"'
        )
    return summed / steps


def _by_elimination(flips: Floats, levels: Floats) -> tuple[float, float]:
    """Excursions from the state of all defectors."""
    states, size = flips.shape
    leaving = sparse.csr_array((flips[0], 1 << np.arange(size), [0, size]), (1, states))
    summed, steps = (
        float(full_chain.by_elimination(flips, leaving, size + 1, worth).steps[0])
        for worth in (levels, None)
    )
    return summed, 1 + steps


def _by_iteration(flips: Floats, levels: Floats) -> tuple[float, float]:
    """Excursions from a common state, since iteration cannot resolve very long ones."""
    from hpcoop.theory import multigrid

    home = _common_state(flips)
    exits = 1.0 * (np.arange(len(flips)) == home)
    chain = multigrid.Operator(flips * (1 - exits[:, None]), exits)
    neighbours = home ^ (1 << np.arange(flips.shape[1]))

    def excursion(worth: Floats) -> float:
        onward = multigrid.solve(chain, worth * (1 - exits), lambda _: full_chain.TOLERANCE)
        return float(worth[home] + (flips[home] * onward[neighbours]).sum())

    return excursion(levels), excursion(np.ones_like(levels))


def _common_state(flips: Floats) -> int:
    """A state in which the chain spends much of its time, by a few steps towards its balance."""
    states, leaving = np.arange(len(flips)), flips.sum(axis=1)
    departures = np.ones(len(flips))
    for _ in range(_SWEEPS):
        stay = departures / leaving
        for site in range(flips.shape[1]):
            departures += (stay * flips[:, site])[states ^ (1 << site)]
    return int(np.argmax(departures / leaving))
