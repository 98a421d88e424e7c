"""The command ``hpcoop show``: a result on one screen."""

import sys
from pathlib import Path

import click


@click.command()
@click.argument("result", type=click.Path(path_type=Path), metavar="OUT.h5")
@click.option("--all", "everything", is_flag=True, help="List every point, however many.")
def show(result: Path, everything: bool) -> None:
    """Summarise a result, finished or not."""
    from hpcoop.store import results, summary

    text = summary.summary(results.load(result), everything=everything)
    encoding = sys.stdout.encoding or "utf-8"
    click.echo(text.encode(encoding, "backslashreplace").decode(encoding))
