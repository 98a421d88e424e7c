"""A cycle as its domain walls. Wall x lies between sites x and x + 1, whose strategies differ.

Only a site beside a wall can change, which moves the wall by one. The chances depend on the
wall's place and the three sites on each side of it. ``moves`` holds them all, so that idle steps
can be skipped. In each *attempt* a uniformly chosen wall moves right, moves left or, seldom,
stays. A step holds an attempt by a given wall with probability ``rate``.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcoop.kernels.jit import inlined, kernel
from hpcoop.kernels.random import ONE, draw, fraction, split

# Columns of a trajectory's walls, a linked ring in no order. GAP reaches to the next wall.
PLACE, LEFT_STRATEGY, GAP, PREVIOUS, NEXT = range(5)
# Entries of its clock. NOW is the step of the latest attempt, or of the next one if DUE is set.
NOW, DUE, WALLS, COOPERATORS, SAMPLES = range(5)
# The ways that a side of a wall can look: which of its three sites differ from the nearest.
SIDES = ((0, 1, 0), (0, 1, 1), (0, 0, 1), (0, 0, 0))


class Tables(NamedTuple):
    """A model as the walls read it."""

    moves: NDArray[np.uint64]  # for each of 32 N rows, the chances of right and left, times 2^64
    places: NDArray[np.int32]  # -1 to N, wrapped around: quicker than a branch
    sites: int
    rate: float


@inlined
def side(gap: int, next_gap: int) -> int:
    """The entry of ``SIDES`` for a wall whose first two gaps on one side are these."""
    return min(gap, 3) - (gap + next_gap == 2)


@inlined
def first_row(tables: Tables, left_strategy: int, left_side: int, right_side: int) -> int:
    return (16 * left_strategy + 4 * left_side + right_side) * tables.sites


@inlined
def chances(tables: Tables, row: int) -> tuple[float, float]:
    """The chances that an attempt moves a wall right, and left."""
    index = np.uint64(2 * row)
    return fraction(tables.moves[index]), fraction(tables.moves[index + ONE])


@inlined
def attempt(tables: Tables, row: int, bits: int) -> int:
    """The wall's move: 1, -1 or 0."""
    index = np.uint64(2 * row)
    return int(bits < tables.moves[index]) - int(~bits < tables.moves[index + ONE])


@inlined
def moved(tables: Tables, place: int, move: int) -> int:
    return int(tables.places[np.uint64(place + move + 1)])


@inlined
def _row_of(tables: Tables, walls: NDArray[np.int64], wall: int) -> int:
    previous = np.uint64(walls[wall, PREVIOUS])
    left, right = min(walls[previous, GAP], 3), min(walls[wall, GAP], 3)
    if left == 1 or right == 1:  # seldom, so the further walls are seldom fetched
        left = side(left, walls[walls[previous, PREVIOUS], GAP])
        right = side(right, walls[walls[wall, NEXT], GAP])
    return first_row(tables, walls[wall, LEFT_STRATEGY], left, right) + walls[wall, PLACE]


@inlined
def _crowded_step(tables: Tables, walls: NDArray[np.int64], live: int, bits: int) -> tuple:
    """One step's wall and move, when walls are too many for a step to hold just one attempt."""
    number = fraction(bits) / tables.rate
    for wall in range(live):
        right, left = chances(tables, _row_of(tables, walls, wall))
        if number < right + left:
            return wall, 1 if number < right else -1
        number -= right + left
    return 0, 0


@inlined
def _remove_pair(walls: NDArray[np.int64], live: int, left: int) -> None:
    """Take out a wall and the next, which have met, and fill their rows from the end."""
    right = walls[left, NEXT]
    before, after = walls[left, PREVIOUS], walls[right, NEXT]
    walls[before, GAP] += walls[right, GAP]
    walls[before, NEXT], walls[after, PREVIOUS] = after, before
    for hole in (max(left, right), min(left, right)):
        live -= 1
        if hole != live:
            for column in range(walls.shape[1]):
                walls[hole, column] = walls[live, column]
            walls[walls[hole, PREVIOUS], NEXT] = walls[walls[hole, NEXT], PREVIOUS] = hole


@kernel
def run_walls(
    tables: Tables,
    walls: NDArray[np.int64],
    clock: NDArray[np.int64],
    noise: NDArray[np.uint64],
    times: NDArray[np.int64],
    counts: NDArray[np.int32],
    attempts: int,
) -> None:
    """Carry a trajectory on, and count its cooperators at ``times``.

    It returns after the last of them, after ``attempts``, or with no walls left.
    """
    generator = (noise[0], noise[1], noise[2], noise[3])
    now, due, live = clock[NOW], clock[DUE], clock[WALLS]
    cooperators, sample = clock[COOPERATORS], clock[SAMPLES]
    scale = 1 / math.log1p(-min(1.0, live * tables.rate))
    while live and attempts:
        if not due:  # a geometric wait passes over the idle steps
            generator, bits = draw(generator)
            now += 1 + np.int64(math.log(1 - fraction(bits)) * scale)
        while sample < times.size and times[sample] < now:
            counts[sample] = cooperators
            sample += 1
        due = np.int64(sample == times.size)
        if due:
            break
        generator, bits = draw(generator)
        if live * tables.rate > 1:
            index, move = _crowded_step(tables, walls, live, bits)
        else:
            index, bits = split(bits, live)
            move = attempt(tables, _row_of(tables, walls, np.uint64(index)), bits)
        wall = np.uint64(index)
        previous = np.uint64(walls[wall, PREVIOUS])
        walls[wall, PLACE] = moved(tables, walls[wall, PLACE], move)
        walls[wall, GAP] -= move
        walls[previous, GAP] += move
        cooperators += move * (2 * walls[wall, LEFT_STRATEGY] - 1)
        if walls[wall, GAP] == 0 or walls[previous, GAP] == 0:
            _remove_pair(walls, live, np.int64(wall if move > 0 else previous))
            live -= 2
            scale = 1 / math.log1p(-min(1.0, live * tables.rate))
        attempts -= 1
    clock[NOW], clock[DUE], clock[WALLS] = now, due, live
    clock[COOPERATORS], clock[SAMPLES] = cooperators, sample
    noise[0], noise[1], noise[2], noise[3] = generator
