"""The `distflow` command."""

import io
import sys
from collections import Counter
from itertools import takewhile
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from distflow._version import __version__
from distflow.cli import commands
from distflow.cli.status import as_a_command, tell
from distflow.support.files import SPELT_OUT

# Plain help: Rich alone would take longer to import than all the rest.
app = typer.Typer(
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    add_completion=False,
    no_args_is_help=True,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


class _Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """The last of a repeated flag wins, as is usual, but not in silence."""
        flags = Counter(word.partition("=")[0] for word in takewhile("--".__ne__, args))
        for parameter in self.params:
            spellings = [*parameter.opts, *parameter.secondary_opts]
            if not parameter.multiple and sum(flags[s] for s in spellings if s[0] == "-") > 1:
                tell(f"warning: {spellings[0]} is given more than once, and only the last counts")
        return super().parse_args(ctx, args)


for command in (
    commands.run,
    commands.compare,
    commands.sweep,
    commands.claims,
    commands.explore,
    commands.worst,
    commands.replay,
    commands.info,
    commands.generate,
    commands.examples,
    commands.protocols,
):
    app.command(cls=_Command)(as_a_command()(command))


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"distflow {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Simulate distributed algorithms, and count their time and messages exactly.

    The default is Goldberg's max-flow algorithm. Use `run` to run a scenario, `sweep` to measure
    complexity, and `compare` to compare sync with async.

    Try: distflow run example:two-routes
    """


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A pipe on Windows cannot hold every name, and should not end the run for it.
            stream.reconfigure(errors=SPELT_OUT)
    app(prog_name="distflow")
