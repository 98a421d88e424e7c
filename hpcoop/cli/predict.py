"""The command ``hpcoop predict``: its flags and its output. Heavy imports wait until it runs."""

import contextlib
import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from hpcoop import terminal
from hpcoop.checks import InputError
from hpcoop.cli.model_flags import given_settings, model_flags
from hpcoop.cli.progress_bar import ProgressBar
from hpcoop.cli.reading_flags import read_files, reading_flags

_OUTPUT = click.Path(path_type=Path, readable=False)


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
@_flag(
    "--target",
    "The sites that a lineage must reach: a number, auto for a safe size, or fixation.  "
    "[default: fixation if it is quick, else auto]",
)
@_flag("--method", "How to find rho: auto, exact, martingale or count.", default="auto")
@_flag("--seed", "Seed of the runs and the shuffles.", default=0)
@_flag("--threads", "How many threads compute.  [default: all usable cores]", type=int)
@_flag("--max-minutes", "Longest wait for each of rho, rho0 and the map.", default=5.0)
@_flag("--exact-sci", "Never estimate SCI, however large and irregular the graph.", is_flag=True)
@_flag("--plot", "Draw the landscape and the chance by site (png, pdf, svg).", type=_OUTPUT)
@_flag("--map", "Save the chance from each starting site (csv, npy, tif).", type=_OUTPUT)
@_flag(
    "--map-error",
    "Typical error of a site, over the mean chance.  [default: 0.02 or more, by size]",
    type=float,
)
@click.option(
    "--json", "as_json", is_flag=True, help="Print JSON; the rest goes to standard error."
)
@reading_flags
def predict(file: Path, graph: str | None, plot: Path | None, as_json: bool, **flags: Any) -> None:
    """Say whether your own landscape helps a cooperator.

    It prints rho, the chance that one cooperator takes over, and rho0, that chance if all sites
    were alike. It also prints the spatial correlation index SCI, which is high if rich sites lie
    together, and the ratio b/c of benefit to cost above which a cooperator is favoured.

    FILE is a grid, or a table of node, value or x, y, value, in CSV, TSV, text or xlsx; a .npy or
    .mat array; a PNG, GeoTIFF, NetCDF or ESRI ASCII map; or a GraphML, GML or Pajek network whose
    nodes hold the values. Values are numbers, or rich and poor.

    Where fixation would take long to simulate, rho is the chance of establishment: that a lone
    cooperator's lineage reaches a size from which it is hardly ever lost.
    """
    from hpcoop.analysis.prediction import Prediction
    from hpcoop.cli.predict_files import Outputs

    try:
        with ProgressBar() as bar:
            outputs = Outputs(plot, flags.pop("map"), inputs=[file, Path(graph or file)])
            if flags["map_error"] is not None and not outputs.need_map:
                raise InputError("--map-error needs --map or --plot: give one, or leave it out")
            flags["target"] = _target(flags["target"])
            bar.show("reading", 0)
            landscape = read_files(file, graph, flags)
            outputs.check_fit(landscape)
            prediction = Prediction(
                landscape,
                settings=given_settings(flags),
                with_map=outputs.need_map,
                progress=bar.show if bar.is_visible else None,
                **flags,
            )
            for label, text in prediction.lines():
                bar.clear()
                line = f"Warning: {text}" if label == "warning" else f"{label:<14}{text}"
                click.echo(line, err=as_json or label == "warning")
            bar.show("saving", 0)
            outputs.write(landscape, prediction.site_map)
    except InputError as error:
        click.echo(f"Error: {error}", err=True)
        raise SystemExit(terminal.BAD_INPUT) from None
    if as_json:
        click.echo(json.dumps(_finite(prediction.figures), indent=2))
    if outputs.map is not None and prediction.site_map is None:
        click.echo(f"Error: {outputs.map} was not written, as there is no map to save", err=True)
        raise SystemExit(terminal.FAILED)


def _target(text: str | None) -> int | str | None:
    if text in (None, "auto", "fixation"):
        return text
    with contextlib.suppress(ValueError):
        if (number := float(str(text))).is_integer():
            return int(number)
    raise InputError(f"--target is {text!r}: give a whole number of sites, auto or fixation")


def _finite(value: Any) -> Any:
    """JSON has no NaN."""
    if isinstance(value, dict):
        return {key: _finite(each) for key, each in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value
