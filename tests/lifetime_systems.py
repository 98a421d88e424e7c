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


def lifetime_z(model, method, seeds, **options):
    """Against the exact answer. A refusal gives NaN, which fails the case."""
    truth = hpcoop.lifetime(model, "exact").steps
    return np.array(
        [(t.steps - truth) / t.stderr for t in simulated(model, method, seeds, **options)]
    )


def other_z(model, name, seeds):
    """The same for the level, or for the chance that cooperators win."""
    truth = getattr(hpcoop.lifetime(model, "exact"), name)
    found = simulated(model, "splitting", seeds)
    return np.array([(getattr(t, name) - truth) / getattr(t, f"{name}_stderr") for t in found])


def waited_z(model, steps, burn_in, trajectories, seeds):
    """Splitting against a fresh brute force for each seed, on the scale of logarithms."""
    z = []
    for seed, t in zip(seeds, simulated(model, "splitting", seeds), strict=True):
        mean, stderr = waited(model, steps, burn_in, trajectories, seed)
        z.append(np.log(t.steps / mean) / np.hypot(t.stderr / t.steps, stderr / mean))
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
