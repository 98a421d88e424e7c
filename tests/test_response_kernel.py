import json

import numpy as np
import pytest
from theory_cases import irregular_graph, rough_landscape

from hpcoop import Model, cycle, landscapes, response_kernel, torus
from hpcoop.analysis import ResponseKernel, response_table
from hpcoop.theory import exact

SMALL = torus(3, 3), 2.5, 0.125, 0.05


def true_ratio(kernel, landscape, sigma):
    model = Model(kernel.graph, landscape, kernel.b, sigma, kernel.c, kernel.w)
    return exact.solve(model).rho / exact.solve(Model(kernel.graph, None, kernel.b, w=kernel.w)).rho


@pytest.fixture(scope="module")
def on_cycle():
    return response_kernel(cycle(100))


@pytest.fixture(scope="module")
def on_torus():
    return response_kernel(*SMALL)


@pytest.fixture(scope="module")
def simulated():
    """The kernel of ``on_torus`` by the method of tori too large to solve."""
    return small_kernel(response_table.simulated_torus_table(*SMALL, 1e-3, seed=1, threads=1))


def small_kernel(table):
    return ResponseKernel(*SMALL, "martingale", 1, table)


def with_noise(noise, random, known):
    """As ``simulated``, from exact values with a given relative noise."""

    def solver(model, slack):
        if model.digest not in known:
            known[model.digest] = exact.solve(model).rho
        return known[model.digest] * (1 + noise * slack * random.normal()), noise * slack

    return small_kernel(response_table._torus_table(*SMALL, solver, 1))


def z_scores(kernel, truth):
    uneven = np.array([1, -1, -1, 1, -1, -1, -1, -1, 1.0])
    _, weight, stderr = kernel.by_distance()
    return [
        *((kernel.predict(v) - truth.predict(v)) / kernel.stderr(v) for v in (uneven, -uneven)),
        *((kernel.spectrum - truth.spectrum) / kernel.spectrum_stderr).ravel(),
        *(weight - truth.by_distance()[1]) / stderr,
    ]


@pytest.mark.parametrize(
    "graph", [cycle(3), cycle(4), cycle(5), cycle(30), torus(2, 4), torus(3, 3)]
)
def test_is_the_second_derivative_of_the_exact_chain(graph):
    kernel = response_kernel(graph, w=0.2)
    landscape = rough_landscape(graph.size) / 2
    landscape -= landscape.mean()
    even_part = sum(true_ratio(kernel, sign * landscape, 0.02) - 1 for sign in (1, -1)) / 2
    assert kernel.predict(landscape, 0.02) - 1 == pytest.approx(even_part, rel=1e-3)
    assert (kernel.method, kernel.stderr(landscape)) == ("exact", 0)


def test_predicts_landscapes_that_did_not_make_it(on_cycle):
    graph = on_cycle.graph
    held_out = [
        landscapes.segregated(graph),
        landscapes.checkerboard(graph),
        *(landscapes.stripes(graph, width) for width in (2, 5, 10, 25)),
        *(landscapes.random(graph, seed=seed) for seed in range(4)),
        *(np.where(rough_landscape(100) < cut, 1.0, -1.0) for cut in (-0.6, -0.2, 0.4, 0.8)),
    ]
    truth = [true_ratio(on_cycle, landscape, 2.5) for landscape in held_out]
    assert [on_cycle.predict(v, sigma=2.5) for v in held_out] == pytest.approx(truth, abs=2e-3)
    # Negative control: the mean alone does not explain the landscapes of non-zero mean.
    flat = [on_cycle.predict(np.full(100, v.mean())) for v in held_out[-4:]]
    assert flat != pytest.approx(truth[-4:], abs=2e-3)


@pytest.mark.parametrize("mean", [-0.9, -0.4, 0.3, 0.85])
def test_the_kernel_moves_with_the_mean(on_cycle, mean):
    flat = np.full(100, mean)
    wavy = flat + 0.05 * np.sin(np.arange(100) * 2 * np.pi / 100)
    assert on_cycle.predict(flat) == pytest.approx(true_ratio(on_cycle, flat, 2.5), rel=1e-7)
    effect = true_ratio(on_cycle, wavy, 2.5) / true_ratio(on_cycle, flat, 2.5) - 1
    assert on_cycle.predict(wavy) / on_cycle.predict(flat) - 1 == pytest.approx(effect, rel=1e-3)


@pytest.mark.parametrize("mean", [-0.6, 0.7])
def test_non_zero_mean_on_a_torus(on_torus, mean):
    landscape = mean + 0.3 * rough_landscape(9)
    truth = true_ratio(on_torus, landscape, 2.5)
    assert on_torus.predict(landscape) == pytest.approx(truth, abs=2e-4)
    assert abs(truth - 1) > 2e-3


