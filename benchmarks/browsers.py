"""Pages in Chromium, and what ten of them do to the relays."""

import os
import random
import shutil
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from statistics import median, quantiles

from playwright.sync_api import Browser, Page, Playwright

from benchmarks.rig import Rig, report

SCREEN = {"width": 1920, "height": 1080}
OTHERS = ["/"] * 4 + ["/inputs", "/alarms", "/system"]
SPEEDS = (1, 10, 100)
# The machine's speed drifts, so pulls with and without browsers take turns, so many at a time.
TURN = 5

MOMENT = 'Date.parse(document.getElementById("station-card").dataset.at)'
# A page's clock and its requests go by the time, not by frames. So it asks for as much as ever.
DRAW_LITTLE = """() => {
  window.requestAnimationFrame = (draw) => setTimeout(() => draw(performance.now()), 100);
  document.documentElement.style.display = "none";
}"""


def chromium(playwright: Playwright) -> Browser:
    return playwright.chromium.launch(executable_path=shutil.which("chromium"))


def replay_at(browser: Browser, url: str, at: datetime) -> Page:
    page = browser.new_page(viewport=SCREEN)
    page.set_default_timeout(1_800_000)
    page.goto(f"{url}/replay?at={at:%FT%T}Z&select=S2A0")
    page.wait_for_selector("#timing .wave", state="attached")
    return page


def play(page: Page, speed: int, key: str) -> None:
    page.select_option("#speed", str(speed))
    page.keyboard.press(key)


def held_back(browser: Browser) -> list[int]:
    """Gives its processes, which get only the processor time that the centre leaves."""
    processes = browser.new_browser_cdp_session().send("SystemInfo.getProcessInfo")["processInfo"]
    for info in processes:
        process = Path(f"/proc/{info['id']}")
        # Linux may share out the time by session first, and Chromium has one of its own.
        if info["type"] == "browser" and (process / "autogroup").exists():
            (process / "autogroup").write_text("19")
        for thread in (process / "task").iterdir():
            with suppress(ProcessLookupError):
                os.sched_setscheduler(int(thread.name), os.SCHED_IDLE, os.sched_param(0))
    return [process["id"] for process in processes]


@contextmanager
def stopped(processes: list[int]) -> Iterator[None]:
    def send(order: signal.Signals) -> None:
        for process in processes:
            with suppress(ProcessLookupError):
                os.kill(process, order)

    send(signal.SIGSTOP)
    try:
        # For the centre to finish what they had asked for.
        time.sleep(0.5)
        yield
    finally:
        send(signal.SIGCONT)


def measure_relays(
    rig: Rig, browser: Browser, url: str, starts: list[datetime], pulls: int, *, drawing: bool
) -> None:
    """Without `drawing`, the browsers take little of the centre's machine, as if on others."""
    others = [browser.new_page(viewport=SCREEN) for _ in OTHERS]
    for page, path in zip(others, OTHERS, strict=True):
        page.goto(url + path)
        page.wait_for_selector("main[data-page]")
    replays = [replay_at(browser, url, at) for at in starts]
    for page, speed in zip(replays, SPEEDS, strict=True):
        play(page, speed, " ")
    for page in () if drawing else (*others, *replays):
        page.evaluate(DRAW_LITTLE)
    processes, firsts = held_back(browser), [replay.evaluate(MOMENT) for replay in replays]

    alone, watched, cpu_s, took = list[float](), list[float](), 0.0, 0.0
    while len(watched) < pulls:
        with stopped(processes):
            alone += [rig.pull() for _ in range(TURN)]
        (before, _), began = rig.usage(), time.monotonic()
        watched += [rig.pull() for _ in range(TURN)]
        after, mib = rig.usage()
        cpu_s, took = cpu_s + after - before, took + time.monotonic() - began
    played = (
        replay.evaluate(MOMENT) - first for replay, first in zip(replays, firsts, strict=True)
    )
    print(
        "The replays went at",
        ", ".join(f"{distance / 1000 / took:.1f}" for distance in played),
        "times",
    )
    print(f"The centre: {100 * cpu_s / took:.0f} % of a core, {mib:.0f} MiB")
    alone_ms = report("The relay, with no browser", alone)
    kind = "that draw here" if drawing else "that only ask"
    watched_ms = report(f"The relay, with ten browsers {kind}", watched)
    low, high = ratio_bounds(watched, alone)
    print(f"Ratio: {watched_ms / alone_ms:.2f}, from {low:.2f} to {high:.2f} with 95 % confidence")


def ratio_bounds(these: list[float], those: list[float]) -> tuple[float, float]:
    """The ratio of the medians, with its interval by the bootstrap."""
    dice = random.Random(1)

    def drawn(times: list[float]) -> float:
        return median(dice.choices(times, k=len(times)))

    cuts = quantiles([drawn(these) / drawn(those) for _ in range(4000)], n=40)
    return cuts[0], cuts[-1]
