"""Writes what a relay station's staff would hand over, and the truth about its faults."""

import csv
import json
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from psdk.sim.relay_room.faults import FAULTS
from psdk.sim.relay_room.incidents import Incident
from psdk.sim.relay_room.station import Station

_HOUR_MS = 3_600_000
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_ROUTE_HEADINGS = (
    "Route",
    "Entry signal",
    "Exit signal",
    "Points normal",
    "Points reverse",
    "Tracks clear",
    "Overlap tracks",
    "Approach tracks",
)


def _text(time: int) -> str:
    return (_EPOCH + timedelta(milliseconds=time)).isoformat(timespec="milliseconds")


def _write_csv(path: Path, headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([headings, *rows])


def write_log(station: Station, until: int, path: Path) -> int:
    """Run the station up to `until`, write its log in UTC, and return the number of records."""
    records = 0
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write("Date,Time,Relay,Status\n")
        for end in (*range(station.clock.now + _HOUR_MS, until, _HOUR_MS), until):
            for time, relay, up in station.run_until(end):
                text = _text(time)
                file.write(f"{text[:10]},{text[11:23]},{relay},{'UP' if up else 'DOWN'}\n")
                records += 1
    return records


def write_tables(station: Station, folder: Path) -> None:
    """Write the control table and the logger's channel list."""
    routes = []
    for route in station.plan.route:
        lists = (route.normal, route.reverse, route.tracks, route.overlap, route.approach)
        routes.append((route.id, route.start, route.exit, *map(", ".join, lists)))
    _write_csv(folder / "routes.csv", _ROUTE_HEADINGS, routes)
    rename = station.plan.logger.rename
    channels = (
        (name, wired.object, wired.kind, rename.get(wired.function, wired.function))
        for name, wired in station.logger.channels.items()
    )
    _write_csv(folder / "relays.csv", ("Relay", "Object", "Kind", "Function"), channels)


def _row(incident: Incident, start: int) -> dict[str, Any]:
    return {
        "kind": incident.kind,
        "start": _text(start),
        # An incident that is still going on lasts to the end of the log.
        "end": _text(incident.now if incident.end is None else incident.end),
        "object": incident.subject,
        "relays": incident.relays,
        "affected": sorted(incident.affected() - {incident.subject}),
        "wrong_side": incident.wrong_side,
    }


def truth(station: Station) -> dict[str, Any]:
    rows = [_row(found, found.start) for found in station.incidents if found.start is not None]
    rows.sort(key=lambda row: row["start"])
    return {
        "simulated": True,
        "faults": [row for row in rows if row["kind"] in FAULTS],
        "events": [row for row in rows if row["kind"] not in FAULTS],
        "neighbours": station.plan.joints,
        "trains": station.signaller.ran,
    }


def write_all(station: Station, until: int, folder: Path) -> int:
    records = write_log(station, until, folder / "log.csv")
    write_tables(station, folder)
    text = json.dumps(truth(station), indent=1) + "\n"
    (folder / "truth.json").write_text(text, "utf-8", newline="")
    return records
