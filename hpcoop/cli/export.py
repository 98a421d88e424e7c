"""The command ``hpcoop export``: a table as CSV."""

import sys
from pathlib import Path

import click

from hpcoop.tasks import REGISTRY


@click.command()
@click.argument("result", type=click.Path(path_type=Path), metavar="OUT.h5")
@click.option(
    "--table",
    type=click.Choice(list(REGISTRY), case_sensitive=False),
    help="[default: the first of these that the result has]",
)
def export(result: Path, table: str | None) -> None:
    """Print a table of a result as CSV.

    To save it, write `hpcoop export OUT.h5 > out.csv`.
    """
    from hpcoop.store import export, results

    export.write_csv(results.load(result), table, sys.stdout.buffer)
