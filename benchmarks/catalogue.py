"""The whole catalogue over a long history, against one DuckDB window over the same records.

The history is a simulated week of szombathely, repeated. Each job runs in a process of its own.
Usage: python benchmarks/catalogue.py [EVENTS] [FOLDER]. A FOLDER keeps the stores for the next run.
"""

import json
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from datetime import timedelta
from pathlib import Path

import duckdb
import polars as pl

import psdk
from psdk.analysis.rule_runs import ScheduledRun
from psdk.centre import sites
from psdk.rules.language.pack import built_in
from psdk.store.store import Store

PSDK = [sys.executable, "-m", "psdk"]
SITE = "szombathely"
RUNS = 3
TICKS, TICK_US = 400, 250_000
LEAD = """SELECT max(following - time), count(*) FROM (
    SELECT time, lead(time) OVER (PARTITION BY line ORDER BY time) AS following FROM records)"""


def make_store(folder: Path, events: int) -> Path:
    db, week = folder / f"{events}.duckdb", folder / "week"
    if db.exists():
        return db
    quietly = {"check": True, "capture_output": True}
    if not week.exists():
        subprocess.run([*PSDK, "simulate", SITE, "--out", week, "--hours", "168"], **quietly)
    rows = pl.read_csv(week / "log.csv", try_parse_dates=True)
    with (folder / "log.csv").open("wb") as log:
        for index in range(-(-events // rows.height)):
            # Into the past, because rows from the future are refused.
            moved = rows.with_columns(pl.col("time") + timedelta(weeks=index - 2000))
            moved.head(events - index * rows.height).write_csv(log, include_header=not index)
    site = sites.sample_path(SITE)
    subprocess.run([*PSDK, "ingest", folder / "log.csv", "--db", db, "--site", site], **quietly)
    (folder / "log.csv").unlink()
    return db


def lead(db: Path) -> dict[str, float]:
    with duckdb.connect(db, read_only=True) as connection:
        connection.execute("SET enable_progress_bar = false")
        began = time.perf_counter()
        [(_, records)] = connection.execute(LEAD).fetchall()
        return {"seconds": time.perf_counter() - began, "rows": records}


def analyse(db: Path) -> dict[str, float]:
    with psdk.open(db) as centre:
        began = time.perf_counter()
        findings = centre.findings()
        return {"seconds": time.perf_counter() - began, "rows": findings.height}


def scheduled(db: Path) -> dict[str, float]:
    """The mean of the runs that a centre makes over the same 100 s of the last week."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, db.name)
        copy.write_bytes(db.read_bytes())
        store = Store(copy, write=True)
        with store.reading() as history:
            day = 86_400_000_000
            first, last = history.recorded_from or 0, history.recorded_until or 0
        start = first + (last - first - day) // (7 * day) * 7 * day + day // 3
        run = ScheduledRun(store, built_in(), "all")
        list(run.catch_up(start))
        began = time.perf_counter()
        for tick in range(1, TICKS + 1):
            list(run.catch_up(start + tick * TICK_US))
        seconds = (time.perf_counter() - began) / TICKS
        store.close()
    return {"seconds": seconds, "rows": TICKS}


JOBS = {job.__name__: job for job in (lead, analyse, scheduled)}


def measured(job: str, db: Path, runs: int = RUNS) -> tuple[float, float, int]:
    """The median seconds, the peak MiB, and the rows of the answer."""
    results = [
        json.loads(subprocess.check_output([sys.executable, __file__, "--job", job, db]))
        for _ in range(runs)
    ]
    seconds = statistics.median(result["seconds"] for result in results)
    return seconds, max(result["mib"] for result in results), results[0]["rows"]


def main(events: int, folder: Path) -> None:
    long, short = make_store(folder, events), make_store(folder, events // 10)
    peer, _, records = measured("lead", long)
    ours, mib, findings = measured("analyse", long)
    print(f"lead() over {records:,} records: {peer:.2f} s")
    print(f"{len(built_in().rules)} rules: {ours:.2f} s, {mib:.0f} MiB, {findings:,} findings")
    print(f"Ratio: {ours / peer:.1f}")
    early, late = (measured("scheduled", db, 1)[0] for db in (short, long))
    print(
        f"A scheduled run: {1000 * early:.1f} ms, and {1000 * late:.1f} ms at 10 times the history"
    )
    print(f"Ratio: {late / early:.2f}")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--job"]:
        result = JOBS[sys.argv[2]](Path(sys.argv[3]))
        mib = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(json.dumps(result | {"mib": mib}))
    else:
        with tempfile.TemporaryDirectory() as scratch:
            kept = Path(sys.argv[2] if sys.argv[2:] else scratch)
            kept.mkdir(exist_ok=True)
            main(int(sys.argv[1]) if sys.argv[1:] else 10_000_000, kept)
