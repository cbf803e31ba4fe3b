"""Marks the rows that two files both have. docs/concepts/store.md gives the reasoning.

Every file keeps all its rows, and the marks depend only on which files there are. That is what
makes the order of importing immaterial.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from operator import itemgetter

import polars as pl

from psdk.model.state.traces import TIME
from psdk.records import BEGINNING
from psdk.store.catalog import Source, load_sources, ranks
from psdk.store.history import CHUNK, spans
from psdk.store.overlays import span_of
from psdk.store.record_types import RECORD_TYPES
from psdk.store.record_types.description import RecordType
from psdk.store.session import Session
from psdk.store.store import Write

PUBLISHED = [record_type for record_type in RECORD_TYPES if record_type.published]

_Row = tuple[object, ...]


def mark_duplicates(session: Write, new: Source) -> Counter[str]:
    """Mark a file against those it overlaps. Gives the growth of each record type's duplicates."""
    others = [file for file in _files_within(session, *_span(new)) if file.id != new.id]
    if not others:
        return Counter()
    for other in others:
        if inner := _inner(session, new, other):
            session.save_source(replace(inner, contained=True))
    return _mark(session, *_span(new))


def mark_again(session: Write, source: int, was: tuple[int, int] | None) -> None:
    """Mark the duplicates after an overlay has taken a file from a span, or has moved it."""
    moved = replace(load_sources(session)[source], contained=False)
    session.save_source(moved)
    marked = f"source = {source:d} AND duplicate"
    if span := span_of(session, marked, raw=True):
        for table in (record_type.table for record_type in PUBLISHED):
            session.during(*span).rows(f"UPDATE {table} SET duplicate = false WHERE {marked}")
    left = [file for file in _files_within(session, *was) if file.id != source] if was else []
    for file in (file for file in left if file.contained):
        others = (other for other in _files_within(session, *_span(file)) if other.id != file.id)
        if not any(_inner(session, file, other) is file for other in others):
            session.save_source(replace(file, contained=False))
    if moved.first_time is not None:
        mark_duplicates(session, moved)
    if was and left:
        _mark(session, *was)


def set_marks(session: Session, table: str, rows: pl.DataFrame) -> pl.Series:
    """Store the `mark` of rows from a view as their duplicate mark. Gives those that changed."""
    changed = rows.filter(pl.col("mark").ne(pl.col("duplicate"))).select(
        "source", "position", "mark", time=TIME - pl.col("shift_us")
    )
    if changed.height:
        period = changed["time"].sort()[0], changed["time"].sort()[-1]
        session.during(*period).using(
            changed,
            f"""UPDATE raw_{table} AS t SET duplicate = mark FROM given
                WHERE t.source = given.source AND t.position = given.position
                AND t.time = given.time AND t.time BETWEEN ? AND ?""",
            period,
        )
    return changed["mark"]


def _files_within(session: Session, start: int, end: int) -> list[Source]:
    return [
        file
        for file in load_sources(session)
        if not file.live and file.first_time is not None
        # A capture has no rows in these tables.
        if not file.is_capture
        if _span(file)[0] <= end and start <= _span(file)[1]
    ]


def _inner(session: Session, one: Source, other: Source) -> Source | None:
    """Of two files, the one whose every row the other has too."""
    lower, higher = sorted((one, other), key=lambda file: (file.rank, -file.id))
    if _contains(session, higher, lower):
        return lower
    return higher if _contains(session, lower, higher) else None


def _mark(session: Session, start: int, end: int) -> Counter[str]:
    sources = load_sources(session)
    ids = ", ".join(str(file.id) for file in _files_within(session, start, end))
    growth = Counter[str]()
    for record_type in PUBLISHED:
        table, content = record_type.name, record_type.content_names
        swapped = cache(partial(_swapped, session, record_type, sources))
        for first, last in list(spans(session, start, end, CHUNK, table)):
            rows = session.during(first, last).frame(
                f"""SELECT time, {record_type.content_sql}, source, position, duplicate, shift_us
                    FROM {table} WHERE time BETWEEN ? AND ? AND source IN ({ids})""",
                first,
                last,
            )
            changed = set_marks(session, table, _marked(rows, content, sources, swapped))
            growth[table] += 2 * int(changed.sum()) - len(changed)
    return growth


def _span(source: Source) -> tuple[int, int]:
    assert source.first_time is not None and source.last_time is not None
    return source.first_time, source.last_time


def _contains(session: Session, outer: Source, inner: Source) -> bool:
    start, end = _span(inner)
    if start < _span(outer)[0] or _span(outer)[1] < end:
        return False
    for record_type in PUBLISHED:
        table = record_type.name
        for first, last in spans(session, start, end, CHUNK, table):
            if session.during(first, last).rows(
                f"""SELECT 1 FROM {table} WHERE time BETWEEN $1 AND $2 AND source IN ($3, $4)
                    GROUP BY time, {record_type.content_sql}
                    HAVING count_if(source = $3) > count_if(source = $4) LIMIT 1""",
                first,
                last,
                inner.id,
                outer.id,
            ):
                return False
        # At its ends, the same rows in another order may be the recording going on.
        head, tail = _span(outer)[0] + outer.disorder_us, _span(outer)[1] - outer.disorder_us
        for first, last in ((start, min(end, head)), (max(start, tail), end)):
            rest = iter(_sequence(session, record_type, outer, first, last, "time, position"))
            wanted = _sequence(session, record_type, inner, first, last, "time, position")
            if not all(row in rest for row in wanted):
                return False
    return True


