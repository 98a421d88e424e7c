"""The plain engine, which the others are compared with, against the exact chain."""

import numpy as np
import pytest
from scipy import stats
from systems import COMBINATIONS, combination, exact_counts, weighted_graph

import hpcoop
from hpcoop import engines, games
from hpcoop.engines.plain import PlainRuns, PlainSeries
from hpcoop.model.parameters import RULES

GRAPH = weighted_graph(6, seed=1)


@pytest.fixture(autouse=True)
def only_the_plain_engine(monkeypatch):
    monkeypatch.setattr(engines, "RUN_ENGINES", [PlainRuns])


def counts_in_one_long_run(model, mutation, samples, gap):
    pack = PlainSeries(model, mutation).start_pack(np.array([1, 2], np.uint64), 0, 3)
    times, counts = gap * np.arange(1, samples + 1), np.zeros((1, samples), np.int32)
    while pack.fill(times, counts) < samples:
        pass
    assert pack.absorbed_at[0] == -1
    return np.bincount(counts[0], minlength=model.graph.size + 1)


def misfit(model, truth):
    """Samples 300 steps apart are independent draws from the stationary law."""
    law = exact_counts(truth, 3, [300], 0.2)[0]
    assert law == pytest.approx(exact_counts(truth, 0, [300], 0.2)[0], abs=1e-3)
    return stats.chisquare(counts_in_one_long_run(model, 0.2, 2500, 300), 2500 * law).pvalue


@pytest.mark.parametrize("names", COMBINATIONS, ids="-".join)
def test_every_combination_with_mutation(names):
    model = combination(GRAPH, *names, w=0.3)
    assert misfit(model, model) > 1e-4


@pytest.mark.parametrize("rule", RULES)
def test_weaker_selection_would_be_noticed(rule):
    model = combination(GRAPH, rule, "donation", "accumulated", "exponential", w=1)
    assert misfit(model.replace(w=0.1), model) < 1e-4


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(
    "options",
    [{"start": "temperature"}, {"start": [1, 4], "target": 5}, {"mutant": "defector", "target": 3}],
)
def test_starts_and_targets(rule, options):
    model = combination(GRAPH, rule, "constant", "accumulated", "linear")
    truth = hpcoop.fixation_probability(model, "exact", **options)
    found = hpcoop.fixation_probability(model, "count", 6000, seed=1, threads=1, **options)
    assert abs(found.rho - truth.rho) < 4 * found.stderr
    assert found.fixation_time == pytest.approx(truth.fixation_time, rel=4 / found.fixations**0.5)


@pytest.mark.parametrize("rule", RULES)
def test_exponential_fitness_never_overflows(rule):
    small = games.Matrix([[1.0, 0.5], [0.8, 0.0]])
    model = hpcoop.Model(
        GRAPH, w=1, game=small, rule=rule, payoffs="averaged", fitness="exponential"
    )
    assert misfit(model.replace(game=games.Matrix(np.add(small.matrix, 2000))), model) > 1e-4
