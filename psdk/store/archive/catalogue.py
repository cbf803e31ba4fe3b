"""An archive's catalogue of each site, by which it is analysed without the site's store."""

import json
from collections.abc import Mapping
from contextlib import closing
from hashlib import sha256
from pathlib import Path
from typing import Any

import duckdb
import polars as pl

from psdk.errors import ArchiveError
from psdk.records import BEGINNING, NEVER, SILENCE_US
from psdk.store import overlays
from psdk.store.archive import retention
from psdk.store.archive.folder import Folder
from psdk.store.archive.reach import Settings
from psdk.store.history import History
from psdk.store.overlays import TIMED_VIEWS
from psdk.store.session import Session
from psdk.store.store import Store

_FORMAT = 1
_WHOLE = ("lines", "sites", "codebooks", "overlays", "retention", "withdrawn_lines", "connections")
_TABLES = (*_WHOLE, "sources", "archived", "telegrams", *retention.opening_rows(BEGINNING))
_SETTLED = f"settled < {NEVER:d}"
_MALFORMED = (KeyError, TypeError, ValueError, duckdb.DataError, pl.exceptions.PolarsError)


def whole_until(history: History, before: int) -> int | None:
    """The time up to which the archive has every row, or None while there is none."""
    first, last, kept_from = history.recorded_from, history.recorded_until, history.known_from
    if first is None or last is None:
        return None
    earliest = [f"SELECT min(time) - 1 FROM {view} WHERE time >= $1" for view in TIMED_VIEWS]
    # Whether a capture ran at an instant shows in the telegrams after it.
    earliest.append(
        f"SELECT min(time) - 1 - {SILENCE_US} FROM telegrams WHERE time >= $1 AND {_SETTLED}"
    )
    left = (history.session.unarchived.one(query, kept_from) for query in earliest)
    until = min(before - 1, last, *(time for time in left if time is not None))
    return until if until >= first else None


def _identity(session: Session) -> str | None:
    """The hash of the first batch, which a store shares with its backups."""
    digest: str | None = session.one("SELECT hash FROM batches WHERE number = 1")
    return digest


def check_is_ours(session: Session, folder: Folder) -> None:
    if folder.catalogue.exists() and _read(folder.catalogue)["store"] != _identity(session):
        raise ArchiveError(
            f"{folder.root}: has site {folder.site} from another store already. Give this one a "
            "folder of its own, or another id in its site file"
        )


def write(history: History, folder: Folder, before: int, mode: int) -> None:
    """Write a site's catalogue if it has changed, which mere recording does not do."""
    session, kept_from = history.session.unarchived, history.catalog.kept_from
    capped = (
        f"CASE WHEN live AND {name} > {before:d} THEN {before:d} ELSE {name} END AS {name}"
        for name in ("last_time", "complete_until")
    )
    queries = {name: f"FROM {name} ORDER BY ALL" for name in (*_WHOLE, "archived")}
    queries["sources"] = f"SELECT * REPLACE ({', '.join(capped)}) FROM sources ORDER BY id"
    queries["telegrams"] = f"""SELECT * REPLACE (hex(payload) AS payload) FROM telegrams
        WHERE time < {before + SILENCE_US:d} AND NOT {_SETTLED} ORDER BY ALL"""
    if kept_from > BEGINNING:
        opening = retention.opening_rows(kept_from)
        queries |= {name: f"FROM ({rows}) ORDER BY ALL" for name, rows in opening.items()}
    about = {
        "format": _FORMAT,
        "site": folder.site,
        "store": _identity(session),
        "until": whole_until(history, before),
        "tables": {name: session.frame(query).to_dicts() for name, query in queries.items()},
    }
    text = json.dumps(about | {"sha256": _hash(about)}).encode() + b"\n"
    if not folder.catalogue.exists() or folder.catalogue.read_bytes() != text:
        draft = folder.draft()
        draft.touch(mode & 0o666 | 0o600)
        draft.write_bytes(text)
        folder.install(draft, folder.catalogue)


def _hash(about: Mapping[str, object]) -> str:
    return sha256(json.dumps(about).encode()).hexdigest()


def _read(path: Path) -> dict[str, Any]:
    try:
        about: dict[str, Any] = json.loads(path.read_bytes())
        if about["format"] > _FORMAT:
            raise ArchiveError(f"{path}: was written by a newer PSDK; upgrade PSDK to read it")
        if about.pop("sha256") != _hash(about):
            raise _malformed(path)
        return about
    except OSError as error:
        raise ArchiveError(f"{path}: cannot be read: {error.strerror}") from None
    except _MALFORMED:
        raise _malformed(path) from None


def _malformed(path: Path) -> ArchiveError:
    return ArchiveError(f"{path}: is damaged. Delete it, and psdk archive run writes it anew")


def make_store(path: Path, db: Path) -> int | None:
    """Make a store whose rows are all in the archive. Gives the time up to which it is whole."""
    about = _read(path)
    try:
        with closing(Store(db, write=True)) as store, store.importing() as write:
            for table in _TABLES:
                schema = write.frame(f"FROM {table} LIMIT 0").schema
                in_hex = [name for name, kind in schema.items() if kind == pl.Binary]
                schema.update(dict.fromkeys(in_hex, pl.String()))
                rows = pl.DataFrame(about["tables"].get(table, []), schema)
                write.append(table, rows.with_columns(pl.col(in_hex).str.decode("hex")))
            overlays.lay_over(write)
            Settings(str(path.absolute().parent.parent), about["site"]).save(write)
        return None if about["until"] is None else int(about["until"])
    except _MALFORMED:
        raise _malformed(path) from None
