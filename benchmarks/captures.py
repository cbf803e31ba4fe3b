"""Imports a simulated capture, and has tshark print the same one: python benchmarks/captures.py"""

import argparse
import os
import random
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import duckdb

from psdk.sim.capture import Call, Tap

START = 1_772_434_800_000_000
FIELDS = ("frame.time_epoch", "ip.src", "tcp.srcport", "x25.type", "x25.m", "data.data")


def write_capture(path: Path, packets: int) -> tuple[int, int]:
    """Write four calls, with one message in 20 in three packets. Count frames and messages."""
    rng, tap, messages = random.Random(1), Tap(), 0
    calls = [Call(tap, START, (f"192.0.2.{n}:40001", "192.0.2.9:1998")) for n in range(1, 5)]
    while tap.frames < packets:
        message = b"\xe0" + rng.randbytes(299 if rng.random() < 0.05 else 7)
        messages += 1
        rng.choice(calls).send(START + messages * 10_000, rng.randrange(2), message)
    path.write_bytes(tap.take())
    return tap.frames, messages


def measure(command: list[object], output: Path) -> tuple[float, float, float]:
    """Run a command. Return its wall seconds, its processor seconds and its peak MiB."""
    began = time.perf_counter()
    with output.open("wb") as file:
        process = subprocess.Popen(list(map(str, command)), stdout=file, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
    process.returncode = status
    if status:
        sys.exit(f"{command} failed")
    return time.perf_counter() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--packets", type=int, default=1_000_000)
    parser.add_argument("--runs", type=int, default=3)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        capture, db, output = (Path(name, file) for file in ("a.pcap", "a.duckdb", "output"))
        # A child starts with its parent's peak memory, so this process must stay small.
        with ProcessPoolExecutor(1) as pool:
            packets, messages = pool.submit(write_capture, capture, options.packets).result()
        fields = [word for field in FIELDS for word in ("-e", field)]
        commands: dict[str, list[object]] = {
            "psdk ingest": [sys.executable, "-m", "psdk", "ingest", capture, "--db", db],
            "tshark": ["tshark", "-n", "-r", capture, "-T", "fields", *fields],
        }
        runs: dict[str, list[tuple[float, float, float]]] = {label: [] for label in commands}
        for _ in range(options.runs):
            db.unlink(missing_ok=True)
            for label, command in commands.items():
                runs[label].append(measure(command, output))

        with output.open() as lines:
            rows = (line.rstrip("\n").split("\t") for line in lines)
            theirs = [row[5] for row in rows if row[3:5] == ["0x00", "0"]]
        with duckdb.connect(db, read_only=True) as store:
            query = "SELECT lower(hex(payload)) FROM telegrams WHERE kind = 'data' ORDER BY time"
            ours = [payload for (payload,) in store.sql(query).fetchall()]
        if ours != theirs or len(ours) != messages:
            sys.exit("the two do not find the same messages")
        sizes = [f"{path.stat().st_size / 2**20:.0f} MiB" for path in (capture, db)]
        print(f"{packets:,} packets, {messages:,} messages, {sizes[0]}; store {sizes[1]}")
        peer = [statistics.median(column) for column in zip(*runs["tshark"], strict=True)]
        for label, results in runs.items():
            wall, processor, memory = zip(*results, strict=True)
            print(
                f"{label}: {statistics.median(wall):.1f} s ({min(wall):.1f} to {max(wall):.1f}), "
                f"{statistics.median(wall) / peer[0]:.2f} of tshark's; "
                f"processor {statistics.median(processor):.1f} s, "
                f"{statistics.median(processor) / peer[1]:.2f} of tshark's; "
                f"peak {max(memory):.0f} MiB"
            )


if __name__ == "__main__":
    main()
