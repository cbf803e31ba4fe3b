"""One small log, and the means to write it in other forms and read it with no store."""

import io
import tempfile
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import xlsxwriter

from psdk.ingest.files.staging import stage
from psdk.ingest.tabular.reading import Reading
from psdk.records import STATE_NAMES
from tests.support import micros, write

NOW = micros(datetime.fromisoformat("2026-06-01T00:00Z"))
ZONE = "Europe/Budapest"
# The local time, which is an hour ahead of UTC; the line; whether it is active.
LOG = [
    (datetime(2026, 3, 2, 0, 0, 0), "Kőszeg", True),
    (datetime(2026, 3, 2, 0, 0, 0), "007", False),
    (datetime(2026, 3, 2, 8, 5, 9, 50_000), "1E5", True),
    (datetime(2026, 3, 2, 12, 30, 0, 999_000), "NA", False),
    (datetime(2026, 3, 2, 12, 30, 1, 1_000), "007", True),
    (datetime(2026, 3, 13, 23, 59, 59, 999_000), "Riijärvi", True),
]


def at(text):
    return micros(datetime.fromisoformat(text))


def expected(log=LOG):
    return [(at(f"{when}+01:00"), line, "ACTIVE" if on else "PASSIVE") for when, line, on in log]


def ms(time):
    return f"{time.microsecond // 1000:03}"


def iso(time):
    return f"{time:%Y-%m-%d %H:%M:%S}.{ms(time)}"


def table(header="time,line,state", time=iso, states=("PASSIVE", "ACTIVE"), row=None, log=LOG):
    """`row` lays out a time, a line and a state. By default they have the header's delimiter."""
    mark = next((mark for mark in ";\t|" if mark in header), ",")
    row = row or mark.join(["{}"] * 3)
    return "\n".join(
        [header, *(row.format(time(when), line, states[on]) for when, line, on in log), ""]
    )


def workbook(*sheets, **options):
    """Each sheet is a list of rows. A time becomes one of Excel's own."""
    out = io.BytesIO()
    options |= {"default_date_format": "yyyy-mm-dd hh:mm", "in_memory": True}
    with xlsxwriter.Workbook(out, options) as book:
        for rows in sheets:
            sheet = book.add_worksheet()
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
    return out.getvalue()


class Read(NamedTuple):
    records: list
    rejected: dict
    remarks: str
    files: list


def read(content, **options):
    """The records of each file in their order, and the reason of each rejected row."""
    reading = Reading.of_options({"timezone": ZONE} | options)
    with tempfile.TemporaryDirectory() as folder:
        path = content if isinstance(content, Path) else write(Path(folder, "log.dat"), content)
        files = stage([path], Path(folder, "staged"), reading, NOW)
        records, rejected = [], {}
        for file in files:
            columns = ("time", "position", "line", "state", "channel")
            rows = sorted(row for batch in file.records for row in batch.select(columns).rows())
            assert len({row[1] for row in rows}) == len(rows)
            records += [
                (time, line, STATE_NAMES[state], *[channel] * bool(channel))
                for time, _, line, state, channel in rows
            ]
            rejected |= dict(file.first_rejected(100).select("row", "reason").rows())
    return Read(
        records, rejected, "\n".join(remark for file in files for remark in file.remarks), files
    )
