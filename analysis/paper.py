"""What the figure scripts share: where results and figures go, and how figures look."""

import argparse
import string
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib.style
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import hpcoop

ROOT = Path(__file__).resolve().parent.parent
JOBS = ROOT / "jobs" / "paper"
SMALL = ("cycle:100", "torus:10x10")
MIXED = ("lightly-mixed", "moderately-mixed", "well-mixed")
LOOK = {
    "font.size": 8.5,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "figure.constrained_layout.w_pad": 0.08,
    "figure.constrained_layout.h_pad": 0.06,
    "legend.edgecolor": "0.85",
    "legend.fontsize": "small",
}


@dataclass(frozen=True)
class Run:
    """The folders of one reproduction. A quick one keeps its figures beside its results."""

    results: Path
    figures: Path
    quick: bool

    def load(self, job: str) -> Any:
        """The finished result of jobs/paper/JOB.toml."""
        return _finished(self.results / f"{job}.h5")

    def kernel_path(self, graph: str) -> Path:
        return self.results / f"kernel-{graph.replace(':', '-')}.json"

    def kernel(self, graph: str) -> Any:
        """The response kernel of Figure 5's setting."""
        if not self.kernel_path(graph).exists():
            raise SystemExit(f"{self.kernel_path(graph)} is missing: run analysis/reproduce.py")
        return hpcoop.analysis.ResponseKernel.load(self.kernel_path(graph))

    def save(self, figure: Figure, name: str) -> None:
        figure.savefig(self.figures / f"{name}.png", dpi=130, pil_kwargs={"optimize": True})

    def draw(self, script: Callable[["Run"], None]) -> None:
        self.figures.mkdir(parents=True, exist_ok=True)
        with matplotlib.style.context(["default", LOOK]):
            script(self)


def from_command_line(description: str | None) -> Run:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="fewer points, with larger errors")
    parser.add_argument("--results", type=Path, help="default: results/paper or -quick")
    parser.add_argument("--figures", type=Path, help="default: docs/figures, unless --quick")
    given = parser.parse_args()
    results = given.results or ROOT / "results" / ("paper-quick" if given.quick else "paper")
    figures = given.figures or (results / "figures" if given.quick else ROOT / "docs" / "figures")
    return Run(results, figures, given.quick)


def select(table: pd.DataFrame, **wanted: Any) -> pd.DataFrame:
    """The rows that have the wanted value, or one of a list of them, in each column."""
    for name, value in wanted.items():
        table = table[table[name].isin(value if isinstance(value, list | tuple) else [value])]
    return table


def panels(rows: int, columns: int, size: tuple[float, float], **options: Any) -> tuple[Any, Any]:
    figure = Figure(figsize=size, layout="constrained")
    return figure, figure.subplots(rows, columns, **options)


def letter(axes: Iterable[Axes], titles: Iterable[str]) -> None:
    for ax, mark, title in zip(axes, string.ascii_lowercase, titles, strict=False):
        ax.set_title(f"({mark}) {title}")


@cache
def _finished(path: Path) -> Any:
    if not path.exists() or (results := hpcoop.load(path)).partial:
        raise SystemExit(f"{path} is missing or partial: run analysis/reproduce.py")
    return results
