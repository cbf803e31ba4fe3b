"""Kills imports at random moments, and fills their disk: python benchmarks/crashes.py

The full disk is a tmpfs in a mount namespace of its own, which needs Linux and `unshare`.
"""

import argparse
import os
import random
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

import polars as pl

import psdk
from psdk.evidence.requests import Verify
from psdk.importing.imports import ImportRequest
from psdk.service import access
from psdk.service.connection import connect

START = datetime(2026, 3, 2, tzinfo=UTC)
LINES = 500

Row = tuple[datetime, str, str]


class Logs:
    """A synthetic recording in three files that overlap. The first is stored beforehand."""

    def __init__(self, folder: Path, count: int, rng: random.Random) -> None:
        active, at, rows = [False] * LINES, START, []
        for _ in range(count):
            line, at = rng.randrange(LINES), at + timedelta(milliseconds=rng.randint(1, 999))
            active[line] = not active[line]
            rows.append((at, f"L{line}", "ACTIVE" if active[line] else "PASSIVE"))
        tenth = count // 10
        pieces = rows[7 * tenth :], rows[: 4 * tenth], rows[3 * tenth : 8 * tenth]
        self.stored, *self.files = paths = [folder / f"{letter}.csv" for letter in "abc"]
        for path, piece in zip(paths, pieces, strict=True):
            text = (f"{at:%F %T.%f},{line},{state}\n" for at, line, state in piece)
            path.write_text("time,line,state\n" + "".join(text))
        # What a store may hold: by whether it had the first file, before and after the import.
        self.before = {True: _Expected(pieces[0]), False: _Expected([])}
        self.after = {True: _Expected(rows), False: _Expected(rows[: 8 * tenth])}


