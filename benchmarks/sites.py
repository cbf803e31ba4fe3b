"""Loading and tracing a 500-element site, and simulating a day, each as a ratio to a peer.

Run it as `python benchmarks/sites.py`. docs/reference/benchmarks.md has the method and the figures.
"""

import csv
import statistics
import tempfile
import time
import tomllib
from collections.abc import Callable
from pathlib import Path

from psdk.centre import simulating, sites
from psdk.model.site.description import Site

STATIONS, TRACKS = 5, 9
ROUNDS = 5
WIRED = {
    "section": ("clear",),
    "point": ("left", "right", "locked"),
    "derailer": ("on", "off", "locked"),
    "signal": ("proceed", "stop"),
    "crossing": ("closed", "open", "locked"),
    "block": ("up", "down"),
}


class Railway:
    """Stations in a row on a double line, with no written routes."""

    def __init__(self) -> None:
        self._tracks: list[str] = []
        self._elements: dict[str, tuple[str, str]] = {}
        # For either line, the end that its unfinished track comes from, and what is along it.
        self._open = [(f'{{ edge = "west {line}" }}', list[str]()) for line in range(2)]
        for number in range(STATIONS):
            self._open_line(f"L{number}")
            self._station(f"S{number}")
        self._open_line(f"L{STATIONS}")
        for line, (start, along) in enumerate(self._open):
            self._track(start, along, f'{{ edge = "east {line}" }}')

    def text(self) -> str:
        tables = ['format = 1\n[site]\nid = "row"\n[layout]\npractice = "MAV"\nspeed_kmh = 120\n']
        for name, (kind, keys) in self._elements.items():
            inputs = "".join(
                f'inputs.{key} = {{ antivalent = ["{name}.{key}.a", "{name}.{key}.b"] }}\n'
                for key in WIRED[kind]
            )
            tables.append(f'[[element]]\nid = "{name}"\nkind = "{kind}"\n{keys}{inputs}')
        return "\n".join(tables + self._tracks)

    def _open_line(self, name: str) -> None:
        for line, (_, along) in enumerate(self._open):
            block = self._add(f"{name}-{line}", "block")
            for part in "ab":
                along += [
                    self._signal(f"{block}{part}u", "block", "forward"),
                    self._stretch(f"{block}{part}", 1500, f', block = "{block}"'),
                    self._signal(f"{block}{part}d", "block", "backward"),
                ]

    def _station(self, name: str) -> None:
        road = f'{{ crossing = "{self._add(f"{name}SR", "crossing")}" }}'
        for line, (_, along) in enumerate(self._open):
            entry = self._signal(f"{name}A{line}", "main", "forward")
            along += [entry, self._stretch(f"{name}TA{line}", 250), road]
            along.append(self._signal(f"{name}VA{line}", "shunting", "forward"))
        self._crossovers(f"{name}w")
        self._ladder(name, 0, range(TRACKS // 2))
        self._ladder(name, 1, range(TRACKS // 2, TRACKS))
        self._crossovers(f"{name}e")
        for line, (_, along) in enumerate(self._open):
            along.append(self._signal(f"{name}VB{line}", "shunting", "backward"))
            entry = self._signal(f"{name}B{line}", "main", "backward")
            along += [self._stretch(f"{name}TB{line}", 250), entry]

    def _crossovers(self, name: str) -> None:
        """Add a crossover in each direction, which gives detours and double-protecting points."""
        for facing in range(2):
            one, other = f"{name}{facing}f", f"{name}{facing}t"
            self._pass(facing, one, "tip", "left")
            self._pass(1 - facing, other, "left", "tip")
            along = [self._stretch(f"T{one}", 40), self._stretch(f"T{other}", 40)]
            self._track(f'"{one}.right"', along, f'"{other}.right"')

    def _ladder(self, name: str, line: int, numbers: range) -> None:
        """Add tracks. The first is the line's own, and the last has a derailer at either end."""
        through, *loops = numbers
        for number in loops:
            self._pass(line, f"{name}W{number}", "tip", "left")
        self._open[line][1].extend(self._platform(name, through))
        for number in reversed(loops):
            west, east = f"{name}W{number}", f"{name}E{number}"
            self._pass(line, east, "left", "tip")
            along = self._platform(name, number)
            if number == loops[-1]:
                first, last = (self._add(f"{point}D", "derailer") for point in (west, east))
                along = [f'{{ derailer = "{first}" }}', *along, f'{{ derailer = "{last}" }}']
            along = [self._stretch(f"T{west}", 80), *along, self._stretch(f"T{east}", 80)]
            self._track(f'"{west}.right"', along, f'"{east}.right"')

    def _platform(self, name: str, number: int) -> list[str]:
        return [
            self._signal(f"{name}K{number}", "combined", "backward"),
            self._stretch(f"{name}T{number}", 650),
            self._signal(f"{name}V{number}", "combined", "forward"),
        ]

    def _pass(self, line: int, point: str, entering: str, leaving: str) -> None:
        self._add(point, "point", 'normal = "left"\ndiverging_kmh = 40\nfouling_m = 35\n')
        start, along = self._open[line]
        self._track(start, [*along, self._stretch(f"T{point}", 40)], f'"{point}.{entering}"')
        self._open[line] = f'"{point}.{leaving}"', [self._stretch(f"T{point}", 40)]

    def _track(self, start: str, along: list[str], end: str) -> None:
        items = "".join(f"  {entry},\n" for entry in along)
        self._tracks.append(f"[[track]]\nfrom = {start}\nto = {end}\nalong = [\n{items}]\n")

    def _stretch(self, name: str, length_m: int, keys: str = "") -> str:
        return f'{{ section = "{self._add(name, "section")}", length_m = {length_m}{keys} }}'

    def _signal(self, name: str, kind: str, faces: str) -> str:
        self._add(name, "signal", f'type = "{kind}"\n')
        return f'{{ signal = "{name}", faces = "{faces}" }}'

    def _add(self, name: str, kind: str, keys: str = "") -> str:
        self._elements[name] = kind, keys
        return name


def compare(ours: Callable[[], object], peer: Callable[[], object], peer_name: str) -> None:
    """Time both in turn, so that other work on the machine slows them alike."""

    def seconds(work: Callable[[], object]) -> float:
        started = time.perf_counter()
        work()
        return time.perf_counter() - started

    rounds = [(seconds(ours), seconds(peer)) for _ in range(ROUNDS)]
    ours_s, peer_s = (statistics.median(column) for column in zip(*rounds, strict=True))
    print(f"  {ours_s:.2f} s, {ours_s / peer_s:.1f} times the {peer_s:.3f} s of {peer_name}")


def tracing(folder: Path) -> None:
    path = folder / "row.toml"
    path.write_text(Railway().text())
    site = Site.load(path)
    pairs = sum(map(len, site.table.conflicts.values())) // 2
    print(f"{len(site.element)} elements, {len(site.table.routes):,} routes, {pairs:,} conflicts")
    compare(
        lambda: sites.routes(str(path), traced=False),
        lambda: tomllib.loads(path.read_text()),
        "tomllib",
    )


def simulation(folder: Path) -> None:
    plan = simulating.Plan("szombathely", hours=24)

    def simulate() -> None:
        simulating.write_all(plan, simulating.begin(plan), folder / "day")

    def write_rows() -> None:
        with (folder / "peer.csv").open("w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows(rows)

    simulate()
    with (folder / "day" / "log.csv").open(encoding="utf-8", newline="") as log:
        rows = list(csv.reader(log))
    print(f"A day of szombathely, {len(rows) - 1:,} records")
    compare(simulate, write_rows, "the csv module")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(prefix="psdk-") as temporary:
        tracing(Path(temporary))
        simulation(Path(temporary))
