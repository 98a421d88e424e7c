"""Remove the states of an absorbing Markov chain one by one, without a subtraction.

A link i -> j holds q_ij, its chance per step, and t_ij, that chance times the mean steps spent
in removed states on the way; t_ii starts at 1, the step itself. With S = sum of q_kj over the
remaining j != k, removing state k turns its row into

    p_kj = q_kj / S,    u_kj = (t_kj + p_kj t_kk) / S,

and adds q_ik p_kj to q_ij, and t_ik p_kj + q_ik u_kj to t_ij. All terms are positive, so small
results keep their relative accuracy (the idea of Grassmann, Taksar and Heyman), and as the times
travel with the chances, no factor need be stored. Whoever solves one chain many times keeps them.

States go in groups. A group and the states it touches form a dense "front", whose remainder
waits on a stack for the later group that inherits it.
"""

import numpy as np
from numba.typed import List
from numpy.typing import NDArray

from hpcoop.kernels.jit import inlined, kernel

Floats = NDArray[np.float64]
Ints = NDArray[np.int32]
Links = tuple[Ints, Ints, Floats]  # indptr, indices and data of a compressed sparse matrix
# For each group: the states of its front, the rows of those removed (p_kj, then S, then q_kj to
# those removed earlier), and the chances to enter them from those that stay.
Factors = list[tuple[Ints, Floats, Floats]]

_PANEL = 32  # rows that stay in cache while all others are swept


@kernel
def eliminate(
    outgoing: Links,
    incoming: Links,
    worth: Floats,
    bounds: Ints,
    children: Ints,
    factors: Factors | None,
) -> tuple[Floats, Floats, float]:
    """Return (q, t) among the states after the last group, once all others are removed, and the
    longest mean stay, t_kk / S, of a removed state.

    Group g is the states bounds[g] to bounds[g + 1], and inherits the top children[g] remainders.
    A step in state k counts as ``worth[k]``. Unless ``factors`` is None, each group adds to it
    what ``solve`` needs.
    """
    total = outgoing[0].size - 1
    kept = total - bounds[-1]
    place = np.full(total, -1, np.int32)
    members = np.empty(total, np.int32)
    longest = 0.0
    stack = [(members, np.zeros((2, 0, 0)))]
    for group in range(children.size):
        first, last = bounds[group], bounds[group + 1]
        size = 0
        if group == children.size - 1:  # so that they come first in the last front, in order
            for state in range(total - kept, total):
                size = _enlist(state, members, place, size)
        for child in range(children[group]):
            for inherited in stack[-1 - child][0]:
                if inherited >= last:
                    size = _enlist(inherited, members, place, size)
        for starts, others, _ in (outgoing, incoming):
            for link in range(starts[first], starts[last]):
                if others[link] >= last:
                    size = _enlist(others[link], members, place, size)
        staying = size
        for state in range(first, last):
            size = _enlist(state, members, place, size)

        front = np.zeros((2, size, size))
        _add_links(front, outgoing, incoming, first, last, place)
        for state in range(first, last):
            front[1, place[state], place[state]] = worth[state]
        for _child in range(children[group]):
            states, remainder = stack.pop()
            _add_remainder(front, remainder, states, place)
        longest = max(longest, _reduce(front[0], front[1], staying))
        stack.append((members[:staying].copy(), front))
        if factors is not None:
            removed, entering = front[0, staying:].copy(), front[0, :staying, staying:].copy()
            factors.append((members[:size].copy(), removed, entering))
        for index in range(size):
            place[members[index]] = -1
    front = stack[-1][1]
    return front[0, :kept, :kept], front[1, :kept, :kept], longest


@kernel
def new_factors() -> Factors:
    """An empty list for ``eliminate`` to fill."""
    factors = List([(np.empty(0, np.int32), np.empty((0, 0)), np.empty((0, 0)))])
    factors.pop()
    return factors


@kernel
def solve(factors: Factors, worth: Floats) -> None:
    """Replace each state's ``worth`` by the mean sum of worth on the way to the kept states.

    It has a row for each state, the kept ones included, and any number of columns.
    """
    for states, removed, entering in factors:
        staying, front = entering.shape[0], _gathered(worth, states)
        for x in front:
            for i in range(states.size - 1, -1, -1):
                if i < staying:
                    x[i] += _dot(entering[i], x[staying:])
                else:
                    row = removed[i - staying]
                    x[i] = (x[i] + _dot(row[i + 1 :], x[i + 1 :])) / row[i]
        _scatter(front, worth, states)
    states, _, entering = factors[-1]
    _scatter(np.zeros((worth.shape[1], states.size)), worth, states[: entering.shape[0]])
    for group in range(len(factors) - 1, -1, -1):
        states, removed, entering = factors[group]
        staying, front = entering.shape[0], _gathered(worth, states)
        for x in front:
            for i in range(staying, states.size):
                x[i] += _dot(removed[i - staying, :i], x[:i])
        _scatter(front, worth, states)


