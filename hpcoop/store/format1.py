"""Read results and journals of format 1 as if they were of format 2. No stored number changes.

A journal of format 1 holds blocks of runs, but not what they came to, and the engines that could
tell may be gone. So the arithmetic of that release is kept here. It must never be changed.
"""

import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from hpcoop.model import Model
from hpcoop.store.completed import CompletedBlocks, Found, Outcome, Place, StoredArray
from hpcoop.store.journal import BLOCKS, Record
from hpcoop.store.plan import NOTHING, Computation, Plan
from hpcoop.store.tables import TaskTables, column, rows_of
from hpcoop.tasks.work import Batch

Floats = NDArray[np.float64]

_INDEX, _RUNS, _FIXED, _UNFINISHED, _STEPS, _FIXED_STEPS, _DRIFT = range(7)
_ROW_WIDTH = 10
_FOLDS = 8


def upgrade_tables(results: Mapping[str, TaskTables], file: h5py.File) -> None:
    """Give the ``results`` of a ``file`` the columns that format 2 needs to go on with them."""
    snapshots = len(file["trajectories/snapshot_times"])
    for name, (points, _) in results.items():
        upgraded = [_stream_and_choices(stream, snapshots) for stream in points["stream"]]
        points["stream"] = column((stream for stream, _ in upgraded), str)
        points["choices"] = column((json.dumps(each, sort_keys=True) for _, each in upgraded), str)
        points["shared"] = column((NOTHING for _ in upgraded), str)
        points["failure"] = column(("" for _ in upgraded), str)
        points["checkpointed"] = np.full(len(upgraded), name == "series")
        points.setdefault("done", ~points["partial"])


def blocks(file: h5py.File, small_blocks: bool) -> Iterator[tuple[str, Found]]:
    """The blocks of trajectories in a ``file``, by key, and with ``small_blocks`` those of runs."""
    if small_blocks:
        table = {name: dataset[()] for name, dataset in file["blocks"].items()}
        for key, first, count in rows_of(table, "key", "first", "count"):
            rows = table["rows"][first : first + count]
            yield key.decode(), Batch(_named(rows), {"rows": rows})
    group = file["trajectories"]
    names = ("key", "block", "first", "width", "snapshot_first", "snapshot_size")
    index, samples = {name: group[name][()] for name in names}, len(group["times"])
    for key, block, first, width, snapshot_first, snapshot_size in rows_of(index, *names):
        arrays = tuple(
            StoredArray(name, dtype, shape, f"trajectories/{name}", start, start + shape[0])
            for name, dtype, shape, start in (
                ("counts", "int32", (width, samples), first),
                ("absorbed_at", "int64", (width,), first),
                ("snapshots", "uint8", (snapshot_size,), snapshot_first),
            )
        )
        yield key.decode(), {(block, width): Place("", 0, arrays)}


def record(old: Record) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    """The head and the arrays of an ``old`` record of a journal."""
    if "rows" in old.arrays:
        return old.head, {BLOCKS: _named(old.arrays["rows"]), **old.arrays}
    return old.head | {"block": [old.head["block"], len(old.arrays["counts"])]}, old.arrays


def settle_runs(plan: Plan, completed: CompletedBlocks) -> None:
    """Give outcomes to the ``completed`` runs that the journals of a ``plan`` have added."""
    for each in plan.distinct():
        if each.kind == "fixation" and each.key in completed.outdated:
            completed.settle(each.key, _outcome(plan, each, completed.stacked(each.key)["rows"]))


def _named(rows: Floats) -> NDArray[np.int64]:
    return rows[:, [_INDEX, _RUNS]].astype(np.int64)


def _stream_and_choices(stream: str, snapshots: int) -> tuple[str, dict[str, Any]]:
    engine, *words = stream.split()
    if engine == "exact":
        return stream, {"method": "exact"}
    choices: dict[str, Any] = {"engine": engine.partition("/")[0]}
    if words[0].startswith("width="):
        choices["width"] = int(words.pop(0).removeprefix("width="))
        return " ".join([engine, *words, f"snapshots={snapshots}"]), choices
    _, choices["method"], max_steps = words
    choices["max_steps"] = int(max_steps.removeprefix("max_steps="))
    return f"{stream} row={_ROW_WIDTH}", choices


def _outcome(plan: Plan, computation: Computation, rows: Floats) -> Outcome:
    if computation.method == "exact":
        rho, steps, fixed_steps = rows[0, [_FIXED, _STEPS, _FIXED_STEPS]].tolist()
        times = {"fixation_time": fixed_steps / rho, "absorption_time": steps}
        known = {"rho": rho, "rho_stderr": 0.0, "rho_low": rho, "rho_high": rho, "converged": True}
        return Outcome(True, known | times)
    model, options = plan.model(computation.point), plan.options["fixation"]
    starts = _starts(model, options["mutant"]) if computation.method != "count" else np.empty(0)
    independent = computation.engine != "lanes"
    # A larger request replaces a block that was cut short by a whole one of the same index.
    rows = rows[np.append(np.diff(rows[:, _INDEX]) != 0, True)]
    pilot, main = rows[rows[:, _INDEX] < 0][::-1], rows[rows[:, _INDEX] >= 0]
    found = _estimate(main if len(main) else pilot, starts, independent)
    if options["runs"] is not None:
        done = precise = bool(len(main)) and found["runs"] == options["runs"]
    else:
        error, most = options["rel_error"] or 1e-3, options["max_runs"] or 10**9
        if options["baseline_rel_error"] and np.ptp(model.benefits) == 0:
            error = options["baseline_rel_error"]
        precise = _shortfall(found, error) <= 1
        done = bool(len(pilot) and len(main) and main[-1, _INDEX] == len(main) - 1)
        if done:
            first = _estimate(pilot, starts, independent)
            margin = 1.2 + 0.5 * math.sqrt(200 / max(first["fixations"], 200))
            planned = first["runs"] * max(1, margin * _shortfall(first, error) ** 2)
            done = found["runs"] >= most or (precise and found["runs"] >= planned)
    return Outcome(done, found | {"converged": done and precise and not found["unfinished"]})


