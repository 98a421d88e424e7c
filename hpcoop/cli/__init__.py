"""The `hpcoop` command. Each subcommand imports what it needs, so that the others start at once."""

from typing import Any

import click

from hpcoop import terminal
from hpcoop._version import __version__
from hpcoop.cli import doctor, export, init, predict, report, show
from hpcoop.sweep.command import sweep


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        with terminal.plain_errors():
            return super().invoke(ctx)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="hpcoop")
def main() -> None:
    """How likely is a cooperator to take over a landscape of rich and poor sites, and how soon?"""


main.add_command(doctor.doctor)
main.add_command(export.export)
main.add_command(init.init)
main.add_command(predict.predict)
main.add_command(report.report)
main.add_command(show.show)
main.add_command(sweep)  # it lives in its own package, for `python -m hpcoop.sweep`
