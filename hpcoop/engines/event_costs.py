"""Forecasts for the event-driven engine, from the mutant's advantage around each site.

Counted in flips alone, the size of a lineage is a gambler's walk whose bias is that advantage.
"""

import math
from typing import NamedTuple

import numpy as np

from hpcoop.engines import crowding
from hpcoop.engines.advantage import Advantage
from hpcoop.engines.guide import HEAVIEST
from hpcoop.model import Model
from hpcoop.model.invasion import Invasion
from hpcoop.model.parameters import BIRTH_DEATH, PAIRWISE

GUIDED_OVER_COUNTED = 1.2  # the cost of a flip with the martingale, over that without
_SAVED_BY_CROWDING = 3  # the factor by which that correction lowers the variance


class Outlook(NamedTuple):
    """What to expect of runs, whichever site they start from."""

    rho: float
    advantage: float  # where lineages typically take hold; 0 if there is no such place
    counted_seconds: float  # of a run without roulette
    guided_seconds: float  # of a run in a long request with the martingale
    variance_saved: float
    stalled_seconds: float  # of a generation of a lineage that can neither win nor lose
    stalled_generations: float  # how long that lasts, for a lineage that takes hold


def outlook(model: Model, invasion: Invasion, advantage: Advantage) -> Outlook:
    """Forecast the runs of one invasion.

    Parameters
    ----------
    model : Model
    invasion : Invasion
    advantage : Advantage
        The local guesses for that model and invasion.
    """
    target, bias, start = invasion.target, advantage.nearby, advantage.value
    chances = invasion.chances
    if invasion.sites is not None:
        bias, start = bias[invasion.sites].mean(keepdims=True), start[invasion.sites].sum()
    start = np.minimum(start, target - 0.5)
    bias = np.where(np.abs(bias) * target < 1e-3, 1e-3 / target, np.maximum(bias, -200 / target))
    rho = np.expm1(-bias * start) / np.expm1(-bias * target)
    # The mean square of a step of that walk. Hubs flip too seldom to count in full.
    unevenness = advantage.over_flips(np.minimum(advantage.value, 2) ** 2)
    flips = (target * rho - start) / np.tanh(bias / 2) / unevenness
    # Roulette begins once the advantage times the size is about 1, and then halves the work.
    played = np.minimum(flips, 3.5 * start / (np.abs(bias) * unevenness) + flips / HEAVIEST)
    stalled_front, stalled_generations = _stall(advantage, target)
    has_room = not stalled_front and np.mean(advantage.nearby > 0) > min(
        2 * target / model.graph.size, 0.6
    )
    counted, guided = (
        float(np.average(each, weights=chances)) for each in (flips, played if has_room else flips)
    )
    flip = _flip_seconds(model, advantage)
    noise = advantage.contrast + float(np.abs(advantage.when_rare).mean()) / 4
    typical = float(np.sum(bias.clip(0) ** 2) / max(bias.clip(0).sum(), 1e-300))
    # The potentials are at their best where a lineage is safe well before it runs out of room.
    becomes_safe = not stalled_front and typical * target >= 4
    most_saved = (500 if has_room else 100) if becomes_safe else 40
    saved = float(np.clip(0.25 / (min(noise, 1) ** 2 + 1e-9), 10, most_saved))
    if becomes_safe and crowding.applies(advantage):
        saved *= _SAVED_BY_CROWDING
    return Outlook(
        rho=float(np.average(rho, weights=chances)),
        advantage=typical,
        counted_seconds=flip * (2 + counted),
        guided_seconds=GUIDED_OVER_COUNTED * flip * (2 + guided),
        variance_saved=saved,
        stalled_seconds=flip * stalled_front,
        stalled_generations=stalled_generations,
    )


def setup_seconds(model: Model) -> float:
    """Rough CPU seconds to build the tables and the potentials."""
    return 1e-3 + 2e-7 * model.graph.adjacency.nnz


def _flip_seconds(model: Model, advantage: Advantage) -> float:
    """The cost of a flip, with the idle events before it."""
    counts = np.diff(model.graph.adjacency.indptr)
    links = advantage.over_flips(counts)
    exponential = 8e-9 * advantage.is_exponential
    if model.rule == BIRTH_DEATH:
        event, update = 2.5e-8 + 2 * exponential, links * (9e-9 + 2 * exponential)
    elif model.rule == PAIRWISE:
        event, update = 2.5e-8 + 2 * exponential, links * 6e-9
    else:
        event, update = 2.5e-8 + 2 * links * (2e-9 + exponential), links * 6e-9
    event += 6e-9 * math.log2(counts.max() / counts.mean())  # for the many classes of edges
    return update + event * (1.1 + min(4.0, 4 * advantage.contrast))


def _stall(advantage: Advantage, target: int) -> tuple[float, float]:
    """The flips in a generation and their number, while each type holds out in a refuge.

    Both are 0 if there are no refuges. Chance must carry a lineage over a barrier, the sum of its
    handicap over the sites that it has to win or lose, and the wait is exponential in that.
    """
    graph, rare, common = advantage.graph, advantage.nearby, advantage.when_common
    if rare.clip(0).sum() < 4 or common.clip(None, 0).sum() > -4:
        return 0.0, 0.0
    handicap = -float(common.mean(where=common < 0))
    if rare.mean() > 0 and (rare * common).mean() < 0:  # they coexist at every site
        held = graph.size * rare.mean() / (rare.mean() + handicap)
        front, barrier = 0.3 * held, handicap * max(0, target - held) ** 2 / (graph.size - held) / 2
    elif target < np.count_nonzero(rare > 0):
        return 0.0, 0.0
    else:
        # A refuge must be wider than the distance that a lineage wanders before selection tells.
        steps = math.ceil(min(2 / handicap, 3e7 / graph.adjacency.nnz))
        common = advantage.smoothed(common, steps, staying=0.1)
        front, barrier = 3 * math.sqrt(graph.size), -common.clip(None, 0).sum()
    barrier = min(barrier, rare.clip(0).sum() / 2, 100)
    return (front, 20 / handicap * math.expm1(barrier)) if barrier > 0.1 else (0.0, 0.0)
