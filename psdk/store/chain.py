"""The hash chain. docs/reference/file-formats.md defines every byte that is hashed, for good.

A part is the rows of one batch, table, source and day. Only their values are hashed, so its hash
is the same wherever and however they are kept.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from hashlib import sha256
from typing import NamedTuple

import polars as pl

from psdk.records import BEGINNING, NEVER
from psdk.store.packing import packed
from psdk.store.record_types import RECORD_TYPES
from psdk.store.record_types.description import DUPLICATE, POSITION, TIME, RecordType
from psdk.store.session import Session
from psdk.store.spans import spans

DAY_US = 86_400_000_000
NO_HASH = "0" * 64

_HEAD = "head"
_KEYS = ("batch", "part_source", "day")
_EPOCH = date(1970, 1, 1)
# Rows that claim a batch further beyond the head were not left by a centre that died.
_MOST_UNSEALED = 10_000


@dataclass(frozen=True)
class Chained:
    # The hashed columns, by which the rows are also sorted. A mark follows any but a number that
    # is never null, because their sizes are hashed too.
    written: str
    by_source: bool = False
    # How many rows are in memory at a time.
    chunk: int = 100_000
    # Only a live source's duplicate marks are hashed. A file's are derived from the other files.
    live_marks: bool = False

    @property
    def columns(self) -> dict[str, bool]:
        return {column.rstrip("*"): column.endswith("*") for column in self.written.split()}

    @property
    def by_day(self) -> bool:
        return self.written.startswith("time ")


def _chained(record_type: RecordType) -> Chained:
    marks = [DUPLICATE] * record_type.live_marks
    columns = (TIME, POSITION, *record_type.content, *record_type.live, *marks)
    written = " ".join(column.name + "*" * column.is_sized for column in columns)
    return Chained(written, True, record_type.chunk, record_type.live_marks)


TABLES = {
    "codebooks": Chained("version saved effective_from* text*"),
    "journal": Chained("time number action* rule* subject* severity* by* text*"),
    "lines": Chained("id name*"),
    "notes": Chained("number saved start end by* text*"),
    "overlays": Chained("number saved action* source start* end* shift_us* undoes* by* reason*"),
    "raw_labels": Chained("line* label*", by_source=True),
    "raw_rejected": Chained("row reason* text*", by_source=True),
    "retention": Chained("number saved action* start* end* releases* by* reason*"),
    "rulebooks": Chained("version saved files*"),
    "sites": Chained("version saved effective_from* text*"),
    "sources": Chained("id live name* member* format* added sha256* timezone* disorder_us"),
} | {record_type.table: _chained(record_type) for record_type in RECORD_TYPES}


class Place(NamedTuple):
    batch: int
    table: str
    source: int | None
    day: date | None


class Part(NamedTuple):
    place: Place
    rows: int
    hash: str


class Head(NamedTuple):
    """The newest batch, and its hash. That depends on every row of every batch up to it."""

    batch: int = 0
    hash: str = NO_HASH

    def __str__(self) -> str:
        return f"{self.batch}:{self.hash}"


def head(session: Session) -> Head:
    """The newest head. It is kept apart from the batches, so that a loss of the last ones shows."""
    batch, _, digest = (session.setting(_HEAD) or "").partition(":")
    return Head(int(batch), digest) if batch.isdecimal() else Head()


def rows_beyond(session: Session, batch: int) -> list[tuple[str, int, int]]:
    """Each table and later batch that has rows, with their number."""
    counts = (
        f"SELECT '{name}', batch, count(*) FROM {name} WHERE batch > {batch:d} GROUP BY batch"
        for name in TABLES
    )
    return session.unarchived.rows(" UNION ALL ".join(counts))


def next_batch(session: Session) -> int:
    """The next free batch. Rows that a dead centre left keep their own, and are sealed later."""
    sealed = head(session).batch
    left = (batch for _, batch, _ in rows_beyond(session, sealed))
    return max([sealed, *(batch for batch in left if batch <= sealed + _MOST_UNSEALED)]) + 1


def seal(session: Session, until: int, now: int) -> None:
    """Add the batches up to this one to the chain. Nothing more may be put into them."""
    newest = head(session)
    if until <= newest.batch:
        return
    tables = {name for name, batch, _ in rows_beyond(session, newest.batch) if batch <= until}
    where = f"batch BETWEEN {newest.batch + 1:d} AND {until:d}"
    found = [part for name in sorted(tables) for part in parts(session.unarchived, name, where)]
    for number in range(newest.batch + 1, until + 1):
        own = (part for part in found if part.place.batch == number)
        newest = Head(number, batch_hash(number, now, newest.hash, own))
        session.rows("INSERT INTO batches VALUES (?, ?, ?)", number, now, newest.hash)
    listed = [(*part.place, part.rows, part.hash) for part in found]
    session.append("batch_parts", pl.DataFrame(listed, _PARTS, orient="row"))
    session.put_setting(_HEAD, str(newest))


_PARTS = pl.Schema(
    {"batch": pl.UInt32, "table": pl.String, "source": pl.UInt32, "day": pl.Date}
    | {"rows": pl.Int64, "hash": pl.String}
)


def sealed_parts(session: Session) -> list[Part]:
    stored = session.rows("FROM batch_parts")
    return [Part(Place(*row[:4]), *row[4:]) for row in stored]


def batch_hash(number: int, sealed: int, previous: str, own: Iterable[Part]) -> str:
    def line(part: Part) -> str:
        words = (*part.place[1:], part.rows, part.hash)
        return " ".join("-" if word is None else str(word) for word in words) + "\n"

    text = f"psdk batch {number} {sealed} {previous}\n" + "".join(sorted(map(line, own)))
    return sha256(text.encode()).hexdigest()


def day_of(time: int) -> date:
    """A time's day in UTC. One that no source can have given counts for the nearest valid day."""
    return _EPOCH + timedelta(max(-719_162, min(2_932_896, time // DAY_US)))


def parts(session: Session, name: str, where: str) -> Iterator[Part]:
    """Hash the rows of a table as they are now."""
    table = TABLES[name]
    hashing: dict[Place, _Hashing] = {}
    for rows in _chunks(session, name, where):
        rows, runs = _in_runs(rows, table)
        columns = [packed(rows[column], sized, runs) for column, sized in table.columns.items()]
        firsts = rows[runs[:-1]].select(_KEYS).iter_rows()
        for index, (batch, source, day) in enumerate(firsts):
            place = Place(batch, name, source, day_of(day * DAY_US) if table.by_day else None)
            part = hashing.get(place) or hashing.setdefault(place, _Hashing(len(columns)))
            first, last = runs[index], runs[index + 1]
            part.rows += last - first
            for column, (sizes, values) in zip(columns, part.hashes, strict=True):
                sizes.update(column.sizes[4 * first : 4 * last])
                values.update(column.values[column.cuts[index] : column.cuts[index + 1]])
        if table.by_day:
            today = day_of(rows.select(pl.col("time").max()).item())
            for place in [place for place in hashing if place.day != today]:
                yield hashing.pop(place).finished(place)
    yield from (part.finished(place) for place, part in hashing.items())


class _Hashing:
    def __init__(self, columns: int) -> None:
        self.rows = 0
        self.hashes = [(sha256(), sha256()) for _ in range(columns)]

    def finished(self, place: Place) -> Part:
        digests = b"".join(digest.digest() for both in self.hashes for digest in both)
        return Part(place, self.rows, sha256(digests).hexdigest())


def _chunks(session: Session, name: str, where: str) -> Iterator[pl.DataFrame]:
    """The rows to hash. None sorts before a row of the same part in an earlier chunk."""
    table = TABLES[name]
    columns = [f'"{column}"' for column in table.columns]
    source = "source" if table.by_source else "NULL::UINTEGER"
    query = f"SELECT {', '.join(columns)}, batch, {source} AS part_source FROM {name} WHERE {where}"
    chunks: Iterable[pl.DataFrame]
    if table.by_day or name == "raw_rejected":
        keyed = f"(SELECT {columns[0]} AS time FROM {name} WHERE {where})"
        cuts = [last for _, last in spans(session, BEGINNING, NEVER, table.chunk, keyed)][:-1]
        chunks = (
            session.during(first, last).frame(
                f"{query} AND {columns[0]} BETWEEN ? AND ?", first, last
            )
            # No row is passed over, whatever its time.
            for first, last in zip(
                [-(2**63), *(cut + 1 for cut in cuts)], [*cuts, 2**63 - 1], strict=True
            )
        )
    else:
        chunks = [session.frame(query)]
    live = [number for (number,) in session.rows("SELECT id FROM sources WHERE live")]
    for rows in chunks:
        if table.live_marks:
            is_live = pl.col("part_source").is_in(live) if live else pl.lit(False)
            rows = rows.with_columns(pl.col("duplicate") & is_live)
        if rows.height:
            yield rows.with_columns(day=pl.col("time") // DAY_US if table.by_day else 0)


def _in_runs(rows: pl.DataFrame, table: Chained) -> tuple[pl.DataFrame, list[int]]:
    """The rows by part and then in their order, and where each part begins and the last ends."""
    apart = pl.any_horizontal(pl.col(key).ne_missing(pl.col(key).shift()) for key in _KEYS)

    def runs() -> list[int]:
        return [*rows.select(apart.arg_true()).to_series(), rows.height]

    if table.by_day:
        # A clean file's rows are in order as they come, and sorting them would double the work.
        time, second = (pl.col(column) for column in list(table.columns)[:2])
        rising = time.gt(time.shift()) | time.eq(time.shift()) & second.gt(second.shift())
        if rows.select((apart | rising).all()).item():
            firsts = runs()
            if rows[firsts[:-1]].select(pl.struct(_KEYS).is_unique().all()).item():
                return rows, firsts
    rows = rows.sort(*_KEYS, *table.columns)
    return rows, runs()
