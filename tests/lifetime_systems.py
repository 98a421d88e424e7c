"""Systems with metastable states, and z-scores of their simulated lifetimes."""

import numpy as np

import hpcoop
from hpcoop import games, landscapes


def opposed(graph, strength, r=1.0, landscape=None, **options):
    """Each type is the fitter on its own sites. With r < 1 it is the cooperators who are lost."""
    graph = hpcoop.as_graph(graph)
    values = landscapes.segregated(graph) if landscape is None else landscape
    return hpcoop.Model(graph, values, sigma=strength, game=games.Constant(r, -strength), **options)


def bands(*widths):
    """Rich and poor arcs of a cycle, in turn."""
    return np.repeat(np.resize([1.0, -1.0], len(widths)), widths)


def patchy(seed, poor_bands=2):
    """A cycle whose bands have random widths and depths, so that no two states are alike."""
    generator = np.random.default_rng(seed)
    widths = generator.integers(12, 28, 2 * poor_bands)
    landscape = bands(*widths) * np.repeat(generator.uniform(0.6, 1, widths.size), widths)
    return opposed(hpcoop.cycle(widths.sum()), 0.6, 1.1, landscape)


def with_rich_strip():
    """Cooperators hold a narrow strip best, yet half of their losses end elsewhere."""
    landscape = np.repeat([1, 0.45, -1], [12, 60, 55])
    return opposed(hpcoop.cycle(landscape.size), 0.55, landscape=landscape)


def waited(model, steps, burn_in, trajectories, seed):
    """The lifetime and its error by brute force, with none of the code under test.

    It is the time that trajectories spend after the burn-in, over the number that end.
    """
    series = hpcoop.time_series(model, steps, trajectories, 0.5, 2, seed=seed, threads=1)
    ends = np.fmin(series.fixation_times, series.extinction_times)
    ended = np.count_nonzero(ends > burn_in)
    mean = np.maximum(np.nan_to_num(ends, nan=steps) - burn_in, 0).sum() / ended
    return mean, mean / np.sqrt(ended)


def simulated(model, method, seeds, **options):
    return [hpcoop.lifetime(model, method, seed=seed, threads=1, **options) for seed in seeds]


def log_z(found, truth, truth_error=0.0):
    """The error of a lifetime is relative, so it is judged in the logarithm. A refusal is NaN."""
    return np.log(found.steps / truth) / np.hypot(found.stderr / found.steps, truth_error)


def lifetime_z(models, method, seeds, **options):
    """Against the exact answer, with the ``seeds`` dealt out among the ``models``."""
    z = []
    for number, model in enumerate(models):
        truth, own = hpcoop.lifetime(model, "exact").steps, seeds[number :: len(models)]
        z += [log_z(found, truth) for found in simulated(model, method, own, **options)]
    return np.array(z)


def patchy_z(poor_bands, seeds):
    """Each seed has a landscape of its own."""
    return lifetime_z([patchy(seed, poor_bands) for seed in seeds], "splitting", seeds)


def other_z(model, seeds):
    """The same for the level, and for the chance that cooperators win."""
    truth = hpcoop.lifetime(model, "exact")
    return np.array(
        [
            (getattr(found, name) - getattr(truth, name)) / getattr(found, f"{name}_stderr")
            for found in simulated(model, "splitting", seeds)
            for name in ("level", "cooperators_win")
        ]
    )


def waited_z(model, steps, burn_in, trajectories, seeds):
    """Splitting against a fresh brute force for each seed."""
    z = []
    for seed, t in zip(seeds, simulated(model, "splitting", seeds), strict=True):
        mean, stderr = waited(model, steps, burn_in, trajectories, seed)
        z.append(log_z(t, mean, stderr / mean))
    return np.array(z)


def holds_truth(model, method, seeds, **options):
    """Whether the truth is within the 95% interval, or above the bound of a refusal."""
    truth = hpcoop.lifetime(model, "exact").steps
    return np.array(
        [
            t.steps_low <= truth if np.isnan(t.steps) else abs(t.steps - truth) <= 2 * t.stderr
            for t in simulated(model, method, seeds, **options)
        ]
    )
