"""Writes an incident file: one period of a store, to be read by people and replayed by PSDK."""

import io
import os
import re
from collections.abc import Iterable, Iterator
from importlib.metadata import version
from itertools import chain, zip_longest
from pathlib import Path
from typing import TypedDict
from zoneinfo import ZoneInfo

import polars as pl

from psdk.analysis import rule_files, rule_runs, telegrams
from psdk.analysis.answers import Period, bounds, dated, listed_findings, state_at, with_text_times
from psdk.analysis.rule_files import RuleFiles
from psdk.errors import PsdkError
from psdk.evidence import bundle, listings
from psdk.evidence.bundle import Packer, as_json
from psdk.evidence.excerpt import Excerpt
from psdk.records import NEVER
from psdk.reports.saving import replacing
from psdk.reports.spreadsheets import csv_rows
from psdk.rules.language.pack import Pack
from psdk.rules.rulebook import Texts
from psdk.store import audit, gaps
from psdk.store.catalog import versions_in_force
from psdk.store.history import History
from psdk.store.record_types import RECORD_TYPES
from psdk.store.record_types.description import RecordType
from psdk.times import now, to_text

_READABLE = [record_type for record_type in RECORD_TYPES if record_type.about]
_READ_ME = """\
This is an incident file of PSDK, a diagnostic centre for railway signalling.
manifest.json says which site and period it is of, and who exported it.

Unpacked, it can be checked with:  sha256sum -c SHA256SUMS
With PSDK, check and replay it with:  psdk incident open FILE

opening.json, closing.json   every line and element just before the period, and at its end
{record_files}
telegrams.csv                the X.25 telegrams, in words
findings.csv, findings.json  what the rules found; the second has the records that prove each
journal.csv, notes.csv       what happened to alarms, and what people have noted
gaps.csv, rejected.csv       what was not recorded, and rows that could not be read
sources.csv, overlays.csv    where the rows came from; withdrawals and clock corrections
site/, codebook/, rules/     what they were judged by
tables/, memory/             the same rows as they were stored, and the timers that were running

A row that is marked as a duplicate or as withdrawn counts for nothing. Where a clock was corrected,
"time" is the corrected time, and "uncorrected" the one that the source gave.
"""


class Exported(TypedDict):
    start: str
    end: str
    sha256: str
    head: str
    # Whether the store verified, for the days of the period.
    ok: bool
    remarks: list[str]


def export(history: History, out: Path, period: Period, own: Texts | None, by: str) -> Exported:
    if os.path.lexists(out):
        raise PsdkError(f"{out}: exists, and is not overwritten; move it away, or name another")
    zone, start, asked_end = bounds(history, period)
    start, end, until = _period(history, start, asked_end, zone)
    remarks = [f"The recording ends at {to_text(until, zone)}"] * (until < asked_end)
    files = rule_files.chosen(history.session, own)
    if files["own"] and own is None:
        remarks.append(f"It has the rules that the centre last ran: {', '.join(files['own'])}")
    pack = rule_files.pack_from(files)
    shifts = [0, *(overlay.shift for overlay in history.catalog.overlays.corrections)]
    verdict = audit.verify(history, period=(start - max(shifts), end - min(shifts)), derived=False)
    remarks += [f"The store fails psdk verify. {problem}" for problem in verdict["problems"][:1]]
    findings, failures = rule_runs.analyse(history, pack, start - 1, until)
    remarks += [f"Rule {rule} has failed, so findings may be missing" for rule in failures["rule"]]
    site = history.catalog.model.wiring_at(start).site.site
    times = {"start": start, "end": end, "recorded_until": until, "exported": now()}
    about = {
        "site": site.id if history.catalog.has_site else None,
        "timezone": zone.key,
        **{name: to_text(time, zone) for name, time in times.items()},
        "by": by,
        "psdk": version("psdk"),
        "store": {name: verdict[name] for name in ("head", "unsealed", "problems")},
    }
    with replacing(out) as file, bundle.packing(file, about) as packer:
        record_files = (f"{f'{kind.name}.csv':28} {kind.about}" for kind in _READABLE)
        packer.add("README.txt", _READ_ME.format(record_files="\n".join(record_files)).encode())
        excerpt = Excerpt(history, start, end, findings)
        packer.add("opening.json", as_json(state_at(history, start - 1, zone)))
        packer.add("closing.json", as_json(state_at(history, until, zone)))
        proved = with_text_times(listed_findings(history, findings, zone, evidence=True))
        packer.add("findings.json", as_json(proved.to_dicts()))
        packer.add(
            "findings.csv",
            _csv([proved.drop("records").with_columns(pl.col("lines").list.join(", "))]),
        )
        for name, chunks in _readable(history, excerpt, start, end).items():
            packer.add(f"{name}.csv", _csv(with_text_times(dated(rows, zone)) for rows in chunks))
        _add_documents(packer, history, files, start, end)
        _add_memory(packer, history, pack, start - 1)
        packer.add("memory/gaps.json", as_json(gaps.between(history, start - 1, until)))
        for number, (table, rows) in enumerate(excerpt.tables()):
            if rows.height:
                packer.add(f"tables/{table}/{number:05}.parquet", _parquet(rows))
    return Exported(
        start=to_text(start, zone),
        end=to_text(end, zone),
        sha256=bundle.hash_of(out),
        head=verdict["head"],
        ok=verdict["ok"],
        remarks=remarks,
    )


