"""The command ``hpcoop doctor``: whether this machine is ready for sweeps."""

import sys
from pathlib import Path

import click

from hpcoop import terminal


@click.command()
@click.argument("output", type=click.Path(path_type=Path), required=False, metavar="[OUT.h5]")
@click.option(
    "-o",
    "--output",
    "as_option",
    type=click.Path(path_type=Path),
    metavar="OUT.h5",
    help="The same.",
)
def doctor(output: Path | None, as_option: Path | None) -> None:
    """Report on MPI, HDF5, the launcher and the vector unit.

    Given the output of a sweep, also check that all ranks can use its folder.
    """
    from hpcoop.sweep import doctor

    text, ok = doctor.report(output or as_option)
    if text:
        click.echo(terminal.printable(text, keep="\n"))
    sys.exit(terminal.DONE if ok else terminal.FAILED)
