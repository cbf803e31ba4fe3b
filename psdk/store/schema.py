"""The store's format, as in docs/reference/file-formats.md, and opening a file in it."""

import os
from collections.abc import Callable
from pathlib import Path

import duckdb
from duckdb import DuckDBPyConnection as Connection

from psdk.errors import PsdkError, StoreBusyError
from psdk.store.record_types import RECORD_TYPES
from psdk.store.record_types.description import RecordType

_CONFIG: dict[str, str | bool | int | float | list[str]] = {
    # Relay rooms have no internet, and all that we use is built in.
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    # A long-term release, so that an investigator's own DuckDB opens the file.
    "storage_compatibility_version": "v1.4.0",
    # An import goes to disk as it grows. By default, over 600,000 rows a table wait in memory.
    "write_buffer_row_group_count": 1,
    # By default, every block that was read stays until most of the machine's memory is used.
    "memory_limit": "768MB",
}


def _format_1(connection: Connection) -> None:
    connection.execute("""
        CREATE TABLE psdk (key VARCHAR NOT NULL, value VARCHAR NOT NULL);

        -- The evidence. Rows are only added, each in a batch of the chain.
        CREATE TABLE sites (
            version INTEGER NOT NULL, saved BIGINT NOT NULL, effective_from BIGINT,
            text VARCHAR NOT NULL, batch UINTEGER NOT NULL);
        CREATE TABLE codebooks (
            version INTEGER NOT NULL, saved BIGINT NOT NULL, effective_from BIGINT,
            text VARCHAR NOT NULL, batch UINTEGER NOT NULL);
        CREATE TABLE rulebooks (
            version INTEGER NOT NULL, saved BIGINT NOT NULL, files VARCHAR NOT NULL,
            batch UINTEGER NOT NULL);
        CREATE TABLE lines (id UINTEGER NOT NULL, name VARCHAR NOT NULL, batch UINTEGER NOT NULL);
        CREATE TABLE sources (
            id UINTEGER NOT NULL, live BOOLEAN NOT NULL, name VARCHAR NOT NULL,
            format VARCHAR NOT NULL, added BIGINT NOT NULL, sha256 VARCHAR, timezone VARCHAR,
            first_time BIGINT, last_time BIGINT, disorder_us BIGINT NOT NULL,
            contained BOOLEAN NOT NULL, complete_until BIGINT, open_lines UINTEGER[],
            member VARCHAR, batch UINTEGER NOT NULL);
        CREATE TABLE raw_rejected (
            source UINTEGER NOT NULL, "row" BIGINT NOT NULL, reason VARCHAR NOT NULL,
            text VARCHAR NOT NULL, batch UINTEGER NOT NULL);
        CREATE TABLE raw_labels (
            source UINTEGER NOT NULL, line VARCHAR NOT NULL, label VARCHAR NOT NULL,
            batch UINTEGER NOT NULL);
        CREATE TABLE journal (
            number BIGINT NOT NULL, time BIGINT NOT NULL, action VARCHAR NOT NULL, rule VARCHAR,
            subject VARCHAR, severity VARCHAR, "by" VARCHAR, text VARCHAR NOT NULL,
            batch UINTEGER NOT NULL);
        CREATE TABLE notes (
            number BIGINT NOT NULL, saved BIGINT NOT NULL, start BIGINT NOT NULL,
            "end" BIGINT NOT NULL, "by" VARCHAR NOT NULL, text VARCHAR NOT NULL,
            batch UINTEGER NOT NULL);
        CREATE TABLE overlays (
            number BIGINT NOT NULL, saved BIGINT NOT NULL, action VARCHAR NOT NULL,
            source UINTEGER NOT NULL, start BIGINT, "end" BIGINT, shift_us BIGINT, undoes BIGINT,
            "by" VARCHAR NOT NULL, reason VARCHAR NOT NULL, batch UINTEGER NOT NULL);
        CREATE TABLE retention (
            number BIGINT NOT NULL, saved BIGINT NOT NULL, action VARCHAR NOT NULL, start BIGINT,
            "end" BIGINT, releases BIGINT, "by" VARCHAR NOT NULL, reason VARCHAR NOT NULL,
            batch UINTEGER NOT NULL);

        -- The files of the archive, and copies of the few rows in them that live work needs.
        CREATE TABLE archived (
            "table" VARCHAR NOT NULL, day BIGINT NOT NULL, "rows" BIGINT NOT NULL,
            bytes BIGINT NOT NULL, "first" BIGINT NOT NULL, "last" BIGINT NOT NULL,
            batch UINTEGER NOT NULL, sha256 VARCHAR NOT NULL, recalled BOOLEAN NOT NULL);

        -- The chain.
        CREATE TABLE batches (
            number UINTEGER NOT NULL, sealed BIGINT NOT NULL, hash VARCHAR NOT NULL);
        CREATE TABLE batch_parts (
            batch UINTEGER NOT NULL, "table" VARCHAR NOT NULL, source UINTEGER, day DATE,
            "rows" BIGINT NOT NULL, hash VARCHAR NOT NULL);

        -- How far live sources have got.
        CREATE TABLE bookmarks (
            source UINTEGER NOT NULL, bookmark VARCHAR NOT NULL, current_until BIGINT);
        CREATE TABLE pushes (
            source UINTEGER NOT NULL, stream VARCHAR NOT NULL, number BIGINT NOT NULL,
            digest BIGINT NOT NULL);

        -- Derived from the overlays, in the transaction that adds one.
        CREATE VIEW rejected AS FROM raw_rejected;
        CREATE VIEW labels AS FROM raw_labels;
        CREATE TABLE withdrawn_lines (id UINTEGER NOT NULL);

        -- Derived from the segments, in the transaction that adds them.
        CREATE TABLE connections (sender VARCHAR NOT NULL, receiver VARCHAR NOT NULL);
        CREATE TABLE telegrams (
            time BIGINT NOT NULL, sender VARCHAR NOT NULL, receiver VARCHAR NOT NULL,
            kind VARCHAR NOT NULL, text VARCHAR NOT NULL, payload BLOB NOT NULL,
            qualified BOOLEAN NOT NULL, turn SMALLINT NOT NULL, settled BIGINT NOT NULL,
            number BIGINT NOT NULL);
        CREATE TABLE telegram_checkpoints (
            time BIGINT NOT NULL, segments BIGINT NOT NULL, memory BLOB NOT NULL);

        -- The rest is derived. A migration that changes what the model or the engine remembers
        -- empties these tables, and they are built again.
        CREATE TABLE snapshots (time BIGINT NOT NULL, stale BOOLEAN NOT NULL);
        CREATE TABLE snapshot_rows (
            snapshot BIGINT NOT NULL, trace VARCHAR NOT NULL, key UINTEGER NOT NULL,
            time BIGINT NOT NULL, value TINYINT NOT NULL);
        CREATE TABLE checkpoints (
            scope VARCHAR NOT NULL, rules VARCHAR NOT NULL, time BIGINT NOT NULL,
            kept BOOLEAN NOT NULL, memory BLOB NOT NULL);
        CREATE TABLE findings (
            scope VARCHAR NOT NULL, rules VARCHAR NOT NULL, rule VARCHAR NOT NULL,
            severity VARCHAR NOT NULL, subject VARCHAR NOT NULL, start BIGINT NOT NULL,
            raised BIGINT NOT NULL, "end" BIGINT NOT NULL, caused_by VARCHAR,
            message VARCHAR NOT NULL, advice VARCHAR NOT NULL, lines UINTEGER[] NOT NULL,
            proof_from BIGINT NOT NULL);
    """).fetchall()


