"""Simulated lifetimes: the walkers, the resampling, the checks, and sweeps of them."""

import launching
import numpy as np
import pytest
import sweeping
from lifetime_systems import bands, opposed, patchy, with_rich_strip
from scipy import stats
from systems import combination, segregated, star

import hpcoop
from hpcoop.checks import InputError
from hpcoop.engines.walkers import ArcWalkers, LaneWalkers, PlainWalkers
from hpcoop.kernels.resampling import resample
from hpcoop.store.summary import summary
from hpcoop.tasks.lifetime import runs
from hpcoop.tasks.lifetime.ensemble import Design
from hpcoop.tasks.lifetime.estimate import estimate
from hpcoop.tasks.lifetime.kind import LifetimeRequest
from hpcoop.tasks.lifetime.plan import Doubt, Plan, Way
from hpcoop.tasks.lifetime.routes import ALL_COOPERATE, ALL_DEFECT, Route, neighbours
from hpcoop.tasks.lifetime.states import State, kinds_of_sites
from hpcoop.tasks.lifetime.task import LifetimeTask
from hpcoop.tasks.local import complete
from hpcoop.theory import quasi_stationary
from hpcoop.threads import Stop

EITHER = opposed("cycle:60", 0.3, r=0.98)
TWO_BANDS = opposed("cycle:100", 0.35, 1.03, bands(25, 25, 25, 25))


def noise(seed):
    return np.random.default_rng(seed).bit_generator.random_raw(4)


@pytest.mark.parametrize("engine", [ArcWalkers, LaneWalkers, PlainWalkers])
@pytest.mark.parametrize("rule", ["death-birth", "pairwise"])
def test_each_engine_gives_the_exact_lifetime(engine, rule):
    model = combination(hpcoop.cycle(14), rule, "matrix", "accumulated", "linear")
    choices = {"engine": engine.name, "width": 16, "step_seconds": 1e-8}
    task = LifetimeTask(model, LifetimeRequest("count"), 1, choices)
    found, truth = task.summary(complete(task, 1)), quasi_stationary.solve(model)
    assert task.engine == engine.name and found["steps_stderr"] < 0.03 * truth.steps
    for name in ("level", "cooperators_win"):
        assert abs(found[name] - getattr(truth, name)) < 4 * found[f"{name}_stderr"]
    assert abs(found["steps"] - truth.steps) < 4 * found["steps_stderr"]


def test_lanes_hand_back_every_bit_of_every_walker():
    engine = LaneWalkers(segregated("torus:10x13", 0.01))
    cooperates = np.random.default_rng(1).integers(2, size=(300, 130), dtype=np.uint8)
    states = np.stack([engine.state_of(each) for each in cooperates], axis=1)
    moved = states.copy()
    assert (engine.mover(100)(moved, 0, noise(1)) == cooperates.sum(axis=1)).all()
    assert (moved == states).all()
    engine.mover(100)(moved, 1, noise(1))
    assert np.bitwise_count(moved ^ states).sum(axis=0).max() == 1


@pytest.mark.parametrize("engine", [ArcWalkers, LaneWalkers, PlainWalkers])
def test_each_engine_says_which_sites_cooperate(engine):
    engine, weights = engine(EITHER), np.random.default_rng(1).integers(-9, 9, (2, 60)) * 1.0
    arcs = np.array([np.roll(np.arange(60) < 25, by) for by in (0, 1, 35, 36, 59)], np.uint8)
    states = np.stack([engine.state_of(each) for each in arcs], axis=1)
    assert (engine.cooperators(states) == arcs).all()
    assert (engine.sums_over_cooperators(weights)(states) == weights @ arcs.T).all()


def test_sites_are_alike_only_if_all_around_them_is():
    def kinds(graph, landscape=None):
        return np.unique(kinds_of_sites(hpcoop.Model(graph, landscape))).size

    assert kinds("torus:5x6") == 1 and kinds(star(7)) == 2
    assert kinds("cycle:400", bands(100, 100, 100, 100)) == 100
    assert kinds("cycle:400", bands(100, 99, 101, 100)) == 400


