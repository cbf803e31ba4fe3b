"""The command that starts a new site."""

import os
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option, echo

from psdk.errors import PsdkError


def init(
    files: Annotated[
        list[Path],
        Argument(
            metavar="FILE...",
            help="Logs, a wiring list, RailJSON, or TD bit tables.",
            readable=False,
        ),
    ],
    routes: Annotated[
        list[Path] | None,
        Option(metavar="TABLE", help="A control table (CSV or xlsx). Repeatable.", readable=False),
    ] = None,
    relays: Annotated[
        list[Path] | None,
        Option(metavar="LIST", help="The logger's channel list. Repeatable.", readable=False),
    ] = None,
    vocabulary: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="Your own relay names and headings.", readable=False),
    ] = None,
    out: Annotated[
        Path | None,
        Option(metavar="SITE", help="A new file. Default: standard output.", readable=False),
    ] = None,
    site_id: Annotated[
        str | None, Option("--id", metavar="ID", help="The site's id. Default: the file's name.")
    ] = None,
    timezone: Annotated[
        str | None, Option(metavar="ZONE", help="The site's time zone. Default: UTC.")
    ] = None,
    encoding: Annotated[
        str | None, Option(metavar="NAME", help="The code page of a text file, such as cp1250.")
    ] = None,
    sheet: Annotated[
        str | None, Option(metavar="NAME", help="The sheet, if a workbook has several lists.")
    ] = None,
    profile: Annotated[
        Path | None,
        Option(metavar="FILE", help="How to read the logs, as saved by ingest.", readable=False),
    ] = None,
) -> None:
    """Draft a site file from logs, tables or another tool's layout. Guesses are marked.

    Example: psdk init log.csv --routes table.xlsx --out site.toml --timezone Europe/London
    """
    if out and os.path.lexists(out):
        raise PsdkError(f"{out}: exists already, and is never overwritten; give another --out")
    from psdk.centre.new_site import draft_site

    drafted = draft_site(
        files,
        site_id,
        timezone,
        encoding,
        sheet,
        routes=routes or (),
        relays=relays or (),
        vocabulary=vocabulary or (),
        profile=profile,
    )
    # As bytes, because a site file is UTF-8 whatever the terminal's encoding is.
    if out:
        try:
            with out.open("xb") as written:
                written.write(drafted.text.encode())
        except OSError as error:
            raise PsdkError(f"{out}: cannot be written: {error.strerror}") from None
    else:
        echo(drafted.text.encode(), nl=False)
    echo("\n".join(drafted.summary), err=True)
    if drafted.has_rejected_rows:
        raise Exit(3)