def _add_record_type(connection: Connection, record_type: RecordType) -> None:
    table, columns = record_type.table, (column.definition for column in record_type.columns)
    statements = [
        f"CREATE TABLE {table} ({', '.join(columns)})",
        f"CREATE VIEW {record_type.name} AS SELECT *, 0::BIGINT AS shift_us FROM {table}",
    ]
    if record_type.copies:
        statements.append(f"CREATE TABLE {record_type.copies.table} AS FROM {table}")
    connection.execute("; ".join(statements)).fetchall()


# Step N takes a store from format N - 1 to format N, after the record types of format N have been
# added. A format that only adds a record type needs no step. A released step never changes.
MIGRATIONS: dict[int, Callable[[Connection], None]] = {1: _format_1}


def current_format() -> int:
    return max(*MIGRATIONS, *(record_type.since_format for record_type in RECORD_TYPES))


def connect(path: Path, *, write: bool, create: bool = True) -> Connection:
    """Open a store in the current format. A writer creates one that does not exist."""
    _check_name(path)
    if not path.exists():
        if not (write and create):
            raise PsdkError(f"{path}: there is no such store; psdk ingest or psdk serve makes one")
        _create(path)
    connection = _open(path, write)
    try:
        found = _format_of(connection, path)
        if found < current_format() and write:
            _migrate(connection, found)
    except BaseException:
        connection.close()
        raise
    if found < current_format() and not write:
        connection.close()
        connect(path, write=True).close()
        return connect(path, write=False)
    return connection


