"""Starts a relay station's simulation from what a user typed, and writes what it makes."""

import os
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from psdk.analysis.answers import dated
from psdk.centre import simulating
from psdk.centre.simulating import HOUR_MS, RELAY_PLAN, Plan
from psdk.centre.sites import site_path
from psdk.errors import PsdkError
from psdk.sim.relay_room import files
from psdk.sim.relay_room.faults import FAULTS
from psdk.sim.relay_room.normal_events import LoggerGap
from psdk.sim.relay_room.plan import Plan as StationPlan
from psdk.sim.relay_room.station import Station
from psdk.times import to_text, zone_named

_UTC = zone_named("UTC")


def plan_path(given: str) -> Path | None:
    """The relay station's plan that is named, or that lies beside the site file that is."""
    path = site_path(given)
    if os.path.isdir(path):
        path = path / RELAY_PLAN
    elif os.path.isfile(path):
        path = path.with_name(RELAY_PLAN)
    return path if path.name == RELAY_PLAN and os.path.isfile(path) else None


def begin(plan: Plan) -> Station:
    path = plan_path(plan.site)
    assert path
    if plan.timetable:
        raise PsdkError(f"--timetable: a relay station's trains are the services in {path}")
    start, end = plan.period(_UTC)
    station = Station(StationPlan.load(path), start, plan.seed)

    def request(what: str, subject: str, at: int, for_ms: int | None) -> None:
        if end is None and what == LoggerGap.kind:
            raise PsdkError("a Modbus device has no logger, so this cannot be played live")
        station.request(what, subject, at, for_ms)

    simulating.give_orders(plan, (start, end), _UTC, station.inject, request)
    station.request_at_random(plan.random_requests)
    return station


def write_all(plan: Plan, station: Station, folder: Path) -> int:
    assert plan.hours
    with simulating.output(plan, folder) as draft:
        return files.write_all(station, station.start + round(plan.hours * HOUR_MS), draft)


def write_for_live(plan: Plan, station: Station, folder: Path, port: int) -> None:
    with simulating.output(plan, folder) as draft:
        files.write_tables(station, draft)
        (draft / "centre.toml").write_text(simulating.centre_file(station, port), "utf-8")


def injected(station: Station, *, live: bool) -> pl.DataFrame:
    """The faults that have begun, or for a live station those that are ordered."""
    rows = [
        (fault.kind, fault.subject, fault.due if live else fault.start, fault.end)
        for fault in station.incidents
        if fault.kind in FAULTS and (live or fault.start is not None)
    ]
    schema = {"fault": pl.String, "subject": pl.String, "start": pl.Int64, "end": pl.Int64}
    frame = pl.DataFrame(rows, schema, orient="row").sort("start", maintain_order=True)
    return dated(frame.with_columns(pl.col("start", "end") * 1000), _UTC)


def summary(station: Station, records: int, folder: Path) -> Iterator[str]:
    signaller = station.signaller
    yield (
        f"Simulated: {records:,} records of {len(station.line_names())} relays in "
        f"{folder / 'log.csv'}. Trains: {signaller.ran:,} ran, {len(signaller.trains):,} on their "
        f"way, {signaller.cancelled:,} never got in."
    )
    for incident in station.incidents:
        if incident.start is None:
            yield (
                f"{incident.kind} on {incident.subject} is not in the log: it had no occasion "
                f"after {to_text(1000 * incident.due, _UTC)}."
            )
