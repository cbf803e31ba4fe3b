"""How soon a relay follows a rule's delay: in an idle centre, and during each kind of heavy work.

A real centre with default settings polls a 2,000-line site every 50 ms. Half of its sections light
the fault lamp and half the malfunction lamp, so that two plugs can be out at once.
Usage: python -m benchmarks.relays [PULLS [RECORDS]]
"""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import polars as pl

from benchmarks.rig import FAULT_LAMP, LAMP, PSDK, SETTLE_S, Rig, report

SECTIONS, IDLE_S = 1000, 20
TARGET_MS, TARGET_RATIO = 150, 1.25
PLUGS = {
    FAULT_LAMP: [f"T{number}" for number in range(0, SECTIONS, 2)],
    LAMP: [f"T{number}" for number in range(1, SECTIONS, 2)],
}
# No stored run has this rule, so each analysis goes over all records.
OWN_RULE = """[[rule]]
id = "own-plug-removed"
severity = "note"
about = "The plug is out"
message = "The plug of {subject} is out"
advice = "Put it back."
held = [{ condition = "element-passive", for = "validity_timeout_ms" }]
"""


def write_files(folder: Path, records: int) -> None:
    """A third of the log's lines are the site's, and the rest are new to the store."""
    sections = (
        f'[[element]]\nid = "T{n}"\nkind = "section"\n'
        f'inputs.clear = {{ antivalent = ["T{n}.a", "T{n}.b"] }}\n'
        for n in range(SECTIONS)
    )
    subjects = json.dumps(PLUGS[FAULT_LAMP])
    tuning = f'[[rule]]\nid = "plug-removed"\nseverity = "fault"\nsubjects = {subjects}\n'
    (folder / "site.toml").write_text('[site]\nid = "wide"\n' + "".join(sections) + tuning)
    (folder / "rules").mkdir()
    (folder / "rules" / "own.toml").write_text(OWN_RULE)
    pair, contact = pl.int_range(records) // 2, pl.int_range(records) % 2
    is_active = (pair // (3 * SECTIONS) + contact) % 2 == 0
    pl.select(
        time=(1_750_000_000_000 + pair * 40).cast(pl.Datetime("ms")),
        line=pl.format("T{}.{}", pair % (3 * SECTIONS), contact.replace_strict({0: "a", 1: "b"})),
        state=pl.when(is_active).then(pl.lit("ACTIVE")).otherwise(pl.lit("PASSIVE")),
    ).write_csv(folder / "old.csv")


def pull_while(rig: Rig, go_on: Callable[[int], bool]) -> list[float]:
    """Pulls plugs for both lamps, while `go_on` holds for the number of pulls so far."""
    late: list[float] = []

    def pull(lamp: int) -> None:
        plugs = [f"{section}.a" for section in PLUGS[lamp]]
        while go_on(len(late)):
            late.append(rig.pull(lamp, plugs))

    with ThreadPoolExecutor() as threads:
        list(threads.map(pull, PLUGS))
    return late


def pull_during(rig: Rig, *arguments: str | Path) -> list[float]:
    began = time.monotonic()
    with tempfile.TemporaryFile("w+") as said:
        with subprocess.Popen(
            [*PSDK, *arguments], stdout=subprocess.DEVNULL, stderr=said
        ) as command:
            late = pull_while(rig, lambda _: command.poll() is None)
        said.seek(0)
        assert command.returncode == 0, said.read()
    print(f"psdk {arguments[0]} took {time.monotonic() - began:.1f} s", file=sys.stderr)
    return late


def main(folder: Path, pulls: int = 200, records: int = 10_000_000) -> None:
    write_files(folder, records)
    lines = {f"T{n}.{end}": end == "a" for n in range(SECTIONS) for end in "ab"}
    rig, db, backup = Rig(lines, []), folder / "store.duckdb", folder / "backup.duckdb"
    with rig.serving(db, folder / "site.toml"):
        time.sleep(SETTLE_S)
        before, _ = rig.usage()
        time.sleep(IDLE_S)
        after, mib = rig.usage()
        print(f"Idle: {100 * (after - before) / IDLE_S:.1f} % of a core, {mib:.0f} MiB")
        idle = pull_while(rig, lambda count: count < pulls)

    importing: list[float] = []
    analysing: list[float] = []
    backing_up: list[float] = []
    # One import is over too soon for a 99th percentile, so it is repeated in new centres.
    while len(importing) < pulls:
        db.unlink()
        with rig.serving(db, folder / "site.toml"):
            rig.pull(LAMP, ["T1.a"])
            importing += pull_during(rig, "ingest", folder / "old.csv", "--db", db)
            while len(importing) >= pulls > len(analysing):
                analysing += pull_during(rig, "analyse", "--db", db, "--rules", folder / "rules")
            while len(importing) >= pulls > len(backing_up):
                backup.unlink(missing_ok=True)
                backing_up += pull_during(rig, "backup", "--out", backup, "--db", db)

    idle_ms = report("Otherwise idle", idle, 0.99)
    print(f"  The target for p99 is {TARGET_MS} ms")
    for title, late in (
        (f"While {records:,} records are imported", importing),
        ("While they are analysed", analysing),
        ("While they are backed up", backing_up),
    ):
        ratio = report(title, late, 0.99) / idle_ms
        print(f"  Its p99 is {ratio:.2f} times the idle one; the target is {TARGET_RATIO}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), *map(int, sys.argv[1:]))
