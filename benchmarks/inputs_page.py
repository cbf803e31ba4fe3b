"""The inputs page's answer time with 30,000 lines, as a ratio to that of the 19-line halt.

Run it as `python benchmarks/inputs_page.py`.
docs/reference/benchmarks.md has the method and the figures.
"""

import json
import random
import statistics
import tempfile
import time
from datetime import datetime, timedelta
from pathlib import Path

from psdk.importing.imports import ImportRequest
from psdk.service.access import ingest
from psdk.service.views.inputs import View, inputs_page
from psdk.service.views.moments import Moments
from psdk.store.store import Store

HALT = Path(__file__).parent.parent / "sample_logs" / "halt"
LINES = 30_000
CHANGES = 100_000
ROUNDS = 31
# Both logs cover this period.
START, SECONDS = datetime(2026, 3, 2, 8), 540


def wide_log(path: Path, rng: random.Random) -> Path:
    """A first state for each section's pair of lines, and then changes of sections at random."""
    sections = LINES // 2
    changes = [(0.0, section) for section in range(sections)]
    changes += sorted(
        (rng.uniform(0, SECONDS), rng.randrange(sections)) for _ in range(CHANGES // 2)
    )
    clear, rows = [False] * sections, ["time,line,state\n"]
    for second, section in changes:
        when, clear[section] = START + timedelta(seconds=second), not clear[section]
        rows.append(f"{when},T{section}.a,{clear[section]:d}\n")
        rows.append(f"{when},T{section}.b,{not clear[section]:d}\n")
    path.write_text("".join(rows))
    return path


def wide_site(path: Path) -> Path:
    elements = (
        f'[[element]]\nid = "T{section}"\nkind = "section"\n'
        f'inputs.clear = {{ antivalent = ["T{section}.a", "T{section}.b"] }}\n'
        for section in range(LINES // 2)
    )
    path.write_text('format = 1\n[site]\nid = "wide"\n' + "".join(elements))
    return path


def answer_ms(store: Store, at: datetime) -> float:
    started = time.perf_counter()
    json.dumps(inputs_page(Moments(store), View(at=str(at))))
    return (time.perf_counter() - started) * 1000


def measure(folder: Path) -> dict[str, list[float]]:
    rng = random.Random(1)
    log = str(wide_log(folder / "wide.csv", rng))
    deliveries = {
        "19 lines, the halt": ImportRequest([str(HALT / "log.csv")], str(HALT / "site.toml")),
        f"{LINES:,} lines, no site": ImportRequest([log]),
        f"{LINES:,} lines, all wired": ImportRequest([log], str(wide_site(folder / "wide.toml"))),
    }
    stores = {}
    for number, (name, request) in enumerate(deliveries.items()):
        ingest(folder / f"{number}.duckdb", request)
        stores[name] = Store(folder / f"{number}.duckdb", write=False)
    # The stores take turns, so that other work on the machine slows all alike.
    instants = [START + timedelta(seconds=rng.uniform(0, SECONDS)) for _ in range(ROUNDS + 1)]
    rounds = [[answer_ms(store, at) for store in stores.values()] for at in instants]
    for store in stores.values():
        store.close()
    return {name: [times[number] for times in rounds[1:]] for number, name in enumerate(stores)}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(prefix="psdk-") as temporary:
        times = measure(Path(temporary))
    medians = {name: statistics.median(took) for name, took in times.items()}
    halt_ms = next(iter(medians.values()))
    for name, median_ms in medians.items():
        print(f"{name:<26}{median_ms:7.1f} ms{median_ms / halt_ms:6.1f} times the halt's")
