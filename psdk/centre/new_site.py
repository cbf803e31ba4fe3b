"""Drafts a site file from a wiring list or a log."""

import shutil
import tempfile
from dataclasses import dataclass
from pathlib import Path
from zoneinfo import ZoneInfo

from psdk.errors import PsdkError
from psdk.ingest.drafting import header, sheets
from psdk.ingest.drafting.behaviour import Behaviour
from psdk.ingest.drafting.draft import NEED_ROUTES, Contact, Draft
from psdk.ingest.drafting.placing import place
from psdk.ingest.drafting.wiring_list import read_rows
from psdk.ingest.drafting.writing import GUESS, printable, site_text
from psdk.ingest.files import stage
from psdk.ingest.reading import Reading
from psdk.model.site import Site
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
    path: Path,
    site_id: str | None = None,
    timezone: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Drafted:
    zone = zone_named("UTC" if timezone is None else timezone)
    if site_id is not None and not (site_id.isprintable() and site_id.strip() == site_id != ""):
        raise PsdkError(f"--id {site_id!r} is empty, has a space at one end, or is not printable")
    draft = Draft()
    contacts, log = _read(path, zone, encoding, sheet, draft)
    place(contacts, log, draft)
    draft.rejected = sorted(set(draft.rejected))
    name = printable(path.name)
    bad_rows = [printable(f"row {row} is rejected: {why}") for row, why in draft.rejected]
    if not contacts:
        what = "no row can be used" if bad_rows else "has no lines"
        raise PsdkError("\n".join([f"{path}: {what}", *bad_rows]))
    if timezone is None:
        draft.guesses.append("the time zone is UTC; give --timezone, or change it in [site]")
    text = site_text(draft, name, site_id or printable(path.stem).strip() or "site", zone.key)
    Site.parse(text, f"the draft from {path}")
    remarks = [draft.source, *draft.remarks, *(f"guessed: {each}" for each in draft.guesses)]
    summary = [printable(f"{name}: {each}") for each in (*remarks, *bad_rows)]
    return Drafted(text, summary + _totals(draft), bool(bad_rows))


def _read(
    path: Path, zone: ZoneInfo, encoding: str | None, sheet: str | None, draft: Draft
) -> tuple[list[Contact], Behaviour]:
    with tempfile.TemporaryDirectory(prefix="psdk-") as folder:
        source = path
        try:
            with path.open("rb") as file:
                head = file.read(sheets.LARGEST_BYTES + 1)
                if table := header.find_table(path, head, encoding, sheet, draft):
                    return read_rows(table, draft), Behaviour()
                if not file.seekable():
                    # A pipe cannot be read again from its start.
                    source = Path(folder, "piped")
                    with source.open("wb") as copy:
                        copy.write(head)
                        shutil.copyfileobj(file, copy)
        except OSError as error:
            raise PsdkError(f"{path}: cannot be read: {error.strerror}") from None
        try:
            reading = Reading.of_options({"timezone": zone.key, "encoding": encoding})
            staged, *_ = stage([source], Path(folder, "staged"), reading, now())
        except PsdkError as error:
            why = str(error).replace(str(source), str(path))
            nor = f". Nor is it {header.EXPECTED}" if "not recognised" in why else ""
            raise PsdkError(why + nor) from None
        draft.source = staged.format
        draft.remarks += staged.remarks
        draft.rejected += staged.first_rejected(_SHOWN_LOG_ROWS).select("row", "reason").rows()
        if staged.rejected.rows > _SHOWN_LOG_ROWS:
            draft.remarks.append(
                f"{staged.rejected.rows:,} rows are rejected, of which the first are shown"
            )
        log = Behaviour(staged.records)
    draft.lines = set(log.lines)
    return [Contact(each) for each in sorted(log.lines)], log


def _totals(draft: Draft) -> list[str]:
    elements = [each for each in draft.elements if each.kind not in NEED_ROUTES]
    inputs = [wired for each in elements for wired in each.inputs.values()]
    wired = {line for each in inputs for line in each.input.lines}
    totals = [
        f"Drafted {len(elements):,} element(s) and {len(draft.modules):,} module(s), which wire "
        f"{len(wired):,} of {len(draft.lines):,} line(s)."
    ]
    unsure = sum(bool(each.guesses) for each in elements), sum(bool(x.guesses) for x in inputs)
    if any(unsure):
        totals.append(
            f"Guessed: the id or kind of {unsure[0]:,} element(s), and the meaning or polarity of "
            f"{unsure[1]:,} of {len(inputs):,} input(s). Check each comment marked {GUESS[:-1]}."
        )
    guesses = (guess for each in inputs for guess in each.guesses)
    if doubtful := sum(guess.startswith("DOUBTFUL") for guess in guesses):
        totals.append(f"The log speaks against {doubtful:,} of them: see DOUBTFUL.")
    if waiting := len(draft.lines - wired - draft.unplaced.keys()):
        totals.append(
            f"{waiting:,} line(s) belong to routes or through working, which are commented out "
            "until you complete them."
        )
    if draft.unplaced:
        names = [repr(each) for each in list(draft.unplaced)[:_SHOWN_UNPLACED]]
        more = ", ..." if len(draft.unplaced) > _SHOWN_UNPLACED else ""
        totals.append(
            f"Not placed: {len(draft.unplaced):,} line(s), which the draft lists with the reasons: "
            f"{', '.join(names)}{more}"
        )
    return totals
