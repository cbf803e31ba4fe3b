"""Injects one fault after another into a simulated site, and scores what PSDK makes of its log."""

import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from psdk.analysis.questions import ListFindings
from psdk.centre import simulating, sites
from psdk.importing.imports import ImportRequest
from psdk.model.site.description import Site
from psdk.service import access
from psdk.service.connection import connect
from psdk.sim.clock import SeededRandom
from psdk.sim.faults import FAULTS, subjects_of
from psdk.sim.interface_faults import INTERFACE_FAULTS
from psdk.sim.simulation import Simulation

# The healthy working between two faults.
PAUSE_S = (600, 1800)
# A subject that is not ready within this gives way to another.
READY_WITHIN_S, DRAWS = 3 * 3600, 100
# A fault that has not shown by then is ended, and counts all the same.
LONGEST_S = 12 * 3600
# The expected finding must be raised while the fault lasts, or this soon after.
LATEST_S = 15
UNSEEN_H = 4
# What the campaign adds to each site: a year is too long to wait, and no sample has a spare line.
ADDED = f"""
[[rule]]
id = "section-unexercised"
numbers = {{ unseen_days = {UNSEEN_H / 24} }}

[[module]]
id = "spares"
lines = ["spare.1", "spare.2", "spare.3"]
"""

# These are given the fault's subject. They see the simulator, and never a finding.
Truth = Callable[[Simulation, str], object]
Work = Callable[["Run", str], object]


@dataclass(frozen=True)
class Trial:
    """A fault, when it can show, and the finding that it must give."""

    rule: str
    fault: str
    # Which of the fault's subjects are wired, and lie, so that it can show.
    fits: Callable[[Site, str], object] = lambda _site, _name: True
    ready: Truth = lambda _simulation, _name: True
    # What staff do before it is injected, and straight after.
    before: Work = lambda _run, _name: None
    during: Work = lambda _run, _name: None
    # It lasts until this has been true for `held_s`, and then for a time in the range `lasts_s`.
    until: Truth = lambda _simulation, _name: True
    held_s: float = 0
    lasts_s: tuple[float, float] = (20, 120)
    # The finding's subject. It is asked up to `until`, and the last answer but None counts.
    blames: Callable[[Simulation, str], str | None] = lambda _simulation, name: name

    def subjects(self, simulation: Simulation) -> list[str]:
        site, interface = simulation.site, simulation.interface
        if self.fault in FAULTS:
            every = subjects_of(site, FAULTS[self.fault])
        else:
            every = INTERFACE_FAULTS[self.fault].subjects(interface) if interface else []
        return [name for name in every if self.fits(site, name)]


@dataclass
class Outcome:
    site: str
    trial: Trial
    subject: str
    blamed: str | None
    # In milliseconds.
    start: int
    end: int
    found: bool = False
    # Further alarms of the expected rule and subject.
    repeats: int = 0
    # The rule and subject of every other alarm, as often as it was raised.
    others: list[tuple[str, str]] = field(default_factory=list)

    @property
    def extras(self) -> set[tuple[str, str]]:
        return set(self.others)


class Run:
    def __init__(self, simulation: Simulation, rng: SeededRandom) -> None:
        self.simulation, self.rng = simulation, rng

    @property
    def now(self) -> int:
        return self.simulation.clock.now

    def pause(self, shortest_s: float, longest_s: float) -> None:
        seconds = self.rng.between(shortest_s, longest_s)
        self.simulation.clock.run_until(self.now + round(1000 * seconds))

    def wait(
        self, true: Callable[[], object], patience_s: float, *, held_s: float = 0, step_s: float = 8
    ) -> bool:
        """Wait for a condition, looking at random moments so that faults begin at varied times."""
        deadline, since = self.now + 1000 * patience_s, None
        while self.now < deadline:
            since = (since or self.now) if true() else None
            if since and self.now - since >= 1000 * held_s:
                return True
            self.pause(0, step_s)
        return False

    def inject(self, trial: Trial) -> Outcome:
        simulation, subject = self.simulation, self._ready_subject(trial)
        start, blamed = self.now, [trial.blames(simulation, subject)]

        def shown() -> object:
            blamed[0] = trial.blames(simulation, subject) or blamed[0]
            return trial.until(simulation, subject)

        simulation.inject(trial.fault, subject, start, None)
        self.pause(0, 0)
        trial.during(self, subject)
        self.wait(shown, LONGEST_S, held_s=trial.held_s, step_s=1)
        self.pause(*trial.lasts_s)
        simulation.mend()
        return Outcome(simulation.site.site.id, trial, subject, blamed[0], start, self.now)

    def _ready_subject(self, trial: Trial) -> str:
        simulation = self.simulation
        subjects = trial.subjects(simulation)
        for _ in range(DRAWS):
            subject = self.rng.pick(subjects)
            trial.before(self, subject)
            if self.wait(lambda name=subject: trial.ready(simulation, name), READY_WITHIN_S):
                return subject
        raise RuntimeError(f"{simulation.site.site.id} never gave an occasion for {trial.fault}")


