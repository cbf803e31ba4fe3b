"""States and findings equal the reference's, however the records arrive and the rules are run.

PSDK_TEST_SEEDS sets how many scenarios each test tries.
"""

import os
import random
from bisect import bisect
from contextlib import closing
from itertools import pairwise

import pytest

from psdk.analysis import rule_runs
from psdk.analysis.questions import GetState, ListEvents, ListFindings
from psdk.analysis.requests import LocalConnection
from psdk.analysis.rule_runs import ScheduledRun
from psdk.importing.imports import ImportRequest, run_import
from psdk.ingest.files import text as text_files
from psdk.records import BEGINNING
from psdk.rules.language.pack import Pack, built_in
from psdk.service.views.moments import Moments
from psdk.service.views.replay import frames_around
from psdk.service.views.timing import MOST_LINES, Coverage, timing
from psdk.store import snapshots
from psdk.store.store import Store
from tests.reference import Reference, scenario
from tests.support import micros, moment, write

pytestmark = pytest.mark.few_rows

SEEDS = int(os.environ.get("PSDK_TEST_SEEDS", "10"))

# The rules that this reference has. tests/rules/test_blocks.py has one for the other blocks.
REFERENCE_RULES = (
    *("input-invalid", "module-removed", "plug-removed", "pair-disagrees", "element-invalid"),
    *("channel-disagrees", "line-chatter"),
)
VITALITY = Pack({name: built_in().rules[name] for name in REFERENCE_RULES}, {})


class Trial:
    def __init__(self, seed, folder, monkeypatch):
        self.random, self.folder = random.Random(seed), folder
        self.site, self.records = scenario(seed)
        self.end = self.records[-1][0]
        monkeypatch.setattr(snapshots, "EVERY", self.random.choice([30, 70, 1000]))
        monkeypatch.setattr(snapshots, "RECORDS_PER_LINE", 0)
        monkeypatch.setattr(rule_runs, "CHUNK", self.random.choice([90, 1000]))
        monkeypatch.setattr(rule_runs, "KEEP_EVERY", self.random.choice([40, 1000]))
        monkeypatch.setattr(text_files, "_HEAD_BYTES", 100)
        monkeypatch.setattr(text_files, "BLOCK_BYTES", self.random.choice([3001, 10**6]))
        self.store = Store(folder / "store.duckdb", write=True)
        self.files = 0
        self.run_import(ImportRequest(site=str(write(folder / "site.toml", self.site))))

    def restart(self):
        self.store.close()
        self.store = Store(self.store.path, write=True)

    def run_import(self, request):
        return run_import(request, self.store)[1]

    def ingest(self, records):
        # The order within a file of one timestamp cannot show that it is newest first.
        backwards = self.random.random() < 0.3 and records[0][0] != records[-1][0]
        rows = [f"{moment(t).isoformat()},{line},{c or ''},{s}\n" for t, line, c, s in records]
        self.files += 1
        text = "time,line,channel,state\n" + "".join(rows[::-1] if backwards else rows)
        return self.run_import(ImportRequest([str(write(self.folder / f"{self.files}.csv", text))]))

    def instant(self):
        """Near a record, or near the end of a timer that it started."""
        delay = self.random.choice([0, 0, 20, 100, 200, 500, 1000, 1200, 10_000]) * 1000
        return self.random.choice(self.records)[0] + delay + self.random.choice([-1, 0, 0, 1000])

    def check_state(self, reference, at):
        answer = LocalConnection(self.store).ask(GetState(moment(at).isoformat(), None))
        assert {key: answer[key] for key in ("lines", "elements")} == reference.state(at)

    def check_findings(self, reference, until):
        connection = LocalConnection(self.store, VITALITY)
        found = connection.ask(ListFindings({"end": moment(until).isoformat()}))
        rows = [(*row[:3], *map(micros, row[3:6]), row[6]) for row in found.rows()]
        assert sorted(rows) == reference.findings(until)


@pytest.fixture
def trial(seed, tmp_path, monkeypatch):
    trial = Trial(seed, tmp_path, monkeypatch)
    yield trial
    trial.store.close()


