"""An import: every file is read and checked first, and then all are published at once."""

import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import zip_longest
from pathlib import Path
from threading import Event
from typing import TypedDict
from zoneinfo import ZoneInfo

from psdk.errors import PsdkError
from psdk.importing import captures
from psdk.importing.previews import FilePreview as FilePreview
from psdk.importing.previews import preview_of
from psdk.ingest.files.staging import stage
from psdk.ingest.tabular.reading import Reading
from psdk.model.document import read_text
from psdk.model.site.description import Site
from psdk.model.telegrams.codebook import Codebook
from psdk.model.telegrams.reporting import unknown_objects
from psdk.records import BEGINNING, NEVER, StagedFile
from psdk.rules.language.pack import built_in
from psdk.rules.rulebook import tuning_warnings
from psdk.store import publish
from psdk.store.catalog import ZONE, Version, load_sources, refuse_incident, versions_in_force
from psdk.store.store import Store, Write
from psdk.times import now, to_micros, to_text, zone_named

_SHOWN_REJECTED = 10
# About this share of an import's time goes into reading its files.
_READING = 0.5

# Is given a stage in words, and how much of the whole is done, from 0 to 1.
Progress = Callable[[str, float], None]


@dataclass(frozen=True)
class ImportRequest:
    files: Sequence[str] = ()
    site: str | None = None
    effective_from: str | None = None
    timezone: str | None = None
    encoding: str | None = None
    codebook: str | None = None
    # These, the time zone and the encoding are the keys of `Reading`.
    sheet: str | None = None
    separator: str | None = None
    columns: dict[str, str] = field(default_factory=dict)
    states: dict[str, str] = field(default_factory=dict)
    wide: bool = False
    date_order: str | None = None
    epoch: str | None = None
    order: str | None = None
    repeated_hour: str | None = None
    # Makes the learned draft the store's site.
    adopt: bool = False

    def reading(self) -> Reading:
        keys = Reading.model_fields.keys() - {"format"}
        return Reading.of_options({key: getattr(self, key) for key in sorted(keys)})

    def with_profile(self, path: Path) -> "ImportRequest":
        """The request with a profile's options filled in where none is given."""
        options = Reading.load(path).model_dump(exclude={"format"})
        for key, own in self.reading().model_dump(exclude_defaults=True).items():
            options[key] = options[key] | own if isinstance(own, dict) else own
        return replace(self, **options)

    def check_profile_path(self, path: Path) -> None:
        """Refuse to put a profile in the place of a log or a site file."""
        try:
            if path.exists():
                Reading.load(path)
        except PsdkError:
            raise PsdkError(f"{path}: is not a profile, so it is not overwritten") from None
        if not path.absolute().parent.is_dir():
            raise PsdkError(f"{path}: cannot be written: its folder is not there")

    def save_profile(self, path: Path) -> None:
        try:
            path.write_text(self.reading().profile(), "utf-8")
        except OSError as error:
            raise PsdkError(f"{path}: cannot be written: {error.strerror}") from None


class Summary(TypedDict):
    added: int
    duplicates: int
    rejected: int
    remarks: list[str]


def preview(
    request: ImportRequest, store: Store | None, progress: Progress | None = None
) -> list[FilePreview]:
    """How each file would be read. Nothing is stored, and what an import refuses is refused."""
    zone = store.zone if store else ZoneInfo("UTC")
    if request.site is not None:
        zone = ZoneInfo(Site.load(Path(request.site)).site.timezone)
    if request.codebook is not None:
        Codebook.load(Path(request.codebook))
    if request.timezone is not None:
        zone = zone_named(request.timezone)
    with tempfile.TemporaryDirectory(prefix="psdk-") as folder:
        files = _staged(request, Path(folder), zone, store, progress or (lambda *_: None))
        return [preview_of(file, zone) for file in files]


def _staged(
    request: ImportRequest, folder: Path, zone: ZoneInfo, store: object, progress: Progress
) -> list[StagedFile]:
    reading = request.reading().model_copy(update={"timezone": zone.key})
    own = store.path if isinstance(store, Store) else None
    return stage([Path(name) for name in request.files], folder, reading, now(), progress, own)


