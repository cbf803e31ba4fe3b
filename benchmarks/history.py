"""Imports and questions a long history, beside other stores: python -m benchmarks.history

ClickHouse takes part if the extra `bench` is installed.
It prints the table of docs/reference/benchmarks.md,
and fails if any two answers differ.
"""

import argparse
import compileall
import random
import shutil
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from datetime import timedelta
from functools import partial
from importlib.util import find_spec
from multiprocessing import get_context
from pathlib import Path
from statistics import median
from typing import NamedTuple

from benchmarks import history_data as data
from benchmarks import history_peers as peers
from benchmarks.captures import measure

PSDK = [sys.executable, "-m", "psdk"]
FILES = 20
# Each round asks about new instants. The peers that scan all history get only the first few.
ROUNDS, CASES, SCANNED = 5, 40, 3


class Took(NamedTuple):
    wall: float
    processor: float
    mib: float = 0

    def __str__(self) -> str:
        unit, scale = ("ms", 1000) if self.wall < 1 else ("s", 1)
        return f"{self.wall * scale:.3g} {unit} ({self.processor * scale:.3g})"

    def over(self, other: "Took") -> str:
        return f"{self.wall / other.wall:.2f} ({self.processor / other.processor:.2f})"


def typical(runs: list[tuple[float, ...]]) -> Took:
    wall, processor, *memory = zip(*runs, strict=True)
    return Took(median(wall), median(processor), *map(max, memory))


def own_process() -> ProcessPoolExecutor:
    """A pool of one process. A child starts with its parent's peak memory, so we stay small."""
    return ProcessPoolExecutor(1, get_context("spawn"))


def say(words: str) -> None:
    print(words, file=sys.stderr, flush=True)


