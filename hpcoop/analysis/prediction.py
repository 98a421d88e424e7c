"""All that ``hpcoop predict`` finds for one landscape, quickest first and within a time limit."""

import dataclasses
import math
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from hpcoop import checks
from hpcoop.analysis.prediction_odds import FIXATION, Effort, Line, Odds
from hpcoop.checks import InputError
from hpcoop.engines.base import checked_seed
from hpcoop.model import baseline_of, feels_landscape, model_from
from hpcoop.model.parameters import (
    GOODS,
    PARAMETERS,
    Settings,
    baseline_settings,
    checked_settings,
    described,
)
from hpcoop.space import correlation
from hpcoop.space.readers import Landscape
from hpcoop.tasks.fixation_kind import FixationRequest
from hpcoop.tasks.site_map import MapTask
from hpcoop.tasks.site_map_kind import MapRequest, outcome_words
from hpcoop.tasks.site_map_result import FixationMap, cause
from hpcoop.terminal import duration, with_error
from hpcoop.theory import threshold
from hpcoop.threads import checked_threads

_LARGE_FOR_SCI = 1000  # sites; more than a lineage covers before its fate is settled


class Prediction:
    """Checks its arguments at once. ``lines`` does the work, and fills ``figures`` as it goes.

    Parameters
    ----------
    landscape : Landscape
    settings : mapping
        The model's parameters.
    alpha, method, runs, rel_error, target, seed, threads, max_minutes, exact_sci, map_error
        The flags of those names.
    with_map : bool
        Also find the chance from each site, which is then ``site_map``.
    progress : callable, optional
        Is given the name of the work under way, and the share of it that is done.
    """

    def __init__(
        self,
        landscape: Landscape,
        *,
        settings: Settings,
        alpha: float,
        method: str,
        runs: Any,
        rel_error: float | None,
        target: int | str | None,
        seed: int,
        threads: int | None,
        max_minutes: float,
        exact_sci: bool,
        map_error: float | None,
        with_map: bool,
        progress: Callable[[str, float], None] | None = None,
    ) -> None:
        self._graph, self._values = landscape.graph, landscape.values
        self._settings = checked_settings(settings)
        self._model = model_from(self._graph, self._values, self._settings)
        self._alpha, self._exact_sci = checks.number("alpha", alpha, 0), exact_sci
        seconds = 60 * checks.number("max_minutes", max_minutes, 0, 1e6)
        self._effort = Effort(checked_seed(seed), checked_threads(threads), seconds, progress)
        models = [self._model]
        if self._settings != baseline_settings(self._settings):
            models.append(baseline_of(self._model))
        only_fixation = target == FIXATION
        request = FixationRequest(method, runs, rel_error, target=None if only_fixation else target)
        self._odds = Odds(models, request, self._effort, only_fixation)
        if map_error is not None:
            map_error = checks.number("map_error", map_error, 1e-12, 1)
        self._map_request = MapRequest(method, rel_error=map_error) if with_map else None
        self.site_map: FixationMap | None = None
        self.figures: dict[str, Any] = {
            **{"graph": self._graph.name, "sites": self._graph.size},
            **{"mean": float(self._values.mean()), "alpha": alpha, "seed": seed},
            **{name: self._settings.get(name) for name in PARAMETERS},
            **dict.fromkeys(("sci", "sci_stderr", "shuffles", "critical_b_over_c")),
            **self._odds.figures,
            "notes": [f"{self._graph.name}: {note}" for note in self._graph.notes]
            + [*landscape.notes],
            "warnings": list(landscape.warnings),
        }

    def lines(self) -> Iterator[Line]:
        """Each finding, as soon as it is known."""
        yield "graph", f"{self._graph.name}, {self._graph.size:,} sites"
        yield from (("read", note) for note in self.figures["notes"])
        yield from (("warning", warning) for warning in self.figures["warnings"])
        steps = (self._sci, self._shuffles, self._game, self._chances, self._threshold, self._map)
        for step in steps:
            for label, text in step():
                if label == "warning":
                    self.figures["warnings"].append(text)
                yield label, text

    def _sci(self) -> Iterator[Line]:
        self._effort.begin("SCI")
        value, stderr = correlation.sci_with_error(
            self._graph, self._values, self._alpha, exact=self._exact_sci
        )
        self.figures.update(sci=value, sci_stderr=stderr)
        if stderr is None:
            yield "SCI", f"{value:.8g}"
        else:
            wait = duration(correlation.search_seconds(self._graph))
            how = f"from a sample of sites; --exact-sci would take about {wait}"
            yield "SCI", f"{with_error(value, stderr)} ({how})"

    def _shuffles(self) -> Iterator[Line]:
        self._effort.begin("shuffles")
        seed = self._effort.seed
        found = correlation.among_shuffles(self._graph, self._values, self._alpha, seed=seed)
        if found is None:
            yield "shuffles", "not computed: the graph is too large"
            return
        self.figures["shuffles"] = dataclasses.asdict(found)
        over_gaps = "; here distances pass over cells without data" if found.straight else ""
        rank = f"SCI is above {found.lower} and below {found.higher} of {found.count} shuffles"
        yield "shuffles", f"{rank} (mean {found.mean:.4g}, sd {found.spread:.3g}{over_gaps})"
        if self._graph.size > _LARGE_FOR_SCI:
            yield "", "On so large a map SCI measures clustering, but does not predict rho/rho0."

    def _game(self) -> Iterator[Line]:
        yield "game", described(self._settings).replace("b_over_c", "b/c")
        if (game := self._settings["game"]) not in GOODS and not feels_landscape(self._model):
            flags = (
                "with --own-site or --partner-site" if game == "matrix" else "or --resident-sigma"
            )
            yield "warning", f"The landscape has no effect on this game: give --sigma {flags}."

    def _chances(self) -> Iterator[Line]:
        yield from self._odds.lines()
        self.figures.update(self._odds.figures)

    def _map(self) -> Iterator[Line]:
        if self._map_request is None:
            return
        request = dataclasses.replace(self._map_request, target=self._odds.target)
        task = MapTask(self._model, request, self._effort.seed)
        if not self._effort.allows(seconds := task.cost().seconds):
            wait = f"is estimated to take {self._effort.in_words(seconds)}"
            yield "by site", f"not computed: it {wait}; raise --max-minutes, or give a --target"
            return
        if (work := self._effort.complete(task, "chance by site")) is None:
            yield "by site", "not computed: the time limit came first; raise --max-minutes"
            return
        self.site_map = found = task.estimate(work)
        assert found is not None
        how = f"{found.rho.min():.3g} to {found.rho.max():.3g}, exact"
        if found.runs:
            runs = f"{found.runs // self._graph.size:,} runs a site"
            how = f"{runs}, with a typical error of {found.rel_error:.1%} of the mean (--map-error)"
        yield "by site", f"chance of {outcome_words(found.target)}: {how}"
        if not found.converged:
            yield "warning", f"The chances by site are doubtful: {cause(found)}."

    def _threshold(self) -> Iterator[Line]:
        if self._settings["game"] not in GOODS:  # it has no b and c
            return
        label, seconds = "critical b/c", threshold.seconds(self._graph)
        if math.isinf(seconds):
            most = f"{threshold.MAX_SITES:,}"
            yield (
                label,
                f"not computed: past {most} sites it needs a square lattice with --periodic",
            )
        elif seconds > max(self._effort.seconds / 5, 1):
            minutes = math.ceil(5 * seconds / 60)
            yield (
                label,
                f"not computed: it takes about {duration(seconds)} (--max-minutes {minutes})",
            )
        else:
            yield label, self._critical_ratio()

    def _critical_ratio(self) -> str:
        options = {name: self._settings[name] for name in ("sigma_rel", "game", "rule", "payoffs")}
        try:
            with warnings.catch_warnings(action="ignore"):
                ratio = threshold.critical_ratio(self._graph, self._values, **options)
        except InputError as error:
            return f"not computed: {error}"
        if math.isinf(ratio):
            self.figures["notes"].append("No positive b/c favours cooperation.")
            return "none: under weak selection no positive b/c favours cooperation"
        self.figures["critical_b_over_c"] = ratio
        return f"{ratio:.5g} (above it, weak selection favours a cooperator)"