@kernel
def _gathered(values: Floats, states: Ints) -> Floats:
    front = np.empty((values.shape[1], states.size))
    for i in range(states.size):
        for column in range(values.shape[1]):
            front[column, i] = values[states[i], column]
    return front


@inlined
def _scatter(front: Floats, values: Floats, states: Ints) -> None:
    for i in range(states.size):
        for column in range(values.shape[1]):
            values[states[i], column] = front[column, i]


@inlined
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(left.size):
        total += left[i] * right[i]
    return total


@inlined
def _enlist(state: int, members: Ints, place: Ints, size: int) -> int:
    if place[state] >= 0:
        return size
    place[state] = size
    members[size] = state
    return size + 1


@inlined
def _add_links(
    front: Floats, outgoing: Links, incoming: Links, first: int, last: int, place: Ints
) -> None:
    for state in range(first, last):
        here = place[state]
        starts, others, chances = outgoing
        for link in range(starts[state], starts[state + 1]):
            if others[link] >= first:
                front[0, here, place[others[link]]] += chances[link]
        starts, others, chances = incoming
        for link in range(starts[state], starts[state + 1]):
            if others[link] >= last:
                front[0, place[others[link]], here] += chances[link]


@inlined
def _add_remainder(front: Floats, remainder: Floats, states: Ints, place: Ints) -> None:
    for i in range(states.size):
        row = np.uint32(place[states[i]])  # unsigned: spares Numba's test for a negative index
        for j in range(states.size):
            column = np.uint32(place[states[j]])
            front[0, row, column] += remainder[0, i, j]
            front[1, row, column] += remainder[1, i, j]


@inlined
def _reduce(q: Floats, t: Floats, staying: int) -> float:
    """Remove all states of a front but the first ``staying``, from the last one down."""
    longest = 0.0
    for top in range(q.shape[0], staying, -_PANEL):
        bottom = max(top - _PANEL, staying)
        for i in range(top - 1, -1, -1):
            _bypass(q, t, i, max(i + 1, bottom), top)
            if i >= bottom:
                leaving = 0.0
                for j in range(i):
                    leaving += q[i, j]
                scale, stay = 1.0 / leaving, t[i, i]
                longest = max(longest, stay * scale)
                q[i, i] = leaving
                for j in range(i):
                    q[i, j] *= scale
                    t[i, j] = (t[i, j] + q[i, j] * stay) * scale
    return longest


@inlined
def _bypass(q: Floats, t: Floats, i: int, bottom: int, top: int) -> None:
    """Lead the links from state i past the removed states from ``bottom`` to ``top``."""
    qi, ti = q[i], t[i]
    while top > bottom:
        # Four states at a time share one pass over the row, which is most of the speed.
        low = top - 4 if top - 4 >= bottom else 0
        stop = low if low else bottom
        for k in range(top - 1, stop - 1, -1):
            chance, time = qi[k], ti[k]
            for j in range(np.uint32(low), np.uint32(k)):
                qi[j] += chance * q[k, j]
                ti[j] += time * q[k, j] + chance * t[k, j]
        top = stop
        a, b, c, d = qi[low], qi[low + 1], qi[low + 2], qi[low + 3]
        if a + b + c + d == 0:
            continue
        e, f, g, h = ti[low], ti[low + 1], ti[low + 2], ti[low + 3]
        qa, qb, qc, qd = q[low], q[low + 1], q[low + 2], q[low + 3]
        ta, tb, tc, td = t[low], t[low + 1], t[low + 2], t[low + 3]
        for j in range(low):
            pa, pb, pc, pd = qa[j], qb[j], qc[j], qd[j]
            onward = (a * ta[j] + b * tb[j]) + (c * tc[j] + d * td[j])
            qi[j] += (a * pa + b * pb) + (c * pc + d * pd)
            ti[j] += (e * pa + f * pb) + (g * pc + h * pd) + onward