def test_pairs_by_distance_add_up_to_the_prediction(on_cycle):
    v = landscapes.swaps(on_cycle.graph, 10, seed=1)
    hops, weight, stderr = on_cycle.by_distance()
    apart = np.abs(np.subtract.outer(range(100), range(100)))
    pairs = np.tril(np.outer(v, v) * weight[np.minimum(apart, 100 - apart)]).sum()
    assert 1 + 2.5**2 * pairs == pytest.approx(on_cycle.predict(v), abs=1e-12)
    assert hops.tolist() == list(range(51))
    assert not stderr.any()


@pytest.mark.parametrize("graph", [torus(4, 6), torus(6, 6), torus(5, 2)])
def test_each_wave_holds_its_class_alone(graph):
    classes = response_table.wave_classes(graph)
    waves = response_table._waves(graph)
    power = [np.abs(np.fft.fftn(v[0].reshape(graph.shape), norm="forward")) ** 2 for v in waves]
    by_class = [np.bincount(classes.ravel(), one.ravel()) for one in power]
    assert np.array(by_class) == pytest.approx(np.eye(classes.max() + 1) / 2)


def test_errors_are_carried_through():
    random, known, count = np.random.default_rng(1), {}, 500
    truth = with_noise(0, random, known)
    scores = [z_scores(with_noise(1e-3, random, known), truth) for _ in range(count)]
    assert np.abs(np.mean(scores, axis=0)).max() < 4 / np.sqrt(count)
    assert np.abs(np.std(scores, axis=0) - 1).max() < 4 / np.sqrt(2 * count)


@pytest.mark.filterwarnings("ignore:this landscape changes rho too much")
def test_simulation_agrees_with_exact_waves(simulated):
    truth = with_noise(0, np.random.default_rng(1), {})
    assert np.abs(z_scores(simulated, truth)).max() < 4
    other_game = response_kernel(torus(3, 3), w=0.2)
    assert np.abs(z_scores(simulated, other_game)).max() > 4


def test_a_seed_gives_one_kernel_on_any_threads():
    first, again, other = (
        response_kernel(torus(2, 9), rel_error=0.05, seed=seed, threads=threads)
        for seed, threads in ((1, 1), (1, 2), (2, 1))
    )
    assert (first.method, first.seed, first.spectrum.shape) == ("martingale", 1, (2, 9))
    assert (first.spectrum == again.spectrum).all()
    assert (first.spectrum != other.spectrum).all()


def test_save_and_load(on_cycle, simulated, tmp_path):
    for kernel in (on_cycle, simulated):
        kernel.save(tmp_path / "kernel.json")
        loaded = ResponseKernel.load(tmp_path / "kernel.json")
        v = rough_landscape(kernel.graph.size)
        assert (loaded.predict(v), loaded.stderr(v)) == (kernel.predict(v), kernel.stderr(v))
        assert (repr(loaded), loaded.seed) == (repr(kernel), kernel.seed)
    assert [path.name for path in tmp_path.iterdir()] == ["kernel.json"]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"format_version": 2}, "upgrade hpcoop"),
        ({"format": "other"}, "not a response kernel"),
        ({"shape": [4, 4]}, "damaged"),
        ({"probed": [2, 3, 40]}, "damaged"),
        ({"b": 2.0}, "damaged"),
        ({"leverage": [1, None, 1]}, "damaged"),
    ],
)
def test_load_refuses_other_content(on_torus, tmp_path, change, words):
    path = tmp_path / "kernel.json"
    on_torus.save(path)
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(ValueError, match=words):
        ResponseKernel.load(path)


def test_load_refuses_other_files(tmp_path):
    with pytest.raises(ValueError, match="cannot read"):
        ResponseKernel.load(tmp_path / "kernel")
    (tmp_path / "kernel").write_bytes(b"\x89HDF\r\n")
    with pytest.raises(ValueError, match="not a response kernel"):
        ResponseKernel.load(tmp_path / "kernel")


def test_warns_where_second_order_fails():
    kernel = response_kernel(cycle(20), w=0.5)
    with pytest.warns(UserWarning, match="second-order"):
        kernel.predict(landscapes.checkerboard(kernel.graph))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda _: response_kernel(irregular_graph(6, 0)), "not a cycle or a torus"),
        (lambda _: response_kernel(torus(100, 100)), "may have 2,500"),
        (lambda _: response_kernel(cycle(10), b=0), "b above 0"),
        (lambda _: response_kernel(cycle(10), w=0.9), "largest w"),
        (lambda _: response_kernel(torus(5, 5), rel_error=0), "rel_error"),
        (lambda kernel: kernel.predict(np.ones(99)), "one value per site"),
        (lambda kernel: kernel.predict(np.full(100, 2)), "from -1 to 1"),
        (lambda kernel: kernel.predict(np.ones(100), sigma=3), "sigma from 0 to b"),
    ],
)
def test_bad_input(on_cycle, call, words):
    with pytest.raises(ValueError, match=words):
        call(on_cycle)
