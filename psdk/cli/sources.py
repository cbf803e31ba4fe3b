"""The commands that list the sources, correct them with overlays, and keep notes."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Context, Option, Typer, echo

from psdk.cli.options import By, Db, Format, From, Output, Timezone, To, store_to_list, who

if TYPE_CHECKING:
    from psdk.centre.evidence import Correction

Source = Annotated[str, Argument(metavar="SOURCE", help="Its number, its name or its SHA-256.")]
Reason = Annotated[str, Option(metavar="TEXT", help="Why. It is kept with the record.")]
ListedDb = Annotated[Path | None, Option("--db", metavar="DB", help="The store.", readable=False)]

group, notes_group = Typer(rich_markup_mode=None), Typer(rich_markup_mode=None)


@group.callback(invoke_without_command=True)
def sources(
    context: Context, db: ListedDb = None, timezone: Timezone = None, output: Output = Format.TABLE
) -> None:
    """List the files and live sources, withdraw an import, or correct a clock.

    Example: psdk sources --db halt.duckdb
    """
    if db := store_to_list(context, db):
        from psdk.centre.evidence import requests
        from psdk.centre.stores import ask
        from psdk.cli import printing

        printing.rows(ask(db, requests.ListSources(timezone)), output)


def _correct(db: Path, asked: "Correction") -> None:
    from psdk.centre.evidence import requests
    from psdk.centre.stores import ask
    from psdk.cli import printing

    printing.say(ask(db, requests.Correct(asked)))


@group.command()
def withdraw(source: Source, db: Db, reason: Reason, by: By = None) -> None:
    """Make an imported file count for nothing. Its records stay, and it can be undone.

    Example: psdk sources withdraw log.csv --reason "Of another station" --db halt.duckdb
    """
    _correct(db, {"action": "withdraw", "subject": source, "by": who(by), "reason": reason})


@group.command()
def correct_clock(
    source: Source,
    db: Db,
    seconds: Annotated[
        float, Option(metavar="N", help="What to add to its times: below 0 if its clock was ahead.")
    ],
    reason: Reason,
    start: Annotated[
        str | None, Option("--from", metavar="T", help="Only from T, by the source's own clock.")
    ] = None,
    end: Annotated[
        str | None, Option("--to", metavar="T", help="Only up to T, by the source's own clock.")
    ] = None,
    by: By = None,
    timezone: Timezone = None,
) -> None:
    """Move a source's times. Those that it gave stay, and it can be undone.

    Example: psdk sources correct-clock log.csv --seconds -3.5 --reason "Fast" --db halt.duckdb
    """
    from psdk.cli import printing

    printing.notice_of_date_alone(end)
    _correct(
        db,
        {
            "action": "correct-clock",
            "subject": source,
            "by": who(by),
            "reason": reason,
            "seconds": seconds,
            "start": start,
            "end": end,
            "timezone": timezone,
        },
    )


@group.command()
def undo(
    overlay: Annotated[int, Argument(metavar="OVERLAY", help="Its number.")],
    db: Db,
    reason: Reason,
    by: By = None,
) -> None:
    """Take back a withdrawal or a clock correction. Both it and its undoing stay on record."""
    _correct(db, {"action": "undo", "subject": str(overlay), "by": who(by), "reason": reason})


@group.command()
def overlays(db: Db, timezone: Timezone = None, output: Output = Format.TABLE) -> None:
    """List every withdrawal, clock correction and undoing, with who did it and why."""
    from psdk.centre.evidence import requests
    from psdk.centre.stores import ask
    from psdk.cli import printing

    printing.rows(ask(db, requests.ListOverlays(timezone)), output)


@notes_group.callback(invoke_without_command=True)
def notes(
    context: Context,
    db: ListedDb = None,
    start: From = None,
    end: To = None,
    timezone: Timezone = None,
    output: Output = Format.TABLE,
) -> None:
    """List what people have noted about a period, or add a note.

    Example: psdk notes --db halt.duckdb
    """
    if db := store_to_list(context, db):
        from psdk.centre.evidence import requests
        from psdk.centre.stores import ask
        from psdk.cli import printing

        rows = ask(db, requests.ListNotes({"start": start, "end": end, "timezone": timezone}))
        printing.notice_of_date_alone(end)
        printing.rows(rows, output)


@notes_group.command()
def add(
    text: Annotated[str, Argument(metavar="TEXT")],
    db: Db,
    at: Annotated[
        str | None, Option(metavar="T", help="The instant that it is about. Default: now.")
    ] = None,
    end: Annotated[
        str | None, Option("--to", metavar="T", help="It is about the period up to T.")
    ] = None,
    by: By = None,
    timezone: Timezone = None,
) -> None:
    """Add a note. It goes into the chain, and into every incident file that it touches.

    Example: psdk notes add "Plug of T2 found loose" --at "2026-03-02 08:06" --db halt.duckdb
    """
    from psdk.centre.evidence import requests
    from psdk.centre.stores import ask

    number = ask(
        db, requests.AddNote({"start": at, "end": end, "timezone": timezone}, who(by), text)
    )
    echo(f"Note {number} is kept", err=True)
