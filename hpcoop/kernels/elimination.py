"""Remove the states of an absorbing Markov chain one by one, without a subtraction.

A link i -> j holds q_ij, its chance per step, and t_ij, that chance times the mean steps spent
in removed states on the way; t_ii starts at 1, the step itself. With S = sum of q_kj over the
remaining j != k, removing state k turns its row into

    p_kj = q_kj / S,    u_kj = (t_kj + p_kj t_kk) / S,

and adds q_ik p_kj to q_ij, and t_ik p_kj + q_ik u_kj to t_ij. All terms are positive, so small
results keep their relative accuracy (the idea of Grassmann, Taksar and Heyman), and as the times
travel with the chances, no factor is stored.

States go in groups. A group and the states it touches form a dense "front", whose remainder
waits on a stack for the later group that inherits it.
"""

import numpy as np
from numpy.typing import NDArray

from hpcoop.kernels.jit import inlined, kernel

Floats = NDArray[np.float64]
Ints = NDArray[np.int32]
Links = tuple[Ints, Ints, Floats]  # indptr, indices and data of a compressed sparse matrix

_PANEL = 32  # rows that stay in cache while all others are swept


@kernel
def eliminate(
    outgoing: Links, incoming: Links, worth: Floats, bounds: Ints, children: Ints
) -> tuple[Floats, Floats, float]:
    """Return (q, t) among the states after the last group, once all others are removed, and the
    longest mean stay, t_kk / S, of a removed state.

    Group g is the states bounds[g] to bounds[g + 1], and inherits the top children[g] remainders.
    A step in state k counts as ``worth[k]``.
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
        for index in range(size):
            place[members[index]] = -1
    front = stack[-1][1]
    return front[0, :kept, :kept], front[1, :kept, :kept], longest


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
