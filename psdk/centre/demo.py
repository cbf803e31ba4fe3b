"""A real centre on a simulated railway."""

import logging
import tempfile
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import polars as pl

from psdk.centre import simulating, simulating_relays
from psdk.centre.sites import sample_path
from psdk.errors import PsdkError, nearest
from psdk.importing.imports import ImportRequest
from psdk.service.access import take_store
from psdk.service.config import Config
from psdk.service.running import RunningCentre
from psdk.sim import devices
from psdk.sim.relay_room import files as relay_files
from psdk.sim.relay_room.station import Station
from psdk.sim.simulation import Simulation
from psdk.times import now, to_text, zone_named

log = logging.getLogger("psdk")

_MARK = "demo"
_HISTORY_H = 6
_FAULT_AFTER_MS, _FAULT_FOR_MS, _FAULT_EVERY_MS = 12_000, 30_000, 240_000
# For each sample: the element whose plug is pulled, and the incidents of its history. The element
# is on a module, so that its alarm shows where a technician has to go.
_SCRIPTS = {
    "d70-etcs": (
        "T2",
        (
            "plug-removed,T1,+6540,240",
            "module-removed,R2.M3,+13680,540",
            # No train gets a proceed from V3, so this shows whatever the time of day.
            "contact-welded,V3.proceed.a,+19245,8",
            "unit-down,orange,+9300,420",
            "unit-down,ODC1,+16860,600",
        ),
    ),
    "riijarvi": (
        "TB",
        (
            "plug-removed,001,+6540,240",
            "module-removed,M2,+13680,540",
            "section-bobbing,TA,+19245,8",
        ),
    ),
    "szombathely": (
        "46",
        (
            "plug-removed,G1,+6540,240",
            "module-removed,VE3,+13680,540",
            "point-no-detection,30,+19245,40",
        ),
    ),
}
_RELAY_STATION, _DARK_SIGNAL = "relay-station", "S9"
_RELAY_FAULTS = (
    "track-drop,MT,+1800,12",
    "point-fails-to-throw,12,+6000,50",
    "poor-shunt,2T,+10200,3",
    "signal-goes-back,S2,+14400,20",
)


class _Railway(NamedTuple):
    simulation: devices.Playable
    history: ImportRequest
    # What goes wrong once it is live.
    fault: str


@contextmanager
def demo_centre(db: Path | None, sample: str) -> Iterator[RunningCentre]:
    if sample not in (samples := (_RELAY_STATION, *_SCRIPTS)):
        hint = nearest(sample, samples) or f"; expected one of {', '.join(samples)}"
        raise PsdkError(f"{sample!r} is not a sample site{hint}")
    with tempfile.TemporaryDirectory(prefix="psdk-demo-") as folder:
        db = db or Path(folder, "demo.duckdb")
        fresh = _claim(db, sample)
        started = now() // 1000
        since = to_text(1000 * (started - _HISTORY_H * simulating.HOUR_MS), zone_named("UTC"))
        plan = simulating.Plan(str(sample_path(sample)), start=since, hours=_HISTORY_H)
        history = Path(folder, "simulated-history.csv")
        simulation, request, fault = (
            _relay_station(plan, started, history)
            if sample == _RELAY_STATION
            else _scripted(plan, started, history, *_SCRIPTS[sample])
        )
        end = _end_of_history(simulation, started, Path(folder, "simulated-history-end.csv"))
        request = replace(request, files=[*request.files, end] if fresh else [])
        with (
            devices.Devices(simulation) as simulated,
            RunningCentre(db, _config(simulation, simulated), request) as centre,
        ):
            log.info("All data is simulated. The store is %s", db)
            log.info(
                "The rack is at 127.0.0.1:%d and the alarm device at 127.0.0.1:%d (Modbus/TCP)",
                simulated.rack_port,
                simulated.panel_port,
            )
            log.info("%s %d s after the start", fault, _FAULT_AFTER_MS // 1000)
            yield centre


def _end_of_history(simulation: devices.Playable, at_ms: int, path: Path) -> str:
    """Makes each line UNKNOWN while the centre starts. A throw in that time would seem instant."""
    time = to_text(1000 * (at_ms + 1), zone_named("UTC"))
    lines = pl.DataFrame({"time": time, "line": simulation.line_names(), "state": "UNKNOWN"})
    lines.write_csv(path)
    return str(path)


def _scripted(
    plan: simulating.Plan, until: int, history: Path, plugged: str, incidents: Sequence[str]
) -> _Railway:
    simulation = simulating.begin(replace(plan, faults=incidents))
    simulating.write_log(simulation, until, history)
    files, codebook = [history], None
    if simulation.interface:
        simulation.interface.stop()
        files += map(history.with_name, (simulating.CAPTURE, simulating.UNIT_LOG))
        codebook = str(simulating.codebook_path(plan))
    _repeat(simulation, "plug-removed", plugged, now() // 1000 + _FAULT_AFTER_MS)
    request = ImportRequest(list(map(str, files)), plan.site, codebook=codebook)
    return _Railway(simulation, request, f"The plug of {plugged} is pulled")


def _relay_station(plan: simulating.Plan, until: int, history: Path) -> _Railway:
    station = simulating_relays.begin(replace(plan, faults=_RELAY_FAULTS))
    relay_files.write_log(station, until, history)
    _repeat(station, "lamp-out", _DARK_SIGNAL, now() // 1000 + _FAULT_AFTER_MS)
    request = ImportRequest([str(history)], plan.site)
    return _Railway(station, request, f"The lamp of {_DARK_SIGNAL} goes out")


def _repeat(simulation: Simulation | Station, fault: str, subject: str, at: int) -> None:
    simulation.inject(fault, subject, at, _FAULT_FOR_MS)
    simulation.clock.at(at, lambda: _repeat(simulation, fault, subject, at + _FAULT_EVERY_MS))


def _claim(db: Path, sample: str) -> bool:
    """Whether the store still lacks its history. Simulated records must never join real ones."""
    with ExitStack() as cleanup:
        store, _ = take_store(db, ImportRequest(), cleanup)
        with store.reading() as history:
            marked, empty = history.session.setting(_MARK), not history.sources
            if not marked and (not empty or history.catalog.has_site):
                raise PsdkError(
                    f"{db}: is not a demo's store, and the demo would add simulated records"
                )
        if marked not in (None, sample):
            raise PsdkError(f"{db}: holds the demo of {marked}; give that --site, or another --db")
        with store.writing() as write:
            write.put_setting(_MARK, sample)
    return empty


def _config(simulation: devices.Playable, simulated: devices.Devices) -> Config:
    panel = {
        "kind": "modbus",
        "host": "127.0.0.1",
        "port": simulated.panel_port,
        "relays": {**devices.RELAYS, "watchdog": devices.WATCHDOG},
        "buttons": devices.BUTTONS,
    }
    rack = tomllib.loads(simulating.centre_file(simulation, simulated.rack_port))
    return Config.model_validate(rack | {"panel": panel})
