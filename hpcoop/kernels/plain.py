"""The model's rules, one step at a time. Every tuned engine is tested against this one."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcoop.kernels.jit import inlined, kernel
from hpcoop.kernels.random import Generator, draw, fraction, split

DEATH_BIRTH, BIRTH_DEATH, IMITATION, PAIRWISE = range(4)  # in the order of parameters.RULES
State = NDArray[np.uint8]  # 1 for a cooperator


class Tables(NamedTuple):
    """A model, with its graph in CSR form and its game as in ``model.fitness``."""

    first_link: NDArray[np.int64]
    neighbour: NDArray[np.int64]
    weight: NDArray[np.float64]
    alone: NDArray[np.float64]
    gain: NDArray[np.float64]
    exponential: bool
    rule: int
    mutation: float


class Contest(NamedTuple):
    """Room for the sites that compete in one step, their scores and their weights."""

    site: NDArray[np.int64]
    score: NDArray[np.float64]
    weight: NDArray[np.float64]


@inlined
def _enter(
    model: Tables, cooperates: State, contest: Contest, place: int, site: int, weight: float
) -> None:
    own = cooperates[site]
    score = model.alone[own, site]
    for link in range(model.first_link[site], model.first_link[site + 1]):
        score += model.gain[own, link] * cooperates[model.neighbour[link]]
    contest.site[place], contest.score[place], contest.weight[place] = site, score, weight


@inlined
def _weighted_choice(weights: NDArray[np.float64], first: int, last: int, bits: int) -> int:
    total = 0.0
    for place in range(first, last):
        total += weights[place]
    left = fraction(bits) * total
    for place in range(first, last - 1):
        left -= weights[place]
        if left < 0:
            return place
    return last - 1


@inlined
def _winner(model: Tables, contest: Contest, count: int, bits: int) -> int:
    """One of the first ``count`` entrants, in proportion to weight times fitness."""
    best = contest.score[0]
    for place in range(count):
        best = max(best, contest.score[place])
    for place in range(count):
        score = contest.score[place]
        contest.weight[place] *= math.exp(score - best) if model.exponential else score
    return contest.site[_weighted_choice(contest.weight, 0, count, bits)]


@inlined
def _any_neighbour(model: Tables, site: int, bits: int) -> int:
    first, last = model.first_link[site], model.first_link[site + 1]
    return model.neighbour[_weighted_choice(model.weight, first, last, bits)]


@inlined
def _step(
    model: Tables, cooperates: State, contest: Contest, generator: Generator
) -> tuple[int, int, Generator]:
    """The site that a step updates, and the site whose type it takes."""
    generator, for_site = draw(generator)
    generator, for_contest = draw(generator)
    site, for_neighbour = split(for_site, cooperates.size)
    if model.rule == BIRTH_DEATH:
        count = cooperates.size
        for parent in range(count):
            _enter(model, cooperates, contest, parent, parent, 1.0)
    elif model.rule == PAIRWISE:
        count = 2
        _enter(model, cooperates, contest, 0, site, 1.0)
        _enter(model, cooperates, contest, 1, _any_neighbour(model, site, for_neighbour), 1.0)
    else:
        count = 0
        for link in range(model.first_link[site], model.first_link[site + 1]):
            _enter(model, cooperates, contest, count, model.neighbour[link], model.weight[link])
            count += 1
        if model.rule == IMITATION:
            _enter(model, cooperates, contest, count, site, 1.0)
            count += 1
    parent = _winner(model, contest, count, for_contest)
    if model.rule == BIRTH_DEATH:
        site = _any_neighbour(model, parent, for_site)
    return site, parent, generator


@kernel
def advance(
    model: Tables,
    cooperates: State,
    contest: Contest,
    noise: NDArray[np.uint64],
    steps: int,
    ends: tuple[int, int],
) -> tuple[int, int]:
    """Take ``steps`` steps, or fewer if the number of cooperators reaches one of the ``ends``.

    Return the steps taken and that number.
    """
    generator = (noise[0], noise[1], noise[2], noise[3])
    taken, cooperators = 0, np.count_nonzero(cooperates)
    while taken < steps and ends[0] < cooperators < ends[1]:
        site, parent, generator = _step(model, cooperates, contest, generator)
        heir = np.int64(cooperates[parent])
        if model.mutation:
            generator, bits = draw(generator)
            if fraction(bits) < model.mutation:
                heir = np.int64(fraction(bits) < model.mutation / 2)
        cooperators += heir - np.int64(cooperates[site])
        cooperates[site] = heir
        taken += 1
    noise[0], noise[1], noise[2], noise[3] = generator
    return taken, int(cooperators)


@kernel
def follow(
    model: Tables,
    cooperates: State,
    contest: Contest,
    noise: NDArray[np.uint64],
    steps: int,
    ends: tuple[int, int],
    clock: NDArray[np.int64],
    times: NDArray[np.int64],
    counts: NDArray[np.int32],
) -> None:
    """The same, but count the cooperators at ``times``. The clock has the step and the sample."""
    now, sample = clock[0], clock[1]
    pause = now + steps
    while sample < times.size and now < pause:
        wanted = min(times[sample], pause) - now
        taken, cooperators = advance(model, cooperates, contest, noise, wanted, ends)
        now += taken
        if now == times[sample] or taken < wanted:
            counts[sample] = cooperators
            sample += 1
    clock[0], clock[1] = now, sample
