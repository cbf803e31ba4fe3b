"""The panel and the alarms as they are now, with where each alarm's subject is wired."""

from functools import lru_cache
from typing import Any

import polars as pl

from psdk.alarms import actions
from psdk.analysis.answers import dated, with_line_names, with_text_times
from psdk.analysis.rule_runs import ScheduledRun
from psdk.records import NEVER
from psdk.service.running import RunningCentre
from psdk.service.views.subject import directory
from psdk.times import now

_MOST_ALARMS, _MOST_NAMED = 200, 12
_OF_EFFECT = ("rule", "subject", "severity", "message")
SOURCES = pl.Schema(
    {"source": pl.String, "kind": pl.String, "state": pl.String}
    | {"offset_s": pl.Float64, "remark": pl.String}
)


def panel(centre: RunningCentre) -> dict[str, Any]:
    """What every page shows at its top."""
    status, driver = centre.status(), centre.alarming.driver
    site = centre.store.site_at(now())
    with centre.store.reading() as history:
        incident = history.catalog.period
    return {
        "relays": status["relays"],
        "alarms": len(status["alarms"]),
        "over": len(status["over"]),
        "troubles": status["troubles"],
        "alive": status["alive"],
        "watching": status["watching"],
        "device": "none" if driver is None else "lost" if driver.trouble else "answers",
        "site": site and (site.site.name or site.site.id),
        "incident": incident,
        "zone": centre.store.zone.key,
    }


def alarms(centre: RunningCentre) -> dict[str, Any]:
    """An alarm that another explains is listed under that one."""
    book = centre.alarming.alarms.copy()
    listed = with_text_times(dated(actions.listing(book), centre.store.zone))
    held = {(each.rule, each.subject) for each in book.holds if each.kind == "out_of_service"}
    with centre.store.reading() as history:
        known = directory(history.catalog, history.catalog.model.wiring_at(now()))
        line_names = history.catalog.line_names
    run = centre.alarming.run
    ends = tuple(sorted(alarm.end for alarm in book.alarms.values() if alarm.end is not None))
    findings = with_line_names(pl.concat([_ended(run, ends), run.open_findings()]), line_names)
    blamed = {row[:2]: row[2] for row in findings.select("rule", "subject", "lines").iter_rows()}
    rows: list[dict[str, Any]] = [
        each | known.place(each["subject"]) | {"explains": []} for each in listed.to_dicts()
    ]
    heads, causes = [], [each for each in rows if each["active"] and not each["caused_by"]]
    for row in rows:
        same = [each for each in causes if each["rule"] == row["caused_by"]]
        # With several such causes, it belongs to none unless their lines tell which.
        if len(same) > 1:
            same = [each for each in same if not set(each["lines"]).isdisjoint(row["lines"])]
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
def _ended(run: ScheduledRun, ends: tuple[int, ...]) -> pl.DataFrame:
    """The findings of the alarms that are over. The store is only asked when those change."""
    rows = run.ended_findings(ends[0] - 1 if ends else NEVER)
    return rows.filter(pl.col("end").is_in(ends)).sort("end")


def sources(centre: RunningCentre) -> pl.DataFrame:
    with centre.store.reading() as history:
        kinds = {each.name: each.format for each in history.sources if each.live}
    rows = []
    for name, health in centre.recording.healths().items():
        state = "answers" if health.answers else "silent" if health.is_silent else "not heard yet"
        offset_s = None if health.offset_us is None else health.offset_us / 1e6
        said = list(health.remarks)
        if trouble := centre.recording.trouble_of(name):
            said.insert(0, trouble)
        rows.append((name, kinds.get(name), state, offset_s, "; ".join(said)))
    return pl.DataFrame(rows, SOURCES, orient="row")
