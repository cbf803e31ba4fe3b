"""How much of each sample station is learned from its log, and what learning costs.

Run it as `python -m benchmarks.learning`. docs/reference/benchmarks.md has the method.
"""

import subprocess
import sys
import tempfile
import time
from datetime import timedelta
from pathlib import Path

import polars as pl

import psdk
from psdk.centre.new_site import draft_site
from psdk.centre.sites import SAMPLES, sample_path
from psdk.model.site.description import Site

DAYS = 7
# The relay station's week is repeated so often: about a quarter of a million events, and a million.
REPEATS = (3, 13)


def timed(*arguments: object) -> float:
    began = time.perf_counter()
    command = [sys.executable, "-m", "psdk", *map(str, arguments)]
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - began


def simulated(name: str, days: int, work: Path) -> Path:
    timed("simulate", name, "--out", work / f"{name}-{days}", "--hours", 24 * days)
    return work / f"{name}-{days}" / "log.csv"


def joints(site: Site) -> set[object]:
    around = site.neighbourhood.neighbours
    return {frozenset((section, other)) for section in around for other in around[section]}


def places(site: Site) -> set[object]:
    past = site.neighbourhood.past
    return {(signal, entry.section) for signal in past for entry in past[signal]}


def routes(site: Site) -> set[object]:
    signals = {element.id for element in site.element}
    known = site.table.routes.values()
    return {(route.start, *route.sections) for route in known if route.start in signals}


def score(name: str, work: Path) -> str:
    log, db = simulated(name, DAYS, work), work / f"{name}.duckdb"
    true, learned = Site.load(sample_path(name)), Site.parse(draft_site(log).text, name)
    cells = []
    for facts in (joints, places, routes):
        right, wrong = facts(learned) & facts(true), facts(learned) - facts(true)
        cells.append(f"{len(right)} of {len(facts(true))}, {len(wrong)} other")
    timed("ingest", log, "--db", db)
    with psdk.open(db) as centre:
        findings = centre.findings().to_dicts()
    alarms = [row for row in findings if row["severity"] != "note" and not row["caused_by"]]
    return f"| `{name}` | {' | '.join(cells)} | {len(alarms)} | {len(findings)} |"


def cost(week: Path, weeks: int, work: Path) -> str:
    log, site, rows = work / f"{weeks}.csv", work / f"{weeks}.toml", pl.read_csv(week)
    day = pl.col("Date").str.to_date()
    later = (rows.with_columns(day + timedelta(DAYS * turn)) for turn in range(weeks))
    pl.concat(later).write_csv(log)
    learning_s = timed("init", log, "--out", site)
    import_s = timed("ingest", log, "--site", site, "--db", work / f"{weeks}.duckdb")
    events = weeks * rows.height
    return f"| {events:,} | {learning_s:.1f} s | {import_s:.1f} s | {learning_s / import_s:.1f} |"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        print("| Site | Joints | Signals' places | Routes | Alarms | Findings |")
        for sample in SAMPLES:
            print(score(sample, Path(folder)), flush=True)
        print("| Events | psdk init | psdk ingest | Ratio |")
        one_week = simulated("relay-station", DAYS, Path(folder))
        for repeats in REPEATS:
            print(cost(one_week, repeats, Path(folder)), flush=True)
