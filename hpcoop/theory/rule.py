"""The update rule, as the exact chains see it.

Site i dies with chance 1/N, and changes strategy if a neighbour of the other strategy fills it:

    chance of a flip at i = (1/N) sum_{j: s_j != s_i} A_ij F_j / sum_j A_ij F_j.

Both chains, and the response kernel of a cycle, take the rule from here alone.
"""

from fractions import Fraction
from functools import cache

import numpy as np
from numpy.typing import NDArray

from hpcoop.model import Model
from hpcoop.theory.absorption import AccuracyError


def flip_chances(model: Model, cooperates: NDArray[np.bool_]) -> NDArray[np.float64]:
    """The chance that one step flips each site. Rows are sites and columns are states."""
    against, everyone = contests(model, cooperates)
    return against / everyone / model.graph.size


@np.errstate(over="ignore", invalid="ignore")
def contests(
    model: Model, cooperates: NDArray[np.bool_]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The sums of A_ij F_j over neighbours of the other strategy, and over all neighbours."""
    links = model.graph.adjacency
    received = links @ (model.benefits[:, None] * cooperates)
    alone = np.where(cooperates, _lone_cooperator_fitness(model)[:, None], 1 - model.w)
    fitness = alone + model.w * received
    # Each side is summed apart, since 1 - p would lose a small chance.
    for_cooperation = links @ (fitness * cooperates)
    for_defection = links @ (fitness * ~cooperates)
    everyone = for_cooperation + for_defection
    if not 1e-290 < everyone.min() <= everyone.max() < 1e290:
        raise AccuracyError(
            "weights times fitness overflow or underflow in floating point: "
            "scale b and the graph's weights nearer to 1, or use a smaller w"
        )
    return np.where(cooperates, for_defection, for_cooperation), everyone


def _lone_cooperator_fitness(model: Model) -> NDArray[np.float64]:
    """1 - w - w c k_i, in exact arithmetic: near the largest w its terms all but cancel."""

    @cache
    def fitness(*weights: float) -> float:
        cost = Fraction(model.c) * sum(map(Fraction, weights))
        return max(0.0, float(1 - Fraction(model.w) * (1 + cost)))

    weights, starts = model.graph.adjacency.data.tolist(), model.graph.adjacency.indptr.tolist()
    return np.array([fitness(*weights[starts[i] : starts[i + 1]]) for i in range(len(starts) - 1)])
