"""Drafts a site file from a wiring list, or from logs and a control table."""

import re
import shutil
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from psdk.drafting.layouts.description import Description
from psdk.drafting.layouts.reading import described
from psdk.drafting.learning.log import Log
from psdk.drafting.log_site import draft_from_log
from psdk.drafting.relay_site import RelaySite, Tables
from psdk.drafting.station import some_of
from psdk.drafting.tables import sheets
from psdk.drafting.wiring_lists import header
from psdk.drafting.wiring_lists.behaviour import Behaviour
from psdk.drafting.wiring_lists.draft import NEED_ROUTES, Draft
from psdk.drafting.wiring_lists.placing import place
from psdk.drafting.wiring_lists.rows import read_rows
from psdk.drafting.wiring_lists.writing import GUESS, printable, site_text
from psdk.errors import PsdkError
from psdk.ingest.files.staging import stage
from psdk.ingest.tabular.reading import Reading
from psdk.model.site.description import Site
from psdk.records import StagedFile
from psdk.times import now, zone_named

# A wiring list's bad rows are all shown, but a log's may be millions.
_SHOWN_LOG_ROWS = 100
_SHOWN_UNPLACED = 10


@dataclass(frozen=True)
class Drafted:
    text: str
    summary: list[str]
    has_rejected_rows: bool


def draft_site(
    files: Path | Sequence[Path],
    site_id: str | None = None,
    timezone: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    *,
    routes: Sequence[Path] = (),
    relays: Sequence[Path] = (),
    vocabulary: Sequence[Path] = (),
    profile: Path | None = None,
) -> Drafted:
    paths = [files] if isinstance(files, Path) else files
    options = Reading.load(profile).model_dump(exclude={"format"}) if profile else {}
    timezone = options.get("timezone") if timezone is None else timezone
    zone = zone_named("UTC" if timezone is None else timezone).key
    if site_id is not None and not (site_id.isprintable() and site_id.strip() == site_id != ""):
        raise PsdkError(f"--id {site_id!r} is empty, has a space at one end, or is not printable")
    options |= {"timezone": zone} | ({"encoding": encoding} if encoding else {})
    tables = Tables(list(routes), list(relays), list(vocabulary), encoding, sheet)
    draft = Draft()
    if timezone is None:
        draft.guesses.append("the time zone is UTC; give --timezone, or change it in [site]")
    if description := described(paths, encoding, alone=not (routes or relays)):
        description.guesses += draft.guesses
        return _from_description(paths, description, site_id, zone)
    with tempfile.TemporaryDirectory(prefix="psdk-") as folder:
        logs = [(path, path) for path in paths if routes or relays]
        if not logs and (table := _wiring_list(paths, Path(folder), tables, draft, logs)):
            contacts = read_rows(table, draft)
            place(contacts, Behaviour(), draft)
            return _from_names(paths, draft, bool(contacts), site_id, zone)
        staged = _stage(logs, Path(folder), Reading.of_options(options), draft)
        log = Log(batch for file in staged for batch in file.records)
        if routes or relays:
            site = RelaySite(log, tables, site_id)
            return _from_relays([*paths, *routes, *relays], site, draft, site_id, zone)
        behaviour = Behaviour(batch for file in staged for batch in file.records)
    if named := draft_from_log(log, behaviour, draft, tables, site_id):
        return _from_relays(paths, named, draft, site_id, zone)
    return _from_names(paths, draft, bool(log.lines), site_id, zone)


def _bad_rows(draft: Draft) -> list[str]:
    draft.rejected = sorted(set(draft.rejected))
    return [printable(f"row {row} is rejected: {why}") for row, why in draft.rejected]


def _default_id(path: Path) -> str:
    return printable(Path(path.name.removesuffix(".gz")).stem).strip() or "site"


def _from_names(
    paths: Sequence[Path], draft: Draft, has_lines: bool, site_id: str | None, zone: str
) -> Drafted:
    name, bad_rows = printable(some_of(path.name for path in paths)), _bad_rows(draft)
    if not has_lines:
        what = "no row can be used" if bad_rows else "has no lines"
        raise PsdkError("\n".join([f"{paths[0]}: {what}", *bad_rows]))
    text = site_text(draft, name, site_id or _default_id(paths[0]), zone)
    Site.parse(text, f"the draft from {paths[0]}")
    remarks = [draft.source, *draft.remarks, *(f"guessed: {guess}" for guess in draft.guesses)]
    summary = [printable(f"{name}: {remark}") for remark in (*remarks, *bad_rows)]
    return Drafted(text, summary + _totals(draft), bool(bad_rows))


def _from_description(
    paths: Sequence[Path], description: Description, site_id: str | None, zone: str
) -> Drafted:
    name = some_of(path.name for path in paths)
    text = description.text(name, site_id or _default_id(paths[0]), zone)
    Site.parse(text, f"the draft from {paths[0]}")
    return Drafted(text, description.summary(name), bool(description.rejected))


