"""What an archive costs, in bytes and processor time, against a twin store that has none.

One store is a simulated week of szombathely, repeated for a year. The other is three days of
d70-etcs with its capture. Usage: python -m benchmarks.archive [WEEKS]
"""

import random
import shutil
import statistics
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import closing
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from psdk.analysis.questions import GetState, ListEvents, ListFindings
from psdk.analysis.requests import LocalConnection
from psdk.centre import simulating, sites
from psdk.evidence.requests import ArchiveDays, BackUp, ListArchived, Verify
from psdk.fleet import archives
from psdk.importing.imports import ImportRequest
from psdk.records import RECORDS
from psdk.service import access
from psdk.store.live import LiveSource, Recorder
from psdk.store.store import Store
from psdk.times import now, to_text

DAY_US = 86_400_000_000


def simulated(folder: Path, sample: str, days: int, repeats: int) -> Path:
    plan = simulating.Plan(sample, start="2026-03-02T00:00Z", hours=24 * days)
    simulating.write_all(plan, simulating.begin(plan), folder)
    rows = pl.read_csv(folder / "log.csv", try_parse_dates=True)
    with (folder / "log.csv").open("wb") as log:
        for index in range(repeats):
            moved = pl.col("time") + timedelta(days=days * (index + 1 - repeats))
            rows.with_columns(moved).write_csv(log, include_header=not index)
    names = ("log.csv", "capture.pcap", "units.csv")
    files = [str(path) for name in names for path in folder.glob(name)]
    codebook = next(map(str, folder.glob("codebook.toml")), None)
    site = str(sites.sample_path(sample))
    access.ingest(folder / "plain.duckdb", ImportRequest(files, site, codebook=codebook))
    return folder / "plain.duckdb"


def cpu(work: Callable[[], Any]) -> tuple[float, Any]:
    began = time.process_time()
    result = work()
    return time.process_time() - began, result


def compare(title: str, plain: list[Callable[[], Any]], archived: list[Callable[[], Any]]) -> None:
    """Time the work on the twin and on the archived store in turn. Their answers must agree."""
    times = []
    for first, other in zip(plain, archived, strict=True):
        (first_s, expected), (second_s, found) = cpu(first), cpu(other)
        assert found == expected, title
        times.append((first_s, second_s))
    first_s, second_s = map(statistics.median, zip(*times, strict=True))
    print(f"{title}: twin {first_s:.4f} s, archived {second_s:.4f} s, {second_s / first_s:.2f}")


def commit_times(store: Store, going_on: Callable[[], bool]) -> list[float]:
    """Time the commits of a live source that brings a record ten times a second."""
    recorder, took = Recorder(store, [LiveSource("rack", "modbus", ["L"], 10**7)], now()), []
    while going_on():
        began, at = time.perf_counter(), now()
        rows = pl.DataFrame([(at, "L", 0, 1 + len(took) % 2, 0)], RECORDS, orient="row")
        recorder.add({"rack": (rows, at, at)})
        took.append(time.perf_counter() - began)
        time.sleep(0.1)
    recorder.close()
    return took


def beside_recording(db: Path, folder: Path) -> None:
    with closing(Store(Path(shutil.copy(db, folder / "live.duckdb")), write=True)) as store:
        where = str(folder / "second")
        run = threading.Thread(target=LocalConnection(store).archive, args=(where, None, 1))
        run.start()
        during = commit_times(store, run.is_alive)
        left = iter(range(len(during), -1, -1))
        after = commit_times(store, lambda: bool(next(left)))
    for title, took in (("during a run", during), ("with no run", after)):
        median, most = statistics.median(took) * 1000, max(took) * 1000
        print(f"{len(took)} live commits {title}: median {median:.0f} ms, longest {most:.0f} ms")


def measure(folder: Path, sample: str, days: int, repeats: int) -> None:
    db, days = simulated(folder, sample, days, repeats), days * repeats
    print(f"\n{sample}, {days} days; the store takes {db.stat().st_size:,} bytes", flush=True)
    twin = Store(db, write=False)
    store = Store(Path(shutil.copy(db, folder / "archived.duckdb")), write=True)
    connection, archive = LocalConnection(store), folder / "archive"
    print(f"The run: {cpu(lambda: connection.ask(ArchiveDays(str(archive), None, 0)))[0]:.1f} s")
    for table, files, rows, size in (
        connection.ask(ListArchived())
        .group_by("table")
        .agg(pl.len(), pl.sum("rows"), pl.sum("bytes"))
        .rows()
    ):
        print(f"{table}: {files} files, {rows:,} rows, {size:,} bytes, {size / rows:.2f} a row")
    for title, side in (("twin", LocalConnection(twin)), ("archived", connection)):
        size = Path(side.ask(BackUp(str(folder / f"{title}.backup")))[0]).stat().st_size
        print(f"A backup, {title}: {size:,} bytes")

    def both(title: str, ask: Callable[[Store, Any], Any], cases: list[Any]) -> None:
        compare(title, *([partial(ask, side, case) for case in cases] for side in (twin, store)))

    def day_of_line(of: Store, at: int) -> Any:
        period = {"start": to_text(at, of.zone), "end": to_text(at + DAY_US, of.zone)}
        return LocalConnection(of).ask(ListEvents(period, line, False)).rows()

    with twin.reading() as history:
        first, last = history.recorded_from or 0, history.recorded_until or 0
        line = history.catalog.names[0]
    instants = random.Random(1).sample(range(first, last), 31)
    both(
        "State",
        lambda of, at: LocalConnection(of).ask(GetState(to_text(at, of.zone), None)),
        instants,
    )
    both("A line's day", day_of_line, instants)
    both("Verify", lambda of, _: LocalConnection(of).ask(Verify([])), [0])
    compare(
        "Analyse, and fleet analyse",
        [lambda: LocalConnection(twin).ask(ListFindings({})).rows()],
        [lambda: archives.analyse([archive], [], {}, None, None, len).findings.drop("site").rows()],
    )
    twin.close()
    store.close()
    if repeats > 1:
        beside_recording(db, folder)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        measure(Path(name, "lines"), "szombathely", 7, int(sys.argv[1]) if sys.argv[1:] else 52)
        measure(Path(name, "capture"), "d70-etcs", 3, 1)