def _check_name(path: Path) -> None:
    try:
        os.path.realpath(path).encode()
        path.stat()
    except UnicodeEncodeError:
        raise PsdkError(f"{path}: a store's path must be valid UTF-8") from None
    except FileNotFoundError:
        pass
    except OSError as error:
        raise PsdkError(f"{path}: cannot be a store: {error.strerror}") from None


def _open(path: Path, write: bool) -> Connection:
    if not path.is_file():
        raise PsdkError(f"{path}: is not a file, so it cannot be a store")
    try:
        connection = duckdb.connect(str(path.resolve()), read_only=not write, config=_CONFIG)
    except duckdb.Error as error:
        text = str(error)
        held = ("Could not set lock", "different configuration", "used by another process")
        if any(words in text for words in held):
            raise StoreBusyError(f"{path}: another program is using this store") from None
        # DuckDB takes a name such as log.csv for data to be read into memory.
        if "in-memory database" in text or "not a valid DuckDB" in text:
            raise _no_store(path) from None
        reason = text.splitlines()[0]
        raise PsdkError(f"{path}: cannot be opened as a PSDK store ({reason})") from None
    # It would be drawn on standard output, in the middle of our JSON.
    connection.execute("SET enable_progress_bar = false").fetchall()
    # Each thread needs its share of the memory.
    connection.execute("SET threads = least(8, current_setting('threads'))").fetchall()
    return connection


def _no_store(path: Path) -> PsdkError:
    return PsdkError(
        f"{path}: is not a PSDK store; a log is first imported into one, "
        "as in: psdk ingest log.csv --db store.duckdb"
    )


def _format_of(connection: Connection, path: Path) -> int:
    try:
        [(found,)] = connection.execute(
            "SELECT value::INTEGER FROM psdk WHERE key = 'format'"
        ).fetchall()
    except (duckdb.Error, ValueError):
        raise _no_store(path) from None
    if found > current_format():
        raise PsdkError(
            f"{path}: was written by a newer PSDK (store format {found}, and this one reads up to "
            f"{current_format()}); upgrade PSDK to open it"
        )
    return int(found)


def _migrate(connection: Connection, found: int) -> None:
    connection.begin()
    for number in range(found + 1, current_format() + 1):
        for record_type in RECORD_TYPES:
            if record_type.since_format == number:
                _add_record_type(connection, record_type)
        if number in MIGRATIONS:
            MIGRATIONS[number](connection)
    connection.execute("DELETE FROM psdk WHERE key = 'format'").fetchall()
    connection.execute("INSERT INTO psdk VALUES ('format', ?)", [current_format()]).fetchall()
    connection.commit()


def _create(path: Path) -> None:
    """Build it under another name, so that an interruption leaves no half-made store."""
    draft = path.resolve().with_name(f"{path.name}.{os.getpid()}.new")
    try:
        draft.parent.mkdir(parents=True, exist_ok=True)
        with duckdb.connect(str(draft), config=_CONFIG) as connection:
            _migrate(connection, 0)
        try:
            # Unlike a rename, a link cannot replace a store that another process has just made.
            os.link(draft, path)
        except OSError:
            if not path.exists():
                draft.rename(path)
    except (OSError, duckdb.Error) as error:
        raise PsdkError(f"{path}: cannot be created: {error}") from None
    finally:
        if draft.exists():
            draft.unlink()
