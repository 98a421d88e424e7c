"""The `hpcoop` command. Each subcommand imports what it needs, so that the others start at once."""

import sys
from importlib import resources
from pathlib import Path
from typing import Any

import click

from hpcoop import terminal
from hpcoop._version import __version__
from hpcoop.checks import InputError
from hpcoop.sweep.command import sweep
from hpcoop.tasks import REGISTRY

_PATH = click.Path(path_type=Path)
_RESULT = click.argument("result", type=_PATH, metavar="OUT.h5")


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted([*self.commands, "predict"])

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name == "predict":
            from hpcoop.cli.predict import predict

            return predict
        return super().get_command(ctx, cmd_name)

    def invoke(self, ctx: click.Context) -> Any:
        with terminal.plain_errors():
            return super().invoke(ctx)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="hpcoop")
def main() -> None:
    """How likely is a cooperator to take over a landscape of rich and poor sites, and how soon?"""


main.add_command(sweep)


@main.command()
def init() -> None:
    """Print a commented starter job."""
    click.echo(
        resources.files("hpcoop.sweep").joinpath("starter.toml").read_text("utf-8"), nl=False
    )


@main.command()
@_RESULT
@click.option("--all", "everything", is_flag=True, help="List every point, however many.")
def show(result: Path, everything: bool) -> None:
    """Summarise a result, finished or not."""
    from hpcoop.store import results, summary

    text = summary.summary(results.load(result), everything=everything)
    encoding = sys.stdout.encoding or "utf-8"
    click.echo(text.encode(encoding, "backslashreplace").decode(encoding))


@main.command()
@_RESULT
@click.option(
    "--table",
    type=click.Choice(list(REGISTRY), case_sensitive=False),
    help="[default: the first of these that the result has]",
)
def export(result: Path, table: str | None) -> None:
    """Print a table of a result as CSV."""
    from hpcoop.store import export, results

    export.write_csv(results.load(result), table, sys.stdout.buffer)


@main.command()
@_RESULT
@click.option(
    "-o",
    "--output",
    type=_PATH,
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


@main.command()
@click.argument("output", type=_PATH, required=False, metavar="[OUT.h5]")
@click.option("-o", "--output", "as_option", type=_PATH, metavar="OUT.h5", help="The same.")
def doctor(output: Path | None, as_option: Path | None) -> None:
    """Report on MPI, HDF5, the launcher and the vector unit.

    Given the output of a sweep, also check that all ranks can use its folder.
    """
    from hpcoop.sweep import doctor

    text, ok = doctor.report(output or as_option)
    if text:
        click.echo(terminal.printable(text, keep="\n"))
    sys.exit(terminal.DONE if ok else terminal.FAILED)