def test_a_route_notices_a_few_who_cross_to_an_equal_stripe():
    torus = hpcoop.torus(24, 4)
    engine = LaneWalkers(hpcoop.Model(torus, np.repeat(bands(6, 6, 6, 6), 4)))
    both = np.repeat(np.tile([0.7, 1, 1, 1, 1, 0.7, 0.3, 0, 0, 0, 0, 0.3], 2), 4)
    one = np.where(np.arange(96) < 52, np.where(np.arange(96) < 20, 1, both), 1)
    states = [State(None, both, both), State(None, one, (one + np.roll(one, 48)) / 2)]
    assert set(neighbours(states, 1)) == {0, ALL_COOPERATE}
    assert set(neighbours(states, 0)) == {1, ALL_DEFECT}
    walkers = np.tile(one > 0.5, (5, 1))
    walkers[1, 48:56] = walkers[2, 64] = False  # a wider stripe, and one defector far ahead
    walkers[3:] = both > 0.8, one >= 0
    packed = np.stack([engine.state_of(each) for each in walkers.astype(np.uint8)], axis=1)
    progress, places = Route(engine, states, 1, 0).locate(packed, walkers.sum(axis=1))
    assert progress[0] < progress[1] < progress[2] and places.tolist() == [1, 1, 1, 0, 3]


def test_two_half_filled_stripes_are_not_one_that_is_full():
    engine = LaneWalkers(hpcoop.Model(hpcoop.torus(24, 4), np.repeat(bands(6, 6, 6, 6), 4)))
    both, one, halves = (
        np.repeat(bands(*widths) > 0, 4) * 1.0 for widths in ([6] * 4, [18, 6], [9, 3, 9, 3])
    )
    states = [State(None, both, both), State(None, one, (one + np.roll(one, 48)) / 2)]
    walkers = np.array([halves, one, np.roll(one, 48)], np.uint8)
    packed = np.stack([engine.state_of(each) for each in walkers], axis=1)
    assert Route(engine, states, 0, 1).locate(packed, walkers.sum(axis=1))[1].tolist() == [0, 1, 1]


def test_leaps_follow_the_law_of_single_attempts():
    graph = hpcoop.cycle(500)
    model = opposed(graph, 0.1, landscape=np.sin(np.arange(500) / 3))
    engine, found = ArcWalkers(model), []
    start = engine.state_of(np.roll(np.arange(500) < 200, -4).astype(np.uint8))
    for calls, ticks in ((1, 600), (12, 50), (3, 50)):  # 50 are too few for a leap
        states, words, move = np.tile(start[:, None], 4000), noise(ticks), engine.mover(1)
        for _ in range(calls):
            move(states, ticks, words)
        assert ((states[1] - states[0]) % 500 == states[2]).all()
        found.append((states[0] + 250) % 500)
    assert stats.ks_2samp(found[0], found[1]).pvalue > 1e-3 > stats.ks_2samp(*found[::2]).pvalue


def test_resampling_keeps_the_mean_weight_of_even_the_lightest_walker():
    slices, lower = Design(120, 1, np.array([1e-20, 1e-30])).slices()
    assert slices.sum() == pytest.approx(1) and slices[-1] < 1e-29
    weights, survivors = slices * np.random.default_rng(1).lognormal(size=120), np.arange(2, 119)
    words, copied = noise(2), np.zeros(120)
    for _ in range(20_000):
        np.add.at(copied, resample(weights, survivors, slices, lower, words), slices / 20_000)
    assert not copied[[0, 1, 119]].any()
    assert copied[survivors] == pytest.approx(
        weights[survivors] / weights[survivors].sum(), 0.15, 0
    )


def test_splitting_finds_the_lifetime_where_cooperators_are_lost():
    found = hpcoop.lifetime(EITHER, "splitting", seed=1, threads=1)
    assert found.winner == "defector" and found.metastable and found.converged and not found.note
    other = hpcoop.lifetime(opposed("cycle:63", 0.3, r=0.98)).steps  # the control
    assert abs(found.steps - hpcoop.lifetime(EITHER).steps) < 4 * found.stderr
    assert abs(found.steps - other) > 4 * found.stderr


@pytest.mark.parametrize(("model", "states"), [(TWO_BANDS, 2), (patchy(2), 4)])
def test_equal_bands_share_a_state_and_unequal_ones_do_not(model, states):
    found, truth = hpcoop.lifetime(model, "splitting", seed=1, threads=1), hpcoop.lifetime(model)
    assert f"{states} metastable states" in found.note and truth.metastable
    assert abs(found.steps - truth.steps) < 4 * found.stderr < truth.steps / 2
    assert abs(found.level - truth.level) < 4 * found.level_stderr


