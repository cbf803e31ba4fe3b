"""Starts a simulation from what a user typed, and writes what it makes into a folder."""

import json
import re
import shlex
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import astuple, dataclass
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

import polars as pl

from psdk.analysis.answers import dated, with_text_times
from psdk.centre.sites import site_path
from psdk.errors import PsdkError
from psdk.model.document import DocumentError, located, read_text
from psdk.model.site.description import Site
from psdk.model.telegrams.codebook import Codebook
from psdk.records import STATE_NAMES
from psdk.reports.spreadsheets import csv_rows
from psdk.sim.contacts import Record
from psdk.sim.faults import FAULTS
from psdk.sim.interface import Interface, codebook_problems
from psdk.sim.simulation import Simulation, relay_practice, timetable_problems
from psdk.sim.timetable import Timetable
from psdk.times import now, to_datetime, to_micros

if TYPE_CHECKING:
    from psdk.sim.devices import Playable

# A fixed day, so that the same command makes the same log.
DEFAULT_START = "2026-03-02"
HOUR_MS = 3_600_000
CAPTURE, UNIT_LOG = "capture.pcap", "units.csv"
RELAY_PLAN = "relay-room.toml"
_LABEL = "simulated.txt"
_LOG = pl.Schema({"time": pl.Int64, "line": pl.String, "state": pl.Int8, "channel": pl.Int8})
_UNIT_LOG = pl.Schema({"time": pl.Int64, **dict.fromkeys(("unit", "kind", "text"), pl.String)})
_ORDER = re.compile(
    r"(?P<what>[^,]+),(?P<subject>.+),\s*(?P<when>\+\d{1,8}(\.\d+)?|\d\d?:\d\d[^,]*|\d{4}-[^,]+)"
    r"(,\s*(?P<seconds>\d{1,8}(\.\d+)?))?\s*"
)
# Takes what, the subject, the time and the duration.
Order = Callable[[str, str, int, int | None], object]


@dataclass(frozen=True)
class Plan:
    site: str
    timetable: str | None = None
    start: str | None = None
    # None plays live.
    hours: float | None = None
    seed: int = 1
    faults: Sequence[str] = ()
    requests: Sequence[str] = ()
    random_requests: float = 0

    def period(self, zone: ZoneInfo) -> tuple[int, int | None]:
        """The start and the end, in milliseconds."""
        if not self.hours:
            return now() // 1000, None
        start = to_micros(self.start or DEFAULT_START, zone) // 1000
        return start, start + round(self.hours * HOUR_MS)

    def command(self) -> str:
        options: dict[str, Sequence[object]] = {
            "timetable": [self.timetable],
            "from": [self.start],
            "hours": [self.hours and f"{self.hours:g}"],
            "seed": [str(self.seed)],
            "random-requests": [self.random_requests and f"{self.random_requests:g}"],
            "fault": self.faults,
            "request": self.requests,
        }
        parts = [f"psdk simulate {shlex.quote(self.site)} --out ." + " --live" * (not self.hours)]
        for name, values in options.items():
            parts += [f"--{name} {shlex.quote(str(value))}" for value in values if value]
        return " \\\n  ".join(parts)


def begin(plan: Plan) -> Simulation:
    path = site_path(plan.site)
    site = Site.load(path)
    if not site.line_names():
        raise PsdkError(f"{path}: nothing is wired, so there would be nothing to record")
    if found := next(relay_practice(site), None):
        raise PsdkError(
            f"{path}: cannot be simulated from its site file, because {found}. A relay station is "
            "simulated from a relay-room.toml beside the site file, as the sample relay-station is"
        )
    zone = ZoneInfo(site.site.timezone)
    start, end = plan.period(zone)
    simulation = Simulation(site, _timetable(plan, path, site), start, plan.seed)
    if plan.hours and (codebook := _codebook(plan)) and not any(codebook_problems(site, codebook)):
        simulation.interface = Interface(
            site, codebook, simulation.clock, simulation.contacts, plan.seed
        )

    def inject(what: str, subject: str, at: int, for_ms: int | None) -> None:
        if end is None and what in FAULTS and not FAULTS[what].playable:
            raise PsdkError("a Modbus input is one bit, so this cannot be played live")
        simulation.inject(what, subject, at, for_ms)

    give_orders(plan, (start, end), zone, inject, simulation.request)
    simulation.request_at_random(plan.random_requests)
    return simulation


