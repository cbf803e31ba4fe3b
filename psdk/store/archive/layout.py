"""The columns of an archive's files, as docs/reference/file-formats.md promises them."""

from collections.abc import Sequence
from dataclasses import dataclass

from psdk.store.record_types import RECORD_TYPES
from psdk.store.record_types.description import TIME, TIMESTAMP, Column, Copies


@dataclass(frozen=True)
class Layout:
    folder: str
    # The table's columns, in its order.
    columns: Sequence[Column]
    copies: Copies | None = None

    @property
    def is_evidence(self) -> bool:
        """Whether the rows are in the chain. Telegrams are derived, and are in no batch."""
        return self.columns[-1].name == "batch"

    def written(self, rows: str) -> str:
        """A query for what a file is to hold. Rows of one time keep the order that they have."""
        values = {
            column.name: column.conversion[0].format(f'"{column.name}"') for column in self.columns
        }
        names = ""
        if "line" in values:
            values |= {"line": "name", "line_id": values["line"]}
            names = "LEFT JOIN (SELECT id AS line, name FROM lines) USING (line)"
        listed = ", ".join(f'{value} AS "{name}"' for name, value in values.items())
        numbered = f"SELECT *, row_number() OVER () AS place FROM ({rows})"
        return f"SELECT {listed} FROM ({numbered}) AS stored {names} ORDER BY stored.time, place"

    def read(self, paths: list[str], period: tuple[int, int] | None = None) -> str:
        """A query for the rows of files, as the table has them."""
        values = {
            column.name: column.conversion[1].format(
                "line_id" if column.name == "line" else f'"{column.name}"'
            )
            for column in self.columns
        }
        listed = ", ".join(f'{value} AS "{name}"' for name, value in values.items())
        # DuckDB takes a path for a pattern.
        plain = ("".join(f"[{mark}]" if mark in "*?[" else mark for mark in path) for path in paths)
        files = f"read_parquet([{', '.join(map(literal, plain))}], hive_partitioning = false)"
        within = ""
        if period:
            # In the file's own type, so that its row groups can be skipped.
            first, last = (TIMESTAMP[0].format(f"{time:d}::BIGINT") for time in period)
            within = f" WHERE file.time BETWEEN {first} AND {last}"
        return f"SELECT {listed} FROM {files} AS file{within}"


def literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


_TELEGRAMS = (
    TIME,
    *(Column(name, "VARCHAR") for name in ("sender", "receiver", "kind", "text")),
    Column("payload", "BLOB"),
    Column("qualified", "BOOLEAN"),
    Column("turn", "SMALLINT"),
    Column("settled", "BIGINT", archived_as=TIMESTAMP),
    Column("number", "BIGINT"),
)
LAYOUTS = {
    record_type.table: Layout(record_type.name, record_type.columns, record_type.copies)
    for record_type in RECORD_TYPES
} | {"telegrams": Layout("telegrams", _TELEGRAMS)}