def test_losses_far_from_the_richest_sites_are_not_missed(monkeypatch):
    model = with_rich_strip()
    truth = hpcoop.lifetime(model).steps
    found = hpcoop.lifetime(model, "splitting", seed=1, threads=1)
    assert abs(found.steps - truth) < 3 * found.stderr < truth / 2
    monkeypatch.setattr(ArcWalkers, "holds", np.ones((2, model.graph.size)))  # the control
    assert hpcoop.lifetime(model, "splitting", seed=1, threads=1).steps > 1.5 * truth


@pytest.mark.parametrize("r", [1e-4, 1e-9])
def test_a_type_that_is_lost_at_once_gets_its_plain_answer(r):
    model = hpcoop.Model("cycle:30", game=hpcoop.games.Constant(r), rule="pairwise")
    found, truth = hpcoop.lifetime(model, "splitting", seed=1, threads=1), hpcoop.lifetime(model)
    assert abs(found.steps - truth.steps) < 3 * found.stderr and not found.metastable
    assert abs(found.level - truth.level) < 3 * found.level_stderr


def test_two_sites_last_one_step_by_any_method():
    assert hpcoop.lifetime(hpcoop.Model(star(2)), "count").steps == pytest.approx(1)


def test_too_many_states_give_a_bound():
    model = opposed("cycle:200", 0.9, landscape=bands(20, 21, 19, 22, 18, 20, 23, 17, 21, 19))
    found = hpcoop.lifetime(model, "splitting", seed=1)
    assert "do not mix" in found.note and 1e4 < found.steps_low < hpcoop.lifetime(model).steps


def test_four_equal_stripes_that_reseed_each_other_give_a_bound():
    stripes = np.repeat(bands(*[6, 8] * 4), 4)
    found = hpcoop.lifetime(opposed(hpcoop.torus(56, 4), 0.35, 1.2, stripes), seed=1)
    assert "do not mix" in found.note and found.steps_low > 1e5


def test_the_time_to_be_driven_out_is_no_bound_on_the_lifetime():
    model = hpcoop.Model("cycle:3000", game=hpcoop.games.Constant(0.5), rule="pairwise")
    found = hpcoop.lifetime(model, "count", seed=1, max_minutes=0.01)
    assert found.steps_low < 3000 / (1 - 2 * np.sqrt(2) / 3)


def test_auto_waits_where_that_is_quick_and_splits_where_it_is_not():
    assert hpcoop.lifetime(segregated("torus:6x6", 0.01), seed=1).method == "count"
    assert hpcoop.lifetime(opposed("torus:8x8", 0.4), seed=1).method == "splitting"


@pytest.mark.parametrize(
    ("model", "method", "words"),
    [
        (EITHER, "count", "too long to wait"),
        (opposed("cycle:150", 0.6), "splitting", "little flux"),
    ],
)
def test_too_little_time_gives_a_bound_and_no_number(model, method, words):
    found = hpcoop.lifetime(model, method, seed=1, max_minutes=0.01)
    assert np.isnan([found.steps, found.stderr, found.level]).all() and not found.converged
    assert words in found.note and 1e4 < found.steps_low < hpcoop.lifetime(model).steps


def test_a_tighter_error_takes_more_ensembles_or_says_that_it_could_not():
    found = hpcoop.lifetime(EITHER, "splitting", 0.015, seed=1)
    assert found.converged and found.stderr <= 0.015 * found.steps and found.ensembles > 16
    found = hpcoop.lifetime(EITHER, "splitting", 1e-3, seed=1, max_minutes=0.03)
    assert found.steps > 0 and not found.converged and "rel_error not reached" in found.note


def checked(fluxes, age=0.0):
    """The estimate from made-up ensembles, whose ``fluxes`` are indexed [ensemble, half]."""
    way = Way(0, ALL_DEFECT, Design(128, 1, np.full(2, 1e-9)), 100, 100, 1e-9)
    plan = Plan([State(None, None, None)], [way], splits=True)
    sums = np.ones((len(fluxes), 1, 2, runs.FLUX.start + 3))
    sums[..., runs.FLUX], sums[..., runs.AGES], sums[..., runs.EXITS] = 0, age, 100
    sums[:, 0, :, ALL_DEFECT] = 1e-9 * fluxes
    return estimate(plan, sums, 1, 10, 0.2)


