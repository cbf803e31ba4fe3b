"""A report as a spreadsheet: a summary, and a sheet with all the rows of each table."""

import io
from dataclasses import replace
from datetime import datetime
from typing import Any

import xlsxwriter

from psdk.analysis.analytics.study import Tables
from psdk.analysis.wording import Kind, came_twice
from psdk.reports.contents import contents, details
from psdk.reports.parts import Column, Part

MOST_ROWS = 1_048_575
_NUMBER_FORMATS: dict[Kind, str] = {
    "text": "@",
    "count": "#,##0",
    "seconds": "0.000",
    "duration": "#,##0.000",
    "share": "0.000%",
    "change": "+0.0%;-0.0%;0.0%",
    "time": "yyyy-mm-dd hh:mm:ss.000",
    "day": "yyyy-mm-dd",
}
_WIDEST = 70


def workbook(tables: Tables) -> bytes:
    report, file = contents(tables), io.BytesIO()
    with xlsxwriter.Workbook(file, {"in_memory": True, "remove_timezone": True}) as book:
        summary = book.add_worksheet("Summary")
        summary.set_column(0, 0, 38, book.add_format({"bold": True, "valign": "top"}))
        summary.set_column(1, 1, 110, book.add_format({"text_wrap": True, "valign": "top"}))
        _fit_to_paper(summary)
        lines = [("Site", report.site), ("Period", report.period), ("Times in", report.timezone)]
        lines += [("Warning", warning) for warning in report.warnings]
        lines += [
            (headline.label, f"{headline.figure} ({headline.detail})")
            for headline in report.headlines
        ]
        lines.append(("", ""))
        for part in [*report.parts, *details(tables)]:
            _sheet(book, part)
            lines += [(part.title, note) for note in (*part.notes, part.remark) if note]
            if part.rows.height > MOST_ROWS:
                lines.append((part.title, f"Only {MOST_ROWS:,} of {part.rows.height:,} rows fit."))
        for row, texts in enumerate(lines):
            for column, text in enumerate(texts):
                _write_text(summary, row, column, text)
    return file.getvalue()


def single_sheet(part: Part) -> bytes:
    def with_zone(column: Column) -> Column:
        """Adds the zone to a time column's heading, since a cell's time has none."""
        zone = getattr(part.rows.schema[column.name], "time_zone", None)
        return column._replace(heading=f"{column.heading} ({zone})") if zone else column

    part, file = replace(part, columns=[with_zone(column) for column in part.columns]), io.BytesIO()
    with xlsxwriter.Workbook(file, {"in_memory": True, "remove_timezone": True}) as book:
        _sheet(book, part)
    return file.getvalue()


def _fit_to_paper(sheet: Any) -> None:
    sheet.set_landscape()
    sheet.fit_to_pages(1, 0)


def _digits(when: datetime) -> str:
    return "microseconds" if when.microsecond % 1000 else "milliseconds"


def _write_text(sheet: Any, row: int, column: int, text: str) -> None:
    """Writes plain text: never a formula, a link, or the markup that <r>...</r> would be."""
    if text.startswith("<r>") and text.endswith("</r>"):
        sheet.write_rich_string(row, column, text[0], text[1], text[2:])
    else:
        sheet.write_string(row, column, text)


def _sheet(book: Any, part: Part) -> None:
    sheet, rows = book.add_worksheet(part.title), part.rows.head(MOST_ROWS)
    heading = book.add_format({"bold": True, "bottom": 1, "bg_color": "#e8ebef"})
    for index, (name, title, kind) in enumerate(part.columns):
        title += " (s)" if kind in ("seconds", "duration") else ""
        width = {"time": 23, "duration": 14}.get(kind, 10)
        if kind == "text" and rows.height:
            width = rows.get_column(name).str.len_chars().fill_null(0).sort()[-1] + 1
        style = {"num_format": _NUMBER_FORMATS[kind], "valign": "top", "text_wrap": width > _WIDEST}
        width = min(max(width, len(title) + 4), _WIDEST)
        sheet.set_column(index, index, width, book.add_format(style))
        sheet.write_string(0, index, title, heading)
        for row, value in enumerate(rows[name], 1):
            if value is None:
                continue
            if kind == "text":
                _write_text(sheet, row, index, value)
            elif kind == "time" and came_twice(value):
                # A cell's time has no offset.
                sheet.write_string(row, index, value.isoformat(" ", _digits(value)))
            else:
                sheet.write(row, index, value)
    sheet.freeze_panes(1, 0)
    sheet.autofilter(0, 0, rows.height, len(part.columns) - 1)
    sheet.repeat_rows(0)
    _fit_to_paper(sheet)
