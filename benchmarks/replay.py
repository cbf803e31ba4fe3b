"""Jumps and frames of the replay in Chromium, and the relays while ten browsers are open.

The history is a simulated day of the 524-element site of sites.py, repeated.
Usage: python -m benchmarks.replay [EVENTS] [FOLDER]. A FOLDER keeps the store for the next run.
"""

import random
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path

import duckdb
import polars as pl
from playwright.sync_api import Page, sync_playwright

import psdk
from benchmarks.browsers import chromium, measure_relays, play, replay_at
from benchmarks.rig import PSDK, SETTLE_S, Rig, report
from benchmarks.sites import STATIONS, Railway

JUMPS, PLAYED_S, PULLS = 100, 10, 100
PLAIN_STATE = (
    "SELECT line, arg_max(state, time) FROM records WHERE time <= epoch_us(?) GROUP BY line"
)

# From the key until the frame with the diagram is painted, and until that with all the rest is.
JUMP = """async (at) => {
  const frame = () => new Promise(requestAnimationFrame);
  const painted = async (done) => {
    do await frame(); while (!done());
    await new Promise((resolve) => setTimeout(resolve));
    return (performance.now() - began) / 1000;
  };
  const [box, card] = ["at", "station-card"].map((id) => document.getElementById(id));
  box.focus();
  box.value = at;
  const began = performance.now();
  box.dispatchEvent(new KeyboardEvent("keydown", { key: "Enter" }));
  const diagram = await painted(() => Date.parse(card.dataset.at) === Date.parse(at));
  return [diagram, await painted(() => !document.querySelector(".waiting"))];
}"""
# A frame counts only if it shows another moment than the one before.
FRAMES = """async (seconds) => {
  const moment = () => Date.parse(document.getElementById("station-card").dataset.at);
  const [began, first] = [performance.now(), moment()];
  let [frames, all, last] = [0, 0, first];
  while (performance.now() - began < 1000 * seconds) {
    await new Promise(requestAnimationFrame);
    [frames, all, last] = [frames + (moment() !== last), all + 1, moment()];
  }
  const took = performance.now() - began;
  return [1000 * frames / took, 1000 * all / took, (last - first) / took];
}"""
STATES = """() => Object.fromEntries([...document.querySelectorAll("#station-card [data-element]")]
  .map((each) => [each.dataset.element, each.dataset.state]))"""


def timetable() -> str:
    """A train every five minutes each way through all stations, on three tracks in turn."""
    trains = ["format = 1\nlate_s = 40\n"]
    for turn in range(3):
        up, down = turn, 4 + turn
        east = [(f"S{n}A0-S{n}V{up}", f"S{n}V{up}-L{n + 1}-0au") for n in range(STATIONS)]
        west = [(f"S{n}B1-S{n}K{down}", f"S{n}K{down}-L{n}-1bd") for n in range(STATIONS)][::-1]
        for name, pairs in (("east", east), ("west", west)):
            trains.append(
                f'[[train]]\nid = "{name} {turn}"\nat = 00:{5 * turn:02}:00\nevery_min = 15\n'
                f"until = 23:20:00\nroutes = {[part for pair in pairs for part in pair]}\n"
            )
    return "\n".join(trains)


def make_store(folder: Path, events: int) -> Path:
    db, site, day = folder / f"{events}.duckdb", folder / "site.toml", folder / "day"
    if db.exists():
        return db
    quietly = {"check": True, "capture_output": True}
    if not day.exists():
        site.write_text(Railway().text())
        (folder / "timetable.toml").write_text(timetable())
        subprocess.run([*PSDK, "simulate", site, "--out", day, "--hours", "24"], **quietly)
    rows = pl.read_csv(day / "log.csv", try_parse_dates=True)
    with (folder / "log.csv").open("wb") as log:
        for index in range(-(-events // rows.height)):
            moved = rows.with_columns(pl.col("time") + timedelta(days=index - 2000))
            moved.write_csv(log, include_header=not index)
    subprocess.run([*PSDK, "ingest", folder / "log.csv", "--db", db, "--site", site], **quietly)
    (folder / "log.csv").unlink()
    return db


def plain_states(db: Path, instants: list[datetime]) -> Iterator[float]:
    with duckdb.connect(db, read_only=True) as connection:
        for at in instants:
            began = time.perf_counter()
            connection.execute(PLAIN_STATE, [at.replace(tzinfo=None)]).fetchall()
            yield time.perf_counter() - began


def measure_replay(page: Page, db: Path, instants: list[datetime], peer_ms: float) -> None:
    jumps = [(*page.evaluate(JUMP, at.isoformat()), page.evaluate(STATES)) for at in instants]
    median_ms = report("A jump, until the diagram is painted", [jump[0] for jump in jumps])
    report("A jump, until the whole page is", [jump[1] for jump in jumps])
    print(f"Ratio of the diagram to the plain query: {median_ms / peer_ms:.2f}")
    with psdk.open(db) as centre:
        for at, (_, _, states) in list(zip(instants, jumps, strict=True))[::10]:
            assert states == {
                name: element["state"] for name, element in centre.state(at).elements.items()
            }, at
    print(f"Paused: {page.evaluate(FRAMES, 3)[1]:.0f} frames a second are the browser's most")
    for speed, key in ((1, " "), (10, " "), (100, " "), (100, "r")):
        page.evaluate(JUMP, instants[0].replace(hour=12).isoformat())
        play(page, speed, key)
        frames, _, achieved = page.evaluate(FRAMES, PLAYED_S)
        print(f"{len(jumps[0][2])} elements at {achieved:.1f} times: {frames:.0f} frames a second")


def main(events: int, folder: Path) -> None:
    kept, dice = make_store(folder, events), random.Random(1)
    db = Path(shutil.copy(kept, folder / "served.duckdb"))
    with duckdb.connect(db, read_only=True) as connection:
        query = "SELECT count(*), min(time) // 1000, max(time) // 1000 FROM records"
        [(records, first, last)] = connection.execute(query).fetchall()
    epoch = datetime.fromisoformat("1970-01-01T00:00Z")
    instants = [epoch + timedelta(milliseconds=dice.randrange(first, last)) for _ in range(JUMPS)]
    peer_ms = report(f"A plain query of {records:,} records", list(plain_states(db, instants)))
    with psdk.open(db) as centre:
        state = centre.state()
    lines = {name: line_state == "ACTIVE" for name, line_state in state.lines.items()}
    rig = Rig(lines, [line for line in lines if line.endswith(".clear.a")])

    with rig.serving(db, folder / "site.toml") as url, sync_playwright() as playwright:
        time.sleep(SETTLE_S)
        report("The relay, while the history is analysed", [rig.pull() for _ in range(PULLS)])
        browser = chromium(playwright)
        page = replay_at(browser, url, instants[0])
        page.wait_for_selector("#findings .warning", state="detached")
        measure_replay(page, db, instants, peer_ms)
        browser.close()
        mornings = [instant.replace(hour=6) for instant in instants[:3]]
        for drawing in (False, True):
            with chromium(playwright) as browser:
                measure_relays(rig, browser, url, mornings, PULLS, drawing=drawing)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        place = Path(sys.argv[2] if sys.argv[2:] else scratch)
        place.mkdir(exist_ok=True)
        main(int(sys.argv[1]) if sys.argv[1:] else 10_000_000, place)
