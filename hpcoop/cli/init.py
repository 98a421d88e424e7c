"""The command ``hpcoop init``: a job to start from."""

from importlib import resources

import click


@click.command()
def init() -> None:
    """Print a commented starter job."""
    click.echo(
        resources.files("hpcoop.sweep").joinpath("starter.toml").read_text("utf-8"), nl=False
    )
