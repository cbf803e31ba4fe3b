"""All that the store, the chain, the archive and incident files need to know of a record type."""

from collections.abc import Callable
from dataclasses import dataclass

import polars as pl

# How the archive writes a value, and how it reads that back: SQL with {} for the value.
Conversion = tuple[str, str]

TIMESTAMP: Conversion = "make_timestamptz({})", "epoch_us({})"
# Spark has no unsigned numbers.
_SIGNED = {"UINTEGER": "BIGINT", "UTINYINT": "SMALLINT"}

OF_LIVE_SOURCE = "source IN (SELECT id FROM sources WHERE live)"


@dataclass(frozen=True)
class Column:
    name: str
    # In DuckDB's words.
    type: str
    nullable: bool = False
    default: str | None = None
    archived_as: Conversion | None = None
    # Gives the values that people are shown.
    shown_as: Callable[[pl.Series], pl.Series] = lambda values: values

    @property
    def definition(self) -> str:
        default = f" DEFAULT {self.default}" if self.default else ""
        return f'"{self.name}" {self.type}{"" if self.nullable else " NOT NULL"}{default}'

    @property
    def is_sized(self) -> bool:
        """Whether the values differ in length, so that the chain hashes their sizes too."""
        return self.nullable or self.type in ("VARCHAR", "BLOB")

    @property
    def conversion(self) -> Conversion:
        if signed := _SIGNED.get(self.type):
            return f"{{}}::{signed}", f"{{}}::{self.type}"
        return self.archived_as or ("{}", "{}")


TIME = Column("time", "BIGINT", archived_as=TIMESTAMP)
# A reader gives the line's name, and the store keeps its id.
LINE = Column("line", "UINTEGER")
POSITION = Column("position", "BIGINT")
DUPLICATE = Column("duplicate", "BOOLEAN")


@dataclass(frozen=True)
class Copies:
    """The few archived rows that also stay in the store, for a running centre's questions."""

    table: str
    # The clauses, after FROM, that pick them: from each day, or else from all days.
    picked: str
    daily: bool
    # A query that the copies must answer as the archive does.
    check: str


@dataclass(frozen=True)
class RecordType:
    """A kind of timed row. Its name and columns are stored formats, and never change."""

    # Of its view, of its folder in the archive, and of its spool in a staged file.
    name: str
    # The store format that brought it.
    since_format: int
    # What makes two rows of one timestamp the same. The first column says what a row is about.
    content: tuple[Column, ...]
    # Describes its CSV file in an incident file. With None, it has no such file.
    about: str | None
    # The columns that only a live source fills.
    live: tuple[Column, ...] = ()
    # Whether a live source sets its own duplicate marks. Those are then in the chain.
    live_marks: bool = False
    # Whether `publish` stores a file's rows, and `overlap` marks those that two files have.
    published: bool = True
    # For a type whose rows are states: given a time, the clauses after `FROM <view> AS seen` that
    # pick the earlier rows which still hold then. Deletions and incident files keep those rows.
    standing: Callable[[int], str] | None = None
    copies: Copies | None = None
    # How many rows are hashed at a time.
    chunk: int = 100_000
    # The columns that people are shown after the time, if those are not just its content.
    listed: tuple[str, ...] = ()

    @property
    def table(self) -> str:
        return f"raw_{self.name}"

    @property
    def columns(self) -> tuple[Column, ...]:
        origin = Column("source", "UINTEGER"), POSITION, DUPLICATE
        return TIME, *self.content, *origin, *self.live, Column("batch", "UINTEGER")

    @property
    def content_names(self) -> list[str]:
        return [column.name for column in self.content]

    @property
    def content_sql(self) -> str:
        return ", ".join(f'"{name}"' for name in self.content_names)

    @property
    def has_lines(self) -> bool:
        return LINE in self.content

    def shown(self, rows: pl.DataFrame, line_names: pl.Series | None = None) -> list[pl.Series]:
        """The listed columns that the rows have. Stored rows need the `line_names`."""
        shown_as = {column.name: column.shown_as for column in self.columns}
        if line_names is not None:
            shown_as[LINE.name] = line_names.gather
        names = ("time", *(self.listed or self.content_names))
        return [shown_as[name](rows[name]).alias(name) for name in names if name in rows]
