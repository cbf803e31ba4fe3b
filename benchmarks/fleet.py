"""Twenty simulated sites: from their stores, from their archives, and on a real Dask cluster.

It fails unless all give the same findings, also when a worker is killed in the middle of a site.
Usage: python -m benchmarks.fleet [SITES]
"""

import json
import re
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from distributed import Client

from psdk.analysis.answers import with_text_times
from psdk.analysis.questions import ListFindings
from psdk.centre import simulating, sites
from psdk.evidence.requests import ArchiveDays
from psdk.importing.imports import ImportRequest
from psdk.model.site.description import Site
from psdk.service import access
from psdk.service.connection import connect

PSDK = [sys.executable, "-m", "psdk"]
SAMPLES = ("riijarvi", "szombathely", "d70-etcs")
PATIENCE_S = 600
_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def make_site(folder: Path, number: int) -> list[dict[str, Any]]:
    """Archives two days of a site, and gives the findings that its store had before that."""
    sample, name = SAMPLES[number % len(SAMPLES)], f"site-{number + 1:02}"
    path, out = sites.sample_path(sample), folder / name
    site = Site.load(path)
    sections = [element.id for element in site.element if element.kind == "section"]
    one, other = (sections[(number + step) % len(sections)] for step in (0, 3))
    faults = [
        # Both last over midnight UTC, where one file ends and the next begins.
        f"section-bobbing,{one},2026-03-02T23:59:50Z,60",
        f"plug-removed,{other},2026-03-02T23:50:00Z,1200",
    ]
    plan = simulating.Plan(sample, None, "2026-03-02 19:00", 13, number, faults, (), 2)
    simulating.write_all(plan, simulating.begin(plan), out)
    own = path.read_text("utf-8").replace(f'id = "{site.site.id}"', f'id = "{name}"', 1)
    (out / "site.toml").write_text(own, "utf-8")
    names = ("log.csv", "capture.pcap", "units.csv")
    files = [str(file) for pattern in names for file in out.glob(pattern)]
    codebook = next(map(str, out.glob("codebook.toml")), None)
    db = out / "store.duckdb"
    access.ingest(db, ImportRequest(files, str(out / "site.toml"), codebook=codebook))
    with closing(connect(db)) as connection:
        found = with_text_times(connection.ask(ListFindings({"timezone": "UTC"}))).to_dicts()
    with closing(connect(db, write=True)) as connection:
        connection.ask(ArchiveDays(str(folder / "archive"), "2026-03-04", None))
    return [{"site": name, **finding} for finding in found]


def _until(condition: Callable[[], Any]) -> Any:
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)
    return result


@contextmanager
def cluster(folder: Path) -> Iterator[tuple[Client, dict[str, subprocess.Popen[bytes]]]]:
    """Start a scheduler, and two workers that nothing restarts."""
    with ExitStack() as stack:
        messages = stack.enter_context((folder / "dask.txt").open("wb"))

        def start(part: str, *words: str) -> subprocess.Popen[bytes]:
            command = [sys.executable, "-m", f"distributed.cli.dask_{part}", *words, *_LOOPBACK]
            process = subprocess.Popen(command, cwd=folder, stdout=messages, stderr=messages)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        start("scheduler", "--port", "0")
        said = (folder / "dask.txt").read_text
        address = _until(lambda: re.search(r"Scheduler at: +(tcp://\S+)\n", said()))[1]
        own = "--no-nanny", "--nthreads", "1", "--local-directory", "."
        workers = {name: start("worker", address, "--name", name, *own) for name in "ab"}
        client = stack.enter_context(Client(address, set_as_default=False))
        client.wait_for_workers(2, PATIENCE_S)
        yield client, workers


def analyse(
    archive: Path, *more: str, meanwhile: Callable[[], None] = lambda: None
) -> list[dict[str, Any]]:
    command = [*PSDK, "fleet", "analyse", archive, "--timezone", "UTC", "--format", "json", *more]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            meanwhile()
            found, said = process.communicate(timeout=PATIENCE_S)
        finally:
            process.kill()
    assert process.returncode == 0, said.decode()
    return list(json.loads(found))


def kill_at_work(client: Client, worker: subprocess.Popen[bytes], name: str, done: int) -> None:
    """Kill a worker with SIGKILL once it has finished `done` sites, and works at another."""
    known = client.scheduler_info()["workers"]
    [address] = [worker for worker, about in known.items() if about["name"] == name]
    seen: set[str] = set()

    def is_time() -> bool:
        present = set(client.processing([address])[address])
        seen.update(present)
        return len(seen - present) >= done and bool(present)

    _until(is_time)
    worker.kill()


def main(count: int) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        expected = [row for number in range(count) for row in make_site(folder, number)]
        midnight = "2026-03-03T00:00"
        across = [row for row in expected if row["start"] < midnight < (row["end"] or "later")]
        print(f"{count} sites: {len(expected):,} findings, {len(across):,} across midnight")

        def check(title: str, *more: str, meanwhile: Callable[[], None] = lambda: None) -> None:
            began, used = time.monotonic(), resource.getrusage(resource.RUSAGE_CHILDREN)
            found = analyse(folder / "archive", *more, meanwhile=meanwhile)
            assert found == expected, f"{title}: the findings differ"
            cpu_s = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - sum(used[:2])
            took = f"{time.monotonic() - began:.1f} s, the command's processor time {cpu_s:.1f} s"
            print(f"{title}: the same {len(found):,} findings; {took}", flush=True)

        check("Local")
        with cluster(folder) as (client, workers):
            on_it = "--scheduler", client.scheduler.address
            check("Two workers", *on_it)
            check(
                "One killed", *on_it, meanwhile=lambda: kill_at_work(client, workers["a"], "a", 2)
            )
            assert len(client.nthreads()) == 1


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 20)
