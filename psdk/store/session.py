"""One transaction, with frames going in and out."""

from collections.abc import Sequence
from typing import Any

import polars as pl
from duckdb import DuckDBPyConnection as Connection


class _Stream:
    """Shows DuckDB only the Arrow interface. Given the frame itself, it would import pyarrow."""

    def __init__(self, frame: pl.DataFrame) -> None:
        self.frame = frame

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self.frame.__arrow_c_stream__(requested_schema)


class Session:
    def __init__(self, connection: Connection, batch: int = 0) -> None:
        # The batch of the chain that evidence goes into, and whether any has.
        self.batch, self.has_kept = batch, False
        self._cursor = connection.cursor()
        self._cursor.begin()

    def rows(self, sql: str, *parameters: object) -> list[tuple[Any, ...]]:
        return self._cursor.execute(sql, parameters).fetchall()

    def one(self, sql: str, *parameters: object) -> Any:
        """The first value of the first row, or None."""
        rows = self.rows(sql, *parameters)
        return rows[0][0] if rows else None

    def frame(self, sql: str, *parameters: object) -> pl.DataFrame:
        return pl.DataFrame(self._cursor.sql(sql, params=parameters or None))

    def using(self, frame: pl.DataFrame, sql: str, parameters: Sequence[object] = ()) -> None:
        """Run a statement in which the frame is the table `given`."""
        stream = _Stream(frame)
        self._cursor.register("given", stream)
        self.rows(sql, *parameters)
        self._cursor.unregister("given")
        # DuckDB holds on to the stream until the transaction ends.
        stream.frame = frame.clear()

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

    def commit(self) -> None:
        self._cursor.commit()

    def close(self) -> None:
        """Whatever is not committed is rolled back."""
        self._cursor.close()
