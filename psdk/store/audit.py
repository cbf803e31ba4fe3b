"""Checks a store against its chain, and against heads that were kept elsewhere."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import TypedDict

import duckdb

from psdk.records import BEGINNING, NEVER
from psdk.store import chain, snapshots
from psdk.store.archive import checking
from psdk.store.chain import DAY_US, Head, Part, Place
from psdk.store.history import CHUNK, History, spans
from psdk.store.record_types import RECORD_TYPES
from psdk.store.session import Session
from psdk.times import to_text

_SHOWN = 20

# The batch that is at fault, if any is, and what is wrong.
_Problem = tuple[int | None, str]


class Verdict(TypedDict):
    ok: bool
    # The first batch that was altered or removed.
    first_bad_batch: int | None
    problems: list[str]
    head: str
    batches: int
    rows: int
    # Rows that a running centre, or one that died, has not yet put into the chain.
    unsealed: int


def verify(
    history: History,
    heads: Sequence[Head] = (),
    *,
    period: tuple[int, int] | None = None,
    derived: bool = True,
    archive: bool = True,
) -> Verdict:
    """Check a store. With a `period`, only its days are hashed. `derived` checks what rows give.

    Without `archive`, or if a file of that is damaged, only the store's own rows are hashed.
    """
    session = history.session
    head, sealed = chain.head(session), chain.sealed_parts(session)
    problems = list(_in_links(history, head, heads, sealed))
    damage = list(checking.damage(session, period)) if archive else []
    problems += damage
    archive = archive and not damage
    present = checking.present(session, sealed, archive=archive)
    problems += _in_rows(history, session if archive else session.unarchived, head, present, period)
    if derived and not problems:
        problems += _in_views(history) or [*_in_marks(history), *_in_snapshots(history)]
        problems += checking.in_copies(session)
    problems.sort(key=lambda problem: NEVER if problem[0] is None else problem[0])
    texts = [text for _, text in problems]
    if len(texts) > _SHOWN:
        texts[_SHOWN:] = [f"And {len(texts) - _SHOWN:,} more"]
    return Verdict(
        ok=not problems,
        first_bad_batch=problems[0][0] if problems else None,
        problems=texts,
        head=str(head),
        batches=head.batch,
        rows=sum(part.rows for part in present),
        unsealed=sum(count for _, _, count in chain.rows_beyond(session, head.batch)),
    )


def _in_links(
    history: History, head: Head, heads: Sequence[Head], sealed: list[Part]
) -> Iterator[_Problem]:
    listed = defaultdict(list)
    for part in sealed:
        listed[part.place.batch].append(part)
    last, hashes = Head(), {0: chain.NO_HASH}
    for number, time, digest in history.session.rows("FROM batches ORDER BY number"):
        if number > last.batch + 1:
            yield last.batch + 1, _removed(last.batch + 1, number - 1)
        elif chain.batch_hash(number, time, last.hash, listed[number]) != digest:
            yield number, f"Batch {number} was altered: it no longer has the hash that it was given"
        last, hashes[number] = Head(number, digest), digest
    newest = max([head.batch, *listed])
    if newest > last.batch:
        yield last.batch + 1, _removed(last.batch + 1, newest)
    elif head != last:
        yield last.batch, f"Batch {last.batch} is the last, but the store's head is {head}"
    for kept in heads:
        if kept.batch > max(last.batch, newest):
            text = (
                f"The head that you gave is of batch {kept.batch}, but the chain ends at "
                f"{last.batch}. Batches were removed, or this is an older copy or another store"
            )
            yield last.batch + 1, text
        elif hashes.get(kept.batch, kept.hash) != kept.hash:
            text = (
                f"Batch {kept.batch} does not have the hash of the head that you gave. It or an "
                "earlier one was altered and the chain made anew, or this is another store"
            )
            yield kept.batch, text


def _removed(first: int, last: int) -> str:
    return (
        f"Batch {first} was removed" if first == last else f"Batches {first} to {last} were removed"
    )


def _in_rows(
    history: History,
    session: Session,
    head: Head,
    sealed: list[Part],
    period: tuple[int, int] | None,
) -> Iterator[_Problem]:
    for name, table in chain.TABLES.items():
        where, within = f"batch <= {head.batch:d}", session
        expected = {part.place: part for part in sealed if part.place.table == name}
        if period and table.by_day:
            start, end = (time // DAY_US * DAY_US for time in period)
            where += f" AND time BETWEEN {start:d} AND {end + DAY_US - 1:d}"
            within = session.during(start, end + DAY_US - 1)
            first, last = map(chain.day_of, period)
            expected = {
                at: part for at, part in expected.items() if first <= (at.day or first) <= last
            }
        for found in chain.parts(within, name, where):
            was = expected.pop(found.place, None)
            if was != found:
                yield _altered(history, found.place, was.rows if was else 0, found.rows)
        yield from (_altered(history, part.place, part.rows, 0) for part in expected.values())


def _altered(history: History, place: Place, sealed: int, found: int) -> _Problem:
    what = place.table.removeprefix("raw_").replace("_", " ")
    if place.source is not None:
        title = next(
            (source.title for source in history.sources if source.id == place.source), "unknown"
        )
        what += f" of source {place.source} ({title})"
    if place.day:
        what += f" on {place.day} UTC"
    how = f"{sealed:,} row(s) were sealed, and {found:,} are there"
    if sealed == found:
        how = f"the {found:,} row(s) are not those that were sealed"
    return place.batch, f"Batch {place.batch} was altered, in the {what}: {how}"


def _in_views(history: History) -> list[_Problem]:
    def differs(name: str, query: str) -> bool:
        # These hashes are compared at once, so DuckDB's own will do.
        summed = "SELECT count(*), sum(hash(whole)) FROM ({}) AS whole"
        rows = history.session.unarchived.rows
        try:
            return rows(summed.format(f"FROM {name}")) != rows(summed.format(query))
        except duckdb.ProgrammingError:
            return True

    return [
        (None, f"The view {name} does not show the raw rows under the overlays that are in force")
        for name, query in history.catalog.overlays.views().items()
        if differs(name, query)
    ]


def _in_marks(history: History) -> Iterator[_Problem]:
    """Check the duplicate marks. They are not in the chain, as a later import may change them."""
    session = history.session
    for record_type in RECORD_TYPES:
        name, marked = record_type.name, "duplicate"
        if record_type.live_marks:
            # A live source's own marks are in the chain.
            marked += " AND source IN (SELECT id FROM sources WHERE NOT live)"
        [(start, end)] = session.rows(f"SELECT min(time), max(time) FROM {name} WHERE {marked}")
        within = f"FROM {name} WHERE time BETWEEN $1 AND $2"
        for span in () if start is None else spans(session, start, end, CHUNK, name):
            for batch, count in session.during(*span).rows(
                f"""SELECT batch, count(*) FROM ({within} AND {marked})
                    ANTI JOIN ({within} AND NOT duplicate) USING (time, {record_type.content_sql})
                    GROUP BY batch""",
                *span,
            ):
                text = f"{count:,} of its {name} are marked as duplicates, but have no equal"
                yield batch, f"Batch {batch} was altered: {text}"


def _in_snapshots(history: History) -> Iterator[_Problem]:
    start, memory = history.snapshot(
        history.known_from - 1 if history.catalog.period else BEGINNING
    )
    for (time,) in history.session.rows(
        "SELECT time FROM snapshots WHERE time >= ? AND time < ? ORDER BY time",
        *(max(start, BEGINNING), history.snapshot(NEVER)[0]),
    ):
        start, memory = time + 1, history.advance(memory, start, time)
        if not snapshots.same(history.stored_memory(time), memory):
            when = to_text(time, history.catalog.zone)
            yield (
                None,
                f"The snapshot of {when} is not what the records give, so states may be wrong",
            )
            return