def test_each_check_sees_its_fault_and_fluxes_are_pooled():
    fluxes = np.random.default_rng(1).gamma(9, 1 / 9, (16, 2))
    sound = checked(fluxes)
    assert sound.doubt == Doubt.NONE and sound.ticks == pytest.approx(1e9 / fluxes.mean())
    assert checked(fluxes, age=90).doubt == checked(fluxes * [1, 2]).doubt == Doubt.DRIFT
    assert checked(fluxes * np.resize([[1], [9]], (16, 1))).doubt == Doubt.NO_MIXING
    assert checked(0 * fluxes).doubt == Doubt.LITTLE_FLUX
    fluxes[3, 0] = 30
    assert checked(fluxes).doubt == Doubt.LITTLE_FLUX and checked(fluxes).bound < 1e9 / 15


def test_blocks_go_on_from_any_checkpoint_with_the_same_numbers():
    task = LifetimeTask(TWO_BANDS, LifetimeRequest("splitting"), 3)

    def run(block, given, rounds):
        under_way = task.start(block, given)
        while not any(under_way.advance(Stop(), 0) for _ in range(rounds)):
            under_way = task.start(block, under_way.checkpoint())
        return under_way.result()

    plan = run((0, 100), None, 10**9)
    np.testing.assert_equal(run((0, 100), None, 23), plan)
    np.testing.assert_equal(run((1, 1), plan, 37), run((1, 1), plan, 10**9))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "split"}, "splitting"),
        ({"rel_error": 0}, "rel_error"),
        ({"max_minutes": -1}, "max_minutes"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises(InputError, match=words):
        hpcoop.lifetime(EITHER, **options)


JOB = """
seed = 5
graph = ["cycle:60", "torus:8x8"]
landscape = [{kind = "segregated", name = "<b>halves"}]
game = {kind = "constant", r = 0.98, sigma = 0.3, resident_sigma = -0.3}
[lifetime]
"""


def test_a_sweep_matches_the_call_on_any_threads_and_can_be_extended(tmp_path):
    one, two = tmp_path / "one.h5", tmp_path / "two.h5"
    assert sweeping.sweep(one, JOB + "rel_error = 0.5", threads=1) == 0
    assert sweeping.sweep(one, JOB, threads=1) == sweeping.sweep(two, JOB, threads=2) == 0
    results = hpcoop.load(one)
    assert results.lifetime.equals(hpcoop.load(two).lifetime)
    assert results.lifetime["method"].tolist() == ["exact", "splitting"]
    called = hpcoop.lifetime(opposed("torus:8x8", 0.3, r=0.98), seed=5)
    assert results.lifetime["steps"].tolist() == [hpcoop.lifetime(EITHER).steps, called.steps]
    assert "generations" in summary(results)
    hpcoop.analysis.write_report(results, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Lifetimes" in page and "<b>halves" not in page


@launching.needs_mpi
def test_ranks_and_a_kill_change_no_number(tmp_path):
    job = JOB.replace('["cycle:60", "torus:8x8"]', '"cycle:60"') + 'method = "splitting"'
    output = tmp_path / "out.h5"
    killed = sweeping.start(output, job, "--threads", "1", program=sweeping.held_after(3))
    sweeping.wait_until(lambda: sweeping.journalled(output) >= 3, killed)
    killed.kill()
    sweeping.finish(killed)
    status, errors = sweeping.finish(sweeping.start(output, job, launcher=launching.ranks(3)))
    assert status == 0, errors
    called = hpcoop.lifetime(EITHER, "splitting", seed=5, threads=1)
    assert hpcoop.load(output).lifetime["steps"].item() == called.steps


def test_a_series_in_which_nothing_fixes_points_to_lifetimes(tmp_path):
    output = tmp_path / "out.h5"
    series = JOB.replace("[lifetime]", "[series]\nsteps = 100\ntrajectories = 4\ninitial = 0.5\n")
    for mutation in (0, 0.1):
        assert sweeping.sweep(output, series + f"mutation = {mutation}", overwrite=True) == 0
        assert ("[lifetime]" in summary(hpcoop.load(output))) == (mutation == 0)


def test_a_seed_gives_other_numbers_only_with_a_new_version():
    # Never edit an entry: raise the version in tasks/lifetime/task.py, and add one.
    recorded = {
        "arcs/1 ensembles/2": 1.551176234e9,
        "arcs/1 ensembles/3": 1.59228292e9,
        "arcs/1 ensembles/4": 1.59228292e9,
    }
    task = LifetimeTask(EITHER, LifetimeRequest("splitting"), 1)
    found = task.summary(complete(task))["steps"]
    assert found == pytest.approx(recorded[" ".join(task.stream.split()[:2])], rel=1e-6)
