"""The psdk command. Each command imports what it needs when it runs, so that --help is quick."""

import os
import sys

import typer

from psdk.cli import centres, data
from psdk.errors import PsdkError

app = typer.Typer(
    help="A diagnostic centre and event-log analytics for railway signalling.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
for command in (
    centres.demo,
    centres.serve,
    data.ingest,
    data.state,
    data.events,
    data.analyse,
    data.rejected,
):
    app.command()(command)


def main() -> None:
    try:
        app(prog_name="psdk")
    except BrokenPipeError:
        # The reader has seen enough, as `head` does. Python would complain while it flushes.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (PsdkError, OSError) as error:
        typer.echo(f"psdk: {error}", err=True)
        sys.exit(1)
