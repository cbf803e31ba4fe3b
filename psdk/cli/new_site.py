"""The command that starts a new site."""

import os
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option, echo

from psdk.errors import PsdkError


def init(
    file: Annotated[
        Path,
        Argument(metavar="FILE", help="A wiring list (CSV or xlsx), or a log.", readable=False),
    ],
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
) -> None:
    """Draft a site file from a wiring list, or from the lines of a log. Guesses are marked.

    Example: psdk init wiring.xlsx --out site.toml --timezone Europe/Budapest
    """
    if out and os.path.lexists(out):
        raise PsdkError(f"{out}: exists already, and is never overwritten; give another --out")
    from psdk.centre.new_site import draft_site

    drafted = draft_site(file, site_id, timezone, encoding, sheet)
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