def run_import(
    request: ImportRequest,
    store: Store | Callable[[], Store],
    abandoned: Event | None = None,
    progress: Progress | None = None,
) -> tuple[Store, Summary]:
    """Import into an open store, or into one that is only made once everything has been read.

    If `abandoned` is set before the end, nothing is imported.
    """
    furthest = 0.0

    def go_on() -> None:
        if abandoned and abandoned.is_set():
            raise PsdkError("it was cancelled")

    def tell(start: float, share: float, words: str, done: float) -> None:
        nonlocal furthest
        go_on()
        furthest = min(1.0, max(furthest, start + share * done))
        if progress:
            progress(words, furthest)

    if request.effective_from is not None and request.site is None and request.codebook is None:
        raise PsdkError(
            "--effective-from dates a site file or a codebook, so it needs --site or --codebook"
        )
    text, site = "", None
    zone = store.zone if isinstance(store, Store) else ZoneInfo("UTC")
    if request.site is not None:
        text = read_text(Path(request.site))
        site = Site.parse(text, request.site)
        zone = ZoneInfo(site.site.timezone)
    if request.adopt:
        text = _draft_of(store, request)
        site = Site.parse(text, "the learned draft")
    book_text, book = "", None
    if request.codebook is not None:
        book_text = read_text(Path(request.codebook))
        book = Codebook.parse(book_text, request.codebook)
    if request.timezone is not None:
        zone = zone_named(request.timezone)
    since = None if request.effective_from is None else to_micros(request.effective_from, zone)

    summary = Summary(added=0, duplicates=0, rejected=0, remarks=[])
    with tempfile.TemporaryDirectory(prefix="psdk-") as folder:
        files = _staged(request, Path(folder), zone, store, partial(tell, 0, _READING))
        go_on()
        if not isinstance(store, Store):
            captures.check_for_x25(files, None)
            store = store()
        with store.sealing(beside_captures=not any(file.capture for file in files)) as write:
            if files or site or book:
                refuse_incident(write)
            captures.check_for_x25(files, write)
            captures.note_connections(write, files)
            if site:
                said = _take_site(write, site, text, since, zone)
                said += tuning_warnings(site, built_in())
                summary["remarks"] += [f"Site {site.site.id}: {remark}" for remark in said]
            if book:
                said = _take_version(
                    versions_in_force(write, "codebooks"),
                    lambda: publish.add_codebook(write, book_text, since, now()),
                    book_text,
                    since,
                    zone,
                )
                summary["remarks"] += [f"Codebook {book.codebook.id}: {remark}" for remark in said]
            if site or book:
                summary["remarks"] += _misfits(write)
            if request.timezone is not None and not versions_in_force(write):
                summary["remarks"] += _remember_zone(write, zone)
            start, rows = _READING, sum(file.rows + 1 for file in files)
            for file in files:
                words = f"Storing {file.name}"
                tell(start, 0, words, 0)
                for _, spool in publish.spools_of(file):
                    share = (1 - _READING) * spool.rows / rows
                    spool.watcher = partial(tell, start, share, words)
                    start += share
                start += (1 - _READING) / rows
                added, duplicates, counts = _take_file(write, file)
                summary["added"] += added
                summary["duplicates"] += duplicates
                summary["rejected"] += file.rejected.rows
                summary["remarks"] += _remarks(file, counts)
                go_on()
            changed_from = min((first for first, *_ in write.changes), default=NEVER)
            has_site = bool(versions_in_force(write))
    if changed_from < NEVER and not has_site:
        # Only a store with no site needs the drafting code, which is slow to load.
        from psdk.importing.learning import learn_site

        summary["remarks"] += learn_site(store, changed_from)
    if progress:
        progress("Stored", 1.0)
    return store, summary


def _draft_of(store: object, request: ImportRequest) -> str:
    if request.site is not None:
        raise PsdkError("--adopt makes the learned draft the site, so it cannot go with --site")
    if isinstance(store, Store):
        with store.reading() as history:
            if history.catalog.draft:
                return history.catalog.draft
    raise PsdkError("there is no learned draft to adopt: the store has a site, or too few trains")


