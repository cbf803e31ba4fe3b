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

from benchmarks.rig import PSDK, Rig

SECTIONS, IDLE_S, IMPORTED = 1000, 60, 10_000_000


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
    db, site, old_log = (folder / each for each in ("store.duckdb", "site.toml", "old.csv"))
    write_files(site, old_log)
    lines = {f"T{n}.{end}": end == "a" for n in range(SECTIONS) for end in "ab"}
    rig = Rig(lines, [name for name, active in lines.items() if active])
    with rig.serving(db, site):
        time.sleep(10)
        before, _ = rig.usage()
        time.sleep(IDLE_S)
        after, mib = rig.usage()
        print(f"Idle: {100 * (after - before) / IDLE_S:.1f} % of a core, {mib:.0f} MiB")
        rig.pulls("Otherwise idle", lambda done: done < pulls)

        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        with subprocess.Popen([*PSDK, "ingest", old_log, "--db", db], **quiet) as ingest:
            rig.pulls(f"While {IMPORTED:,} records are imported", lambda _: ingest.poll() is None)
        assert ingest.returncode == 0
        # Snapshots and the rules now go over all of them.
        rig.pulls("While they are analysed", lambda done: done < pulls // 3)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), int(sys.argv[1]) if sys.argv[1:] else 100)
