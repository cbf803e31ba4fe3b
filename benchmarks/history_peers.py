"""The contenders of `history.py`. Each runs in a process of its own, and imports only its own.

python -m benchmarks.history_peers NAME STORE LOG loads a log into a peer's new store.
"""

import hashlib
import sys
import time
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from functools import cache

_EPOCH = datetime(1970, 1, 1)
_MS = timedelta(milliseconds=1)
_DAY = timedelta(days=1) - _MS
_COLUMNS = "{'time': 'TIMESTAMP', 'line': 'VARCHAR', 'state': 'ENUM(''PASSIVE'', ''ACTIVE'')'}"


def _ms(at: datetime) -> int:
    return (at - _EPOCH) // _MS


class Psdk:
    def __init__(self, store: str) -> None:
        import psdk

        self._centre = psdk.open(store)

    def state(self, at: datetime) -> object:
        return self._centre.state(at.replace(tzinfo=UTC)).lines

    def day(self, line: str, start: datetime) -> Iterable[tuple[int, str]]:
        rows = self._centre.events(line=line, start=start, end=start + _DAY)
        return zip(rows["time"].dt.epoch("ms").to_list(), rows["state"].to_list(), strict=True)


class DuckDb:
    @staticmethod
    def load(store: str, log: str) -> None:
        import duckdb

        with duckdb.connect(store) as link:
            link.execute(f"CREATE TABLE events AS FROM read_csv(?, columns = {_COLUMNS})", [log])

    def __init__(self, store: str) -> None:
        import duckdb

        self._link = duckdb.connect(store, read_only=True)
        self._link.execute("SET enable_progress_bar = false")

    def state(self, at: datetime) -> object:
        sql = f"SELECT line, arg_max(state, time) FROM events WHERE time <= '{at}' GROUP BY line"
        return dict(self._link.execute(sql).fetchall())

    def day(self, line: str, start: datetime) -> Iterable[tuple[int, str]]:
        return self._link.execute(
            f"""SELECT epoch_ms(time), state FROM events WHERE line = '{line}'
                AND time BETWEEN '{start}' AND '{start + _DAY}' ORDER BY time"""
        ).fetchall()


class Sqlite:
    """SQLite, with the key as the table itself, and all of it mapped into memory."""

    @staticmethod
    def load(store: str, log: str) -> None:
        """Load the log. DuckDB sorts the rows first, so this time is not compared."""
        import sqlite3

        import duckdb

        rows = duckdb.connect(config={"temp_directory": f"{store}.tmp", "memory_limit": "2GB"})
        rows.execute(f"CREATE TABLE log AS FROM read_csv(?, columns = {_COLUMNS})", [log])
        rows.execute("CREATE TYPE name AS ENUM (SELECT DISTINCT line FROM log ORDER BY 1)")
        link = sqlite3.connect(store)
        link.executescript(
            """PRAGMA journal_mode = off; PRAGMA synchronous = off;
               CREATE TABLE lines (id INTEGER PRIMARY KEY, name TEXT UNIQUE);
               CREATE TABLE events (line INTEGER, time INTEGER, state INTEGER,
                                    PRIMARY KEY (line, time)) WITHOUT ROWID"""
        )
        [(names,)] = rows.execute("SELECT enum_range(NULL::name)").fetchall()
        link.executemany("INSERT INTO lines VALUES (?, ?)", enumerate(names))
        rows.execute(
            "SELECT enum_code(line::name), epoch_ms(time), enum_code(state) FROM log ORDER BY 1, 2"
        )
        while batch := rows.fetchmany(100_000):
            link.executemany("INSERT INTO events VALUES (?, ?, ?)", batch)
        link.commit()

    def __init__(self, store: str) -> None:
        import sqlite3

        self._link = sqlite3.connect(store)
        self._link.executescript("PRAGMA mmap_size = 8000000000; PRAGMA cache_size = -500000")

    def state(self, at: datetime) -> object:
        sql = """SELECT name, (SELECT iif(state, 'ACTIVE', 'PASSIVE') FROM events
                 WHERE line = id AND time <= ? ORDER BY time DESC LIMIT 1) FROM lines"""
        return dict(self._link.execute(sql, [_ms(at)]))

    def day(self, line: str, start: datetime) -> Iterable[tuple[int, str]]:
        sql = """SELECT time, iif(state, 'ACTIVE', 'PASSIVE') FROM events JOIN lines ON line = id
                 WHERE name = ? AND time BETWEEN ? AND ? ORDER BY time"""
        return self._link.execute(sql, [line, _ms(start), _ms(start + _DAY)]).fetchall()


class ClickHouse:
    @classmethod
    def load(cls, store: str, log: str) -> None:
        link = cls(store)._link
        link.query(
            """CREATE TABLE events (
                   time DateTime64(3, 'UTC') CODEC(Delta, ZSTD), line LowCardinality(String),
                   state Enum8('PASSIVE' = 0, 'ACTIVE' = 1)
               ) ENGINE = MergeTree ORDER BY (line, time)"""
        )
        link.query(f"INSERT INTO events SELECT * FROM file('{log}', CSVWithNames)")
        link.close()

    def __init__(self, store: str) -> None:
        from chdb.session import Session

        self._link = Session(store)

    def settle(self) -> None:
        """Merge the parts now, or ClickHouse would do so while the others are timed."""
        self._link.query("OPTIMIZE TABLE events FINAL")

    def _rows(self, sql: str) -> list[list[str]]:
        return [row.split("\t") for row in str(self._link.query(sql, "TSV")).splitlines()]

    def state(self, at: datetime) -> object:
        sql = f"SELECT line, argMax(state, time) FROM events WHERE time <= '{at}' GROUP BY line"
        return dict(self._rows(sql))

    def day(self, line: str, start: datetime) -> Iterable[tuple[int, str]]:
        rows = self._rows(
            f"""SELECT toUnixTimestamp64Milli(time), state FROM events WHERE line = '{line}'
                AND time BETWEEN '{start}' AND '{start + _DAY}' ORDER BY time"""
        )
        return [(int(at), state) for at, state in rows]


KINDS = {"PSDK": Psdk, "DuckDB": DuckDb, "SQLite": Sqlite, "ClickHouse": ClickHouse}


@cache
def _opened(kind: str, store: str) -> object:
    contender = KINDS[kind](store)
    if isinstance(contender, ClickHouse):
        contender.settle()
    return contender


def ask(kind: str, store: str, question: str, cases: list[tuple]) -> list[tuple[float, float, str]]:
    """For each case: seconds by the clock and of the processor, and a digest of the answer."""
    answer_to, results = getattr(_opened(kind, store), question), []
    for case in cases:
        began = time.perf_counter(), time.process_time()
        answer = answer_to(*case)
        took = time.perf_counter() - began[0], time.process_time() - began[1]
        if question == "state":
            answer = sorted(pair for pair in answer.items() if pair[1] not in (None, "UNKNOWN"))
        results.append((*took, hashlib.sha256(repr(list(answer)).encode()).hexdigest()))
    return results


if __name__ == "__main__":
    KINDS[sys.argv[1]].load(*sys.argv[2:])
