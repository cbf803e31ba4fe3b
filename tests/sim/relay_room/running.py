"""Runs a relay station into a folder, from which the tests read it as a user would."""

import json
from datetime import datetime

from psdk.sim.relay_room import files
from psdk.sim.relay_room.plan import Plan
from psdk.sim.relay_room.station import Station
from tests.support import ROOT

SAMPLE = ROOT / "sample_logs" / "relay-station"
PLANS = {
    "relay-station": SAMPLE / "relay-room.toml",
    **{path.stem: path for path in sorted((ROOT / "benchmarks" / "relay_plans").glob("*.toml"))},
}
HOUR_MS = 3_600_000
SIX_MS = int(datetime.fromisoformat("2026-03-02T06:00Z").timestamp()) * 1000


def station_of(name="relay-station", seed=1, **changes):
    return Station(Plan.load(PLANS[name]).model_copy(update=changes), SIX_MS, seed)


def run_into(folder, station, hours):
    """Run the station, and return its truth with the times in seconds."""
    files.write_all(station, SIX_MS + round(hours * HOUR_MS), folder)
    truth = json.loads((folder / "truth.json").read_text("utf-8"))
    for row in truth["faults"] + truth["events"]:
        row |= {key: datetime.fromisoformat(row[key]).timestamp() for key in ("start", "end")}
    return truth
