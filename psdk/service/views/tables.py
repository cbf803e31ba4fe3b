"""Every table of the pages, by name. One definition serves the screen, CSV and xlsx."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import polars as pl

from psdk.analysis import telegrams
from psdk.analysis.analytics.scope import ReportPeriod
from psdk.analysis.answers import Filters, Period, bounds, dated, paged, with_text_times
from psdk.analysis.questions import (
    GetAlarmFigures,
    GetRuleHealth,
    ListAlarms,
    ListEvents,
    ListJournal,
    ListLoggedEvents,
    ListUnits,
)
from psdk.analysis.wording import AS_TEXT, Kind
from psdk.errors import PsdkError
from psdk.evidence.requests import ListNotes
from psdk.reports.contents import contents, details
from psdk.reports.parts import Column, Part
from psdk.reports.spreadsheets import csv_rows
from psdk.reports.workbook import single_sheet
from psdk.service.running import RunningCentre
from psdk.service.views import fleet, inputs, replay, subject
from psdk.service.views.findings import RunFindings
from psdk.service.views.page_data import PageData
from psdk.store.history import spans

Query = Mapping[str, str]
_Rows = Callable[[PageData, Query, slice], pl.DataFrame]

MOST_EXPORTED = {"csv": 1_000_000, "xlsx": 100_000}
_TELEGRAM_CHUNK = 20_000


def period_of(query: Query) -> Period:
    return {"start": query.get("from") or None, "end": query.get("to") or None}


def asked_of(query: Query) -> ReportPeriod:
    days = query.get("days", "").strip()
    if days and not (days.isdecimal() and len(days) < 9):
        raise PsdkError(f"expected a number of days to look back, found {days!r}")
    return ReportPeriod(day=query.get("day") or None, look_back_days=int(days) if days else None)


def _telegrams(page_data: PageData, query: Query, page: slice) -> pl.DataFrame:
    filters: Any = {name: query.get(name) or None for name in Filters.__annotations__}
    wanted = pl.lit(True) if query.get("flow") or query.get("kind") else ~telegrams.FLOW_CONTROL
    with page_data.worker.store.reading() as history:
        zone, start, end = bounds(history, period_of(query))
        chunks = (
            rows.filter(wanted)
            for span in spans(history.session, start, end, _TELEGRAM_CHUNK, "telegrams")
            for rows in telegrams.listing(history, *span, filters)
        )
        return dated(pl.concat([telegrams.LISTED.to_frame(), *paged(chunks, page)]), zone)


def _records(page_data: PageData, query: Query, page: slice) -> pl.DataFrame:
    rows = page_data.worker.ask(ListEvents(period_of(query), page=(page.start, page.stop)))
    return rows if "channel" in rows.columns else rows.with_columns(channel=None)


def _findings(page_data: PageData, query: Query) -> pl.DataFrame:
    with page_data.worker.store.reading() as history:
        zone, start, end = bounds(history, period_of(query))
        rows = RunFindings(page_data.worker, history).within(start, end, 2**31)
    return dated(rows.with_columns(pl.col("lines").list.join(", ")), zone)


def _units(page_data: PageData, query: Query) -> pl.DataFrame:
    rows = page_data.worker.ask(ListUnits(period_of(query)))
    return rows.sort("down_s", "active_s", descending=True, nulls_last=True, maintain_order=True)


def _unit_events(page_data: PageData, query: Query) -> pl.DataFrame:
    rows = page_data.worker.ask(ListLoggedEvents(period_of(query))).reverse()
    return rows.filter(unit=query["unit"]) if query.get("unit") else rows


def _of_subject(part: str, page_data: PageData, query: Query) -> pl.DataFrame:
    name = query.get("subject", "")
    with page_data.moments.reading() as history:
        moment = page_data.moments.at(history, replay.instant(history, query.get("at") or None))
        known, zone = subject.directory(history.catalog, moment.wiring), history.catalog.zone
        if part == "lines":
            rows = subject.line_rows(moment, known, known.find(name).lines, name)
        else:
            reasons = subject.subject(history, moment, name)["why"]
            rows = [
                {"route": reason["route"], **condition}
                for reason in reasons
                for condition in reason["conditions"]
            ]
    frame = pl.DataFrame(rows, infer_schema_length=None).with_columns(time=moment.at)
    if part == "conditions" and rows:
        frame = frame.with_columns(pl.col("since").cast(pl.String).str.to_datetime(time_zone="UTC"))
    return dated(frame, zone) if rows else pl.DataFrame()


def _rule_health(page_data: PageData, query: Query) -> pl.DataFrame:
    health = page_data.studied("rules", lambda: page_data.worker.ask(GetRuleHealth(None)))
    order = pl.col("health").cast(pl.Enum(["failed", "off", "idle", "ok"]))
    names = ["rule", "severity", "health", "why", "subjects"]
    rows = pl.DataFrame(health, names, infer_schema_length=None)
    return rows.sort(order, "rule")


def _figure(name: str, page_data: PageData, query: Query) -> pl.DataFrame:
    return page_data.worker.ask(GetAlarmFigures(period_of(query)))[name]


def _whole(rows: Callable[[PageData, Query], pl.DataFrame]) -> _Rows:
    return lambda page_data, query, page: rows(page_data, query)[page]


def _columns(text: str) -> list[Column]:
    """From `name=Heading:kind`. The heading is the name's by default, and the kind is text."""
    columns = []
    for spec in text.split(", "):
        named, _, kind = spec.partition(":")
        name, _, heading = named.partition("=")
        known: Kind = next(known for known in AS_TEXT if known == (kind or "text"))
        columns.append(Column(name, heading or name.replace("_", " ").capitalize(), known))
    return columns


