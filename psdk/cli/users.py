"""The commands that say who may log in."""

import getpass
import sys
from enum import StrEnum
from typing import Annotated

from typer import Argument, Option, Typer, echo

from psdk.cli.options import Db, Format, Output
from psdk.errors import PsdkError


class Role(StrEnum):
    VIEWER = "viewer"
    OPERATOR = "operator"
    MAINTAINER = "maintainer"


Name = Annotated[str, Argument(metavar="NAME")]

group = Typer(
    help="Say who may log in. A running centre follows at once.",
    no_args_is_help=True,
    rich_markup_mode=None,
)


def _new_password() -> str:
    """Read a password. It is never an argument, which shell history and `ps` would show."""
    if not sys.stdin.isatty():
        try:
            text = sys.stdin.buffer.readline().decode("utf-8-sig")
        except UnicodeError:
            raise PsdkError("the password on standard input is not UTF-8") from None
        return text.rstrip("\r\n")
    password = getpass.getpass("Password: ")
    if getpass.getpass("The same again: ") != password:
        raise PsdkError("the two passwords differ")
    return password


@group.command()
def add(
    name: Name,
    role: Annotated[
        Role,
        Option(
            help="A viewer reads and exports. An operator also acknowledges, silences and "
            "shelves. A maintainer also takes things out of service, and uploads."
        ),
    ],
    db: Db,
) -> None:
    """Add a user. The password is asked for, or read from standard input.

    Example: psdk user add night-shift --role operator --db station.duckdb
    """
    from psdk.dashboards.auth.users import Users

    users = Users(db)
    users.check_new(name)
    first = not users.read()
    users.add(name, role.value, _new_password())
    echo(f"Added {name} as {role.value}" + first * ". From now on, everyone must log in", err=True)
    if not db.exists():
        echo(f"There is no store {db} yet: the user is for the one that you make there", err=True)


@group.command("list")
def list_users(db: Db, output: Output = Format.TABLE) -> None:
    """List the users and their roles.

    Example: psdk user list --db station.duckdb
    """
    import polars as pl

    from psdk.cli import printing
    from psdk.dashboards.auth.users import Users

    users = Users(db)
    if not db.exists() and not users.path.exists():
        raise PsdkError(f"{db}: there is no such store")
    rows = [(user.name, user.role) for user in users.read().values()]
    printing.rows(pl.DataFrame(rows, {"name": pl.String, "role": pl.String}, orient="row"), output)


@group.command()
def remove(name: Name, db: Db) -> None:
    """Remove a user, who is logged out everywhere.

    Example: psdk user remove night-shift --db station.duckdb
    """
    from psdk.dashboards.auth.users import Users

    users = Users(db)
    users.remove(name)
    echo(f"Removed {name}", err=True)
    if not users.read():
        echo(
            "No user is left: a centre on loopback needs no login, and any other lets nobody in",
            err=True,
        )


@group.command()
def password(name: Name, db: Db) -> None:
    """Give a user a new password. The user is logged out everywhere.

    Example: psdk user password night-shift --db station.duckdb
    """
    from psdk.dashboards.auth.users import Users

    users = Users(db)
    users.find(name)
    users.set_password(name, _new_password())
    echo(f"Changed the password of {name}", err=True)
