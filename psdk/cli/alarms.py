"""The commands that list alarms, and act on them."""

from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, BadParameter, Context, Option, Typer, echo

from psdk.cli.options import By, Db, Format, From, Output, Timezone, To, store_to_list, who

if TYPE_CHECKING:
    from psdk.centre.stores import AlarmAction

Rule = Annotated[str, Argument(metavar="RULE")]
Subject = Annotated[str, Argument(metavar="SUBJECT")]
OnlyRule = Annotated[str | None, Option(metavar="ID", help="Only this rule's alarms.")]
Reason = Annotated[str, Option(metavar="TEXT", help="Why, for the journal.")]

group = Typer(rich_markup_mode=None)


@group.callback(invoke_without_command=True)
def alarms(
    context: Context,
    db: Annotated[Path | None, Option("--db", metavar="DB", help="The store.")] = None,
    timezone: Timezone = None,
    output: Output = Format.TABLE,
) -> None:
    """List the alarms, or act on them.

    Example: psdk alarms --db station.duckdb
    """
    if not (db := store_to_list(context, db)):
        return
    import polars as pl

    from psdk.centre.stores import LocalConnection, connect, questions
    from psdk.cli import printing

    with closing(connect(db)) as connection:
        rows = connection.ask(questions.ListAlarms(timezone))
    if isinstance(connection, LocalConnection):
        echo("No centre is running, so these are the alarms as the last one left them.", err=True)
    if output is Format.TABLE:
        why = pl.coalesce(pl.format("{} ({})", "reason", "by"), "message").alias("why")
        rows = rows.select("state", "severity", "rule", "subject", "active", "raised", "until", why)
    printing.rows(rows, output)


def _act(db: Path, by: str | None, action: "AlarmAction") -> None:
    from psdk.centre.stores import ask, questions

    action["by"] = who(by)
    echo(ask(db, questions.ActOnAlarms(action)), err=True)


@group.command()
def acknowledge(
    db: Db,
    rule: Annotated[str | None, Argument(metavar="[RULE]")] = None,
    subject: Annotated[str | None, Argument(metavar="[SUBJECT]")] = None,
    every: Annotated[bool, Option("--all", help="All that await it.")] = False,
    by: By = None,
) -> None:
    """Acknowledge an alarm. Its horn stops, and its lamp stays lit while it lasts.

    Example: psdk alarms acknowledge plug-removed T2 --db station.duckdb
    """
    if every == bool(rule) or bool(rule) != bool(subject):
        raise BadParameter("give RULE and SUBJECT, or --all")
    _act(db, by, {"action": "acknowledge", "rule": rule, "subject": subject})


@group.command()
def silence(db: Db, by: By = None) -> None:
    """Stop both horns, and acknowledge nothing."""
    _act(db, by, {"action": "silence"})


@group.command()
def shelve(
    rule: Rule,
    subject: Subject,
    db: Db,
    minutes: Annotated[float, Option(metavar="N", help="For how long: up to a week.")],
    reason: Reason,
    by: By = None,
) -> None:
    """Keep an alarm off the panel for a time.

    Example: psdk alarms shelve signal-dark P2 --minutes 240 --reason "Lamp ordered" --db DB
    """
    _act(
        db,
        by,
        {
            "action": "shelve",
            "rule": rule,
            "subject": subject,
            "minutes": minutes,
            "reason": reason,
        },
    )


@group.command()
def unshelve(rule: Rule, subject: Subject, db: Db, by: By = None) -> None:
    """Take an alarm off the shelf. If it still lasts, it sounds."""
    _act(db, by, {"action": "unshelve", "rule": rule, "subject": subject})


@group.command("out-of-service")
def out_of_service(
    subject: Subject,
    db: Db,
    reason: Reason,
    rule: OnlyRule = None,
    minutes: Annotated[float | None, Option(metavar="N", help="Default: until in-service.")] = None,
    by: By = None,
) -> None:
    """Keep the alarms of an element, a module or a source off the panel, for planned work.

    Example: psdk alarms out-of-service W1 --reason "New point machine" --db station.duckdb
    """
    _act(
        db,
        by,
        {
            "action": "out_of_service",
            "rule": rule,
            "subject": subject,
            "minutes": minutes,
            "reason": reason,
        },
    )


@group.command("in-service")
def in_service(subject: Subject, db: Db, rule: OnlyRule = None, by: By = None) -> None:
    """End out-of-service. Any alarm that still lasts sounds."""
    _act(db, by, {"action": "in_service", "rule": rule, "subject": subject})


@group.command()
def journal(
    db: Db,
    start: From = None,
    end: To = None,
    timezone: Timezone = None,
    output: Output = Format.TABLE,
) -> None:
    """List what happened to alarms, and who did what."""
    from psdk.centre.stores import ask, questions
    from psdk.cli import printing

    rows = ask(db, questions.ListJournal({"start": start, "end": end, "timezone": timezone}))
    printing.notice_of_date_alone(end)
    printing.rows(rows, output)


@group.command()
def figures(
    db: Db,
    start: From = None,
    end: To = None,
    timezone: Timezone = None,
    output: Output = Format.TABLE,
) -> None:
    """Print the alarm rate, floods, and the most frequent, chattering and standing alarms."""
    from psdk.centre.stores import ask, questions
    from psdk.cli import printing

    tables = ask(db, questions.GetAlarmFigures({"start": start, "end": end, "timezone": timezone}))
    printing.notice_of_date_alone(end)
    printing.tables(tables, output)
