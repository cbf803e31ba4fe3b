"""Copies one moment of a store into a new one, while the first goes on being written."""

import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import duckdb

from psdk.errors import PsdkError, StoreFailedError
from psdk.store import overlays, schema
from psdk.store.archive.folder import flush
from psdk.store.session import Cursor, Session

# Two of DuckDB's row groups.
_ROWS = 245_760


def copy(source: Session, path: Path, go_on: Callable[[], None]) -> None:
    """Copy a store into a DuckDB of its own, so that a full disk there cannot stop the store."""
    source = source.unarchived
    with closing(schema.connect(path, write=True)) as connection:
        with closing(Cursor(connection)) as cursor:
            target = Session(cursor)
            target.rows("DELETE FROM psdk")
            for (table,) in target.rows("SELECT table_name FROM duckdb_tables()"):
                last = source.one(f"SELECT max(rowid) FROM {table}")
                for first in range(0, -1 if last is None else last + 1, _ROWS):
                    go_on()
                    within = f"rowid >= {first:d} AND rowid < {first + _ROWS:d}"
                    target.append(table, source.frame(f"FROM {table} WHERE {within}"))
            overlays.lay_over(target)
            cursor.commit()
        # Closing would not say so if this failed.
        connection.execute("CHECKPOINT").fetchall()


@contextmanager
def new_store(path: Path, draft_name: str | None = None) -> Iterator[Path]:
    """Yield a path to build a store at. The store gets its name once it is whole on the disk."""
    _refuse_taken(path)
    folder = path.with_name(f".{draft_name or path.name}.part")
    try:
        # One that is there was left by a process that died.
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        draft = folder / "store.duckdb"
        yield draft
        if _log_of(draft).exists():
            raise PsdkError(f"{path}: cannot be written whole; the disk may be full")
        flush(draft)
        _refuse_taken(path)
        draft.rename(path)
        flush(path.parent)
    except OSError as error:
        raise PsdkError(f"{path}: cannot be written: {error.strerror}") from None
    except (duckdb.OperationalError, duckdb.FatalException, StoreFailedError) as error:
        raise PsdkError(f"{path}: cannot be written: {str(error).splitlines()[0]}") from None
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _log_of(path: Path) -> Path:
    return path.with_name(f"{path.name}.wal")


def _refuse_taken(path: Path) -> None:
    if os.path.lexists(path):
        raise PsdkError(f"{path}: exists, and is not overwritten; move it away, or name another")
    if os.path.lexists(_log_of(path)):
        raise PsdkError(
            f"{_log_of(path)}: is the log of a store that had this name, and would damage the new "
            "one; move it to where that store is"
        )