_TABLES: dict[str, tuple[str, _Rows, str]] = {
    "alarms": (
        "Alarms",
        _whole(lambda data, _: data.worker.ask(ListAlarms(None))),
        "state, severity=Class, subject, rule, start=Began:time, raised:time, end=Ended:time, "
        "caused_by, message, advice, reason, by, until:time",
    ),
    "journal": (
        "Journal",
        _whole(lambda data, query: data.worker.ask(ListJournal(period_of(query))).reverse()),
        "time:time, action, severity=Class, subject, rule, by, text",
    ),
    "sources": (
        "Sources",
        _whole(lambda data, _: data.worker.centre.call(RunningCentre.sources)),
        "source, kind, state, offset_s=Clock offset:seconds, remark",
    ),
    "findings": (
        "Findings",
        _whole(_findings),
        "start=Began:time, raised:time, end=Ended:time, severity=Class, subject, rule, caused_by, "
        "message, advice, lines, learned",
    ),
    "notes": (
        "Notes",
        _whole(lambda data, _: data.worker.ask(ListNotes({}))),
        "number:count, start=From:time, end=Until:time, text, by, saved=Written:time",
    ),
    "records": ("Records", _records, "time:time, line, state, channel:count"),
    "inputs": (
        "Inputs",
        _whole(lambda data, query: inputs.all_inputs(data.moments, inputs.View.of(query))),
        "time=At:time, name=Line, label=Name, state, since:time, element, "
        "element_words=Element state, "
        "information, module, flagged, means, also=Also serves",
    ),
    "lines": (
        "Lines",
        _whole(partial(_of_subject, "lines")),
        "time=At:time, line, state, since:time, element, information, rack, module",
    ),
    "conditions": (
        "Conditions",
        _whole(partial(_of_subject, "conditions")),
        "time=At:time, route, element, role, needs, is, ok=Holds, since:time",
    ),
    "telegrams": (
        "Telegrams",
        _telegrams,
        "time:time, rack, channel, direction, kind, object, text, payload=Bytes",
    ),
    "units": (
        "Availability",
        _whole(_units),
        "unit, state, since:time, availability:share, up_s=Up:duration, active_s=Active:duration, "
        "standby_s=Standby:duration, down_s=Down:duration, unknown_s=Unknown:duration",
    ),
    "unit-events": ("Event log", _whole(_unit_events), "time:time, unit, kind, text"),
    "rules": (
        "Rule health",
        _whole(_rule_health),
        "rule, severity=Class, health, subjects:count, why",
    ),
    "rate": ("Alarm rate", _whole(partial(_figure, "rate")), "start=From:time, alarms:count"),
    "floods": (
        "Floods",
        _whole(partial(_figure, "floods")),
        "start=From:time, end=Until:time, alarms:count, peak:count",
    ),
    "most-frequent": (
        "Most frequent",
        _whole(partial(_figure, "most_frequent")),
        "subject, rule, alarms:count, share:share",
    ),
    "chattering": (
        "Chattering",
        _whole(partial(_figure, "chattering")),
        "subject, rule, alarms:count, bursts:count",
    ),
    "fleet-lamps": ("Lamps", _whole(fleet.lamps), "station, state, alarms:count, remark"),
    "fleet-stations": (
        "Stations",
        _whole(partial(fleet.ranked, "stations")),
        f"rank:count, station, {fleet.COUNTS}, asset=Worst asset, recorded_until, remark",
    ),
    "fleet-assets": (
        "Assets",
        _whole(partial(fleet.ranked, "assets")),
        f"rank:count, station, asset, {fleet.COUNTS}, rule=Chief rule, last=Last began, remark",
    ),
    "standing": (
        "Standing over 24 h",
        _whole(partial(_figure, "standing")),
        "subject, rule, severity=Class, raised:time, hours:count, state",
    ),
}


