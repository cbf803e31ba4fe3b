"""An import: every file is read and checked first, and then all are published at once."""

import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from threading import Event
from typing import TypedDict
from zoneinfo import ZoneInfo

from psdk.errors import PsdkError
from psdk.ingest.files import stage
from psdk.model.document import read_text
from psdk.model.site import Site
from psdk.records import BEGINNING, NEVER, StagedFile
from psdk.store import publish
from psdk.store.catalog import versions_in_force
from psdk.store.store import Store, Write
from psdk.times import now, to_micros, to_text, zone_named

_SHOWN_REJECTED = 10


@dataclass(frozen=True)
class Delivery:
    files: Sequence[str] = ()
    site: str | None = None
    effective_from: str | None = None
    timezone: str | None = None
    encoding: str | None = None


class Summary(TypedDict):
    added: int
    duplicates: int
    rejected: int
    remarks: list[str]


def deliver(
    delivery: Delivery, store: Store | Callable[[], Store], abandoned: Event | None = None
) -> tuple[Store, Summary]:
    """Import into an open store, or into one that is only made once everything has been read.

    If `abandoned` is set before the end, nothing is imported.
    """

    def go_on() -> None:
        if abandoned and abandoned.is_set():
            raise PsdkError("it was cancelled")

    if delivery.effective_from is not None and delivery.site is None:
        raise PsdkError("--effective-from dates a site file, so it needs --site")
    text, site = "", None
    zone = store.zone if isinstance(store, Store) else ZoneInfo("UTC")
    if delivery.site is not None:
        text = read_text(Path(delivery.site))
        site = Site.parse(text, delivery.site)
        zone = ZoneInfo(site.site.timezone)
    if delivery.timezone is not None:
        zone = zone_named(delivery.timezone)
    since = None if delivery.effective_from is None else to_micros(delivery.effective_from, zone)

    summary = Summary(added=0, duplicates=0, rejected=0, remarks=[])
    with tempfile.TemporaryDirectory(prefix="psdk-") as folder:
        files = []
        for index, path in enumerate(delivery.files):
            files.append(
                stage(Path(path), Path(folder, str(index)), zone, delivery.encoding, now())
            )
            go_on()
        if not isinstance(store, Store):
            store = store()
        with store.importing() as write:
            if site:
                said = _take_site(write, site, text, since, zone)
                summary["remarks"] += [f"Site {site.site.id}: {each}" for each in said]
            for file in files:
                added = publish.add_file(write, file, now())
                summary["added"] += added
                summary["duplicates"] += file.records.rows - added
                summary["rejected"] += file.rejected.rows
                summary["remarks"] += _remarks(file, added)
                go_on()
    return store, summary


def _take_site(write: Write, site: Site, text: str, since: int | None, zone: ZoneInfo) -> list[str]:
    """Store the site unless it is in force already, as at a restart, and say what that did."""
    versions, start = versions_in_force(write), BEGINNING if since is None else since

    def period(first: int, last: int | None = None) -> str:
        ends = {"from": None if first == BEGINNING else first, "until": last}
        words = [f"{word} {to_text(time, zone)}" for word, time in ends.items() if time is not None]
        return " ".join(words) or "for all history"

    for each, successor in zip_longest(versions, versions[1:]):
        until = successor.since if successor else None
        holds = since is None or each.since <= since < (NEVER if until is None else until)
        if each.text == text and holds:
            scope = period(each.since, until)
            return [f"nothing changes: this is version {each.number}, which holds {scope}"]
    remarks = [f"version {publish.add_site(write, site, text, since, now())} holds {period(start)}"]
    remarks += [
        f"the rebuild {period(each.since)} (version {each.number}) no longer holds; "
        "to keep it, give its file again with --effective-from"
        for each in versions
        if each.since > start
    ]
    if versions and (old := versions[-1].site().site.id) != site.site.id:
        remarks.append(f"until now this store was that of site {old}; check that --db is right")
    return remarks


def _remarks(file: StagedFile, added: int) -> list[str]:
    facts = [file.format]
    if file.records.rows:
        facts.append(f"{file.records.rows:,} records, of which {added:,} new")
    if file.logged_events.rows:
        facts.append(f"{file.logged_events.rows:,} logged events")
    if file.timezone:
        facts.append(f"times with no offset read as {file.timezone}")
    remarks = ["; ".join(facts), *file.remarks]
    for row, reason, _ in file.first_rejected(_SHOWN_REJECTED).iter_rows():
        remarks.append(f"row {row} is rejected: {reason}")
    if file.rejected.rows:
        remarks.append(f"{file.rejected.rows:,} rejected row(s) are kept aside; see psdk rejected")
    return [f"{file.name}: {each}" for each in remarks]
