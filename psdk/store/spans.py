"""Cuts history into pieces that fit in memory."""

from collections.abc import Iterator

from psdk.store.session import Session


def spans(
    session: Session, start: int, end: int, size: int, table: str = "records"
) -> Iterator[tuple[int, int]]:
    """Cut a period into spans of about `size` rows. No timestamp is split."""
    for cut in _cuts(session, table, start, end, size):
        if cut < end:
            yield start, cut
            start = cut + 1
    if start <= end:
        yield start, end


def _cuts(session: Session, table: str, start: int, end: int, size: int) -> Iterator[int]:
    session = session.during(start, end)
    within = f"FROM {table} WHERE time BETWEEN $1 AND $2"
    [(count, first, last)] = session.rows(
        f"SELECT count(*), min(time), max(time) {within}", start, end
    )
    if count < size:
        return
    width = (last - first) // (16 * count // size) + 1
    buckets = session.rows(
        f"SELECT count(*), min(time), max(time) {within} GROUP BY (time - $1) // $3 ORDER BY 2",
        first,
        last,
        width,
    )
    gathered = 0
    for count, first, last in buckets:
        gathered += count
        if count > size and first < last:
            yield from (cut for cut in _cuts(session, table, first, last, size) if cut < last)
        if gathered >= size:
            yield last
            gathered = 0