def give_orders(
    plan: Plan, period: tuple[int, int | None], zone: ZoneInfo, inject: Order, request: Order
) -> None:
    for option, texts, add in (
        ("--fault", plan.faults, inject),
        ("--request", plan.requests, request),
    ):
        for text in texts:
            try:
                add(*_order(text, *period, zone))
            except PsdkError as error:
                raise PsdkError(f"{option} {text!r}: {error}") from None


def codebook_path(plan: Plan) -> Path:
    return site_path(plan.site).with_name("codebook.toml")


def _site_file(plan: Plan) -> Path | None:
    """A relay station's plan may have no site file beside it."""
    path = site_path(plan.site)
    if path.name == RELAY_PLAN:
        path = path.with_name("site.toml")
    return path if path.is_file() else None


def _codebook(plan: Plan) -> Codebook | None:
    path = codebook_path(plan)
    return Codebook.load(path) if path.exists() else None


def interface_summary(plan: Plan, simulation: Simulation, folder: Path) -> str | None:
    """The codebook beside the site file, if there is one."""
    if interface := simulation.interface:
        return (
            f"The interface: {interface.tap.frames:,} frames in {folder / CAPTURE}, and its units' "
            f"events in {folder / UNIT_LOG}."
        )
    if codebook := _codebook(plan):
        why = next(codebook_problems(simulation.site, codebook))
        return f"No interface is simulated. {codebook_path(plan)}: {why}"
    return None


def other_copies(plan: Plan, folder: Path, *, codebook: bool = False) -> Iterator[str]:
    """Warns of the folder's own site file and codebook, which stay, if they are not these."""
    used = {"site.toml": site_file} if (site_file := _site_file(plan)) else {}
    if codebook:
        used["codebook.toml"] = codebook_path(plan)
    for name, original in used.items():
        kept = folder / name
        if kept.is_file() and kept.read_bytes() != original.read_bytes():
            yield f"{kept} was there already, and is not what was simulated. Use {original}."


def _timetable(plan: Plan, site_file: Path, site: Site) -> Timetable | None:
    path = Path(plan.timetable) if plan.timetable else site_file.with_name("timetable.toml")
    if not plan.timetable and not path.exists():
        return None
    text = read_text(path)
    timetable = Timetable.parse(text, str(path))
    if problems := timetable_problems(site, timetable):
        raise DocumentError(str(path), located(problems, text))
    return timetable


def _order(
    text: str, start: int, end: int | None, zone: ZoneInfo
) -> tuple[str, str, int, int | None]:
    if not (found := _ORDER.fullmatch(text)):
        raise PsdkError("expected WHAT,SUBJECT,TIME or WHAT,SUBJECT,TIME,SECONDS")
    when = found["when"].strip()
    if when[0] == "+":
        at = start + round(float(when) * 1000)
    elif re.match(r"\d{4}-", when):
        at = to_micros(when, zone) // 1000
    else:
        day = to_datetime(start * 1000, zone).date()
        at = to_micros(f"{day} {when}", zone) // 1000
        if at < start:
            at = to_micros(f"{day + timedelta(days=1)} {when}", zone) // 1000
    if at < start or (end is not None and at >= end):
        raise PsdkError(f"{when} is not within the simulated period")
    for_ms = round(float(found["seconds"]) * 1000) if found["seconds"] else None
    return found["what"].strip(), found["subject"].strip(), at, for_ms


def _in_zone(rows: pl.DataFrame, simulation: Simulation) -> pl.DataFrame:
    times = pl.col("^(time|start|end)$") * 1000
    return dated(rows.with_columns(times), simulation.zone)


def injected(simulation: Simulation) -> pl.DataFrame:
    schema = {"fault": pl.String, "subject": pl.String, "start": pl.Int64, "end": pl.Int64}
    rows = pl.DataFrame(map(astuple, simulation.injected), schema, orient="row")
    return _in_zone(rows.sort("start", maintain_order=True), simulation)


def _answered(simulation: Simulation) -> pl.DataFrame:
    schema = {"time": pl.Int64, "request": pl.String, "subject": pl.String, "refused": pl.String}
    return _in_zone(
        pl.DataFrame(map(astuple, simulation.answered), schema, orient="row"), simulation
    )


