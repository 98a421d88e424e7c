"""The chance from each starting site in jobs and results: its options and its columns."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from hpcoop.model import Model
from hpcoop.tasks.fixation_kind import FixationRequest
from hpcoop.tasks.kind import Options, Row, TaskKind
from hpcoop.tasks.protocol import Choices, Summary, Task
from hpcoop.terminal import with_error


@dataclass(frozen=True)
class MapRequest:
    """The options of ``fixation_map``, checked."""

    method: str = "auto"
    runs: int | None = None
    rel_error: float | None = None
    target: int | str | None = None
    mutant: str = "cooperator"
    max_steps: int | None = None
    max_runs: int | None = None

    def __post_init__(self) -> None:
        checked = FixationRequest(**vars(self))
        self.__dict__.update({name: getattr(checked, name) for name in vars(self)})


def outcome_words(target: int | None) -> str:
    """What a chance is the chance of, as words for a title or an axis.

    Parameters
    ----------
    target : int, optional
        The size that counts as established. None or 0 means fixation.
    """
    return f"establishment (reaching {target:,} sites)" if target else "fixation"


class SiteMap(TaskKind):
    """A job's [fixation_map]."""

    request = MapRequest
    adjustable = ("runs", "rel_error", "max_runs")
    columns: ClassVar = {
        "target": 0,  # the size that counts as established; 0 for fixation
        "runs": 0,
        "mean": math.nan,
        "mean_stderr": math.nan,
        "rel_error": math.nan,
        "clipping": math.nan,
        "unfinished": 0,
        "converged": False,
    }
    array_columns: ClassVar = {"site": 0, "rho": math.nan, "rho_stderr": math.nan}
    leading = (*array_columns, "method", *columns)
    remedy = (
        "Few successes need more runs, and rel_error a larger max_runs. Unfinished runs need a "
        "larger max_steps or a target, and another output."
    )

    def task(self, model: Model, options: Options, seed: int, choices: Choices) -> Task:
        from hpcoop.tasks.site_map import MapTask

        return MapTask(model, MapRequest(**options), seed, choices)

    def blank(self, options: Options) -> Summary:
        target = options.get("target")
        # One row, so that a point without any work yet has its place in the table.
        return {"site": np.arange(1), "target": target if isinstance(target, int) else 0}

    def left_out(self, before: Options, after: Options, model: Model, found: Row) -> str | None:
        for name in ("runs", "max_runs"):
            if after[name] is not None and after[name] < found["runs"]:
                return name
        if after["runs"] is not None or not found["runs"]:
            return None
        if after["rel_error"] is None:
            changed = (name for name in self.adjustable if before[name] != after[name])
            return next(changed, None)
        is_looser = after["rel_error"] > (before["rel_error"] or 0)
        return "rel_error" if is_looser and found["rel_error"] < after["rel_error"] else None

    def shown_rows(self, table: Any) -> Any:
        by_point = table.groupby("point")["rho"]
        ends = {"lowest": by_point.transform("min"), "highest": by_point.transform("max")}
        differ = table["target"].nunique() > 1
        return super().shown_rows(table.assign(**ends)).assign(targets_differ=differ)

    def title(self, row: Row) -> str:
        if row["targets_differ"]:
            return "Chance of reaching the target, by starting site"
        return f"Chance of {outcome_words(row['target'])}, by starting site"

    def cells(self, row: Row) -> dict[str, str]:
        target = f"{row['target']:,}" if row["target"] else "fixation"
        is_known = not math.isnan(row["mean"])
        remark = f"{row['unfinished']:,} unfinished" if row["unfinished"] else "not converged"
        return {
            **({"target": target} if row["targets_differ"] else {}),
            "mean": with_error(row["mean"], row["mean_stderr"]),
            "lowest": f"{row['lowest']:.3g}" if is_known else "-",
            "highest": f"{row['highest']:.3g}" if is_known else "-",
            "site error": f"{row['rel_error']:.1%}" if 0 < row["rel_error"] < math.inf else "-",
            "method": row["method"],
            "runs": f"{row['runs']:,}" if row["runs"] else "-",
            "": remark if is_known and not (row["converged"] or row["partial"]) else "",
        }


KIND = SiteMap()
