"""The commands that take data out of a store."""

from contextlib import closing
from typing import Annotated

from typer import Argument, BadParameter, Option

from psdk.cli.options import Db, Format, From, Output, Timezone, To

At = Annotated[
    str | None, Option(metavar="T", help="The instant. Default: the end of the recording.")
]


def state(
    db: Db,
    at: At = None,
    timezone: Timezone = None,
    output: Output = Format.TABLE,
) -> None:
    """Print every line and element at an instant.

    Example: psdk state --db halt.duckdb --at "2026-03-02 08:05:00.500"
    """
    from psdk.centre.stores import connect, questions
    from psdk.cli import printing

    with closing(connect(db)) as connection:
        answer, labels = (
            connection.ask(questions.GetState(at, timezone)),
            connection.ask(questions.GetLabels()),
        )
        gaps = connection.ask(questions.ListGapNotices(answer["at"], timezone))
    printing.state(answer, labels, gaps, output)


def why(
    route: Annotated[str, Argument(metavar="ROUTE", help="A signal, a route or through working.")],
    db: Db,
    at: At = None,
    timezone: Timezone = None,
    output: Output = Format.TABLE,
) -> None:
    """Say why a signal is not clear at an instant, and why it last went back.

    Example: psdk why A-1 --db halt.duckdb --at "2026-03-02 08:01:02"
    """
    from psdk.centre.stores import ask, questions
    from psdk.cli import printing_routes

    answer = ask(db, questions.ExplainRoute(route, at, timezone))
    printing_routes.why(answer, output)


def events(
    db: Db,
    line: Annotated[str | None, Option(metavar="L", help="Only this line.")] = None,
    start: From = None,
    end: To = None,
    changes_only: Annotated[
        bool, Option("--changes-only", help="Hide the records that change nothing.")
    ] = False,
    logged: Annotated[
        bool, Option("--logged", help="List logged events instead: of units, or berth steps.")
    ] = False,
    origin: Annotated[
        bool, Option("--origin", help="Add each one's source, its place there, and the SHA-256.")
    ] = False,
    timezone: Timezone = None,
    output: Output = Format.TABLE,
) -> None:
    """List the records, in order.

    Example: psdk events --db halt.duckdb --line T2.a
    """
    if logged and (line is not None or changes_only):
        raise BadParameter(
            "--line and --changes-only are about lines, so they do not go with --logged"
        )
    from psdk.centre.evidence import requests
    from psdk.centre.stores import Period, ask, connect, questions
    from psdk.cli import printing

    period = Period(start=start, end=end, timezone=timezone)
    if origin:
        rows = ask(db, requests.TraceEvents(period, line, changes_only, logged))
    else:
        with closing(connect(db)) as connection:
            rows = (
                connection.ask(questions.ListLoggedEvents(period))
                if logged
                else connection.ask(questions.ListEvents(period, line, changes_only))
            )
    printing.notice_of_date_alone(end)
    printing.rows(rows, output)


def rejected(db: Db, output: Output = Format.TABLE) -> None:
    """List the rows that could not be read, with their file, row and reason.

    Example: psdk rejected --db halt.duckdb
    """
    from psdk.centre.stores import ask, questions
    from psdk.cli import printing

    rows = ask(db, questions.ListRejected())
    printing.rows(rows, output)