def _remember_zone(write: Write, zone: ZoneInfo) -> list[str]:
    """A store with no site keeps the zone of its first import, and never changes it unasked."""
    if write.setting(ZONE) or load_sources(write):
        return []
    write.put_setting(ZONE, zone.key)
    write.catalog_changed = True
    return [f"The store keeps {zone.key} as its time zone, for later files and for its screens"]


def _misfits(write: Write) -> list[str]:
    """Remarks on where the site and the codebook disagree. Either may be the one to correct."""
    sites, books = versions_in_force(write), versions_in_force(write, "codebooks")
    if not (sites and books):
        return []
    book = books[-1].codebook()
    found = list(unknown_objects(sites[-1].site(), book))
    if len(found) > _SHOWN_REJECTED:
        found[_SHOWN_REJECTED:] = [f"and {len(found) - _SHOWN_REJECTED:,} more such objects"]
    return [f"Codebook {book.codebook.id}: {remark}" for remark in found]


def _take_file(write: Write, file: StagedFile) -> tuple[int, int, list[str]]:
    """Store a file. Gives how many of its rows or telegrams are new, how many not, and in words."""
    if file.capture:
        return *captures.add_file(write, file, file.capture, now()), []
    new = publish.add_file(write, file, now())
    added, rows, counts = 0, 0, []
    for record_type, spool in publish.spools_of(file):
        name = record_type.name
        counts.append(f"{spool.rows:,} {name.replace('_', ' ')}")
        if name not in file.uncounted:
            added, rows = added + new[name], rows + spool.rows
            counts[-1] += f", of which {new[name]:,} new"
    return added, rows - added, counts


def _take_site(write: Write, site: Site, text: str, since: int | None, zone: ZoneInfo) -> list[str]:
    versions = versions_in_force(write)
    remarks = _take_version(
        versions, lambda: publish.add_site(write, site, text, since, now()), text, since, zone
    )
    read_as = {source.timezone for source in load_sources(write) if source.timezone}
    if not versions and (others := sorted(read_as - {site.site.timezone})):
        remarks.append(
            f"times are now shown in {site.site.timezone}. Stored files were read as "
            f"{', '.join(others)}, and keep those instants, so their clock times may look shifted. "
            "If they were read wrongly, withdraw them with psdk sources, and import them again"
        )
    if versions and (old := versions[-1].site().site.id) != site.site.id and write.catalog_changed:
        remarks.append(f"until now this store was that of site {old}; check that --db is right")
    return remarks


def _take_version(
    versions: list[Version], add: Callable[[], int], text: str, since: int | None, zone: ZoneInfo
) -> list[str]:
    """Store a file unless it is in force already, as at a restart, and say what that did."""
    start = BEGINNING if since is None else since

    def period(first: int, last: int | None = None) -> str:
        ends = {"from": None if first == BEGINNING else first, "until": last}
        words = [f"{word} {to_text(time, zone)}" for word, time in ends.items() if time is not None]
        return " ".join(words) or "for all history"

    for version, successor in zip_longest(versions, versions[1:]):
        until = successor.since if successor else None
        holds = since is None or version.since <= since < (NEVER if until is None else until)
        if version.text == text and holds:
            scope = period(version.since, until)
            return [f"nothing changes: this is version {version.number}, which holds {scope}"]
    remarks = [f"version {add()} holds {period(start)}"]
    remarks += [
        f"the rebuild {period(version.since)} (version {version.number}) no longer holds; "
        "to keep it, give its file again with --effective-from"
        for version in versions
        if version.since > start
    ]
    return remarks


def _remarks(file: StagedFile, counts: list[str]) -> list[str]:
    facts = [file.format, *counts]
    if file.timezone:
        facts.append(f"times with no offset read as {file.timezone}")
    remarks = ["; ".join(facts), *file.remarks]
    for row, reason, _ in file.first_rejected(_SHOWN_REJECTED).iter_rows():
        remarks.append(f"{'frame' if file.capture else 'row'} {row} is rejected: {reason}")
    if file.rejected.rows:
        remarks.append(f"{file.rejected.rows:,} rejected row(s) are kept aside; see psdk rejected")
    return [f"{file.name}: {remark}" for remark in remarks]
