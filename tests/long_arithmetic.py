"""The chain of a model, written out from the rule and solved with 400 digits.

It shares no code with hpcoop's solvers, and subtracts freely, as it has digits to spare.
"""

from decimal import Decimal, localcontext


def solve(model, mutant="cooperator", *, b=None, c=None, w=None):
    """(rho, fixation time, absorption time) as Decimals. b scales the model's benefits."""
    with localcontext(prec=400):
        size = model.graph.size
        moves = _reachable(model, mutant, b, c, w)
        states = sorted(moves, key=int.bit_count)
        solver = _factorised(moves, states)
        chance = solver({s: moves[s].get(2**size - 1, 0) for s in states})
        found = chance, solver(chance), solver(dict.fromkeys(states, 1))
        rho, if_fixed, steps = (sum(x[1 << i] for i in range(size)) / size for x in found)
        return rho, if_fixed / rho, steps


def _reachable(model, mutant, b, c, w):
    size = model.graph.size
    links = [
        {j: Decimal(weight) for j, weight in enumerate(row) if weight}
        for row in model.graph.adjacency.toarray().tolist()
    ]
    gifts = [Decimal(gift) * Decimal(1 if b is None else b) for gift in model.benefits.tolist()]
    c, w = Decimal(model.c if c is None else c), Decimal(model.w if w is None else w)
    moves, waiting = {}, [1 << i for i in range(size)]
    while waiting:
        state = waiting.pop()
        if state in moves or state in (0, 2**size - 1):
            continue
        s = [(state >> i & 1) == (mutant == "cooperator") for i in range(size)]
        payoff = [
            sum(a * (gifts[j] * s[j] - c * s[i]) for j, a in links[i].items()) for i in range(size)
        ]
        moves[state] = {}
        for i in range(size):
            pull = {j: a * (1 - w + w * payoff[j]) for j, a in links[i].items()}
            if against := sum(pull[j] for j in pull if s[j] != s[i]):
                moves[state][state ^ 1 << i] = against / sum(pull.values()) / size
        waiting += moves[state]
    return moves


def _factorised(moves, states):
    """Gaussian elimination of I - P on sparse rows; returns a function that solves with it."""
    rows = {s: {t: -p for t, p in moves[s].items() if t in moves} for s in states}
    for s in states:
        rows[s][s] = sum(moves[s].values())
    steps = []
    for done, pivot in enumerate(states):
        for s in states[done + 1 :]:
            if pivot in rows[s]:
                factor = rows[s].pop(pivot) / rows[pivot][pivot]
                steps.append((s, pivot, factor))
                for t, value in rows[pivot].items():
                    if t != pivot:
                        rows[s][t] = rows[s].get(t, 0) - factor * value

    def solver(right):
        x = dict(right)
        for s, pivot, factor in steps:
            x[s] -= factor * x[pivot]
        for s in reversed(states):
            x[s] = (x[s] - sum(a * x[t] for t, a in rows[s].items() if t != s)) / rows[s][s]
        return x

    return solver
