"""The command ``hpcoop report``: a result as one HTML page."""

from pathlib import Path

import click

from hpcoop import terminal
from hpcoop.checks import InputError


@click.command()
@click.argument("result", type=click.Path(path_type=Path), metavar="OUT.h5")
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path),
    metavar="REPORT.html",
    help="[default: the result's name with .html, in this folder]",
)
def report(result: Path, output: Path | None) -> None:
    """Make one self-contained page of figures, fits and tables."""
    from hpcoop.store import results

    loaded = results.load(result)
    output = output or Path(f"{result.stem}.html")
    if output.is_dir() or (output.is_file() and results.is_hdf5(output)):
        raise InputError(
            f"the output {output} is a result or a folder: give a name like report.html"
        )
    from hpcoop.analysis.report import write_report

    output.parent.mkdir(parents=True, exist_ok=True)
    write_report(loaded, output)
    terminal.say(f"Wrote {output}")
