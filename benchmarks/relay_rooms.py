"""Relay stations with planted faults, diagnosed from their logs and control tables alone.

Run it as `python -m benchmarks.relay_rooms [FOLDER...]`.
docs/reference/benchmarks.md has the method.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from itertools import product
from pathlib import Path
from typing import Any
from zlib import crc32

from psdk.sim.relay_room import files
from psdk.sim.relay_room.plan import Logger, Plan
from psdk.sim.relay_room.signaller import DAY_MS
from psdk.sim.relay_room.station import Station

HERE = Path(__file__).parent
PLANS = {
    "relay-station": HERE.parent / "sample_logs" / "relay-station" / "relay-room.toml",
    **{path.stem: path for path in sorted((HERE / "relay_plans").glob("*.toml"))},
}
LAMPS = {"RECR": "RGE", "HECR": "HGE", "HHECR": "HHGE", "DECR": "DGE", "ECR": "EC"}
# What each habit changes in a plan.
HABITS: dict[str, dict[str, Any]] = {
    "spaced": {},
    "underscored": {
        "logger": Logger(separator="_", rename={"TPR": "TR", "ASR": "ALSR", **LAMPS}),
        "practice": "british",
        "point_calls": "pulsed",
    },
    "joined": {"logger": Logger(separator=""), "practice": "indian", "proves_lamp_ahead": False},
    "field": {"logger": Logger(logs="field", rename={"TPR": "TR", **LAMPS})},
}
START_MS = int(datetime.fromisoformat("2026-06-01T00:00Z").timestamp()) * 1000
HEALTHY_DAYS, DAYS, ODDITIES_AN_HOUR = 3, 10, 0.3
BEFORE, AFTER = timedelta(seconds=10), timedelta(seconds=90)
LINES_READ = 3
LEAST_NAMED, MOST_EXTRA = 0.8, 0.3

# A row of `psdk analyse --format json`.
Finding = dict[str, Any]


def is_alarm(finding: Finding) -> bool:
    return finding["severity"] != "note" and not finding["caused_by"]


def _time(row: dict[str, Any], key: str) -> datetime:
    return datetime.fromisoformat(row[key])


@dataclass
class Fault:
    """A planted fault, with the findings that are counted for it in the order of their raising."""

    truth: dict[str, Any]
    findings: list[Finding] = field(default_factory=list)

    def covers(self, finding: Finding) -> bool:
        first, last = _time(self.truth, "start") - BEFORE, _time(self.truth, "end") + AFTER
        return any(first <= _time(finding, key) <= last for key in ("start", "raised"))

    def concerns(self, finding: Finding) -> bool:
        names = (self.truth["object"], *self.truth["relays"], *self.truth["affected"])
        return finding["subject"] in names or self.is_named_by(finding)

    def is_named_by(self, finding: Finding) -> bool:
        return any(line in self.truth["relays"] for line in finding.get("lines", [])[:LINES_READ])

    @property
    def span(self) -> timedelta:
        return _time(self.truth, "end") - _time(self.truth, "start")

    @property
    def alarms(self) -> list[Finding]:
        return [finding for finding in self.findings if is_alarm(finding)]

    @property
    def found(self) -> bool:
        return bool(self.alarms if self.truth["wrong_side"] else self.findings)

    @property
    def named(self) -> bool:
        return self.found and self.is_named_by((self.alarms or self.findings)[0])


@dataclass
class Score:
    faults: list[Fault]
    # The findings that belong to no fault.
    others: list[Finding]

    @property
    def false_alarms(self) -> list[Finding]:
        return [finding for finding in self.others if is_alarm(finding)]

    @property
    def extra_alarms(self) -> int:
        return sum(len(fault.alarms[1:]) for fault in self.faults)

    @property
    def passed(self) -> bool:
        return (
            all(fault.found for fault in self.faults)
            and sum(fault.named for fault in self.faults) >= LEAST_NAMED * len(self.faults)
            and not self.false_alarms
            and self.extra_alarms < MOST_EXTRA * max(1, len(self.faults))
        )

    def row(self, name: str) -> str:
        wrong_side = [fault for fault in self.faults if fault.truth["wrong_side"]]
        cells = (
            name,
            f"{sum(fault.found for fault in self.faults)} of {len(self.faults)}",
            f"{sum(fault.found for fault in wrong_side)} of {len(wrong_side)}",
            sum(fault.named for fault in self.faults),
            len(self.false_alarms),
            f"{self.extra_alarms / max(1, len(self.faults)):.2f}",
            len(self.others) - len(self.false_alarms),
        )
        return f"| {' | '.join(map(str, cells))} |"


def score(truth: dict[str, Any], findings: Sequence[Finding]) -> Score:
    """Counts each finding for one fault at most: the shortest of those that it fits."""
    result = Score([Fault(planted) for planted in truth["faults"]], [])
    shortest_first = sorted(result.faults, key=lambda fault: fault.span)
    for finding in sorted(findings, key=lambda finding: _time(finding, "raised")):
        fitting = (f.findings for f in shortest_first if f.covers(finding) and f.concerns(finding))
        next(fitting, result.others).append(finding)
    return result


def _text(finding: Finding) -> str:
    cause = f" (caused by {finding['caused_by']})" if finding["caused_by"] else ""
    return (
        f"{finding['start'][:23]} {finding['severity']} {finding['rule']} {finding['subject']}"
        f"{cause} {finding.get('lines', [])[:LINES_READ]}: {finding['message']}"
    )


def details(result: Score, *, everything: bool) -> Iterator[str]:
    for fault in result.faults:
        verdicts = {
            "MISSED": not fault.found,
            "RELAY NOT NAMED": fault.found and not fault.named,
            "EXTRA ALARMS": len(fault.alarms) > 1,
        }
        verdict = ", ".join(word for word, applies in verdicts.items() if applies)
        if verdict or everything:
            truth = fault.truth
            yield (
                f"  {verdict or 'found'}: {truth['kind']} {truth['object']} {truth['relays']} "
                f"{truth['start'][:23]} for {fault.span.total_seconds():.1f} s"
            )
            shown = sorted(fault.findings, key=lambda finding: not is_alarm(finding))
            yield from (f"      {_text(finding)}" for finding in shown[:6])
    for finding in result.false_alarms[:20]:
        during = [
            f"{fault.truth['kind']} {fault.truth['object']}"
            for fault in result.faults
            if fault.covers(finding) and fault.span < timedelta(hours=2)
        ]
        yield f"  FALSE ALARM{f' during {during}' if during else ''}: {_text(finding)}"
    if rules := Counter(finding["rule"] for finding in result.others):
        yield f"  Outside the faults: {dict(rules.most_common())}"


def _psdk(*arguments: object) -> str:
    command = [sys.executable, "-m", "psdk", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"{' '.join(command[2:])}: exit code {done.returncode}\n{done.stderr}")
    return done.stdout


def diagnose(folder: Path, work: Path, site: Path | None, papers: Sequence[str]) -> list[Finding]:
    """Runs the commands that a user would, and leaves their files in `work`."""
    log = next(folder.glob("log.csv*"), None) or sys.exit(f"{folder}: has no log.csv or log.csv.gz")
    work.mkdir(parents=True, exist_ok=True)
    db, drafted = work / "store.duckdb", work / "site.toml"
    db.unlink(missing_ok=True)
    if not site:
        drafted.unlink(missing_ok=True)
        options = (f"--{name}={folder / name}.csv" for name in papers)
        _psdk("init", log, *options, "--out", drafted)
    _psdk("ingest", log, "--db", db, "--site", site or drafted)
    findings = _psdk("analyse", "--db", db, "--format", "json")
    (work / "findings.json").write_text(findings, "utf-8")
    return list(json.loads(findings))


def simulated(work: Path, seeds: Sequence[int]) -> Iterator[Path]:
    """Makes a folder for each plan, habit and seed."""
    for (name, path), (habit, changes), seed in product(PLANS.items(), HABITS.items(), seeds):
        plan = Plan.load(path).model_copy(update=changes)
        # No two runs share their faults.
        station = Station(plan, START_MS, crc32(f"{name} {habit} {seed}".encode()))
        station.request_at_random(ODDITIES_AN_HOUR)
        station.inject_at_random(START_MS + HEALTHY_DAYS * DAY_MS, START_MS + DAYS * DAY_MS)
        folder = work / f"{name}-{habit}-{seed}"
        folder.mkdir(parents=True, exist_ok=True)
        files.write_all(station, START_MS + DAYS * DAY_MS, folder)
        yield folder


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path, help="with log, routes.csv, truth.json")
    parser.add_argument("--seeds", nargs="+", type=int, default=[1], help="with no folders")
    parser.add_argument("--site", type=Path, help="use this site file, and do not run init")
    parser.add_argument("--relays", action="store_true", help="give init the channel list too")
    parser.add_argument("--learn", action="store_true", help="withhold the control table")
    parser.add_argument("--keep", type=Path, help="leave sites, stores and findings here")
    parser.add_argument("-v", action="count", default=0, help="list what went wrong; -vv: all")
    options = parser.parse_args()
    print("| Station | Found | Wrong side | Relay named | False alarms | Extra a fault | Notes |")
    print("|---" * 7 + "|")
    scores, papers = [], ["routes"] * (not options.learn) + ["relays"] * options.relays
    with tempfile.TemporaryDirectory() as temporary:
        work = options.keep or Path(temporary)
        for folder in options.folders or simulated(work, options.seeds):
            name = folder.resolve().name
            findings = diagnose(folder, work / name, options.site, papers)
            scores.append(score(json.loads((folder / "truth.json").read_text("utf-8")), findings))
            print(scores[-1].row(name), flush=True)
            if options.v:
                print(*details(scores[-1], everything=options.v > 1), sep="\n", flush=True)
    if len(scores) > 1:
        faults = [fault for result in scores for fault in result.faults]
        print(Score(faults, [found for result in scores for found in result.others]).row("All"))
    return 0 if all(result.passed for result in scores) else 1


if __name__ == "__main__":
    sys.exit(main())
