"""Marks the rows that two files both have. docs/store.md gives the reasoning.

Every file keeps all its rows, and the marks depend only on which files there are. That is what
makes the order of importing immaterial.
"""

from dataclasses import replace
from itertools import combinations

import polars as pl

from psdk.model.traces import TIME
from psdk.store.catalog import Source, load_sources, ranks
from psdk.store.history import CHUNK, spans
from psdk.store.session import Session
from psdk.store.store import Write

# What makes two rows of one timestamp the same.
_CONTENT = {"records": ["line", "channel", "state"], "logged_events": ["unit", "kind", "text"]}


def mark_duplicates(session: Write, new: Source) -> int:
    """Mark a file against those it overlaps. Gives how many more records are now duplicates."""
    start, end = _span(new)
    others = [
        each
        for each in load_sources(session)
        if not each.live and each.first_time is not None and each.id != new.id
        if _span(each)[0] <= end and start <= _span(each)[1]
    ]
    if not others:
        return 0
    for other in others:
        lower, higher = sorted((new, other), key=lambda each: (each.rank, -each.id))
        if _contains(session, higher, lower):
            session.save_source(replace(lower, contained=True))
        elif _contains(session, lower, higher):
            session.save_source(replace(higher, contained=True))
    sources = load_sources(session)
    ids = ", ".join(str(each.id) for each in (new, *others))
    growth = 0
    for table, content in _CONTENT.items():
        for first, last in list(spans(session, start, end, CHUNK, table)):
            rows = session.frame(
                f"SELECT * FROM {table} WHERE time BETWEEN ? AND ? AND source IN ({ids})",
                first,
                last,
            )
            changed = _marked(rows, content, sources).filter(pl.col("mark").ne(pl.col("duplicate")))
            if changed.is_empty():
                continue
            session.using(
                changed.select("source", "position", "mark"),
                f"""UPDATE {table} AS t SET duplicate = mark FROM given
                    WHERE t.source = given.source AND t.position = given.position
                    AND time BETWEEN {first:d} AND {last:d}""",
            )
            if table == "records":
                growth += 2 * int(changed["mark"].sum()) - changed.height
    return growth


def _span(source: Source) -> tuple[int, int]:
    assert source.first_time is not None and source.last_time is not None
    return source.first_time, source.last_time


def _contains(session: Session, outer: Source, inner: Source) -> bool:
    start, end = _span(inner)
    if start < _span(outer)[0] or _span(outer)[1] < end:
        return False
    for table, content in _CONTENT.items():
        for first, last in spans(session, start, end, CHUNK, table):
            if session.rows(
                f"""SELECT 1 FROM {table} WHERE time BETWEEN $1 AND $2 AND source IN ($3, $4)
                    GROUP BY time, {", ".join(content)}
                    HAVING count_if(source = $3) > count_if(source = $4) LIMIT 1""",
                first,
                last,
                inner.id,
                outer.id,
            ):
                return False
    return True


def _marked(rows: pl.DataFrame, content: list[str], sources: list[Source]) -> pl.DataFrame:
    contained = pl.col("source").is_in([each.id for each in sources if each.contained])
    same = ["time", *content]
    counted = (
        rows.filter(~contained)
        .sort(TIME, ranks(sources), "position")
        .with_columns(from_end=pl.int_range(pl.len()).reverse().over(*same, "source"))
        .with_columns(mark=~pl.struct(*same, "from_end").is_last_distinct())
        .drop("from_end")
    )
    at_seam = TIME.is_in(_seam_times(counted, sources).implode())
    seams = counted.filter(at_seam).partition_by("time")
    return pl.concat(
        [
            rows.filter(contained).with_columns(mark=True),
            counted.filter(~at_seam),
            *(_marked_at_seam(each, content, sources) for each in seams),
        ]
    )


def _ends_at(source: Source, time: int) -> bool:
    return time >= _span(source)[1] - source.disorder_us


def _starts_at(source: Source, time: int) -> bool:
    return time <= _span(source)[0] + source.disorder_us


def _seam_times(rows: pl.DataFrame, sources: list[Source]) -> pl.Series:
    """The timestamps in which one file may have been cut off, and another taken up."""
    present = [sources[each] for each in rows["source"].unique()]
    edges = pl.DataFrame(
        [
            (each.id, _span(each)[0] + each.disorder_us, _span(each)[1] - each.disorder_us)
            for each in present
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


def _marked_at_seam(rows: pl.DataFrame, content: list[str], sources: list[Source]) -> pl.DataFrame:
    time = rows["time"][0]
    pieces = (
        rows.with_columns(code=pl.struct(content).rank("dense"), mark=False)
        .with_columns(from_end=pl.int_range(pl.len()).reverse().over("code", "source"))
        .partition_by("source", maintain_order=True)
    )
    for low, high in combinations(range(len(pieces)), 2):
        earlier, later = pieces[low], pieces[high]
        copy = pl.struct("code", "from_end")
        shared = earlier.select(copy.is_in(later.select(copy).to_series().implode())).to_series()
        joins = _ends_at(sources[earlier["source"][0]], time) and _starts_at(
            sources[later["source"][0]], time
        )
        if joins and not (shared.all() and earlier.height == later.height):
            kept = earlier.height - _overlap(earlier["code"].to_list(), later["code"].to_list())
            shared = pl.int_range(earlier.height, eager=True).ge(kept)
        pieces[low] = earlier.with_columns(mark=earlier["mark"] | shared)
    return pl.concat(pieces).select(rows.columns)


def _overlap(earlier: list[int], later: list[int]) -> int:
    """The length of the longest run that ends `earlier` and begins `later` (Knuth-Morris-Pratt)."""
    text = [*later, None, *earlier]
    borders = [0] * len(text)
    for index in range(1, len(text)):
        length = borders[index - 1]
        while length and text[index] != text[length]:
            length = borders[length - 1]
        borders[index] = length + (text[index] == text[length])
    return borders[-1]
