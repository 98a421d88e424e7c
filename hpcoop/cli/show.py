"""The command ``hpcoop show``: a result on one screen."""

import sys
from pathlib import Path

import click


@click.command()
@click.argument("result", type=click.Path(path_type=Path), metavar="OUT.h5")
@click.option("--all", "everything", is_flag=True, help="List every point, however many.")
def show(result: Path, everything: bool) -> None:
    """Summarise a result, finished or not.

    rho is the chance that the mutant takes over, and rho0 is that chance with the landscape
    switched off, so the landscape helps if rho/rho0 is above 1. SCI is high if rich sites lie
    together. A level is the share of cooperators. The number after +- is a standard error.
    """
    from hpcoop.store import results, summary

    text = summary.summary(results.load(result), everything=everything)
    encoding = sys.stdout.encoding or "utf-8"
    click.echo(text.encode(encoding, "backslashreplace").decode(encoding))
