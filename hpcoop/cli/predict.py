"""The command ``hpcoop predict``: its flags and its output. Heavy imports wait until it runs."""

import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hpcoop.checks import InputError
from hpcoop.cli.model_flags import given_settings, model_flags
from hpcoop.cli.reading_flags import read_files, reading_flags

if TYPE_CHECKING:
    from hpcoop.space.readers import Landscape


def _flag(name: str, description: str, **settings: Any) -> Callable[[Any], Any]:
    return click.option(name, help=description, show_default="default" in settings, **settings)


@click.command()
@click.argument("file", type=click.Path(path_type=Path, readable=False))
@model_flags
@_flag("--alpha", "Exponent of distance in SCI.", default=0.5)
@_flag(
    "--rel-error", "Relative error of rho and rho0.  [default: 1e-3 to 1e-2, by size]", type=float
)
@_flag("--runs", "A number of runs, instead of --rel-error.", type=float)
@_flag("--method", "auto, exact, martingale or count.", default="auto")
@_flag("--seed", "Seed of the runs and the shuffles.", default=0)
@_flag("--threads", "Threads.  [default: all usable cores]", type=int)
@_flag("--max-minutes", "Longest wait for each of rho and rho0.", default=5.0)
@_flag("--exact-sci", "Never estimate SCI, however large and irregular the graph.", is_flag=True)
@_flag("--plot", "Draw the map as it was read (png, pdf, svg).", type=click.Path(path_type=Path))
@click.option(
    "--json", "as_json", is_flag=True, help="Print JSON; the rest goes to standard error."
)
@reading_flags
def predict(file: Path, graph: str | None, plot: Path | None, as_json: bool, **flags: Any) -> None:
    """SCI, rho/rho0 and the critical b/c of your own landscape.

    FILE is a grid, or a table of node, value or x, y, value, in CSV, TSV, text or xlsx; a .npy or
    .mat array; a PNG, GeoTIFF, NetCDF or ESRI ASCII map; or a GraphML, GML or Pajek network whose
    nodes hold the values. Values are numbers, or rich and poor.
    """
    from hpcoop.analysis.prediction import Prediction

    try:
        coarsened = flags["coarsen"] or 1
        landscape = read_files(file, graph, flags)
        settings = given_settings(flags)
        prediction = Prediction(landscape, settings=settings, coarsened=coarsened, **flags)
        if plot is not None:
            _draw(landscape, plot, file, graph)
        for label, text in prediction.lines():
            line = f"Warning: {text}" if label == "warning" else f"{label:<14}{text}"
            click.echo(line, err=as_json or label == "warning")
    except InputError as error:
        click.echo(f"Error: {error}", err=True)
        raise SystemExit(2) from None
    if as_json:
        figures = {key: _finite(value) for key, value in prediction.figures.items()}
        click.echo(json.dumps(figures, indent=2))


def _draw(landscape: "Landscape", picture: Path, file: Path, source: str | None) -> None:
    from matplotlib.figure import Figure

    from hpcoop.analysis.drawing import draw_landscape

    inputs = [path for path in (file, Path(source or file)) if path.is_file()]
    if picture.is_file() and any(picture.samefile(path) for path in inputs):
        raise InputError(f"--plot would overwrite the input {picture}: give another name")
    if picture.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"--plot is {picture}: give a name that ends in .png, .pdf or .svg")
    one_row = 1 in (landscape.graph.grid_shape or ()) and landscape.graph.nodes is None
    figure = Figure(figsize=(7, 3 if one_row else 5.5), layout="constrained")
    ax = draw_landscape(landscape.graph, landscape.values, figure.subplots())
    ax.set_title(f"{file.name}, {landscape.graph.size:,} sites", parse_math=False)
    try:
        figure.savefig(picture, dpi=150)
    except OSError as error:
        raise InputError(f"--plot {picture} cannot be written: {error.strerror}") from None


def _finite(value: Any) -> Any:
    """JSON has no NaN."""
    return None if isinstance(value, float) and not math.isfinite(value) else value
