"""The long check that error bars and intervals hold.

Each case is run over many seeds. Its z-scores must have mean 0 and spread 1, and are drawn as a QQ
plot; or its intervals must hold the truth as often as they claim. The exit status is 1 if any case
fails. Each module of tests/verification is a family of cases.
"""

import argparse
import importlib
import pkgutil
import sys
import zlib
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import verification
from calibration import coverage_faults, faults
from matplotlib.figure import Figure
from scipy import stats

from hpcoop.threads import usable_cores

FAMILIES = [module.name for module in pkgutil.iter_modules(verification.__path__)]


def chosen_cases(families, text=""):
    """The cases of these families whose names hold the text, by their full names."""
    cases = {}
    for family in families:
        for case in importlib.import_module(f"verification.{family}").cases():
            name = f"{family}: {case.name}"
            assert name not in cases, f"two cases are called {name}"
            cases[name] = case
    return {name: case for name, case in cases.items() if text in name}


def seeds_of(name, count):
    """Seeds that no other case shares, and that do not depend on which others are run."""
    first = zlib.crc32(name.encode()) * 10**6
    return range(first, first + count)


def judge(case, found):
    """A summary of what a case found, and what is wrong with it."""
    if case.confidence is None:
        return f"mean {found.mean():+.3f}  spread {found.std():.3f}", faults(found)
    summary = f"held {found.mean():.1%} of {found.size}, claims {100 * case.confidence:g}%"
    return summary, coverage_faults(found, case.confidence)


def draw(scores, path):
    columns = min(9, len(scores))
    rows = -(-len(scores) // columns)
    figure = Figure(figsize=(0.5 + 2.6 * columns, 0.5 + 2.2 * rows), layout="constrained")
    panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    for axes, (name, z) in zip(panels, scores.items(), strict=False):
        normal = stats.norm.ppf((np.arange(z.size) + 0.5) / z.size)
        axes.axline((0, 0), slope=1, color="0.6", linewidth=1)
        axes.plot(normal, np.sort(z), ".", markersize=3, color="C3" if faults(z) else "C0")
        axes.set_title(name.replace(": ", "\n", 1), fontsize=8)
    for axes in panels[len(scores) :]:
        axes.set_visible(False)
    figure.supxlabel("quantile of the standard normal")
    figure.supylabel("z-score")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=80)


def read_options(arguments):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("family", nargs="*", help=f"of {', '.join(FAMILIES)} (default: all)")
    parser.add_argument("-k", default="", metavar="TEXT", help="only cases with this in the name")
    parser.add_argument("--list", action="store_true", help="name the cases, and run none")
    parser.add_argument("--seeds", type=int, default=400)
    parser.add_argument("--processes", type=int, default=usable_cores())
    parser.add_argument("-o", "--output", type=Path, default=Path("results/verification.png"))
    options = parser.parse_args(arguments)
    if unknown := set(options.family) - set(FAMILIES):
        parser.error(f"there is no family {min(unknown)}: choose from {', '.join(FAMILIES)}")
    options.cases = chosen_cases(options.family or FAMILIES, options.k)
    if not options.cases:
        parser.error(f"no case has {options.k!r} in its name: --list without -k names them")
    return options


def main(arguments=None):
    options = read_options(arguments)
    if options.list:
        print(*options.cases, sep="\n")
        return 0
    scores, failed, width = {}, 0, max(map(len, options.cases))
    with ProcessPoolExecutor(options.processes) as pool:
        started = {
            name: pool.submit(case.run, seeds_of(name, options.seeds))
            for name, case in options.cases.items()
        }
        for name, case in options.cases.items():
            found = np.asarray(started[name].result())
            summary, wrong = judge(case, found)
            print(f"{name:{width}}  {summary}  {', '.join(wrong) or 'ok'}", flush=True)
            failed += bool(wrong)
            if case.confidence is None:
                scores[name] = found
    if scores:
        draw(scores, options.output)
        pooled = np.concatenate(list(scores.values()))
        print(f"Pooled z-scores: mean {pooled.mean():+.4f}, spread {pooled.std():.4f}")
        print(f"QQ plots: {options.output}")
    print(f"{failed} of {len(options.cases)} cases failed")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
