"""The commands about many sites at once."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option, Typer

from psdk.cli.evidence import say
from psdk.cli.options import Format, Output, Rules, Timezone
from psdk.cli.rules import From

group = Typer(
    help="Analyse the archives of many sites.", no_args_is_help=True, rich_markup_mode=None
)


@group.command()
def analyse(
    folders: Annotated[
        list[Path], Argument(metavar="ARCHIVE...", help="Folders of psdk archive run.")
    ],
    site: Annotated[
        list[str] | None, Option(metavar="ID", help="Only this site. It can be repeated.")
    ] = None,
    start: From = None,
    end: Annotated[
        str | None,
        Option("--to", metavar="T", help="As they stood at T. Default: each archive's end."),
    ] = None,
    rules: Rules = None,
    scheduler: Annotated[
        str | None,
        Option(metavar="ADDRESS", help="A Dask scheduler, whose workers see the same folders."),
    ] = None,
    timezone: Timezone = None,
    output: Output = Format.TABLE,
) -> None:
    """Run the rules over every site's archive, and list the findings. No store is needed.

    Example: psdk fleet analyse /mnt/archive --from 2026-03-02 --format csv
    """
    from psdk.centre.fleet import archives
    from psdk.centre.rules import rulebook
    from psdk.centre.stores import Period
    from psdk.cli import printing, printing_rules

    period, texts = Period(start=start, end=end, timezone=timezone), rulebook.read_folder(rules)
    done = archives.analyse(folders, site or [], period, texts, scheduler, say)
    printing.notice_of_date_alone(end)
    printing_rules.findings(done.findings, output)
    if texts == {}:
        say(f"{rules} has no .toml file, so only the built-in rules have run")
    say(*done.remarks, *done.failures)
    if done.failures:
        raise Exit(1)