def write_log(simulation: Simulation, until: int, path: Path) -> int:
    """Run on, and give the number of records. An interface's files are written beside them."""
    channels = any(module.channel for module in simulation.site.module) or any(
        injected.fault == "channel-wrong" for injected in simulation.injected
    )

    def frame(records: list[Record]) -> pl.DataFrame:
        rows = pl.DataFrame(records, _LOG, orient="row").with_columns(
            state=pl.lit(pl.Series(STATE_NAMES)).gather("state"),
            channel=pl.col("channel").replace(0, None),
        )
        return _in_zone(rows if channels else rows.drop("channel"), simulation)

    ends = (*range(simulation.clock.now + HOUR_MS, until, HOUR_MS), until)
    if not (interface := simulation.interface):
        return _write_csv(path, (frame(simulation.run_until(end)) for end in ends))

    def hours() -> Iterator[pl.DataFrame]:
        with path.with_name(CAPTURE).open("wb") as capture:
            for end in ends:
                yield frame(simulation.run_until(end))
                capture.write(interface.tap.take())

    records = _write_csv(path, hours())
    events = pl.DataFrame(interface.units.events, _UNIT_LOG, orient="row")
    _write_csv(path.with_name(UNIT_LOG), [_in_zone(events, simulation)])
    return records


def _write_csv(path: Path, frames: Iterable[pl.DataFrame]) -> int:
    rows = 0
    with path.open("w", encoding="utf-8", newline="") as file:
        for index, frame in enumerate(frames):
            file.write(frame.clear().write_csv() * (not index) + csv_rows(with_text_times(frame)))
            rows += frame.height
    return rows


@contextmanager
def output(plan: Plan, folder: Path) -> Iterator[Path]:
    """A draft folder, whose files go into `folder` at the end. They replace only our own."""
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".psdk-", dir=folder) as draft:
        yield Path(draft)
        made = sorted(Path(draft).iterdir())
        label = folder / _LABEL
        ours = []
        if label.is_file():
            ours = label.read_text("utf-8", "replace").partition("\n")[0].split(": ")[-1].split()
        for path in made:
            if (folder / path.name).exists() and path.name not in ours:
                raise PsdkError(
                    f"{folder / path.name}: was not made by the simulator, so it is not replaced; "
                    "give another --out"
                )
        names = {path.name for path in made} | {own for own in ours if (folder / own).is_file()}
        text = (
            f"All data in these files is simulated: {' '.join(sorted(names))}\n"
            f"This command, run in this folder, makes them again:\n\n{plan.command()}\n"
        )
        label.write_text(text, "utf-8", "backslashreplace", newline="")
        for path in made:
            path.replace(folder / path.name)
    if (site_file := _site_file(plan)) and not (folder / "site.toml").exists():
        shutil.copyfile(site_file, folder / "site.toml")


def write_all(plan: Plan, simulation: Simulation, folder: Path) -> int:
    assert plan.hours
    with output(plan, folder) as draft:
        until = simulation.start + round(plan.hours * HOUR_MS)
        records = write_log(simulation, until, draft / "log.csv")
        _write_csv(draft / "injected.csv", [injected(simulation)])
        _write_csv(draft / "requests.csv", [_answered(simulation)])
    if simulation.interface and not (folder / "codebook.toml").exists():
        shutil.copyfile(codebook_path(plan), folder / "codebook.toml")
    return records


def write_for_live(plan: Plan, simulation: Simulation, folder: Path, port: int) -> None:
    with output(plan, folder) as draft:
        _write_csv(draft / "injected.csv", [injected(simulation)])
        (draft / "centre.toml").write_text(centre_file(simulation, port), "utf-8")


def centre_file(simulation: "Playable", port: int) -> str:
    """One that reads the simulated rack."""
    inputs = "".join(
        f"{address} = {json.dumps(line, ensure_ascii=False)}\n"
        for address, line in enumerate(simulation.line_names())
    )
    return (
        'format = 1\n\n[[source]]\nid = "simulated rack"\nkind = "modbus"\nhost = "127.0.0.1"\n'
        f"port = {port}\n\n[source.discrete_inputs]\n{inputs}"
    )
