"""How a file would be read."""

from typing import Any, TypedDict
from zoneinfo import ZoneInfo

import polars as pl

from psdk.records import STATE_NAMES, StagedFile
from psdk.times import to_text

_SHOWN = 20


class FilePreview(TypedDict):
    file: str
    # A label and its words, for each thing that was worked out or given.
    how: list[tuple[str, str]]
    # Of lines, or else logged events, or else a capture's segments.
    records: int
    first: str | None
    last: str | None
    # The earliest: time, line and state; or for logged events time, unit, kind and text.
    rows: list[dict[str, Any]]
    rejected: int
    # The first: row, reason and text.
    rejections: list[dict[str, Any]]
    remarks: list[str]


def preview_of(file: StagedFile, zone: ZoneInfo) -> FilePreview:
    spool = file.records if file.records.rows else file.logged_events
    firsts = []
    edges: list[int] = []
    for batch in file.capture.segments if file.capture else spool:
        edges += batch.select(a=pl.min("time"), b=pl.max("time")).row(0)
        if not file.capture:
            firsts.append(batch.bottom_k(_SHOWN, by=["time", "position"]))
    rows = pl.concat(firsts).sort("time", "position").head(_SHOWN).to_dicts() if firsts else []
    return FilePreview(
        file=file.name,
        how=file.how or [("format", file.format)],
        records=file.capture.segments.rows if file.capture else spool.rows,
        first=to_text(min(edges), zone) if edges else None,
        last=to_text(max(edges), zone) if edges else None,
        rows=[_shown(each, zone) for each in rows],
        rejected=file.rejected.rows,
        rejections=file.first_rejected(_SHOWN).to_dicts(),
        remarks=file.remarks,
    )


def _shown(row: dict[str, Any], zone: ZoneInfo) -> dict[str, Any]:
    time = {"time": to_text(row["time"], zone)}
    if "line" not in row:
        return time | {name: row[name] for name in ("unit", "kind", "text")}
    channel = {"channel": row["channel"]} if row["channel"] else {}
    return time | {"line": row["line"], "state": STATE_NAMES[row["state"]]} | channel