def _shortfall(found: Mapping[str, float], rel_error: float) -> float:
    return found["rho_stderr"] / (rel_error * found["rho"]) if found["rho"] > 0 else math.inf


def _estimate(rows: Floats, starts: Floats, independent: bool) -> dict[str, float]:
    totals, sizes = rows.sum(axis=0).tolist(), rows[:, _RUNS]
    runs, fixations, unfinished = (int(totals[at]) for at in (_RUNS, _FIXED, _UNFINISHED))
    low, high = fixations / runs, (fixations + unfinished) / runs
    rho = (low + high) / 2
    stderr = math.sqrt(rho * (1 - rho) / runs)
    if not 0 < rho < 1:
        bound = -math.expm1(math.log(0.05) / runs)
        low, high, stderr = max(0.0, rho - bound), min(1.0, rho + bound), bound / 2
    elif unfinished:
        stderr = math.hypot(stderr, (high - low) / 2)
    elif len(rows) >= 32 and (starts.size or not independent):
        scores = _mixed_scores(rows, starts) if starts.size else rows[:, _FIXED]
        low = high = rho = float(scores.sum() / runs)
        scatter = (scores - rho * sizes) ** 2 / (1 - sizes / runs)
        stderr = max(math.sqrt(scatter.sum()) / runs, 1e-13 * rho)
    timed = fixations and not unfinished
    return {
        **{"runs": runs, "fixations": fixations, "unfinished": unfinished},
        **{"rho": rho, "rho_stderr": stderr, "rho_low": low, "rho_high": high},
        "fixation_time": totals[_FIXED_STEPS] / fixations if timed else math.nan,
        "absorption_time": math.nan if unfinished else totals[_STEPS] / runs,
    }


def _mixed_scores(rows: Floats, starts: Floats) -> Floats:
    sizes, scores = rows[:, _RUNS, None], rows[:, _FIXED].copy()
    estimates = np.hstack([sizes * starts + rows[:, _DRIFT:], rows[:, _FIXED, None]])
    estimates[:, 1:] -= estimates[:, :1]
    for fold in range(_FOLDS):
        inside = np.arange(len(rows)) % _FOLDS == fold
        others, runs = estimates[~inside], sizes[~inside]
        noise = others - runs * others.sum(axis=0) / runs.sum()
        noise /= np.sqrt(np.maximum(runs, runs.max() / 16))
        products = (noise[:, :, None] * noise[:, None, 1:]).sum(axis=0)
        scale = np.sqrt(products[1:].diagonal())
        scale[scale == 0] = 1
        correlations = products[1:] / np.outer(scale, scale)
        weights = np.linalg.lstsq(correlations, products[0] / scale, rcond=1e-12)[0] / scale
        mixture = estimates[inside, 0] - (estimates[inside, 1:] * weights).sum(axis=1)
        doubt = 1 / (1 + (rows[~inside, _FIXED].sum() / 30) ** 2)
        scores[inside] = mixture + doubt * (scores[inside] - mixture)
    return scores


def _starts(model: Model, mutant: str) -> Floats:
    """The mean of each of the martingale's four potentials at the start of a run."""
    links, degrees, w = model.graph.adjacency, model.graph.degrees, model.w
    shares = degrees / degrees.sum()
    size, degree = float(1 / np.sum(shares**2)), float(np.sum(shares * degrees))
    returning = float(np.sum(links.power(2) @ (1 / degrees)) / degrees.sum())
    b = float(np.average(model.benefits, weights=degrees))
    advantage = degree * (b * (returning * size - 2) - model.c * (size - 2))
    rate = (1 if mutant == "cooperator" else -1) * w * advantage / (1 - w + w * degree * b / 2)
    reach = np.copysign(max(1.0, abs(rate) / 2), rate)
    rates = np.clip(rate + reach * np.array([0, -1, 1, 1]), -30, 3 / shares.max())
    rates[np.abs(rates) < 1e-30] = 1e-30
    exponents = np.outer(rates, shares)
    if model.graph.kind != "cycle":
        met, richness = links @ model.benefits / degrees, np.zeros(degrees.size)
        for _ in range(min(2 + degrees.size // 4, 32)):
            met = links @ met / degrees
            richness += met
        richness -= np.sum(shares * richness)
        if (spread := np.abs(richness).max()) > 1e-6 * model.b:
            exponents[-1] *= 1 + 0.2 * (richness / spread)
    return (np.expm1(-exponents) / np.expm1(-exponents.sum(axis=1, keepdims=True))).mean(axis=1)
