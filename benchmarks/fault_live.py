"""The faults that only a running centre can have, injected into a real one on loopback."""

import json
import tempfile
import time
from collections.abc import Callable, Collection
from datetime import UTC, datetime, timedelta
from pathlib import Path

from benchmarks.fault_runs import Outcome, Trial, score
from benchmarks.rig import device
from psdk.analysis.questions import ListFindings
from psdk.analysis.requests import LocalConnection
from psdk.centre import sites
from psdk.importing.imports import ImportRequest
from psdk.service.config import Config
from psdk.service.running import RunningCentre
from psdk.sim.clock import SeededRandom

# Each with the subject that it must be found on, and how long it must last to count.
LIVE = {
    Trial("source-silent", "the rack refuses every read"): ("rack", 2),
    Trial("clock-offset", "a unit's clock is wrong"): ("unit", 0),
    Trial("centre-unwell", "a rule file is broken"): ("rules", 6),
}
_CONFIG = """
source = [{{ id = "rack", kind = "modbus", host = "127.0.0.1", port = {}, discrete_inputs = {} }}]
unit_log = [{{ id = "unit", token = "for-this-benchmark", period_ms = 600000 }}]
"""


def campaign(rules: Collection[str], per_rule: int, seed: int) -> list[Outcome]:
    rng, (rack, port), outcomes = SeededRandom(seed, "live"), device(), []
    rack.data_bank.set_discrete_inputs(0, [True, False])
    trials = [trial for trial in LIVE if trial.rule in rules] * per_rule
    config = Config.parse(_CONFIG.format(port, '{ 0 = "T1.a", 1 = "T1.b" }'), "centre.toml")
    site = ImportRequest(site=str(sites.sample_path("halt")))
    with (
        tempfile.TemporaryDirectory(prefix="psdk-") as folder,
        RunningCentre(Path(folder, "store.duckdb"), config, site, Path(folder)) as centre,
    ):

        def refuse(on: bool) -> None:
            bank = rack.data_bank
            sound = type(bank).get_discrete_inputs.__get__(bank)
            bank.get_discrete_inputs = (lambda *_, **__: None) if on else sound

        def shift_clock(on: bool) -> None:
            offset = timedelta(seconds=on * rng.pick([-1, 1]) * rng.between(1.1, 100))
            for _ in range(2):
                report = {"events": [], "now": (datetime.now(UTC) + offset).isoformat()}
                centre.recording.feeds.push("unit", json.dumps(report).encode())

        def break_file(on: bool) -> None:
            Path(folder, "own.toml").write_text("rule = [" + "]" * (not on))

        switches: list[Callable[[bool], None]] = [refuse, shift_clock, break_file]
        for trial in sorted(trials, key=lambda _: rng.between(0, 1)):
            (subject, least_s), switch = LIVE[trial], switches[list(LIVE).index(trial)]
            time.sleep(rng.between(1.5, 2))
            start = time.time_ns() // 10**6
            switch(True)
            time.sleep(least_s + rng.between(0.5, 1))
            switch(False)
            outcomes.append(
                Outcome("halt", trial, subject, subject, start, time.time_ns() // 10**6)
            )
        time.sleep(2)
        score(outcomes, LocalConnection(centre.store).ask(ListFindings({})))
    rack.stop()
    return outcomes
