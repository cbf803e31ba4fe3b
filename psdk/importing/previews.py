"""How a file would be read."""

from typing import Any, TypedDict
from zoneinfo import ZoneInfo

import polars as pl

from psdk.records import StagedFile
from psdk.store.publish import spools_of
from psdk.times import to_text

_SHOWN = 20


class FilePreview(TypedDict):
    file: str
    # A label and its words, for each thing that was worked out or given.
    how: list[tuple[str, str]]
    # Of the first record type that the file has, or of a capture's segments.
    records: int
    first: str | None
    last: str | None
    # The earliest, with their type's listed columns.
    rows: list[dict[str, Any]]
    rejected: int
    # The first: row, reason and text.
    rejections: list[dict[str, Any]]
    remarks: list[str]


def preview_of(file: StagedFile, zone: ZoneInfo) -> FilePreview:
    count, rows, edges = 0, [], list[int]()
    for batch in file.capture.segments if file.capture else ():
        count += batch.height
        edges += batch.select(first=pl.min("time"), last=pl.max("time")).row(0)
    for record_type, spool in spools_of(file)[:1]:
        count, firsts = spool.rows, []
        for batch in spool:
            edges += batch.select(first=pl.min("time"), last=pl.max("time")).row(0)
            firsts.append(batch.bottom_k(_SHOWN, by=["time", "position"]))
        earliest = pl.concat(firsts).sort("time", "position").head(_SHOWN)
        rows = pl.DataFrame(record_type.shown(earliest)).to_dicts()
    return FilePreview(
        file=file.name,
        how=file.how or [("format", file.format)],
        records=count,
        first=to_text(min(edges), zone) if edges else None,
        last=to_text(max(edges), zone) if edges else None,
        rows=[_shown(row, zone) for row in rows],
        rejected=file.rejected.rows,
        rejections=file.first_rejected(_SHOWN).to_dicts(),
        remarks=file.remarks,
    )


def _shown(row: dict[str, Any], zone: ZoneInfo) -> dict[str, Any]:
    given = {name: value for name, value in row.items() if value is not None}
    return given | {"time": to_text(row["time"], zone)}
