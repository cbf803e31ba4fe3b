"""Pushes events at a real `psdk serve`, which is killed again and again.

Run it as `python -m benchmarks.soak [--seconds 600]`.
docs/reference/benchmarks.md has the method and the
figures. It exits with 1 if a confirmed event is lost or doubled, or if the alarms change.
"""

import argparse
import http.client
import json
import random
import secrets
import socket
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from array import array
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import duckdb
import polars as pl
from pyModbusTCP.server import ModbusServer

from benchmarks.rig import processes

RATE = 5000
BUSY_LINES = 2000
PERIOD_S = 0.1
LARGEST_BATCH = 20_000
PATIENCE_S = 120
TOKEN = secrets.token_urlsafe(24)
# Two sections have their plug out and one has a pair that disagrees. The fourth is sound.
STANDING = {"S0": (0, 0), "S1": (0, 0), "S2": (1, 1), "S3": (1, 0)}
NAMES = [f"L{number}" for number in range(BUSY_LINES)] + [
    f"{section}.{contact}" for section in STANDING for contact in "ab"
]
SILENCE, WATCHDOG = 0, 7
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def now_us() -> int:
    return time.time_ns() // 1000


def text(micros: int) -> str:
    return (EPOCH + timedelta(microseconds=micros)).isoformat()


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