def _period(history: History, start: int, end: int, zone: ZoneInfo) -> tuple[int, int, int]:
    """The period's start, its end, and up to when it is recorded. None lies in the future."""
    first, last = history.recorded_from, history.recorded_until
    if first is None or last is None:
        raise PsdkError("nothing has been recorded yet")
    limit = last if history.catalog.period else history.live_until or NEVER
    last = min(last, limit)
    if end < first or start > last:
        raise PsdkError(
            "nothing is recorded in that period: the recording is from "
            f"{to_text(first, zone)} to {to_text(last, zone)}"
        )
    return max(start, history.known_from), min(end, limit), min(end, last)


def _readable(
    history: History, excerpt: Excerpt, start: int, end: int
) -> dict[str, Iterable[pl.DataFrame]]:
    def records(record_type: RecordType) -> Iterator[pl.DataFrame]:
        for rows in excerpt.rows(record_type):
            shown = record_type.shown(rows, history.catalog.line_names)
            rows = rows.select(*shown, "duplicate", "withdrawn", *listings.ORIGIN)
            # sources.csv has the hash of each source once.
            yield listings.with_origin(history, rows).drop("sha256")

    return {
        **{record_type.name: records(record_type) for record_type in _READABLE},
        "telegrams": chain(
            [telegrams.LISTED.to_frame()], telegrams.listing(history, start, end, {})
        ),
        "journal": [excerpt.journal()],
        "notes": [listings.notes(history, start, end)],
        "gaps": [excerpt.gaps()],
        "rejected": [excerpt.rejected()],
        "sources": [listings.sources(history)],
        "overlays": [listings.overlays(history)],
    }


def _add_documents(
    packer: Packer, history: History, files: RuleFiles, start: int, end: int
) -> None:
    for table, folder in (("sites", "site"), ("codebooks", "codebook")):
        versions = versions_in_force(history.session, table)
        for document, successor in zip_longest(versions, versions[1:]):
            if document.since <= end and (successor is None or successor.since > start):
                packer.add(f"{folder}/version-{document.number}.toml", document.text.encode())
    if history.catalog.draft:
        packer.add(bundle.DRAFT, history.catalog.draft.encode())
    folders = {"built_in": files["built_in"], "own": files["own"]}
    for number, texts in rule_files.run_within(history.session, start, end).items():
        if texts != files["own"]:
            folders[f"run_then/{number}"] = texts
    for folder, texts in folders.items():
        # The numbers keep their order, and the names must suit any file system.
        for index, (name, text) in enumerate(texts.items(), 1):
            plain = re.sub(r"[^A-Za-z0-9._-]", "_", name)
            packer.add(f"rules/{folder}/{index:03}-{plain}", text.encode())


def _add_memory(packer: Packer, history: History, pack: Pack, at: int) -> None:
    """Add the timers, counts and open findings, which the period's rows do not show."""
    memories = {"model": history.moment(at).memory, "rules": rule_runs.memory_at(history, pack, at)}
    packer.add(
        "memory/names.json", as_json({key: list(memory) for key, memory in memories.items()})
    )
    for key, memory in memories.items():
        for index, frame in enumerate(memory.values()):
            packer.add(f"memory/{key}/{index:03}.parquet", _parquet(frame))


def _csv(chunks: Iterable[pl.DataFrame]) -> Iterator[bytes]:
    """The rows as CSV, with the mark by which Excel knows UTF-8."""
    for index, rows in enumerate(chunks):
        header = "" if index else "\ufeff" + rows.clear().write_csv()
        yield (header + csv_rows(rows)).encode()


def _parquet(rows: pl.DataFrame) -> bytes:
    rows.write_parquet(buffer := io.BytesIO())
    return buffer.getvalue()
