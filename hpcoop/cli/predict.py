"""The command ``hpcoop predict``: its flags and its output. Heavy imports wait until it runs."""

import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hpcoop.checks import InputError

if TYPE_CHECKING:
    from hpcoop.space.readers import Landscape


def _flag(name: str, description: str, **settings: Any) -> Callable[[Any], Any]:
    return click.option(name, help=description, show_default="default" in settings, **settings)


def _either(name: str, description: str) -> Callable[[Any], Any]:
    return click.option(f"--{name}/--no-{name}", default=None, help=description)


@click.command()
@click.argument("file", type=click.Path(path_type=Path, readable=False))
@_flag("--b-over-c", "Mean benefit over cost.", default=20.0)
@_flag("--sigma-rel", "Heterogeneity sigma / b, from 0 to 1.", default=1.0)
@_flag("--c", "Cost.", default=0.125)
@_flag("--w", "Strength of selection.", default=0.01)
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
@_flag("--graph", "An edge list, GraphML or matrix file, or text like torus:10x10.")
@_flag("--periodic", "Join a grid's opposite edges: a torus, or a cycle.", is_flag=True)
@_flag("--lattice", "A grid's links: square (default), triangular or moore.")
@_flag("--join", "How x, y points are linked: grid, delaunay or nearest.")
@_flag("--neighbours", "How many nearest points to link to.", type=int)
@_flag("--largest-component", "Keep the largest part of a disconnected graph.", is_flag=True)
@_flag("--coarsen", "Average a grid over blocks this many cells wide.", type=int)
@_flag("--scale", "How values come into [-1, 1]: auto (default), centre, range or none.")
@_flag("--nodata", "The number that marks cells without data, or none.")
@_flag("--layout", "What the table is: grid, nodes or points.")
@_flag("--column", "The name or number of the column of values.")
@_either("header", "Whether the first row names the columns.")
@_either("index", "Whether the first column labels the rows.")
@_flag("--skip-rows", "Pass over this many rows at the top.", type=int)
@_flag("--decimal", "The decimal mark: point or comma.")
@_flag("--encoding", "The code page of text that is not Unicode, such as cp1251.")
@_flag("--sheet", "The sheet of a workbook, or the page of a TIFF.")
@_flag("--channel", "What counts in a colour image: red, green, blue or brightness.")
@_flag("--weight", "The graph file's column or attribute of weights, or none.")
@_flag("--merge-edges", "Make repeated and directed edges into single links.", is_flag=True)
@_flag("--match-case", "Tell node a from node A in an edge list.", is_flag=True)
@_either("graph-header", "--header, for the graph file.")
@_flag("--graph-skip-rows", "--skip-rows, for the graph file.", type=int)
@_flag("--graph-sheet", "--sheet, for the graph file.")
def predict(file: Path, graph: str | None, plot: Path | None, as_json: bool, **flags: Any) -> None:
    """SCI, rho/rho0 and the critical b/c of your own landscape.

    FILE is a grid, or a table of node, value or x, y, value, in CSV, TSV, text or xlsx; or a .npy
    array, a PNG or TIFF image, or an ESRI ASCII grid. Values are numbers, or rich and poor.
    """
    from hpcoop.analysis.prediction import Prediction

    try:
        coarsened = flags["coarsen"] or 1
        landscape = _read(file, graph, flags)
        prediction = Prediction(landscape, coarsened=coarsened, **flags)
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


def _read(file: Path, source: str | None, flags: dict[str, Any]) -> "Landscape":
    """Read the files, and take the flags that concern them out of ``flags``."""
    from hpcoop.space.readers.landscape import landscape_from
    from hpcoop.space.readers.options import GRAPH_OPTIONS, LANDSCAPE_OPTIONS, checked_options
    from hpcoop.space.readers.sources import graph_from

    for_map = {key: flags.pop(key) for key in LANDSCAPE_OPTIONS}
    for_graph = {key: flags.pop(key) for key in ("weight", "merge_edges", "match_case")}
    own = ("header", "skip_rows", "sheet")
    for_graph |= {key: flags.pop(f"graph_{key}") for key in own}
    options = checked_options(for_map, LANDSCAPE_OPTIONS)
    if source is None:
        if any(for_graph.values()):
            raise InputError("--weight, --merge-edges, --match-case and --graph-... need a --graph")
        return landscape_from(file, None, options)
    shared = ("encoding", "decimal", "largest_component", "join", "neighbours")
    for_graph |= {key: for_map[key] for key in shared}
    try:
        graph = graph_from(source, checked_options(for_graph, GRAPH_OPTIONS))
    except InputError as error:
        text = str(error)
        for flag in ("header", "skip-rows", "sheet"):
            text = text.replace(f"--{flag}", f"--graph-{flag}")
        raise InputError(text) from None
    return landscape_from(file, graph, options)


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
