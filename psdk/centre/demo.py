"""A real centre on a simulated railway."""

import logging
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from importlib.resources import files
from pathlib import Path

from psdk.centre.access import take_store
from psdk.centre.config import Config
from psdk.centre.imports import Delivery
from psdk.centre.running import RunningCentre
from psdk.errors import PsdkError
from psdk.sim import devices, halt

log = logging.getLogger("psdk")

_MARK = "demo"


@contextmanager
def demo_centre(db: Path | None) -> Iterator[RunningCentre]:
    with tempfile.TemporaryDirectory(prefix="psdk-demo-") as folder:
        db = db or Path(folder, "demo.duckdb")
        started = datetime.now(UTC).replace(microsecond=0)
        logs = []
        if _claim(db):
            logs.append(Path(folder, "simulated-history.csv"))
            logs[0].write_text("".join(halt.history(started)))
        site = files("psdk.sample_logs") / "halt" / "site.toml"
        delivery = Delivery([str(each) for each in logs], site=str(site))
        with (
            devices.Devices(started.timestamp()) as simulated,
            RunningCentre(db, _config(simulated), delivery) as centre,
        ):
            log.info("All data is simulated. The store is %s", db)
            log.info(
                "The rack is at 127.0.0.1:%d and the alarm device at 127.0.0.1:%d (Modbus/TCP)",
                simulated.rack_port,
                simulated.panel_port,
            )
            log.info("The plug of T2 is pulled %d s after the start", halt.PLUG_OUT_MS // 1000)
            yield centre


def _claim(db: Path) -> bool:
    """Whether the store still lacks its history. Simulated records must never join real ones."""
    with ExitStack() as cleanup:
        store, _ = take_store(db, Delivery(), cleanup)
        with store.reading() as history:
            marked, empty = history.session.setting(_MARK), not history.sources
            if not marked and (not empty or history.catalog.has_site):
                raise PsdkError(
                    f"{db}: is not a demo's store, and the demo would add simulated records"
                )
        with store.writing() as write:
            write.put_setting(_MARK, "simulated")
    return empty


def _config(simulated: devices.Devices) -> Config:
    on_loopback = {"kind": "modbus", "host": "127.0.0.1"}
    rack = {
        "id": "simulated rack",
        "port": simulated.rack_port,
        "discrete_inputs": {str(address): line for address, line in enumerate(halt.LINES)},
    }
    panel = {
        "port": simulated.panel_port,
        "relays": {**devices.RELAYS, "watchdog": devices.WATCHDOG},
        "buttons": devices.BUTTONS,
    }
    return Config.model_validate({"source": [on_loopback | rack], "panel": on_loopback | panel})