def findings_of(simulation: Simulation, until: int, site_file: Path) -> tuple[pl.DataFrame, int]:
    """The findings and record count, by a user's path: a log on disk, an import, an analysis."""
    with tempfile.TemporaryDirectory(prefix="psdk-") as folder:
        log, db = Path(folder, "log.csv"), Path(folder, "store.duckdb")
        records = simulating.write_log(simulation, until, log)
        files = sorted(map(str, Path(folder).iterdir()))
        codebook = simulation.interface and str(site_file.with_name("codebook.toml"))
        access.ingest(db, ImportRequest(files, str(site_file), codebook=codebook))
        with closing(connect(db)) as connection:
            return connection.ask(ListFindings({})), records


def healthy(sample: str, days: float, seed: int, requests: float) -> tuple[pl.DataFrame, int, int]:
    """The findings, the records and the trains of days with no fault."""
    plan = simulating.Plan(sample, hours=24 * days, seed=seed, random_requests=requests)
    simulation = simulating.begin(plan)
    until = simulation.start + round(24 * days * simulating.HOUR_MS)
    return *findings_of(simulation, until, sites.sample_path(sample)), simulation.signaller.arrived


@contextmanager
def _station(sample: str, seed: int) -> Iterator[tuple[Simulation, Path]]:
    """A sample's simulation with the campaign's additions, and its site file."""
    with tempfile.TemporaryDirectory(prefix="psdk-") as folder:
        for path in sites.sample_path(sample).parent.glob("*.toml"):
            shutil.copyfile(path, Path(folder, path.name))
        site_file = Path(folder, "site.toml")
        site_file.write_text(site_file.read_text("utf-8") + ADDED, "utf-8")
        yield simulating.begin(simulating.Plan(str(site_file), hours=1, seed=seed)), site_file


def campaign(sample: str, trials: Sequence[Trial], seed: int) -> list[Outcome]:
    """Inject all trials into one log. An alarm goes to the last fault before it, or the first."""
    with _station(sample, seed) as (simulation, site_file):
        run, outcomes = Run(simulation, SeededRandom(seed, sample)), []
        for trial in trials:
            run.pause(*PAUSE_S)
            outcomes.append(run.inject(trial))
        run.pause(*PAUSE_S)
        findings, _ = findings_of(simulation, run.now, site_file)
    score(outcomes, findings)
    return outcomes


def score(outcomes: Sequence[Outcome], findings: pl.DataFrame) -> None:
    # A point that is slow again within a day is listed under its first alarm.
    is_repeat = pl.col("caused_by").eq("point-slow") & pl.col("rule").eq("point-slow")
    alarms = findings.filter(pl.col("caused_by").is_null() | is_repeat).sort("raised")
    rows = alarms.select("rule", "subject", "severity", pl.col("raised").dt.epoch("ms"))
    for rule, subject, severity, raised in rows.iter_rows():
        outcome = next((last for last in reversed(outcomes) if last.start <= raised), outcomes[0])
        expected = (rule, subject) == (outcome.trial.rule, outcome.blamed)
        if expected and outcome.found:
            outcome.repeats += 1
        elif expected and outcome.start <= raised <= outcome.end + 1000 * LATEST_S:
            outcome.found = True
        elif severity != "note":
            outcome.others.append((rule, subject))


def share_trials(trials: Sequence[Trial], per_rule: int, seed: int) -> dict[str, list[Trial]]:
    """Share trials among the sites: `per_rule` for each rule, round its faults and sites."""
    rng = SeededRandom(seed, "dealing")
    with ExitStack() as stack:
        stations = {name: stack.enter_context(_station(name, seed))[0] for name in sites.SAMPLES}
    by_site: dict[str, list[Trial]] = {name: [] for name in stations}
    for rule in dict.fromkeys(trial.rule for trial in trials):
        places = [
            (trial, name)
            for trial in trials
            for name, simulation in stations.items()
            if trial.rule == rule and trial.subjects(simulation)
        ]
        places.sort(key=lambda _: rng.between(0, 1))
        for turn in range(per_rule if places else 0):
            trial, name = places[turn % len(places)]
            by_site[name].append(trial)
    return {name: sorted(own, key=lambda _: rng.between(0, 1)) for name, own in by_site.items()}
