"""An import: every file is read and checked first, and then all are published at once."""

import tempfile
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import TypedDict
from zoneinfo import ZoneInfo

from psdk.errors import PsdkError
from psdk.ingest.files import stage
from psdk.model.document import read_text
from psdk.model.site import Site
from psdk.records import StagedFile
from psdk.store import publish
from psdk.store.store import Store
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


def deliver(delivery: Delivery, store: Store | Path, cleanup: ExitStack) -> tuple[Store, Summary]:
    """Import into an open store, or into a new one at a path, which `cleanup` will close.

    A new store is only created once everything is known to be readable.
    """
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
        files = [
            stage(Path(path), Path(folder, str(index)), zone, delivery.encoding, now())
            for index, path in enumerate(delivery.files)
        ]
        if isinstance(store, Path):
            store = cleanup.enter_context(closing(Store(store, write=True)))
        with store.importing() as write:
            if site and (version := publish.add_site(write, site, text, since, now())):
                scope = "for all history" if since is None else f"from {to_text(since, zone)} on"
                summary["remarks"].append(f"Site {site.site.id}: version {version} holds {scope}")
            for file in files:
                added = publish.add_file(write, file, now())
                summary["added"] += added
                summary["duplicates"] += file.records.rows - added
                summary["rejected"] += file.rejected.rows
                summary["remarks"] += _remarks(file, added)
    return store, summary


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
