"""The columns of an archive, as docs/reference/file-formats.md promises them to other programs."""

from dataclasses import dataclass

# For each stored type: the type that is written, and how to write and to read a value of it.
# Spark has no unsigned numbers.
_TIME = "make_timestamptz({})", "epoch_us({})"
_SAME = "{}", "{}"
_UNSIGNED = "{}::BIGINT", "{}::UINTEGER"
_OCTET = "{}::SMALLINT", "{}::UTINYINT"
_STATE_NAMES = "['UNKNOWN', 'PASSIVE', 'ACTIVE', 'INVALID']"
_STATE = f"{_STATE_NAMES}[{{}} + 1]", f"(list_position({_STATE_NAMES}, {{}}) - 1)::TINYINT"

_ORIGIN = {"source": _UNSIGNED, "position": _SAME, "duplicate": _SAME}


@dataclass(frozen=True)
class Layout:
    folder: str
    # The table's columns, in its order.
    columns: dict[str, tuple[str, str]]

    @property
    def is_evidence(self) -> bool:
        """Telegrams are derived, and are in no batch."""
        return "batch" in self.columns

    def written(self, rows: str) -> str:
        """A query for what a file is to hold. Rows of one time keep the order that they have."""
        values = {name: write.format(f'"{name}"') for name, (write, _) in self.columns.items()}
        names = ""
        if "line" in values:
            values |= {"line": "name", "line_id": values["line"]}
            names = "LEFT JOIN (SELECT id AS line, name FROM lines) USING (line)"
        listed = ", ".join(f'{value} AS "{name}"' for name, value in values.items())
        numbered = f"SELECT *, row_number() OVER () AS place FROM ({rows})"
        return f"SELECT {listed} FROM ({numbered}) AS stored {names} ORDER BY stored.time, place"

    def read(self, paths: list[str], period: tuple[int, int] | None = None) -> str:
        """A query for the rows of files, as the table has them."""
        listed = ", ".join(
            read.format("line_id" if name == "line" else f'"{name}"') + f' AS "{name}"'
            for name, (_, read) in self.columns.items()
        )
        # DuckDB takes a path for a pattern.
        plain = ("".join(f"[{x}]" if x in "*?[" else x for x in each) for each in paths)
        files = f"read_parquet([{', '.join(map(literal, plain))}], hive_partitioning = false)"
        within = ""
        if period:
            # In the file's own type, so that its row groups can be skipped.
            first, last = (_TIME[0].format(f"{each:d}::BIGINT") for each in period)
            within = f" WHERE file.time BETWEEN {first} AND {last}"
        return f"SELECT {listed} FROM {files} AS file{within}"


def literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def _same(names: str) -> dict[str, tuple[str, str]]:
    return dict.fromkeys(names.split(), _SAME)


LAYOUTS = {
    "raw_records": Layout(
        "records",
        {"time": _TIME, "line": _UNSIGNED, "channel": _SAME, "state": _STATE, **_ORIGIN}
        | {"received": _TIME, "stamped": _TIME, "backlog": _SAME, "batch": _UNSIGNED},
    ),
    "raw_logged_events": Layout(
        "logged_events",
        {"time": _TIME, **_same("unit kind text"), **_ORIGIN, "batch": _UNSIGNED},
    ),
    "raw_segments": Layout(
        "segments",
        {"time": _TIME, **_same("sender receiver"), "seq": _UNSIGNED, "ack": _UNSIGNED}
        | {"flags": _OCTET, "size": _UNSIGNED, "data": _SAME, **_ORIGIN, "batch": _UNSIGNED},
    ),
    "telegrams": Layout(
        "telegrams",
        {"time": _TIME, **_same("sender receiver kind text payload qualified turn")}
        | {"settled": _TIME, "number": _SAME},
    ),
}
