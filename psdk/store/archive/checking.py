"""The archive's share in verifying a store. The rows in its files are hashed as any others."""

from collections.abc import Iterator

from psdk.errors import ArchiveError
from psdk.store.archive import moving, retention
from psdk.store.archive.folder import DAY_US, Entry, date_of, entries
from psdk.store.archive.layout import LAYOUTS
from psdk.store.archive.reach import Archive
from psdk.store.chain import Part
from psdk.store.session import Session


def damage(session: Session, period: tuple[int, int] | None) -> Iterator[tuple[None, str]]:
    """The files that are missing or altered, or that the store would pass over."""
    folder = session.archive.folder if isinstance(session.archive, Archive) else None
    for entry in entries(session, "NOT recalled"):
        if period and not period[0] - DAY_US < entry.day <= period[1]:
            continue
        if folder is None:
            yield None, "The store lists archived files, but has lost the name of their folder"
            return
        try:
            path = folder.find(entry)
        except ArchiveError as error:
            yield None, str(error)
            continue
        if not _is_listed_rightly(session, entry, path):
            yield None, f"{path}: does not have the times that the store lists for it"


def _is_listed_rightly(session: Session, entry: Entry, path: str) -> bool:
    rows = LAYOUTS[entry.table].read([path])
    return moving.span(session.unarchived, entry.table, rows) == (entry.first, entry.last)


def present(session: Session, sealed: list[Part], *, archive: bool) -> list[Part]:
    """The parts that were not deleted by order, and are not in an archive that is left out."""
    deletions = session.rows(
        'SELECT batch, "end" FROM retention WHERE action = ?', retention.DELETE
    )
    last_days = [(batch, date_of(end)) for batch, end in deletions]
    away = {
        (entry.table, date_of(entry.day)): entry.batch
        for entry in (() if archive else entries(session, "NOT recalled"))
    }

    def is_present(part: Part) -> bool:
        batch, table, _, day = part.place
        if table not in LAYOUTS or day is None:
            return True
        deleted = any(batch < by and day <= last for by, last in last_days)
        return not deleted and batch > away.get((table, day), 0)

    return [part for part in sealed if is_present(part)]


def in_copies(session: Session) -> Iterator[tuple[None, str]]:
    if session.archived_until is None:
        return
    for copies in filter(None, (layout.copies for layout in LAYOUTS.values())):
        if moving.digest(session.at_hand, copies.check) != moving.digest(session, copies.check):
            yield (
                None,
                f"The copies in the table {copies.table} are not those of the archive's rows",
            )
