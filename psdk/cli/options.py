"""The options that commands share."""

import getpass
from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import BadParameter, Context, Option


def who(by: str | None) -> str:
    try:
        return getpass.getuser() if by is None else by
    except (KeyError, OSError):
        raise BadParameter("give --by, as you have no login name") from None


def store_to_list(context: Context, db: Path | None) -> Path | None:
    """The store to list, or None if a subcommand follows."""
    if context.invoked_subcommand and db:
        raise BadParameter(f"put --db after {context.invoked_subcommand}")
    if not context.invoked_subcommand and not db:
        raise BadParameter("give --db")
    return db


class Format(StrEnum):
    TABLE = "table"
    JSON = "json"
    CSV = "csv"


Db = Annotated[Path, Option("--db", metavar="DB", help="The store, a DuckDB file.", readable=False)]
From = Annotated[str | None, Option("--from", metavar="T", help="From T, included.")]
To = Annotated[str | None, Option("--to", metavar="T", help="Up to T, included.")]
Output = Annotated[Format, Option("--format", help="How to print the data.")]
Site = Annotated[
    str | None,
    Option(
        "--site", metavar="SITE", help="A site file to store. A changed one corrects all history."
    ),
]
Codebook = Annotated[
    str | None,
    Option(
        "--codebook",
        metavar="CODEBOOK",
        help="A codebook to store. It applies to old telegrams too.",
    ),
]
EffectiveFrom = Annotated[
    str | None,
    Option(metavar="T", help="A rebuild at T: earlier moments keep the old site file or codebook."),
]
Rules = Annotated[
    Path | None,
    Option("--rules", metavar="DIR", help="A folder of your own rule files, to run beside ours."),
]
By = Annotated[str | None, Option(metavar="NAME", help="Who does it. Default: your login name.")]
Timezone = Annotated[
    str | None,
    Option(metavar="ZONE", help="The zone of times with no offset. Default: the site's, else UTC."),
]
Port = Annotated[
    int, Option(metavar="N", min=0, max=65_535, help="The port to listen on; 0 takes a free one.")
]
