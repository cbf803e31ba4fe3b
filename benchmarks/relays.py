"""How soon a relay follows a rule's delay, and what an idle centre costs.

A real centre with default settings polls a 2,000-line site every 50 ms. The rack and the panel are
pyModbusTCP servers in this process. Usage: python benchmarks/relays.py [PULLS]
"""

import os
import random
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path

import polars as pl
from pyModbusTCP.server import ModbusServer

PSDK = [sys.executable, "-m", "psdk"]
SECTIONS, DELAY_S, IDLE_S, IMPORTED = 1000, 0.5, 60, 10_000_000
LAMP = 2


def device() -> tuple[ModbusServer, int]:
    server = ModbusServer("127.0.0.1", 1, no_block=True)
    server.port = 0
    server.start()
    return server, server._service.server_address[1]


def write_files(folder: Path, rack_port: int, panel_port: int) -> None:
    site = '[site]\nid = "wide"\n' + "".join(
        f'[[element]]\nid = "T{n}"\nkind = "section"\n'
        f'inputs.clear = {{ antivalent = ["T{n}.a", "T{n}.b"] }}\n'
        for n in range(SECTIONS)
    )
    inputs = ", ".join(f'{n} = "T{n // 2}.{"ab"[n % 2]}"' for n in range(2 * SECTIONS))
    device = 'kind = "modbus"\nhost = "127.0.0.1"\nport = '
    (folder / "site.toml").write_text(site)
    (folder / "centre.toml").write_text(
        f'[[source]]\nid = "rack"\n{device}{rack_port}\ndiscrete_inputs = {{ {inputs} }}\n'
        f"[panel]\n{device}{panel_port}\nbuttons = {{ silence = 0 }}\n"
        f"relays = {{ malfunction_lamp = {LAMP}, malfunction_horn = 3, watchdog = 7 }}\n"
    )
    row = pl.int_range(IMPORTED)
    pl.select(
        time=(1_750_000_000_000 + row * 20).cast(pl.Datetime("ms")),
        line=pl.format("old{}", row % 6000),
        state=pl.when(row // 6000 % 2 == 0).then(pl.lit("ACTIVE")).otherwise(pl.lit("PASSIVE")),
    ).write_csv(folder / "old.csv")


def usage(pid: int) -> tuple[float, float]:
    """Its CPU seconds, and the MiB that it has in memory."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    seconds = (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
    return seconds, int(fields[21]) * os.sysconf("SC_PAGE_SIZE") / 2**20


def report(title: str, delays: list[float]) -> None:
    ms = pl.Series(delays) * 1000
    figures = (ms.median(), ms.quantile(0.99, "higher"), ms.max())
    print(
        f"{title}, {len(ms)} pulls: "
        + "median {:.0f} ms, p99 {:.0f} ms, most {:.0f} ms".format(*figures)
    )


def main(folder: Path, pulls: int) -> None:
    (rack, rack_port), (panel, panel_port) = device(), device()
    rack.data_bank.set_discrete_inputs(0, [True, False] * SECTIONS)
    switched = {True: threading.Event(), False: threading.Event()}
    panel.data_bank.on_coils_change = lambda at, _, on, info: at == LAMP and switched[on].set()
    write_files(folder, rack_port, panel_port)
    dice = random.Random(1)

    def pull() -> float:
        address = 2 * dice.randrange(SECTIONS)
        time.sleep(dice.uniform(0, 0.3))
        for each in switched.values():
            each.clear()
        rack.data_bank.set_discrete_inputs(address, [False])
        pulled = time.monotonic()
        assert switched[True].wait(60), "the lamp never came on"
        late = time.monotonic() - pulled - DELAY_S
        rack.data_bank.set_discrete_inputs(address, [True])
        assert switched[False].wait(60), "the lamp never went out"
        return late

    def pulls_while(going: Callable[[list[float]], bool]) -> list[float]:
        delays: list[float] = []
        while going(delays):
            delays.append(pull())
        return delays

    files = ("--site", "site.toml", "--config", "centre.toml")
    command = [*PSDK, "serve", "--db", "store.duckdb", *files, "--port", "0"]
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) as centre:
        try:
            time.sleep(15)
            before, _ = usage(centre.pid)
            time.sleep(IDLE_S)
            after, mib = usage(centre.pid)
            print(f"Idle: {100 * (after - before) / IDLE_S:.1f} % of a core, {mib:.0f} MiB")
            report("Otherwise idle", pulls_while(lambda delays: len(delays) < pulls))

            command = [*PSDK, "ingest", "old.csv", "--db", "store.duckdb"]
            quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            with subprocess.Popen(command, cwd=folder, **quiet) as ingest:
                during = pulls_while(lambda _: ingest.poll() is None)
            assert ingest.returncode == 0
            report(f"While {IMPORTED:,} records are imported", during)
            # Snapshots and the rules now go over all of them.
            report("While they are analysed", pulls_while(lambda delays: len(delays) < pulls // 3))
        finally:
            centre.terminate()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), int(sys.argv[1]) if sys.argv[1:] else 100)
