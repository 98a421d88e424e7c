"""The chain of a model, written out from its definition and solved with 400 digits.

It shares no code with hpcoop's solvers, and subtracts freely, as it has digits to spare.
"""

from decimal import Decimal, localcontext

from hpcoop.games import Constant, Matrix


def solve(model, mutant="cooperator", *, start=None, target=None, **numbers):
    """(rho, fixation time, absorption time) as Decimals. ``numbers`` replace b, c or w."""
    with localcontext(prec=400):
        size = model.graph.size
        firsts = [1 << i for i in range(size)] if start is None else [sum(1 << i for i in start)]
        moves = _reachable(model, mutant, firsts, target or size, numbers)
        states = sorted(moves, key=int.bit_count)
        solver = _factorised(moves, states)
        success = {s: sum(p for t, p in moves[s].items() if t and t not in moves) for s in states}
        chance = solver(success)
        found = chance, solver(chance), solver(dict.fromkeys(states, 1))
        rho, if_fixed, steps = (sum(x[s] for s in firsts) / len(firsts) for x in found)
        return rho, if_fixed / rho, steps


def _reachable(model, mutant, firsts, target, numbers):
    links = [
        {j: Decimal(weight) for j, weight in enumerate(row) if weight}
        for row in model.graph.adjacency.toarray().tolist()
    ]
    moves, waiting = {}, list(firsts)
    while waiting:
        state = waiting.pop()
        if state in moves or not 0 < state.bit_count() < target:
            continue
        s = [(state >> i & 1) == (mutant == "cooperator") for i in range(len(links))]
        fitness = [_fitness(model, links, s, i, **numbers) for i in range(len(links))]
        moves[state] = {}
        for i in range(len(links)):
            rivals = [j for j in links[i] if s[j] != s[i]]
            if chance := sum(_replaces(model.rule, links, fitness, j, i) for j in rivals):
                moves[state][state ^ 1 << i] = chance
        waiting += moves[state]
    return moves


def _replaces(rule, links, fitness, j, i):
    """The chance that in one step i takes the type of j."""
    weight, size = links[i][j], len(links)
    if rule == "birth-death":
        return fitness[j] / sum(fitness) * weight / sum(links[j].values())
    if rule == "pairwise":
        return weight / sum(links[i].values()) * fitness[j] / (fitness[i] + fitness[j]) / size
    pull = sum(a * fitness[other] for other, a in links[i].items())
    return weight * fitness[j] / (pull + (fitness[i] if rule == "imitation" else 0)) / size


def _fitness(model, links, s, i, b=1, c=None, w=None):
    """b scales the model's benefits."""
    game, degree = model.game, sum(links[i].values())
    c, w = Decimal(model.c if c is None else c), Decimal(model.w if w is None else w)

    def effect(site, sigma=model.sigma):
        return Decimal(sigma) * Decimal(model.landscape[site])

    def entry(table, j):
        return Decimal(table[not s[i]][not s[j]])

    if isinstance(game, Constant):
        return Decimal(game.r) + effect(i) if s[i] else 1 + effect(i, game.resident_sigma)
    payoff = 0 if isinstance(game, Matrix) else -c * s[i] * (degree if game == "donation" else 1)
    for j, weight in links[i].items():
        if isinstance(game, Matrix):
            sites = effect(i) * entry(game.own_site, j) + effect(j) * entry(game.partner_site, j)
            payoff += weight * (entry(game.matrix, j) + sites)
        elif s[j]:
            shared_by = sum(links[j].values()) if game == "ff" else 1
            payoff += weight * Decimal(model.benefits[j]) * Decimal(b) / shared_by
    if model.payoffs == "averaged":
        payoff /= degree
    if model.fitness == "linear":
        return 1 - w + w * payoff
    with localcontext(prec=40):  # enough, since a perturbed fitness is still a valid chain
        return (w * payoff).exp()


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
