"""The commands about the interface to the radio block centre: its telegrams and its units."""

from contextlib import closing
from typing import Annotated

from typer import Option, echo

from psdk.cli.options import Db, Format, From, Output, Timezone, To


def telegrams(
    db: Db,
    start: From = None,
    end: To = None,
    subject: Annotated[
        str | None, Option("--object", metavar="ID", help="Only those about this field object.")
    ] = None,
    channel: Annotated[
        str | None, Option(metavar="NAME", help="Only this channel, or this IP address.")
    ] = None,
    kind: Annotated[
        str | None,
        Option(
            "--kind", metavar="KIND", help="Such as data, clear, gap, or a type of the codebook."
        ),
    ] = None,
    text: Annotated[
        str | None, Option(metavar="WORDS", help="Only those with this in their text, in any case.")
    ] = None,
    timezone: Timezone = None,
    output: Output = Format.TABLE,
) -> None:
    """List the X.25 telegrams in order, in words.

    Example: psdk telegrams --db station.duckdb --kind data --object V1
    """
    from psdk.centre.stores import ask, questions
    from psdk.cli import printing

    rows = ask(
        db,
        questions.ListTelegrams(
            {"start": start, "end": end, "timezone": timezone},
            {"object": subject, "channel": channel, "kind": kind, "text": text},
        ),
    )
    printing.notice_of_date_alone(end)
    printing.rows(rows, output)


def units(
    db: Db,
    start: From = None,
    end: To = None,
    timezone: Timezone = None,
    output: Output = Format.TABLE,
) -> None:
    """List racks, processors, links and other units, with their state and availability.

    Example: psdk units --db station.duckdb --from 2026-03-01 --to 2026-04-01
    """
    from psdk.centre.stores import Period, connect, questions
    from psdk.cli import printing

    period = Period(start=start, end=end, timezone=timezone)
    with closing(connect(db)) as connection:
        rows, until = (
            connection.ask(questions.ListUnits(period)),
            connection.ask(questions.GetEarlyEnd(period)),
        )
    printing.notice_of_date_alone(end)
    if until:
        echo(
            f"The recording ends at {until}. After it, states from files are taken to hold.",
            err=True,
        )
    printing.rows(rows, output)
