"""The `hpcoop` command. Each subcommand imports what it needs, so that the others start at once."""

from typing import Any

import click

from hpcoop import terminal
from hpcoop._version import __version__
from hpcoop.cli import doctor, export, init, report, show
from hpcoop.sweep.command import sweep


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted([*self.commands, "predict"])

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name == "predict":  # its flags load NumPy, which a sweep must first set up
            from hpcoop.cli.predict import predict

            return predict
        return super().get_command(ctx, cmd_name)

    def invoke(self, ctx: click.Context) -> Any:
        with terminal.plain_errors():
            return super().invoke(ctx)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="hpcoop")
def main() -> None:
    """How likely is a cooperator to take over a landscape of rich and poor sites, and how soon?

    To try one map, run `hpcoop predict FILE`. To compute many cases, write a job with
    `hpcoop init > job.toml`, edit it, and run `hpcoop sweep job.toml`. Each command has a --help.
    """


main.add_command(doctor.doctor)
main.add_command(export.export)
main.add_command(init.init)
main.add_command(report.report)
main.add_command(show.show)
main.add_command(sweep)  # it lives in its own package, for `python -m hpcoop.sweep`
