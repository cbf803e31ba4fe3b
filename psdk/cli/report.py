"""The command that writes a report."""

import signal
from pathlib import Path
from typing import Annotated

from typer import BadParameter, Exit, Option

from psdk.cli.options import Db, From, Rules, Timezone


def report(
    db: Db,
    out: Annotated[Path, Option(metavar="FILE", help="A name that ends in .html or .xlsx.")],
    day: Annotated[
        str | None, Option(metavar="DATE", help="The day. Default: the last that was recorded.")
    ] = None,
    start: From = None,
    end: Annotated[str | None, Option("--to", metavar="T", help="Up to T, not included.")] = None,
    look_back: Annotated[
        int | None,
        Option(metavar="DAYS", min=1, help="For offenders, repairs and trends. Default: 30."),
    ] = None,
    rules: Rules = None,
    timezone: Timezone = None,
) -> None:
    """Write the exceptions, trends and availability of a day or a period to one file.

    Example: psdk report --db halt.duckdb --out report.html --day 2026-03-02
    """
    if out.suffix.lower() not in (".html", ".htm", ".xlsx"):
        raise BadParameter("its name must end in .html or .xlsx", param_hint="--out")
    if day is not None and (start is not None or end is not None):
        raise BadParameter("give either --day, or --from and --to")
    if out.resolve() == db.resolve():
        raise BadParameter("that is the store", param_hint="--out")
    from psdk.centre.reports import ReportPeriod, contents, rendered, replacing
    from psdk.centre.rules import rulebook
    from psdk.centre.stores import ask, questions
    from psdk.cli import printing

    asked = ReportPeriod(day=day, start=start, end=end, timezone=timezone, look_back_days=look_back)
    texts = rulebook.read_folder(rules)
    # So that no half-written file is left.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with replacing(out) as file:
        tables = ask(db, questions.GetAnalytics(asked, None, texts))
        file.write(rendered(tables, out.suffix))
    written = contents(tables)
    remarks = [f"The report for {written.period} is in {out}", *written.warnings]
    if texts == {}:
        remarks.append(f"{rules} has no .toml file, so only the built-in rules have run")
    printing.say(*remarks)
    if tables["troubles"]["failed"].any():
        raise Exit(1)
