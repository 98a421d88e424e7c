"""z-scores of our estimates over many seeds. If error bars hold, they are standard normal."""

import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from scipy import stats
from systems import exact_counts

import hpcoop

FALSE_ALARM = 1e-4  # of each check of a mean, a spread or a coverage


def faults(z):
    """What is wrong with these z-scores. The spread may be 3% off, as a t statistic's is."""
    count, mean, spread = len(z), np.mean(z), np.std(z, ddof=1)
    limit = stats.norm.isf(FALSE_ALARM / 2)
    found = []
    if not abs(mean) < limit / np.sqrt(count):
        found.append(f"mean {mean:+.3f}")
    if not abs(np.log(spread)) < 0.03 + limit / np.sqrt(2 * count):
        found.append(f"spread {spread:.3f}")
    return found


def coverage_faults(held, confidence=0.95):
    """What is wrong if intervals held the truth this seldom. More often than claimed is fine."""
    count, hits = len(held), np.count_nonzero(held)
    if count and stats.binom.cdf(hits, count, confidence) > FALSE_ALARM:
        return []
    return [f"held in {hits} of {count}"]


def estimates(model, seeds, **options):
    """rho and its standard error for each seed."""
    return np.array([(each.rho, each.stderr) for each in results(model, seeds, **options)]).T


def results(model, seeds, **options):
    """The result for each seed, without the warnings of those that did not converge."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return [hpcoop.fixation_probability(model, seed=s, threads=1, **options) for s in seeds]


def holds(truth, value, stderr, low, high):
    """Whether the 95% interval holds the truth: the bounds, or where they meet, 1.96 errors."""
    reach = np.where(low < high, 0, 1.96 * stderr)
    return np.asarray((low - reach <= truth) & (truth <= high + reach))


def fixation_held(model, seeds, mutant="cooperator", **options):
    """For each seed, whether the interval of rho holds the exact answer."""
    truth = hpcoop.fixation_probability(model, "exact", mutant=mutant).rho
    found = results(model, seeds, mutant=mutant, **options)
    return holds(truth, *np.array([(r.rho, r.stderr, r.rho_low, r.rho_high) for r in found]).T)


def fixation_z(model, seeds, mutant="cooperator", **options):
    """Against the exact answer, or where there is none, against the mean over the seeds."""
    rho, stderr = estimates(model, seeds, mutant=mutant, **options)
    if model.w == 0:
        truth = 1 / model.graph.size
    elif model.graph.size <= 16 or model.graph.kind == "cycle":
        truth = hpcoop.fixation_probability(model, "exact", mutant=mutant).rho
    else:
        truth = rho.mean()
    return (rho - truth) / stderr


def _swept(graph, w, seeds, fixation):
    """A sweep's points, and the same solved exactly. Other b/c are as independent as seeds."""
    tables = []
    for how in (fixation, 'method = "exact"'):
        with tempfile.TemporaryDirectory() as folder:
            job, result = Path(folder, "job.toml"), Path(folder, "out.h5")
            job.write_text(f"""
                seed = {seeds[0]}
                graph = "{graph}"
                landscape = [{{kind = "segregated"}}]
                game.b_over_c = {{from = 19, to = 21, count = {len(seeds)}}}
                game.sigma_rel = 1
                game.w = {w}
                fixation = {{{how}}}
            """)
            sweep = [sys.executable, "-m", "hpcoop.sweep", job, "-o", result, "--quiet"]
            subprocess.run(sweep, check=True)
            tables.append(hpcoop.load(result).fixation.query("sigma_rel == 1"))
    return tables


def ratio_z(graph, w, method, seeds):
    """z-scores of rho / rho0 in a sweep."""
    found, truth = _swept(graph, w, seeds, f'method = "{method}", runs = 2e4')
    return ((found.ratio - truth.ratio) / found.ratio_stderr).to_numpy()


def ratio_held(graph, w, fixation, seeds, only_baseline=False):
    """Whether each ratio's interval holds: of all points, or of those with only rho0 in doubt."""
    found, truth = _swept(graph, w, seeds, fixation)
    doubtful = found.rho0_low < found.rho0_high
    assert not found.converged[doubtful].any()
    if only_baseline:
        found = found[doubtful & (found.rho_low == found.rho_high)]
    columns = (found[f"ratio{end}"] for end in ("", "_stderr", "_low", "_high"))
    return holds(truth.ratio[found.index], *columns)


def level_z(model, seeds, steps, initial, trajectories=100):
    """The same for the final level of the persisting trajectories."""
    options = {"trajectories": trajectories, "initial": initial, "samples": 2, "threads": 1}
    found = [hpcoop.time_series(model, steps, seed=seed, **options) for seed in seeds]
    level, stderr = np.array([(each.mean_level[-1], each.level_stderr[-1]) for each in found]).T
    sites = model.graph.size
    if sites > 16:
        return (level - level.mean()) / stderr
    chances = exact_counts(model, round(initial * sites), [steps])[0]
    return (level - chances @ np.arange(sites + 1) / sites / (1 - chances[0])) / stderr


def level_held(model, seeds, steps, initial, trajectories):
    """Whether the interval of the final level holds, for each seed in which some persist."""
    options = {"trajectories": trajectories, "initial": initial, "samples": 2, "threads": 1}
    found = [hpcoop.time_series(model, steps, seed=seed, **options) for seed in seeds]
    ends = np.array([(r.mean_level, r.level_stderr, r.level_low, r.level_high) for r in found])
    sites = model.graph.size
    chances = exact_counts(model, round(initial * sites), [steps])[0]
    truth = chances @ np.arange(sites + 1) / sites / (1 - chances[0])
    truth = min(truth, 1.0)  # where all have fixed, rounding can put it above
    return holds(truth, *ends[np.isfinite(ends[:, 0, -1]), :, -1].T)