def _from_relays(
    paths: Sequence[Path], site: RelaySite, read: Draft, site_id: str | None, zone: str
) -> Drafted:
    """`read` has what is to be said about the logs as files."""
    station = site.station
    station.remarks[:0] = [f"the log: {remark}" for remark in (read.source, *read.remarks)]
    station.rejected[:0] = [f"the log: {row}" for row in _bad_rows(read)]
    station.guesses += read.guesses
    text = site.text(some_of(path.name for path in paths), site_id or _default_id(paths[0]), zone)
    Site.parse(text, f"the draft from {paths[0]}")
    return Drafted(text, list(map(printable, site.summary())), bool(station.rejected))


def _wiring_list(
    paths: Sequence[Path], folder: Path, tables: Tables, draft: Draft, logs: list[tuple[Path, Path]]
) -> header.Table | None:
    """If the files are logs, each is added to `logs`, with the place from which to read it."""
    for number, path in enumerate(paths):
        source = path
        try:
            if not path.is_dir():
                with path.open("rb") as file:
                    head = file.read(sheets.LARGEST_BYTES + 1)
                    if table := header.find_table(path, head, tables.encoding, tables.sheet, draft):
                        if len(paths) == 1:
                            return table
                        raise PsdkError(
                            f"{path}: is a list and no log. Give a wiring list alone, a control "
                            "table as --routes, and a logger's channel list as --relays"
                        )
                    if not file.seekable():
                        # A pipe cannot be read again from its start.
                        source = folder / f"piped-{number}"
                        with source.open("wb") as copy:
                            copy.write(head)
                            shutil.copyfileobj(file, copy)
        except OSError as error:
            raise PsdkError(f"{path}: cannot be read: {error.strerror}") from None
        logs.append((path, source))
    return None


def _stage(
    logs: list[tuple[Path, Path]], folder: Path, reading: Reading, draft: Draft
) -> list[StagedFile]:
    files: list[StagedFile] = []
    for number, (path, source) in enumerate(logs):
        try:
            files += stage([source], folder / f"staged-{number}", reading, now())
        except PsdkError as error:
            why = str(error).replace(str(source), str(path))
            if "not recognised" in why:
                why += f". Nor is it {header.EXPECTED}. A control table is given as --routes"
            elif re.search(r"--(?!encoding|timezone)\w", why):
                why += ". Give psdk ingest that option and --save-profile, and psdk init --profile"
            raise PsdkError(why) from None
    draft.source = some_of(dict.fromkeys(file.format for file in files))
    for file in files:
        where = f"in {file.name}, " if len(files) > 1 else ""
        draft.remarks += [where + remark for remark in file.remarks]
        shown = file.first_rejected(max(0, _SHOWN_LOG_ROWS - len(draft.rejected)))
        draft.rejected += [(row, where + why) for row, why in shown.select("row", "reason").rows()]
    if (rejected := sum(file.rejected.rows for file in files)) > _SHOWN_LOG_ROWS:
        draft.remarks.append(f"{rejected:,} rows are rejected, of which the first are shown")
    return files


def _totals(draft: Draft) -> list[str]:
    elements = [element for element in draft.elements if element.kind not in NEED_ROUTES]
    inputs = [wired for element in elements for wired in element.inputs.values()]
    lines = {line for wired in inputs for line in wired.input.lines}
    totals = [
        f"Drafted {len(elements):,} element(s) and {len(draft.modules):,} module(s), which wire "
        f"{len(lines):,} of {len(draft.lines):,} line(s)."
    ]
    unsure = (
        sum(bool(element.guesses) for element in elements),
        sum(bool(wired.guesses) for wired in inputs),
    )
    if any(unsure):
        totals.append(
            f"Guessed: the id or kind of {unsure[0]:,} element(s), and the meaning or polarity of "
            f"{unsure[1]:,} of {len(inputs):,} input(s). Check each comment marked {GUESS[:-1]}."
        )
    guesses = (guess for wired in inputs for guess in wired.guesses)
    if doubtful := sum(guess.startswith("DOUBTFUL") for guess in guesses):
        totals.append(f"The log speaks against {doubtful:,} of them: see DOUBTFUL.")
    if waiting := len(draft.lines - lines - draft.unplaced.keys()):
        totals.append(
            f"{waiting:,} line(s) belong to routes or through working, which are commented out "
            "until you complete them."
        )
    if draft.unplaced:
        names = [repr(line) for line in list(draft.unplaced)[:_SHOWN_UNPLACED]]
        more = ", ..." if len(draft.unplaced) > _SHOWN_UNPLACED else ""
        totals.append(
            f"Not placed: {len(draft.unplaced):,} line(s), which the draft lists with the reasons: "
            f"{', '.join(names)}{more}"
        )
    return totals
