"""A correction to the martingale's potentials, from the places of the mutants in pairs.

The potentials are functions of x, the mutants' share of the reproductive value. They cancel
selection on average, but what a given state feels depends on where its mutants are. To first
order in selection, with s_i = 1 for a cooperator, the drift of x is a quadratic R(s). Neutral
drift turns quadratics into quadratics, since it only moves the ancestors of two sites about. So
one linear system gives the quadratic y(s) whose neutral drift is -R, apart from the average that
the rate g already cancels. The potential h(x) + h'(x) y then has no drift at all to first order.

y is 0 at loss and at fixation, so an error in it costs precision but cannot bias the estimate.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hpcoop.engines.selection import neutral_drift
from hpcoop.model import Model
from hpcoop.model.fitness import by_link, by_site, scores_of
from hpcoop.model.parameters import BIRTH_DEATH, DEATH_BIRTH, IMITATION, PAIRWISE

Floats = NDArray[np.float64]
_TOLERANCE, _MOST_ITERATIONS = 3e-4, 200


class PairTerm(NamedTuple):
    """y = s . single + s . pairs s / 2, and the rate g of the cooperator that goes with it."""

    single: Floats
    pairs: Floats  # symmetric, with zeros on the diagonal
    rate: float


@lru_cache(maxsize=4)
@np.errstate(all="ignore")
def pair_term(model: Model) -> PairTerm:
    """The correction for a cooperator. That for a defector is its negative.

    Parameters
    ----------
    model : Model
        Any rule and game. Time and memory grow as the square of the number of sites. If its
        weights differ by hundreds of orders of magnitude, the term may not be finite.
    """
    values = neutral_drift(model.graph, model.rule).values
    laplacian = _laplacian(model, values)
    # R = s . response f, where f = base + effects s is the logarithm of fitness.
    response = laplacian
    if model.rule in (DEATH_BIRTH, IMITATION):  # rivals are two steps apart
        response = 2 * laplacian - laplacian @ (laplacian / values[:, None])
    base, effects = _log_fitness(model)
    drift = response @ effects
    root = np.sqrt(values)
    roots = np.outer(root, root)
    walk = sparse.csr_array(laplacian / roots)

    def move_both(scaled: Floats) -> Floats:
        moved = walk @ scaled
        return _off_diagonal(moved + moved.T)

    pairs = roots * _solved(move_both, _off_diagonal(drift + drift.T) / roots)
    source = response @ base + drift.diagonal() - (laplacian @ (pairs / values[:, None])).diagonal()
    single = root * _solved(walk.dot, (source - values * source.sum()) / root)
    # Take out the part g x (1 - x) / 2, with the g that leaves a lone cooperator no y on average.
    single -= values * (single.sum() + pairs.sum() / 2)
    lone = values * (1 - values) / 2
    rate = float(np.sum(values * single) / np.sum(values * lone))
    return PairTerm(single - rate * lone, pairs + rate * _off_diagonal(roots**2), rate)


def _laplacian(model: Model, values: Floats) -> sparse.csr_array:
    """Of the rates at which reproductive value passes along each link, without selection."""
    links, degrees = model.graph.adjacency, model.graph.degrees
    rivals = {DEATH_BIRTH: degrees, IMITATION: degrees + 1, PAIRWISE: 2 * degrees}
    if model.rule == BIRTH_DEATH:
        flows = links.data / degrees[links.indices] * by_link(model.graph, values)
    else:
        flows = links.data * by_link(model.graph, values / rivals[model.rule])
    between = sparse.csr_array((flows, links.indices, links.indptr), links.shape)
    return sparse.csr_array(sparse.diags_array(by_site(model.graph, flows)) - between)


def _log_fitness(model: Model) -> tuple[Floats, Floats]:
    """Its tangent where every site is half a cooperator: a base, and the effect of each site."""
    graph, links = model.graph, model.graph.adjacency
    alone, gain, exponential = scores_of(model)
    scores = alone + by_site(graph, gain) / 2
    middle = scores.mean(axis=0)
    effects = np.diag(scores[1] - scores[0])
    effects[by_link(graph, np.arange(graph.size)), links.indices] += gain.mean(axis=0)
    if not exponential:
        middle, effects = np.log(middle), effects / middle[:, None]
    return middle - effects.sum(axis=1) / 2, effects


def _off_diagonal(matrix: Floats) -> Floats:
    np.fill_diagonal(matrix, 0)
    return matrix


def _solved(operator: Callable[[Floats], Floats], source: Floats) -> Floats:
    """Conjugate gradients. SciPy's use BLAS, whose rounding can depend on its number of threads."""
    solution, residual, direction = np.zeros_like(source), source.copy(), source
    left = np.sum(residual**2)
    enough = _TOLERANCE**2 * left
    for _ in range(_MOST_ITERATIONS):
        if left <= enough:
            break
        image = operator(direction)
        step = left / np.sum(direction * image)
        solution += step * direction
        residual -= step * image
        before, left = left, np.sum(residual**2)
        direction = residual + left / before * direction
    return solution