class Run:
    def __init__(self, folder: Path, events: int, runs: int) -> None:
        self.folder, self.events, self.runs = folder, events, runs
        self.peers = ["DuckDB", *["ClickHouse"] * bool(find_spec("chdb"))]
        self.rng = random.Random(1)

    def command(self, *words: object) -> tuple[float, float, float]:
        return measure(list(words), self.folder / "output")

    def logs(self, events: int, files: int = 1) -> list[Path]:
        with own_process() as process:
            return process.submit(data.write, self.folder, events, files).result()

    def load(self, kind: str, name: str, log: Path) -> tuple[float, float, float]:
        store = self.folder / name
        shutil.rmtree(store) if store.is_dir() else store.unlink(missing_ok=True)
        if kind == "PSDK":
            return self.command(*PSDK, "ingest", log, "--db", store)
        return self.command(sys.executable, "-m", "benchmarks.history_peers", kind, store, log)

    def in_turns(self, jobs: dict[str, Callable[[], tuple]], runs: int) -> dict[str, Took]:
        results = defaultdict(list)
        for _ in range(runs):
            for name, job in jobs.items():
                results[name].append(job())
        return {name: typical(took) for name, took in results.items()}

    def imports(self) -> dict[str, Took]:
        say("Importing")
        [log] = self.logs(self.events)
        jobs = {peer: partial(self.load, peer, peer, log) for peer in ["PSDK", *self.peers]}
        took = self.in_turns(jobs, self.runs)
        self.load("SQLite", "SQLite", log)
        log.unlink()
        [log] = self.logs(self.events // 10)
        self.load("PSDK", "tenth", log)
        log.unlink()
        say(f"Importing {FILES} files in random order")
        logs = self.logs(self.events, FILES)
        for log in self.rng.sample(logs, FILES):
            self.command(*PSDK, "ingest", log, "--db", self.folder / "shuffled")
            log.unlink()
        return took

    def analysis(self) -> dict[str, Took]:
        say("Analysing")
        site, store = self.folder / "site.toml", self.folder / "wired"
        site.write_text(data.site())
        shutil.copy(self.folder / "PSDK", store)
        return {
            "site": Took(*self.command(*PSDK, "ingest", "--site", site, "--db", store)),
            "analyse": Took(*self.command(*PSDK, "analyse", "--db", store, "--format", "json")),
        }

    def questions(self) -> dict[tuple[str, str], Took]:
        """Time the questions, by the store and the question."""
        say("Asking")
        kinds = dict.fromkeys(("PSDK", "shuffled", "tenth", "wired"), "PSDK")
        kinds |= {peer: peer for peer in ("SQLite", *self.peers)}
        times, answers = defaultdict(list), {}
        with ExitStack() as stack:
            processes = {name: stack.enter_context(own_process()) for name in kinds}
            # The first round warms up.
            for number in range(ROUNDS + 1):
                drawn = [(self.rng.choice(data.NAMES), self.rng.random()) for _ in range(CASES)]
                for question, (name, kind) in (
                    (question, store) for question in ("state", "day") for store in kinds.items()
                ):
                    cases = self._cases(name, question, drawn)
                    asked = (kind, str(self.folder / name), question, cases)
                    results = processes[name].submit(peers.ask, *asked).result()
                    for case, (*took, digest) in zip(cases, results, strict=True):
                        if answers.setdefault(case, digest) != digest:
                            sys.exit(f"{name} gives another answer to {question} {case}")
                        times[name, question] += [took] * bool(number)
        return {key: typical(took) for key, took in times.items()}

    def _cases(self, name: str, question: str, drawn: list[tuple[str, float]]) -> list[tuple]:
        span = data.span(self.events // (10 if name == "tenth" else 1)) - timedelta(days=1)
        start, ms = data.START.replace(tzinfo=None), timedelta(milliseconds=1)
        cases = [(line, start + span * share // ms * ms) for line, share in drawn]
        if question == "day":
            return cases
        if name in self.peers:
            # A scan takes the longer the later its instant is, so these are spread evenly.
            cases.sort(key=lambda case: case[1])
            cases = cases[CASES // SCANNED // 2 :: CASES // SCANNED]
        return [(at,) for _, at in cases]

    def starts(self) -> dict[str, Took]:
        say("Starting")
        at = data.START + data.span(self.events) / 2
        commands = {
            "import": (sys.executable, "-c", "import duckdb, polars"),
            "help": (*PSDK, "--help"),
            "state": (*PSDK, "state", "--db", self.folder / "PSDK", "--at", at.isoformat()),
        }
        return self.in_turns(
            {name: partial(self.command, *words) for name, words in commands.items()}, 11
        )

    def size(self, name: str) -> str:
        store = self.folder / name
        files = {
            path.stat().st_ino: path.stat().st_size
            for path in [store, *store.rglob("*")]
            if path.is_file()
        }
        return f"{sum(files.values()) / self.events:.1f}"


def table(run: Run) -> list[tuple[str, ...]]:
    loads = run.imports()
    sizes = ", ".join(f"{peer} {run.size(peer)}" for peer in (*run.peers, "SQLite"))
    wired, asked, starts = run.analysis(), run.questions(), run.starts()
    rows = []

    def compare(work: str, ours: Took, peer: str, theirs: Took, target: str = "") -> None:
        rows.append((work, str(ours), f"{peer}: {theirs}", ours.over(theirs), target))

    for peer in run.peers:
        compare("`psdk ingest`", loads["PSDK"], peer, loads[peer], "2" * (peer == "DuckDB"))
    for question, work in (("state", "All lines at an instant"), ("day", "One line for a day")):
        targets = {"SQLite": "0.33", "ClickHouse": "0.05"} if question == "state" else {}
        ours, tenth = asked["PSDK", question], asked["tenth", question]
        for peer in ("SQLite", *run.peers):
            compare(work, ours, peer, asked[peer, question], targets.get(peer, ""))
        compare(work, ours, "A tenth of the history", tenth, "1.5")
        shuffled = asked["shuffled", question]
        compare("The same, imported in random order", shuffled, "That tenth", tenth, "1.5")
    work = f"All lines and {data.LINES:,} elements at an instant"
    compare(work, asked["wired", "state"], "SQLite, lines only", asked["SQLite", "state"])
    peer = "Importing duckdb and polars"
    compare("`psdk --help`", starts["help"], peer, starts["import"], "0.5")
    compare("`psdk state`", starts["state"], peer, starts["import"], "2")
    ours = f"{run.size('PSDK')}; in random order {run.size('shuffled')}; wired {run.size('wired')}"
    rows.append(("Bytes an event", ours, sizes, "", "8"))
    theirs = ", ".join(f"{peer} {loads[peer].mib:,.0f}" for peer in run.peers)
    rows.append(("Peak MiB of the import", f"{loads['PSDK'].mib:,.0f}", theirs, "", "1,536"))
    for name, work in (("site", "importing the site"), ("analyse", "`psdk analyse`")):
        took = wired[name]
        rows.append((f"Peak MiB of {work}", f"{took.mib:,.0f}, in {took}", "", "", "1,536"))
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=10_000_000)
    parser.add_argument("--runs", type=int, default=3, help="of each import")
    options = parser.parse_args()
    if options.events < 2_000_000:
        parser.error("a tenth of the history must be over a day, so give 2000000 events or more")
    # As pip does when it installs. A checkout may be set not to keep its bytecode.
    for folder in ("psdk", "ingest", "rules"):
        compileall.compile_dir(Path(__file__).parent.parent / folder, quiet=1)
    with tempfile.TemporaryDirectory() as name:
        rows = table(Run(Path(name), options.events, options.runs))
    print(f"| {options.events:,} events | PSDK | Peer | Ratio | Target, at most |\n{'|---' * 5}|")
    for row in rows:
        print(f"| {' | '.join(row)} |")


if __name__ == "__main__":
    main()
