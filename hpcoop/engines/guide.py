"""The event-driven engine's potentials, and where they are trusted enough for roulette.

A potential is Z = exp(-sum of a_i over the mutant sites), a guess at the chance of loss. Where the
mutant can spread, a_i comes from the survival of a branching walk that starts at site i. Otherwise
a_i is the site's reproductive value times the mean advantage. ``crowding`` corrects them for the
mutants nearby. Every estimate is unbiased whatever the exponents are, but a change to them needs a
new version of the engine.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph

from hpcoop.engines import crowding
from hpcoop.engines.advantage import Advantage, is_planar
from hpcoop.kernels import survival
from hpcoop.kernels.front import Network
from hpcoop.kernels.front_guide import COLUMNS, IS_SAFE, POTENTIALS, Guide
from hpcoop.model.invasion import Invasion

Floats = NDArray[np.float64]

HEAVIEST = 64.0  # roulette still follows one safe lineage in this many to its end
_SPREADS_FROM = 2.0  # the exponent at the target, from which a branching walk is the better guess
_LARGEST_EXPONENT = 8.0  # of one site
_LARGEST_GROWTH = 40.0  # of log Z, for a mutant that is disfavoured
_RAREST_START = 0.25
_REMOTE = 1 / 8  # sites whose level is under this share of the typical one are drawn less often
_SAFE_BELOW, _SAFE_BELOW_IF_ROUGH = 0.5, 0.25  # with the correction for crowding, and without
_SCALES = np.array([1, 0.75, 1, 1.4])  # of the exponents, where the mutant can spread

UNGUIDED = Guide(
    sites=np.empty((0, COLUMNS), np.float32),
    has_crowding=False,
    fresh_for=10**9,
    scales=np.ones(POTENTIALS),
    mixture=np.zeros((POTENTIALS, POTENTIALS)),
    safe_below=0.0,
    heaviest=1.0,
    start_chance=np.empty(0, np.float32),
    mean_start_chance=1.0,
    mean_start=np.zeros(POTENTIALS),
)


def build_guide(network: Network, advantage: Advantage, invasion: Invasion) -> Guide:
    """The potentials for one invasion.

    Parameters
    ----------
    network : Network
        The graph, as the kernels take it.
    advantage : Advantage
        The local guesses for this invasion.
    invasion : Invasion
        Its target, and the chances of its starts.
    """
    value, target = advantage.value, invasion.target
    exponent, level = np.zeros(value.size), np.zeros(value.size)
    if advantage.nearby.max() * target > _SPREADS_FROM:
        exponent, level = _branching_exponents(network, advantage)
    typical = float(np.sum(exponent * level) / max(exponent.sum(), 1e-300))
    if min(typical * target, exponent.sum()) <= _SPREADS_FROM:
        return _guide_from(*_drifting(advantage, target), invasion)

    is_safe = _safe_sites(advantage, level > typical / 2, target)
    # Weights add noise to counts and times, which pays only if most runs are soon lost and
    # the rest have far to go. From listed sites that are all unsafe, the potential can overrate
    # the chance so much that a handful of heavy runs would stand for all successes.
    starts_safely = (is_safe if invasion.sites is None else is_safe[invasion.sites]).any()
    heaviest = 1.0
    if starts_safely and typical * target > 4 and _at_start(exponent, invasion) < 0.3:
        heaviest = min(HEAVIEST, 2.0 ** math.floor(math.log2(4 * typical * target)))
    if has_crowding := crowding.applies(advantage):
        exponent *= crowding.lone_share(advantage, exponent)
    guide = _guide_from(*_spreading(advantage, exponent, level, typical, target), invasion)
    guide.sites[:, IS_SAFE] = is_safe
    if has_crowding:
        crowding.fill_in(guide.sites, advantage, exponent)
    kept = np.clip(np.sqrt(level / (_REMOTE * typical)), _RAREST_START, 1).astype(np.float32)
    return guide._replace(
        has_crowding=has_crowding,
        fresh_for=crowding.FRESH_FOR if has_crowding else guide.fresh_for,
        safe_below=_SAFE_BELOW if has_crowding else _SAFE_BELOW_IF_ROUGH,
        heaviest=heaviest,
        start_chance=kept,
        mean_start_chance=float(np.average(kept.astype(float), weights=invasion.chances)),
    )


def _guide_from(
    exponents: list[Floats], scales: Floats, mixture: Floats, invasion: Invasion
) -> Guide:
    """A guide with these potentials, and without crowding or weights."""
    sites, mean_start = np.zeros((exponents[0].size, COLUMNS), np.float32), np.empty(POTENTIALS)
    for k, each in enumerate(exponents):
        # Single precision will do: the kernel follows whatever these numbers make of Z.
        rounded = np.clip(each, -_LARGEST_EXPONENT, _LARGEST_EXPONENT)
        sites[:, k] = gained = np.expm1(-rounded).astype(np.float32)
        if invasion.sites is None:
            mean_start[k] = np.average(gained.astype(float), weights=invasion.chances)
        else:
            mean_start[k] = np.expm1(-rounded[invasion.sites].sum())
    return UNGUIDED._replace(sites=sites, scales=scales, mixture=mixture, mean_start=mean_start)


def _at_start(exponent: Floats, invasion: Invasion) -> float:
    if invasion.sites is not None:
        return float(exponent[invasion.sites].sum())
    return float(np.average(exponent, weights=invasion.chances))


def _branching_exponents(network: Network, advantage: Advantage) -> tuple[Floats, Floats]:
    """Each site's exponent, and a *level* that is comparable between sites of unequal value."""
    links, sending, receiving = advantage.graph.adjacency, advantage.sending, 1 / advantage.holding
    # Only the rim of a clump feels selection and drift, while all of it wanders.
    rim = 0.3 if is_planar(advantage.graph) else 0.6
    growth = rim * advantage.when_rare
    fertility = np.exp(growth) * sending / advantage.turnover
    guess = rim * np.maximum(advantage.nearby, 0)
    exposed = -np.expm1(-guess * advantage.value) * receiving
    # Errors fade at about this rate in each sweep. They must become very small, because the rare
    # lineages from barren sites add much noise if the small chances there are wrong.
    fading = 0.6 * min(1.0, math.sqrt(2 * float(np.sum(guess**2) / guess.sum())))
    pace, settled = 2 / (1 + fading), fading**2 / 5000
    for _ in range(min(math.ceil(6 / fading), max(60, 10**8 // links.nnz))):
        if survival.relax(network, fertility, receiving, exposed, pace) < settled:
            break
    for _ in range(2):  # over-relaxation leaves ripples
        survival.relax(network, fertility, receiving, exposed, 1.0)
    odds = fertility * (links @ exposed)
    return np.log1p(odds) / rim, odds / (rim * advantage.value)


def _spreading(
    advantage: Advantage, exponent: Floats, level: Floats, typical: float, target: int
) -> tuple[list[Floats], Floats, Floats]:
    """Four variants of the branching walk's exponents, their scales, and how they make up h."""
    mixture = np.diag(-1 / np.expm1(-_SCALES * typical * target))
    # A large clump feels weaker differences between sites than a lone mutant does.
    exponents = [exponent, _SCALES[1] * exponent, np.sqrt(exponent * typical * advantage.value)]
    barren = level * target < 3
    handicap = -float(advantage.nearby.mean(where=barren)) if barren.mean() > 0.01 else math.inf
    if handicap * target > 12:
        return [*exponents, _SCALES[-1] * exponent], _SCALES, mixture
    # A lineage can also reach the target by luck, where it is disfavoured. That is too rare for
    # least squares to learn from, so every h gets a fixed term for it: Z (Y - 1) / (Y at the
    # target - 1), where Y grows with each mutant by the handicap.
    most = _LARGEST_GROWTH / _largest_sum(advantage.value, target)
    handicap = min(max(handicap, 0.1 / target), most)
    luck = 1 / math.expm1(handicap * target)
    mixture[-1] = mixture[0]
    mixture[:, 0] += luck
    mixture[:, -1] -= luck
    return [*exponents, exponent - handicap * advantage.value], np.append(_SCALES[:-1], 1), mixture


def _drifting(advantage: Advantage, target: int) -> tuple[list[Floats], Floats, Floats]:
    """Exponents by the mean advantage, one to each side, and one tilted toward good sites."""
    value, nearby = advantage.value, advantage.nearby
    mean = float(np.average(nearby, weights=value))
    reach = max(1.0, abs(mean) * target / 2)
    most = min(_LARGEST_GROWTH / _largest_sum(value, target), 3 / value.max()) * target
    at_target = np.clip(mean * target, -most / 2, most / 2) + min(reach, most / 2) * np.array(
        [0, -1, 1, 1]
    )
    at_target[np.abs(at_target) < 1e-5] = 1e-5  # in effect the limit, where h is linear
    exponents = [each / target * value for each in at_target]
    if (spread := np.abs(nearby - mean).max()) > 1e-9:
        exponents[-1] *= 1 + 0.2 * (nearby - mean) / spread
    return exponents, np.ones(POTENTIALS), np.diag(-1 / np.expm1(-at_target))


def _largest_sum(values: Floats, count: int) -> float:
    return float(np.partition(values, -count)[-count:].sum())


def _safe_sites(advantage: Advantage, good: NDArray[np.bool_], target: int) -> NDArray[np.bool_]:
    """The good sites from which a lineage can pass the target with room to spare.

    A lineage that fills a smaller patch, or that loses its advantage as it becomes common, may yet
    be lost however safe it looks. Roulette would make that a rare event of great weight, which an
    error bar can miss. And where the advantage grows steeply with numbers, as in a coordination
    game, far fewer lineages take hold than the potential says: too few to be thinned.
    """
    links, patch = advantage.graph.adjacency, np.zeros(good.size, np.int32)
    if not good.all():
        # Links are symmetric, and SciPy finds strong components without a transposed copy.
        patches = csgraph.connected_components(links[good][:, good], connection="strong")[1]
        patch[good] = 1 + patches
    sites = np.bincount(patch, good)
    rare = np.bincount(patch, advantage.when_rare * advantage.value)
    common = np.bincount(patch, advantage.when_common * advantage.value)
    share_held = np.maximum(rare, 0) / np.maximum(rare - np.minimum(common, 0), 1e-300)
    has_room = sites * share_held >= min(2 * target, 0.8 * good.size)
    can_finish = (common > 0) | (sites * share_held >= 2 * target)
    return good & (has_room & can_finish & (common < 2 * rare))[patch]