def _sequence(
    session: Session,
    record_type: RecordType,
    source: Source,
    start: int,
    end: int,
    order: str = "position",
) -> list[_Row]:
    return session.during(start, end).rows(
        f"""SELECT time, {record_type.content_sql} FROM {record_type.name}
            WHERE source = ? AND time BETWEEN ? AND ? ORDER BY {order}""",
        source.id,
        start,
        end,
    )


def _swapped(
    session: Session, record_type: RecordType, sources: list[Source], low: int, high: int
) -> bool:
    """Whether the file of lower rank goes on from the other, as only a very short one can."""
    lower, higher = sources[low], sources[high]
    start, end = max(_span(lower)[0], _span(higher)[0]), _span(lower)[1]
    if _span(higher)[1] - higher.disorder_us > _span(lower)[0] + lower.disorder_us:
        return False
    one, other = (_sequence(session, record_type, file, start, end) for file in (lower, higher))
    return _overlap(other, one) > _overlap(one, other)


def _marked(
    rows: pl.DataFrame,
    content: list[str],
    sources: list[Source],
    swapped: Callable[[int, int], bool],
) -> pl.DataFrame:
    contained = pl.col("source").is_in([file.id for file in sources if file.contained])
    rows = (
        rows.with_columns(mark=contained, chain=ranks(sources))
        .sort(TIME, "chain", "position")
        .with_row_index()
    )
    counted = rows.filter(~contained)
    seams = counted.filter(TIME.is_in(_seam_times(counted, sources).implode()))
    marks, chains = rows["mark"], rows["chain"]
    for seam in seams.partition_by("time"):
        for chain in _chains(seam, content, sources, swapped):
            marks.scatter(chain.repeated, True)
            chains.scatter(chain.indexes, chains[chain.indexes[-1]])
    # Of equal rows, those are kept whose chain says most: pieced together, a toggle could turn.
    same = ["time", *content]
    copies = (
        rows.with_columns(chains)
        .filter(~marks)
        .with_columns(
            from_end=pl.int_range(pl.len()).reverse().over(*same, "chain"),
            about_it=pl.len().over("time", content[0], "chain"),
            in_all=pl.len().over("time", "chain"),
        )
        .sort("about_it", "in_all", "chain")
        .filter(~pl.struct(*same, "from_end").is_last_distinct())
    )
    return rows.with_columns(marks.scatter(copies["index"].sort(), True))


def _ends_at(source: Source, time: int) -> bool:
    return time >= _span(source)[1] - source.disorder_us


def _starts_at(source: Source, time: int) -> bool:
    return time <= _span(source)[0] + source.disorder_us


def _seam_times(rows: pl.DataFrame, sources: list[Source]) -> pl.Series:
    """The timestamps in which one file may have been cut off, and another taken up."""
    present = [sources[number] for number in rows["source"].unique()]
    edges = pl.DataFrame(
        [
            (file.id, _span(file)[0] + file.disorder_us, _span(file)[1] - file.disorder_us)
            for file in present
        ],
        {"source": pl.UInt32, "head": pl.Int64, "tail": pl.Int64},
        orient="row",
    )
    return (
        rows.select("time", "source")
        .unique()
        .join(edges, on="source")
        .group_by("time")
        .agg(files=pl.len(), head=pl.col("head").max(), tail=pl.col("tail").min())
        .filter(pl.col("files").gt(1) & TIME.is_between("tail", "head"))["time"]
    )


@dataclass
class _Chain:
    """The rows of one timestamp from files that go on from one another."""

    last: Source
    rows: list[_Row]
    indexes: list[int]
    # The indexes of those that the next file has again.
    repeated: list[int]


def _chains(
    seam: pl.DataFrame,
    content: list[str],
    sources: list[Source],
    swapped: Callable[[int, int], bool],
) -> list[_Chain]:
    time = seam["time"][0]
    pieces = [
        _Chain(sources[rows["source"][0]], rows.select(content).rows(), list(rows["index"]), [])
        for rows in seam.partition_by("source")
    ]
    # Those that end here come first, by rank. Of the others, the fullest starts first.
    pieces.sort(key=lambda piece: BEGINNING if _ends_at(piece.last, time) else -len(piece.rows))
    chains: list[_Chain] = []
    for piece in pieces:
        joins = [
            (_overlap(chain.rows, piece.rows), len(chain.rows), number)
            for number, chain in enumerate(chains)
            if _ends_at(chain.last, time) and _starts_at(piece.last, time)
            # Two exports of the whole timestamp may list its lines in different orders.
            if sorted(chain.rows, key=itemgetter(0)) != sorted(piece.rows, key=itemgetter(0))
            if not swapped(chain.last.id, piece.last.id)
        ]
        if not joins:
            chains.append(piece)
            continue
        shared, length, number = max(joins)
        chain, kept = chains[number], length - shared
        chains[number] = _Chain(
            piece.last,
            chain.rows[:kept] + piece.rows,
            chain.indexes[:kept] + piece.indexes,
            chain.repeated + chain.indexes[kept:],
        )
    return chains


def _overlap(earlier: list[_Row], later: list[_Row]) -> int:
    """The length of the longest run that ends `earlier` and begins `later` (Knuth-Morris-Pratt)."""
    text = [*later, None, *earlier]
    borders = [0] * len(text)
    for index in range(1, len(text)):
        length = borders[index - 1]
        while length and text[index] != text[length]:
            length = borders[length - 1]
        borders[index] = length + (text[index] == text[length])
    return borders[-1]
