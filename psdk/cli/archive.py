"""The commands that move closed days to Parquet, hold a period, and delete the oldest days."""

import os
from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter, Option, Typer

from psdk.cli.evidence import print_answer, say
from psdk.cli.options import By, Db, Format, Output, Timezone, who
from psdk.cli.sources import Reason

group = Typer(
    help="Move closed days to Parquet, hold a period, or delete the oldest days.",
    no_args_is_help=True,
    rich_markup_mode=None,
)


@group.command()
def run(
    db: Db,
    folder: Annotated[
        Path | None,
        Option(metavar="DIR", help="The archive. Many sites can share one. Default: as last time."),
    ] = None,
    before: Annotated[
        str | None, Option(metavar="DAY", help="Move the days before this UTC day.")
    ] = None,
    keep_days: Annotated[
        int | None,
        Option(metavar="N", min=0, max=36_600, help="Or all but today and the N days before it."),
    ] = None,
    output: Output = Format.TABLE,
) -> None:
    """Move closed days, and late data for them, to the archive. Every command still reads them.

    Example: psdk archive run --db halt.duckdb --folder archive --keep-days 90
    """
    if before is not None and keep_days is not None:
        raise BadParameter("give --before or --keep-days, not both")
    from psdk.centre.evidence import requests
    from psdk.centre.stores import ask

    root = None if folder is None else os.path.abspath(folder)
    print_answer(ask(db, requests.ArchiveDays(root, before, keep_days)), output)


@group.command("list")
def list_files(db: Db, output: Output = Format.TABLE) -> None:
    """List the archive's files, each with its rows, size and SHA-256.

    Example: psdk archive list --db halt.duckdb
    """
    from psdk.centre.evidence import requests
    from psdk.centre.stores import ask
    from psdk.cli import printing

    printing.rows(ask(db, requests.ListArchived()), output)


@group.command()
def hold(
    db: Db,
    start: Annotated[str, Option("--from", metavar="T", help="From T, included.")],
    end: Annotated[str, Option("--to", metavar="T", help="Up to T, included.")],
    reason: Reason,
    by: By = None,
    timezone: Timezone = None,
) -> None:
    """Keep an incident's period from being deleted.

    Example: psdk archive hold --from "2026-03-02 08:00" --to "2026-03-02 09:00" --reason Inquiry
    --db halt.duckdb
    """
    from psdk.centre.evidence import requests
    from psdk.centre.stores import ask

    say(
        ask(
            db,
            requests.HoldPeriod(
                {"start": start, "end": end, "timezone": timezone}, who(by), reason
            ),
        )
    )


@group.command()
def release(
    number: Annotated[int, Argument(metavar="HOLD", help="Its number.")],
    db: Db,
    reason: Reason,
    by: By = None,
) -> None:
    """End a hold. That deletes nothing.

    Example: psdk archive release 1 --reason "The inquiry is closed" --db halt.duckdb
    """
    from psdk.centre.evidence import requests
    from psdk.centre.stores import ask

    say(ask(db, requests.ReleaseHold(number, who(by), reason)))


@group.command()
def holds(db: Db, timezone: Timezone = None, output: Output = Format.TABLE) -> None:
    """List every hold, release and deletion, with who gave it and why.

    Example: psdk archive holds --db halt.duckdb
    """
    from psdk.centre.evidence import requests
    from psdk.centre.stores import ask
    from psdk.cli import printing

    printing.rows(ask(db, requests.ListHolds(timezone)), output)


@group.command()
def delete(
    db: Db,
    before: Annotated[str, Option(metavar="DAY", help="The first UTC day to keep.")],
    reason: Reason,
    yes: Annotated[
        bool, Option("--yes", help="Do it. Without this, it says what would go.")
    ] = False,
    by: By = None,
) -> None:
    """Delete the oldest archived days for good, unless one is under a hold.

    Example: psdk archive delete --before 2016-01-01 --reason "Ten years" --db halt.duckdb
    """
    from psdk.centre.evidence import requests
    from psdk.centre.stores import ask

    say(ask(db, requests.DeleteDays(before, who(by), reason, yes)))
