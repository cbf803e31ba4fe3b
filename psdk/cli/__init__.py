"""The psdk command. Each command imports what it needs when it runs, so that --help is quick."""

import atexit
import gc
import os
import sys
from contextlib import suppress
from typing import Annotated

import typer

from psdk.cli import (
    alarms,
    archive,
    centres,
    data,
    evidence,
    fleet,
    importing,
    interface,
    new_site,
    report,
    rules,
    sites,
    sources,
    users,
)
from psdk.cli.repeated import Commands
from psdk.errors import PsdkError

app = typer.Typer(
    cls=Commands,
    help="A diagnostic centre and event-log analytics for railway signalling.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
for command in (
    centres.demo,
    centres.serve,
    importing.ingest,
    data.state,
    data.why,
    data.events,
    rules.analyse,
    report.report,
    interface.telegrams,
    interface.units,
    data.rejected,
    evidence.verify,
    evidence.backup,
    evidence.restore,
    new_site.init,
    sites.check,
    sites.routes,
    sites.neighbours,
    sites.simulate,
):
    app.command()(command)
app.add_typer(sources.group, name="sources")
app.add_typer(sources.notes_group, name="notes")
app.add_typer(evidence.incident, name="incident")
app.add_typer(archive.group, name="archive")
app.add_typer(fleet.group, name="fleet")
app.add_typer(alarms.group, name="alarms")
app.add_typer(rules.group, name="rules")
app.add_typer(users.group, name="user")


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"psdk {version('psdk')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    # Looking for cycles among the libraries' objects as they load finds none.
    gc.set_threshold(200_000)
    status: list[int] = []
    # Being registered first, it runs after the threads have ended and the libraries' own handlers.
    atexit.register(_exit_at_once, status)
    try:
        app(prog_name="psdk")
    except (PsdkError, OSError) as error:
        typer.echo(f"psdk: {error}", err=True)
        status.append(1)
        sys.exit(1)
    except SystemExit as done:
        status += [done.code] if isinstance(done.code, int) else []
        raise


def _exit_at_once(status: list[int]) -> None:
    """Spares a short command the unloading of its libraries, which takes a fifth of its time."""
    # If the output cannot be written, Python's own exit says so.
    with suppress(OSError, ValueError):
        for stream in filter(None, (sys.stdout, sys.stderr)):
            stream.flush()
        if status:
            os._exit(status[0])