class _Expected:
    def __init__(self, rows: list[Row]) -> None:
        schema = {"time": pl.Datetime("us", "UTC"), "line": pl.String, "state": pl.String}
        self.records = pl.DataFrame(rows, schema, orient="row")
        ends = [len(rows) // 2, len(rows)] if rows else []
        self.states = {rows[n - 1][0]: {line: state for _, line, state in rows[:n]} for n in ends}

    def is_in(self, db: Path) -> bool:
        with psdk.open(db) as centre:
            found = centre.events().cast(self.records.schema)
            return found.equals(self.records) and all(
                dict(pair for pair in centre.state(at).lines.items() if pair[1] != "UNKNOWN")
                == lines
                for at, lines in self.states.items()
            )


class Trials:
    def __init__(self, folder: Path, logs: Logs) -> None:
        self.logs, self.first = logs, folder / "first.duckdb"
        access.ingest(self.first, ImportRequest([str(logs.stored)]))
        with closing(connect(self.first)) as store:
            batch, digest = store.ask(Verify([]))["head"].split(":")
        self._head = int(batch), digest

    def start(self, folder: Path, scratch: Path, old: bool) -> subprocess.Popen[str]:
        """Start an import: into a copy of the first file's store if `old`, else a new one."""
        for place in (folder, scratch):
            shutil.rmtree(place, ignore_errors=True)
            place.mkdir()
        db = folder / "store.duckdb"
        if old:
            shutil.copy(self.first, db)
        return subprocess.Popen(
            [sys.executable, "-m", "psdk", "ingest", *self.logs.files, "--db", db],
            env=os.environ | {"TMPDIR": str(scratch)},
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
        )

    def judge(self, folder: Path, old: bool) -> str:
        """Say what the import left, and repeat it. Anything wrong ends the benchmark."""
        db, left = folder / "store.duckdb", "no store yet"
        if db.exists():
            self._verify(db, old)
            if self.logs.after[old].is_in(db):
                left = "the whole import"
            elif self.logs.before[old].is_in(db):
                left = "nothing of the import"
            else:
                sys.exit("FAILED: the store holds a part of the import")
        access.ingest(db, ImportRequest([str(file) for file in self.logs.files]))
        self._verify(db, old)
        if not self.logs.after[old].is_in(db):
            sys.exit("FAILED: repeating the import does not give the right records")
        return left

    def _verify(self, db: Path, old: bool) -> None:
        with closing(connect(db)) as store:
            verdict = store.ask(Verify([self._head] * old))
        if not verdict["ok"] or verdict["unsealed"]:
            sys.exit(f"FAILED: {verdict}")


def _until_reading(process: subprocess.Popen[str], scratch: Path) -> float:
    """Wait until the import reads, since a kill while Python starts would show nothing."""
    while process.poll() is None and not any(scratch.iterdir()):
        time.sleep(0.005)
    return time.monotonic()


def kills(trials: Trials, folder: Path, count: int, rng: random.Random) -> Counter[str]:
    store, scratch, outcomes = folder / "store", folder / "scratch", Counter[str]()
    # It starts too long, and follows the imports that ended before their kill.
    takes_s = {True: 60.0, False: 60.0}
    while outcomes.total() < count:
        old = rng.random() < 0.75
        with trials.start(store, scratch, old) as process:
            began = _until_reading(process, scratch)
            try:
                said = process.communicate(timeout=rng.uniform(0, 1.1 * takes_s[old]))[1]
            except subprocess.TimeoutExpired:
                process.kill()
        if process.returncode == 0:
            takes_s[old] = time.monotonic() - began
        elif process.returncode > 0:
            sys.exit(f"FAILED: {said}")
        else:
            outcomes[f"killed, leaving {trials.judge(store, old)}"] += 1
    return outcomes


def full_disks(trials: Trials, folder: Path, count: int) -> Counter[str]:
    """Import onto disks that grow evenly to the size needed. Every fifth is for staging."""
    disk, outcomes = folder / "disk", Counter[str]()
    disk.mkdir()
    with trials.start(folder / "store", folder / "scratch", True) as process:
        process.communicate()
    held = trials.first.stat().st_size
    needed = 1.1 * (folder / "store" / "store.duckdb").stat().st_size
    for number in range(count):
        old, staging = number % 4 > 0, number % 5 == 4
        room = held * (old and not staging) + 8192 + round(needed * number / count)
        subprocess.run(["mount", "-t", "tmpfs", "-o", f"size={room}", "none", disk], check=True)
        try:
            store = (folder if staging else disk) / "store"
            with trials.start(store, (disk if staging else folder) / "scratch", old) as process:
                said = process.communicate()[1]
            if process.returncode and ("Traceback" in said or "No space left" not in said):
                sys.exit(f"FAILED: the message does not say that the disk is full:\n{said}")
            if (store / "store.duckdb").exists():
                # The disk is still full.
                psdk.open(store / "store.duckdb").close()
            subprocess.run(["mount", "-o", "remount,size=1g", disk], check=True)
            left = trials.judge(store, old)
        finally:
            subprocess.run(["umount", "--lazy", disk], check=True)
        if (process.returncode == 0) != (left == "the whole import"):
            sys.exit(f"FAILED: exit code {process.returncode}, but it left {left}:\n{said}")
        outcomes[f"little room, exit code {process.returncode}, leaving {left}"] += 1
    return outcomes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=200_000)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--full-disks", type=int, default=30)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--unshared", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.full_disks and not options.unshared:
        own = ["unshare", "--map-root-user", "--mount", sys.executable, *sys.argv, "--unshared"]
        os.execvp("unshare", own)
    rng = random.Random(options.seed)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        trials = Trials(folder, Logs(folder, options.records, rng))
        outcomes = kills(trials, folder, options.kills, rng)
        if options.full_disks:
            outcomes += full_disks(trials, folder, options.full_disks)
    for outcome, count in sorted(outcomes.items()):
        print(f"{count:4} {outcome}")
    print("Every store opened and verified, and repeating the import gave the right records.")


if __name__ == "__main__":
    main()