def lane_of(name: str) -> str:
    """A report may run the rules over history, and other tables do not wait for that."""
    return "reports" if name == "rules" or name.startswith("report-") else "tables"


def table(page_data: PageData, name: str, query: Query, page: slice) -> Part:
    if name.startswith("report-"):
        tables = page_data.analytics(asked_of(query))
        for part in [*contents(tables).parts, *details(tables)]:
            if name == f"report-{part.name}":
                rows = part.rows.filter(part.notable) if query.get("notable") else part.rows
                return replace(part, rows=rows[page])
    if name not in _TABLES:
        raise PsdkError(f"there is no table {name!r}")
    title, rows_of, described = _TABLES[name]
    return part_of(title, rows_of(page_data, query, page), described)


def part_of(title: str, rows: pl.DataFrame, described: str) -> Part:
    columns = _columns(described)
    if not rows.width:
        rows = pl.DataFrame(schema={column.name: pl.String for column in columns})
    rows = rows.select(column.name for column in columns).with_columns(
        pl.col(pl.Boolean).replace_strict({True: "yes", False: "no"}, default=None),
    )
    texts = [column.name for column in columns if column.kind == "text"]
    return Part(title.lower(), title, [], rows.cast(dict.fromkeys(texts, pl.String)), columns)


def on_screen(part: Part, limit: int) -> dict[str, Any]:
    """All as text. Times keep their offset, so that they can be linked to the replay."""
    rows = with_text_times(part.rows.head(limit).select(column.name for column in part.columns))
    words = [str if column.kind == "time" else AS_TEXT[column.kind] for column in part.columns]
    return {
        "columns": [column._asdict() for column in part.columns],
        "rows": [
            ["" if value is None else word(value) for word, value in zip(words, row, strict=True)]
            for row in rows.iter_rows()
        ],
        "more": part.rows.height > limit,
    }


def exported(part: Part, form: str) -> bytes:
    if part.rows.height > MOST_EXPORTED[form]:
        raise PsdkError(
            f"this table has more than {MOST_EXPORTED[form]:,} rows, which is too many for "
            f"{form}; choose a shorter period, or use the psdk command"
        )
    if form == "xlsx":
        return single_sheet(part)
    units = {"seconds": " (s)", "duration": " (s)"}
    heading = pl.DataFrame(
        {column.name: column.heading + units.get(column.kind, "") for column in part.columns}
    )
    rows = with_text_times(part.rows.select(column.name for column in part.columns))
    # Without the mark, Excel takes UTF-8 for the machine's own encoding.
    return (csv_rows(heading) + csv_rows(rows)).encode("utf-8-sig")
