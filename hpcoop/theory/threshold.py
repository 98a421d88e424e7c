"""The b/c above which weak selection favours a cooperator: rho > 1/N as w goes to 0.

To first order in w, rho - 1/N is proportional to b B - c C, with

    B = sum_jm (M G)_jm tau_jm,    C = sum_jl M_jl cost_l tau_jl.

G_lm is what a cooperator at m gives l when b = 1, and cost_l what it pays when c = 1. tau are
the pair coalescence times. M says who competes with whom, and its rows sum to zero. This is the
method of Allen and others (Nature, 2017) and of McAvoy and Allen (2021). Under each rule an
ancestor moves from i to j at the rate L_ij / m_i, with links L and masses m:

    rule          L                    m        M off its diagonal
    death-birth   A                    k        L diag(1/m) L
    imitation     A + identity         k + 1    L diag(1/m) L
    pairwise      A                    k        L
    birth-death   A_ij / (k_i k_j)     1 / k    L
"""

import math
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from hpcoop import checks
from hpcoop.checks import InputError
from hpcoop.model import Model
from hpcoop.model.fitness import payoffs_of
from hpcoop.model.parameters import BIRTH_DEATH, DEATH_BIRTH, GOODS, IMITATION, PAIRWISE, PARAMETERS
from hpcoop.space.graphs import Graph
from hpcoop.theory.absorption import AccuracyError
from hpcoop.theory.coalescence import pair_times

MAX_SITES = 5000
_RULES = (DEATH_BIRTH, BIRTH_DEATH, IMITATION, PAIRWISE)  # those of the table above


def critical_ratio(
    graph: Any,
    landscape: ArrayLike | None = None,
    sigma_rel: float = 0.0,
    game: str = PARAMETERS["game"].default,
    rule: str = PARAMETERS["rule"].default,
    payoffs: str = PARAMETERS["payoffs"].default,
) -> float:
    """The b/c above which one cooperator fixes with a chance above 1/N, under weak selection.

    Parameters
    ----------
    graph : Graph, or anything that ``as_graph`` takes
        Cycles and tori may have any size, and other graphs up to 5,000 sites.
    landscape : array, optional
        A value from -1 to 1 for each site.
    sigma_rel : float
        The strength of the landscape, sigma / b, from 0 to 1.
    game : "donation", "ff" or "pf"
        As in ``Model``. The other games have no b and c.
    rule, payoffs : str
        As in ``Model``. Linear and exponential fitness give the same threshold.

    Returns
    -------
    float
        The threshold. If no positive b/c favours cooperation, as on a star, or on any lattice
        under birth-death, it is ``math.inf``, with a warning.
    """
    if not (isinstance(game, str) and game in GOODS):
        raise InputError(
            f"game is {game!r:.100}, but a critical b/c needs a game with a benefit and a cost: "
            f"{checks.suggestion(game, GOODS)}"
        )
    checks.choice("rule", rule, _RULES)
    sigma_rel = PARAMETERS["sigma_rel"].checked(sigma_rel)
    model = Model(graph, landscape, 1, sigma_rel, 1, 0, game=game, rule=rule, payoffs=payoffs)
    graph = model.graph
    if math.isinf(seconds(graph)):
        raise InputError(
            f"{graph.name} has {graph.size:,} sites, but the critical b/c is computed for up to "
            f"{MAX_SITES:,}: use a smaller graph, or a cycle or torus, which may have any size"
        )
    benefit, cost = _closed_form(model) if _has_closed_form(graph) else _by_coalescence(model)
    if benefit > 0:
        return cost / benefit
    warnings.warn(
        f"no positive b/c favours cooperation on {graph.name} under weak selection and {rule} "
        "updating: a larger benefit does not raise a cooperator's chance to take over, "
        "so the threshold is infinite",
        stacklevel=2,
    )
    return math.inf


def seconds(graph: Graph) -> float:
    """Rough CPU seconds of ``critical_ratio``, from the size alone; infinite past the limit."""
    if _has_closed_form(graph):
        return 1e-8 * graph.size
    return 5e-7 * graph.size**2 + 1.5e-9 * graph.size**3 if graph.size <= MAX_SITES else math.inf


def _has_closed_form(graph: Graph) -> bool:
    return graph.shape is not None  # a periodic square lattice


def _closed_form(model: Model) -> tuple[float, float]:
    """(B, C) where all sites are alike, from the mean tau of sites one to three steps apart."""
    size, shape = model.graph.size, model.graph.shape
    assert shape is not None
    degree = 2 * len(shape)
    squared_weights = sum(4 if side == 2 else 2 for side in shape)  # a side of 2 has one link
    back = squared_weights / degree**2  # the chance that a walk is back after two steps
    one, two, three = size - 1, size - 2, size - 3 + size * back
    benefit, cost = float(two - one), float(one)
    if model.rule in (DEATH_BIRTH, IMITATION):
        direct = 2 / degree if model.rule == IMITATION else 0
        benefit, cost = three - one + direct * benefit, two + direct * cost
    return benefit * float(model.benefits.mean()) * (degree if model.game == "pf" else 1), cost


def _ancestry(model: Model) -> tuple[sparse.csr_array, NDArray[np.float64]]:
    """The links and masses of the table above, scaled so that no product overflows."""
    links, masses = model.graph.adjacency, model.graph.degrees
    if model.rule == IMITATION:
        links, masses = links + sparse.eye_array(masses.size), masses + 1
    links, masses = links / masses.max(), masses / masses.max()
    if model.rule == BIRTH_DEATH:
        masses = 1 / masses
        links = sparse.diags_array(masses) @ links @ sparse.diags_array(masses)
    return sparse.csr_array(links), masses


def _by_coalescence(model: Model) -> tuple[float, float]:
    """(B, C), with a B that cannot be told from zero returned as zero."""
    graph, (links, masses) = model.graph, _ancestry(model)
    rivals = links.toarray()
    if model.rule in (DEATH_BIRTH, IMITATION):
        rivals = links @ (rivals / masses[:, None])
    # Rows of M sum to zero. A diagonal made so has no cancellation where one link dominates.
    np.fill_diagonal(rivals, 0)
    np.fill_diagonal(rivals, -rivals.sum(axis=1))
    alone, gain = payoffs_of(model)
    unit = np.abs(alone).max()
    gifts = sparse.csr_array((gain[0] / unit, graph.adjacency.indices, graph.adjacency.indptr))
    helpers, uncancelled = rivals @ gifts, np.abs(rivals) @ gifts
    rivals *= -alone[1] / unit

    before = np.full(2, np.inf)
    for times in pair_times(links, masses):
        benefit, cost = now = np.array([np.vdot(helpers, times), np.vdot(rivals, times)])
        change, before = np.abs(now - before), now
        rounding = 1e-12 * np.vdot(uncancelled, times)
        if benefit + 10 * change[0] <= rounding:
            return 0.0, float(cost)
        if (change <= 1e-7 * now).all():
            return float(benefit), float(cost)
    raise AccuracyError(
        f"the critical b/c of {graph.name} is lost in rounding, as its weights are too unequal: "
        "raise the weakest links, or take the weakly joined parts one by one"
    )
