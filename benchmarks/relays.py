"""How soon a relay follows a rule's delay, and what an idle centre costs.

A real centre with default settings polls a 2,000-line site every 50 ms.
Usage: python -m benchmarks.relays [PULLS]
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import polars as pl

from benchmarks.rig import PSDK, SETTLE_S, Rig, report

SECTIONS, IDLE_S, IMPORTED = 1000, 60, 10_000_000
PULLS_AFTER = 7


def write_files(site: Path, old_log: Path) -> None:
    sections = (
        f'[[element]]\nid = "T{n}"\nkind = "section"\n'
        f'inputs.clear = {{ antivalent = ["T{n}.a", "T{n}.b"] }}\n'
        for n in range(SECTIONS)
    )
    site.write_text('[site]\nid = "wide"\n' + "".join(sections))
    row = pl.int_range(IMPORTED)
    pl.select(
        time=(1_750_000_000_000 + row * 20).cast(pl.Datetime("ms")),
        line=pl.format("old{}", row % 6000),
        state=pl.when(row // 6000 % 2 == 0).then(pl.lit("ACTIVE")).otherwise(pl.lit("PASSIVE")),
    ).write_csv(old_log)


def main(folder: Path, pulls: int) -> None:
    site, old_log = folder / "site.toml", folder / "old.csv"
    write_files(site, old_log)
    lines = {f"T{n}.{end}": end == "a" for n in range(SECTIONS) for end in "ab"}
    rig = Rig(lines, [name for name, active in lines.items() if active])
    with rig.serving(folder / "idle.duckdb", site):
        time.sleep(SETTLE_S)
        before, _ = rig.usage()
        time.sleep(IDLE_S)
        after, mib = rig.usage()
        print(f"Idle: {100 * (after - before) / IDLE_S:.1f} % of a core, {mib:.0f} MiB")
        idle_ms = report("Otherwise idle", [rig.pull() for _ in range(pulls)])

    # One import is over too soon for a 99th percentile, so it is repeated in new centres.
    importing: list[float] = []
    analysing: list[float] = []
    while len(importing) < pulls:
        db = folder / "store.duckdb"
        with rig.serving(db, site):
            time.sleep(SETTLE_S)
            quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            with subprocess.Popen([*PSDK, "ingest", old_log, "--db", db], **quiet) as ingest:
                while ingest.poll() is None:
                    importing.append(rig.pull())
            assert ingest.returncode == 0
            # Snapshots and the rules now go over all of them.
            analysing += [rig.pull() for _ in range(PULLS_AFTER)]
        db.unlink()
    busy_ms = report(f"While {IMPORTED:,} records are imported", importing)
    after_ms = report("While they are analysed", analysing)
    print(f"Ratios to the idle centre: {busy_ms / idle_ms:.2f}, {after_ms / idle_ms:.2f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), int(sys.argv[1]) if sys.argv[1:] else 100)
