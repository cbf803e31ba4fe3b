"""One transaction, with frames going in and out."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from typing import Any, NamedTuple, Protocol, TypeVar

import polars as pl
from duckdb import DuckDBPyConnection as Connection

from psdk.records import BEGINNING, NEVER

_Answer = TypeVar("_Answer")
_FIRST_STEP_US = 3_600_000_000


class Reach(Protocol):
    """The archive, as a session needs it."""

    @property
    def until(self) -> int | None: ...
    def note_shifts(self, shifts_us: list[int]) -> None: ...
    def run(self, session: "Session", sql: str, go: Callable[[str], _Answer]) -> _Answer: ...


class _Stream:
    """Shows DuckDB only the Arrow interface. Given the frame itself, it would import pyarrow."""

    def __init__(self, frame: pl.DataFrame) -> None:
        self.frame = frame

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self.frame.__arrow_c_stream__(requested_schema)


class Statement(NamedTuple):
    sql: str
    parameters: Sequence[object]
    # The frame that the statement reads as the table `given`.
    given: pl.DataFrame | None = None


class Cursor:
    """An open transaction of DuckDB. Whatever is not committed is rolled back at its close."""

    def __init__(self, connection: Connection) -> None:
        self._cursor = connection.cursor()
        self._cursor.begin()

    def rows(self, statement: Statement) -> list[tuple[Any, ...]]:
        sql, parameters, given = statement
        if given is None:
            return self._cursor.execute(sql, parameters).fetchall()
        stream = _Stream(given)
        self._cursor.register("given", stream)
        rows = self._cursor.execute(sql, parameters).fetchall()
        self._cursor.unregister("given")
        # DuckDB holds on to the stream until the transaction ends.
        stream.frame = given.clear()
        return rows

    def frame(self, statement: Statement) -> pl.DataFrame:
        return pl.DataFrame(self._cursor.sql(statement.sql, params=statement.parameters or None))

    def interrupt(self) -> None:
        self._cursor.interrupt()

    def commit(self) -> None:
        self._cursor.commit()

    def close(self) -> None:
        self._cursor.close()


class Session:
    def __init__(self, cursor: Cursor, batch: int = 0, archive: Reach | None = None) -> None:
        # The batch of the chain that evidence goes into, and whether any has.
        self.batch, self.has_kept = batch, False
        self.archive, self.period, self.copies_only = archive, (BEGINNING, NEVER), False
        self.cursor = cursor

    def during(self, start: int, end: int) -> "Session":
        """For statements that heed no row outside a period. They need no other archived day."""
        narrowed = copy(self)
        narrowed.period = max(start, self.period[0]), min(end, self.period[1])
        return narrowed

    @property
    def unarchived(self) -> "Session":
        """For statements about what is in the store's own file."""
        own = copy(self)
        own.archive = None
        return own

    @property
    def at_hand(self) -> "Session":
        """Of archived rows, it sees only the store's copies: see `archive.reach.AT_HAND`."""
        quick = copy(self)
        quick.copies_only = True
        return quick

    @property
    def archived_until(self) -> int | None:
        return self.archive.until if self.archive else None

    def widening(self, time: int, *, later: bool) -> Iterator[tuple[int, int]]:
        """Ever longer periods from a time, so that a search reads no more files than it must."""
        until, step = self.archived_until, _FIRST_STEP_US
        while until is not None and (time + step < until if later else time - step > 0):
            yield (time, time + step) if later else (time - step, time)
            step *= 8
        yield (time, NEVER) if later else (BEGINNING, time)

    def _run(self, sql: str, go: Callable[[str], _Answer]) -> _Answer:
        return go(sql) if self.archive is None else self.archive.run(self, sql, go)

    def rows(self, sql: str, *parameters: object) -> list[tuple[Any, ...]]:
        return self._run(sql, lambda whole: self.cursor.rows(Statement(whole, parameters)))

    def one(self, sql: str, *parameters: object) -> Any:
        """The first value of the first row, or None."""
        rows = self.rows(sql, *parameters)
        return rows[0][0] if rows else None

    def frame(self, sql: str, *parameters: object) -> pl.DataFrame:
        return self._run(sql, lambda whole: self.cursor.frame(Statement(whole, parameters)))

    def using(self, frame: pl.DataFrame, sql: str, parameters: Sequence[object] = ()) -> None:
        """Run a statement in which the frame is the table `given`."""
        self._run(sql, lambda whole: self.cursor.rows(Statement(whole, parameters, frame)))

    def append(self, table: str, frame: pl.DataFrame) -> None:
        if frame.height:
            self.using(frame, f"INSERT INTO {table} BY NAME SELECT * FROM given")

    def keep(self, table: str, frame: pl.DataFrame) -> None:
        """Append evidence."""
        if frame.height:
            sql = f"INSERT INTO {table} BY NAME SELECT *, {self.batch:d} AS batch FROM given"
            self.using(frame, sql)
            self.has_kept = True

    def keep_row(self, table: str, *values: object) -> None:
        self.rows(f"INSERT INTO {table} VALUES ({'?, ' * len(values)}?)", *values, self.batch)
        self.has_kept = True

    def setting(self, key: str) -> str | None:
        value: str | None = self.one("SELECT value FROM psdk WHERE key = ?", key)
        return value

    def put_setting(self, key: str, value: str) -> None:
        self.rows("DELETE FROM psdk WHERE key = ?", key)
        self.rows("INSERT INTO psdk VALUES (?, ?)", key, value)