def wait_for(what: str, condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        if time.monotonic() > deadline:
            sys.exit(f"Gave up waiting for {what}")
        time.sleep(0.02)


class Centre:
    def __init__(self, folder: Path, panel_port: int) -> None:
        self.db, self.messages, self._port = folder / "soak.duckdb", folder / "log", free_port()
        # Every busy line is an element's, so that the model and the rules have their work.
        elements = [
            f'[[element]]\nid = "I{number}"\nkind = "indication"\ninputs.on = "L{number}"\n'
            for number in range(BUSY_LINES)
        ] + [
            f'[[element]]\nid = "{section}"\nkind = "section"\n'
            f'inputs.clear = {{ antivalent = ["{section}.a", "{section}.b"] }}\n'
            for section in STANDING
        ]
        (folder / "site.toml").write_text('[site]\nid = "soak"\n' + "".join(elements))
        (folder / "centre.toml").write_text(
            f'[[source]]\nid = "soak"\nkind = "push"\ntoken = "{TOKEN}"\nperiod_ms = 5000\n'
            f"lines = {json.dumps(NAMES)}\n"
            f'[panel]\nkind = "modbus"\nhost = "127.0.0.1"\nport = {panel_port}\n'
            "relays = { fault_lamp = 0, fault_horn = 1, malfunction_lamp = 2, "
            f"malfunction_horn = 3, watchdog = {WATCHDOG} }}\nbuttons = {{ silence = {SILENCE} }}\n"
        )
        self._command = [sys.executable, "-m", "psdk", "serve", "--port", str(self._port)]
        self._command += ["--db", str(self.db), "--site", str(folder / "site.toml")]
        self._command += ["--config", str(folder / "centre.toml")]

    def start(self) -> None:
        with self.messages.open("a") as output:
            self.process = subprocess.Popen(self._command, stdout=output, stderr=output)

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def ask(self, path: str, body: bytes | None = None) -> tuple[int, Any]:
        """Status 0 is no answer."""
        link = http.client.HTTPConnection("127.0.0.1", self._port, timeout=PATIENCE_S)
        try:
            link.request(
                "POST" if body else "GET", path, body, {"Authorization": f"Bearer {TOKEN}"}
            )
            reply = link.getresponse()
            return reply.status, json.loads(reply.read())
        except (OSError, http.client.HTTPException):
            return 0, None
        finally:
            link.close()


class Pusher(threading.Thread):
    """Events come about at a steady rate whether the centre is up or not, and wait their turn."""

    def __init__(self, centre: Centre, seed: int) -> None:
        super().__init__(daemon=True)
        self._centre, self._chance = centre, random.Random(seed)
        self._states = [0] * BUSY_LINES + [record for pair in STANDING.values() for record in pair]
        self.began, self.ends = now_us(), 2**62
        self.made = self.resent = self.repeated = 0
        # The time, line and state of every confirmed record.
        self.confirmed = array("q"), array("q"), array("q")
        self.last_confirmed = self.last_current = 0.0
        self.delays: list[float] = []

    def run(self) -> None:
        number, wanted = 0, set(range(len(NAMES)))
        while self._due(self.made) < self.ends:
            began, records = now_us(), []
            while len(records) < LARGEST_BATCH and self._due(self.made) < min(began, self.ends):
                line = self._chance.randrange(BUSY_LINES)
                self._states[line] ^= 1
                records.append((self._due(self.made), line, self._states[line]))
                self.made += 1
            complete = min(began, self._due(self.made) - 1)
            if len(records) < LARGEST_BATCH:
                records += [(complete, line, self._states[line]) for line in sorted(wanted)]
            number += 1
            resend = self._push(number, records, complete)
            for column, values in zip(self.confirmed, zip(*records, strict=True), strict=False):
                column.extend(values)
            wanted = {index for index, name in enumerate(NAMES) if name in resend}
            self.last_confirmed = time.monotonic()
            self.delays.append((now_us() - began) / 1e6)
            if not wanted and now_us() - complete < 1e6:
                self.last_current = self.last_confirmed
            time.sleep(max(0, PERIOD_S - (now_us() - began) / 1e6))

    def _due(self, event: int) -> int:
        return self.began + event * 1_000_000 // RATE

    def _push(self, number: int, records: list[tuple[int, int, int]], complete: int) -> set[str]:
        rows = [
            {"time": text(at), "line": NAMES[line], "state": record} for at, line, record in records
        ]
        batch = {"stream": "soak", "number": number, "complete_until": text(complete)}
        body = json.dumps(batch | {"records": rows}).encode()
        status, answer = self._centre.ask("/api/v1/sources/soak", body)
        self.resent += status != 200
        while status != 200:
            if 400 <= status < 500:
                raise RuntimeError(f"batch {number} is refused: {answer}")
            time.sleep(0.05)
            status, answer = self._centre.ask("/api/v1/sources/soak", body)
        self.repeated += bool(answer["duplicates"])
        return set(answer["resend"])


class Panel:
    def __init__(self) -> None:
        self.port = free_port()
        self.server = ModbusServer("127.0.0.1", self.port, no_block=True)
        self.bank = self.server.data_bank
        self.switched: list[int] = []
        self.bank.on_coils_change = lambda address, *_, **__: self.switched.append(address)
        self.server.start()

    def let_it_run(self) -> None:
        """The watchdog only changes while recording and the rules are running."""
        seen = self.switched.count(WATCHDOG)
        wait_for("the watchdog", lambda: self.switched.count(WATCHDOG) >= seen + 2)

    def switchings(self) -> int:
        return len(self.switched) - self.switched.count(WATCHDOG)


def alarm_state(centre: Centre, panel: Panel) -> tuple[list[bool], list[tuple[Any, ...]] | None]:
    status, alarms = centre.ask("/api/v1/alarms")
    if status not in (200, 404):
        sys.exit(f"/api/v1/alarms answers with status {status}")
    keys = "rule", "severity", "subject", "active", "acknowledged"
    listed = (
        sorted(tuple(alarm[key] for key in keys) for alarm in alarms) if status == 200 else None
    )
    return panel.bank.get_coils(0, 4), listed


def differences(db: Path, pusher: Pusher) -> tuple[int, int]:
    """How many records are lost, and how many are too many. The store is read without PSDK."""
    times, lines, states = (pl.Series(batch, dtype=pl.Int64) for batch in pusher.confirmed)
    sent = pl.DataFrame({"time": times, "name": pl.Series(NAMES).gather(lines), "state": states})
    with duckdb.connect(str(db), read_only=True) as store:
        stored = pl.DataFrame(
            store.sql(
                """SELECT time, name, state::BIGINT - 1 AS state FROM records
                   JOIN lines ON id = line WHERE received IS NOT NULL"""
            )
        )
    both = pl.concat([sent.with_columns(count=1), stored.with_columns(count=-1)])
    balance = both.group_by("time", "name", "state").sum()["count"]
    return int(balance.clip(lower_bound=0).sum()), -int(balance.clip(upper_bound=0).sum())


def soak(centre: Centre, panel: Panel, seconds: float, kills: int, seed: int) -> bool:
    wait_for("the centre", lambda: centre.ask("/healthz")[0] == 200)
    pusher, began = Pusher(centre, seed), time.monotonic()
    pusher.start()
    wait_for("the alarms", lambda: all(panel.bank.get_coils(2, 2)))
    panel.let_it_run()
    panel.bank.set_discrete_inputs(SILENCE, [True])
    wait_for("silence", lambda: not panel.bank.get_coils(3, 1)[0])
    panel.bank.set_discrete_inputs(SILENCE, [False])
    panel.let_it_run()
    expected, switchings, changed = alarm_state(centre, panel), panel.switchings(), 0
    print(f"Relays {expected[0]}; alarms {expected[1]}")

    chance, to_confirm, to_current = random.Random(seed), [], []
    first = time.monotonic() - began
    for moment in sorted(chance.uniform(first, max(first, seconds)) for _ in range(kills)):
        # One that falls due while the last restart is being checked comes soon after that.
        time.sleep(max(chance.random(), began + moment - time.monotonic()))
        centre.kill()
        killed = time.monotonic()
        centre.start()
        # An answer of the old process may still be on its way.
        wait_for("a confirmation", lambda since=killed: pusher.last_confirmed > since + 0.5)
        to_confirm.append(time.monotonic() - killed)
        wait_for("the pusher to catch up", lambda since=killed: pusher.last_current > since + 0.5)
        to_current.append(time.monotonic() - killed)
        panel.let_it_run()
        if (state := alarm_state(centre, panel)) != expected:
            changed += 1
            print(f"After the kill at {killed - began:.1f} s, the alarm state is {state}")
    time.sleep(max(0, began + seconds - time.monotonic()))
    pusher.ends = now_us()
    wait_for("the last confirmation", lambda: not pusher.is_alive())
    lasted = time.monotonic() - began
    changed += alarm_state(centre, panel) != expected
    switchings = panel.switchings() - switchings
    statuses = [(process / "status").read_text() for process in processes(centre.process.pid)]
    peaks = [int(status.split("VmHWM:")[1].split()[0]) // 1024 for status in statuses]
    centre.kill()

    lost, surplus = differences(centre.db, pusher)
    print(f"{pusher.made:,} events in {lasted:.1f} s: {pusher.made / lasted:,.0f} a second")
    print(f"{len(pusher.confirmed[0]):,} records confirmed, {lost} lost, {surplus} doubled")
    print(f"{pusher.resent} batches sent again, of which {pusher.repeated} had been stored")
    print(f"A batch is confirmed in {statistics.median(pusher.delays) * 1000:.0f} ms (median)")
    for what, took in (("the next confirmation", to_confirm), ("being current", to_current)):
        if took:
            print(f"From a kill to {what}: {statistics.median(took):.1f} s, worst {max(took):.1f}")
    print(f"{kills} kills: the alarm state differed {changed} times; {switchings} relays switched")
    print(f"The last centre and its worker peaked at {peaks} MiB")
    kept_up = pusher.made >= (pusher.ends - pusher.began) * RATE // 1_000_000
    return kept_up and not (lost or surplus or changed or switchings)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--kills", type=int, help="by default, one for every 30 s")
    parser.add_argument("--seed", type=int, default=1)
    given = parser.parse_args()
    kills = round(given.seconds / 30) if given.kills is None else given.kills
    with tempfile.TemporaryDirectory(prefix="psdk-soak-") as folder:
        panel, passed = Panel(), False
        centre = Centre(Path(folder), panel.port)
        centre.start()
        try:
            passed = soak(centre, panel, given.seconds, kills, given.seed)
        finally:
            centre.kill()
            panel.server.stop()
            if not passed:
                print(centre.messages.read_text()[-5000:], file=sys.stderr)
    sys.exit(0 if passed else 1)


if __name__ == "__main__":
    main()