@pytest.mark.parametrize("seed", range(SEEDS))
def test_overlapping_files_in_any_order_with_rule_runs_and_restarts_between(trial):
    records, chance = trial.records, trial.random
    times = sorted({each[0] for each in records})
    cuts = [times[0], *sorted(chance.sample(times[1:], chance.choice([1, 3, 6]))), trial.end + 1]
    periods = [(start, end + chance.choice([0, 0, 3_000_000])) for start, end in pairwise(cuts)]
    periods.append(chance.choice(periods))
    chance.shuffle(periods)

    run, added, present = ScheduledRun(trial.store, VITALITY, "all"), 0, set()
    for start, end in periods:
        indexes = [index for index, each in enumerate(records) if start <= each[0] < end]
        added += trial.ingest([records[each] for each in indexes])["added"]
        present.update(indexes)
        assert added == len(present)
        reference = Reference(trial.site, [records[each] for each in sorted(present)])
        # Late data must be right at once, before anything is repaired.
        trial.check_state(reference, trial.instant())
        for work in (snapshots.refresh(trial.store), run.catch_up()):
            with closing(work):
                list(zip(range(chance.choice([0, 1, 100])), work, strict=False))
        if chance.random() < 0.4:
            trial.restart()
            run = ScheduledRun(trial.store, VITALITY, "all")
    trial.check_findings(reference, trial.instant())

    list(snapshots.refresh(trial.store))
    list(run.catch_up())
    for _ in range(12):
        trial.check_state(reference, trial.instant())
    trial.check_findings(reference, trial.end)
    trial.check_findings(reference, trial.end + 20_000_000)
    events = LocalConnection(trial.store).ask(ListEvents({}, None, False))
    channels = events.get_column("channel", default=[None] * events.height)
    stored = zip(
        map(micros, events["time"]), events["line"], channels, events["state"], strict=True
    )
    assert list(stored) == records


@pytest.mark.parametrize("seed", range(SEEDS, 2 * SEEDS))
def test_scheduled_runs_of_any_period_with_restarts(trial):
    trial.ingest(trial.records)
    reference, chance = Reference(trial.site, trial.records), trial.random
    period = (trial.end - trial.records[0][0]) // chance.choice([2, 7, 15])
    ticks = {*range(trial.records[0][0], trial.end, period), trial.end + 20_000_000}
    ticks |= {trial.instant() + step for _ in range(3) for step in (0, 1000, 250_000, 500_000)}

    run = ScheduledRun(trial.store, VITALITY, "all")
    for tick in sorted(ticks):
        if chance.random() < 0.2:
            trial.restart()
            run = ScheduledRun(trial.store, VITALITY, "all")
        list(run.catch_up(tick))
        found = [*run.ended_findings(BEGINNING).rows(), *run.open_findings().rows()]
        assert sorted(row[:7] for row in found) == reference.findings(tick)


@pytest.mark.parametrize("seed", range(2 * SEEDS, 3 * SEEDS))
def test_the_film_and_the_timing_chart_at_any_instant_also_after_late_data(trial):
    records, chance, moments = trial.records, trial.random, Moments(trial.store)
    cut = records[len(records) // 2][0]
    for part in ([x for x in records if x[0] >= cut], [x for x in records if x[0] < cut]):
        trial.ingest(part)
        reference = Reference(trial.site, [x for x in records if x[0] >= part[0][0]])
        for _ in range(2):
            at = moment(trial.instant()).isoformat()
            reel = frames_around(moments, at, chance.choice([0, 10**7]), 10**8)
            start, end = reel["start"], reel["end"]
            lines = list(reference.state(end)["lines"])[:MOST_LINES]
            chart = timing(trial.store, Coverage(), lines, start, end)["rows"]
            changes = [time for time, _ in reel["frames"]]
            times = {start, end, *changes, *(time - 1 for time in changes)}
            times |= {x for x in (trial.instant() for _ in range(20)) if start <= x <= end}
            for time in chance.sample(sorted(times), min(25, len(times))):
                expected, shown = reference.state(time), dict(reel["elements"])
                for when, changed in reel["frames"]:
                    shown |= changed if when <= time else {}
                assert shown == expected["elements"]
                for row in chart:
                    states = ["UNKNOWN", *row["states"]]
                    state = states[bisect(row["times"], time)]
                    assert state == expected["lines"].get(row["line"], "UNKNOWN")
