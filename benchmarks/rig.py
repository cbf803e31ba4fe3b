"""A real centre between a rack and a panel, which are pyModbusTCP servers in this process."""

import os
import random
import re
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import polars as pl
from pyModbusTCP.server import ModbusServer

PSDK = [sys.executable, "-m", "psdk"]
DELAY_S, LAMP, FAULT_LAMP = 0.5, 2, 0
# The default rule period, which is a whole number of polls.
PERIOD_S = 0.15
# A centre that has just started is given this long before it is timed.
SETTLE_S = 10


def device() -> tuple[ModbusServer, int]:
    server = ModbusServer("127.0.0.1", 1, no_block=True)
    server.port = 0
    server.start()
    return server, server._service.server_address[1]


class Rig:
    def __init__(self, lines: dict[str, bool], plugs: list[str]) -> None:
        """`plugs` are the lines that are the only ACTIVE one of their element."""
        (self._rack, rack), (self._panel, panel) = device(), device()
        self._rack.data_bank.set_discrete_inputs(0, list(lines.values()))
        self._switched = {
            (lamp, on): threading.Event() for lamp in (LAMP, FAULT_LAMP) for on in (True, False)
        }
        self._panel.data_bank.on_coils_change = self._note
        self._addresses = addresses = {name: address for address, name in enumerate(lines)}
        self._plugs, self._random = plugs, random.Random(1)
        inputs = ", ".join(f'{address} = "{name}"' for name, address in addresses.items())
        modbus = 'kind = "modbus"\nhost = "127.0.0.1"\nport = '
        self._config = (
            f'[[source]]\nid = "rack"\n{modbus}{rack}\ndiscrete_inputs = {{ {inputs} }}\n'
            f"[panel]\n{modbus}{panel}\nbuttons = {{ silence = 0 }}\n"
            f"relays = {{ fault_lamp = {FAULT_LAMP}, malfunction_lamp = {LAMP}, "
            "malfunction_horn = 3, watchdog = 7 }\n"
        )

    def _note(self, address: int, was: bool, on: bool, info: object) -> None:
        if (address, on) in self._switched:
            self._switched[address, on].set()

    @contextmanager
    def serving(self, db: Path, site: Path) -> Iterator[str]:
        """Gives the address of the pages."""
        config, messages = db.with_name("centre.toml"), db.with_name("messages.txt")
        config.write_text(self._config)
        command = [*PSDK, "serve", "--db", db, "--site", site, "--config", config, "--port", "0"]
        with messages.open("w") as output, subprocess.Popen(command, stderr=output) as self._centre:
            try:
                while not (url := re.search(r"http://127\.0\.0\.1:\d+", messages.read_text())):
                    assert self._centre.poll() is None, messages.read_text()
                    time.sleep(0.2)
                yield url[0]
            finally:
                self._centre.terminate()

    def usage(self) -> tuple[float, float]:
        """The CPU seconds of both processes, and their MiB, with shared pages counted once."""
        seconds = mib = 0.0
        for process in processes(self._centre.pid):
            fields = (process / "stat").read_text().rpartition(")")[2].split()
            seconds += (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
            mib += int((process / "smaps_rollup").read_text().split("Pss:")[1].split()[0]) / 1024
        return seconds, mib

    def pull(self, lamp: int = LAMP, plugs: Sequence[str] = ()) -> float:
        """Pulls a plug, and gives how long after the rule's delay the lamp came on."""
        address = self._addresses[self._random.choice(plugs or self._plugs)]
        time.sleep(self._random.uniform(0, PERIOD_S))
        lit, dark = self._switched[lamp, True], self._switched[lamp, False]
        lit.clear()
        dark.clear()
        self._rack.data_bank.set_discrete_inputs(address, [False])
        pulled = time.monotonic()
        assert lit.wait(60), "the lamp never came on"
        late = time.monotonic() - pulled - DELAY_S
        self._rack.data_bank.set_discrete_inputs(address, [True])
        assert dark.wait(60), "the lamp never went out"
        return late


def processes(centre: int) -> list[Path]:
    """The folders in /proc of a centre's main process and of its worker."""
    main = Path(f"/proc/{centre}")
    children = (pid for path in main.glob("task/*/children") for pid in path.read_text().split())
    return [main, *(Path("/proc", pid) for pid in children)]


def report(title: str, seconds: list[float], quantile: float = 0.5) -> float:
    """Gives a quantile, in milliseconds."""
    ms = pl.Series(seconds) * 1000
    median, p95, p99, worst = (ms.quantile(share, "higher") for share in (0.5, 0.95, 0.99, 1))
    print(
        f"{title}, {len(ms)} times: median {median:.0f} ms, p95 {p95:.0f} ms, p99 {p99:.0f} ms, "
        f"worst {worst:.0f} ms"
    )
    return ms.quantile(quantile, "higher") or 0
