"""The alarms as they are now, with where each alarm's subject is wired."""

from functools import lru_cache
from typing import Any

import polars as pl

from psdk.alarms import actions
from psdk.analysis.answers import dated, with_line_names, with_text_times
from psdk.records import FINDINGS, NEVER
from psdk.service.running import RunningCentre
from psdk.service.views.subject import directory
from psdk.service.worker import Worker
from psdk.times import now

_MOST_ALARMS, _MOST_NAMED = 200, 12
_OF_EFFECT = ("rule", "subject", "severity", "message")


def alarms(worker: Worker) -> dict[str, Any]:
    """An alarm that another explains is listed under that one."""
    book = worker.book()
    listed = with_text_times(dated(actions.listing(book), worker.store.zone))
    held = {(hold.rule, hold.subject) for hold in book.holds if hold.kind == "out_of_service"}
    with worker.store.reading() as history:
        known = directory(history.catalog, history.catalog.model.wiring_at(now()))
        line_names = history.catalog.line_names
    rules, _, still_open = worker.centre.call(RunningCentre.live_standing) or (
        "",
        0,
        FINDINGS.to_frame(),
    )
    ends = tuple(sorted(alarm.end for alarm in book.alarms.values() if alarm.end is not None))
    findings = with_line_names(pl.concat([_ended(worker, rules, ends), still_open]), line_names)
    blamed = {row[:2]: row[2] for row in findings.select("rule", "subject", "lines").iter_rows()}
    rows: list[dict[str, Any]] = [
        listed_row | known.place(listed_row["subject"]) | {"explains": []}
        for listed_row in listed.to_dicts()
    ]
    heads, causes = [], [cause for cause in rows if cause["active"] and not cause["caused_by"]]
    for row in rows:
        same = [cause for cause in causes if cause["rule"] == row["caused_by"]]
        # With several such causes, it belongs to none unless their lines tell which.
        if len(same) > 1:
            same = [cause for cause in same if not set(cause["lines"]).isdisjoint(row["lines"])]
        if same and row["state"] == "suppressed":
            same[0]["explains"].append({key: row[key] for key in _OF_EFFECT})
        else:
            heads.append(row)
    for row in heads:
        row |= {"line_count": len(row["lines"]), "lines": row["lines"][:_MOST_NAMED]}
        row["likeliest"] = next(iter(blamed.get((row["rule"], row["subject"]), ())), None)
        # Whether only this rule of its subject is out of service.
        row["held_rule"] = (row["rule"], row["subject"]) in held
    return {"count": len(heads), "rows": heads[:_MOST_ALARMS]}


@lru_cache(1)
def _ended(worker: Worker, rules: str, ends: tuple[int, ...]) -> pl.DataFrame:
    """The findings of the alarms that are over. The store is only asked when those change."""
    rows = worker.centre.call(RunningCentre.live_findings, ends[0] - 1 if ends else NEVER)
    return rows.filter(pl.col("end").is_in(ends)).sort("end")
