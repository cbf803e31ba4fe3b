"""States and findings equal the reference's, however the records arrive and the rules are run."""

from bisect import bisect
from contextlib import ExitStack, closing
from itertools import pairwise

import pytest
from hypothesis import assume, given, settings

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
from tests.reference import Reference, scenarios
from tests.strategies import RANDOMS
from tests.support import micros, moment, write

pytestmark = pytest.mark.slow

# The rules that this reference has. tests/rules/test_blocks.py has one for the other blocks.
REFERENCE_RULES = (
    *("input-invalid", "module-removed", "plug-removed", "pair-disagrees", "element-invalid"),
    *("channel-disagrees", "line-chatter"),
)
VITALITY = Pack({name: built_in().rules[name] for name in REFERENCE_RULES}, {})


class Trial:
    """A new store with a scenario's site, and with limits small enough for it to reach."""

    def __init__(self, scenario, chance, folder, monkeypatch):
        self.random, self.folder = chance, folder
        self.site, self.records = scenario
        self.end = self.records[-1][0]
        monkeypatch.setattr(snapshots, "EVERY", self.random.choice([30, 70, 1000]))
        monkeypatch.setattr(snapshots, "RECORDS_PER_LINE", 0)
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
        rows = [
            f"{moment(time).isoformat()},{line},{channel or ''},{state}\n"
            for time, line, channel, state in records
        ]
        self.files += 1
        text = "time,line,channel,state\n" + "".join(rows[::-1] if backwards else rows)
        return self.run_import(ImportRequest([str(write(self.folder / f"{self.files}.csv", text))]))

    def instant(self):
        """A time near a record, or near the end of a timer that a record started."""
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


@pytest.fixture(params=[90, 1000], ids="chunks of {}".format)
def new_trial(request, tmp_path_factory, monkeypatch):
    """Begins a trial for each example, and closes the store of the one before."""
    monkeypatch.setattr(rule_runs, "CHUNK", request.param)
    with ExitStack() as stores:

        def new_trial(scenario, chance):
            stores.close()
            trial = Trial(scenario, chance, tmp_path_factory.mktemp("trial"), monkeypatch)
            stores.callback(lambda: trial.store.close())
            return trial

        yield new_trial


@settings(max_examples=5)
@given(scenarios(), RANDOMS)
def test_overlapping_files_in_any_order_with_rule_runs_and_restarts_between(
    new_trial, scenario, chance
):
    trial = new_trial(scenario, chance)
    records = trial.records
    times = sorted({record[0] for record in records})
    inner = chance.sample(times[1:], min(len(times) - 1, chance.choice([1, 3, 6])))
    cuts = [times[0], *sorted(inner), trial.end + 1]
    periods = [(start, end + chance.choice([0, 0, 3_000_000])) for start, end in pairwise(cuts)]
    periods.append(chance.choice(periods))
    chance.shuffle(periods)

    run, added, present = ScheduledRun(trial.store, VITALITY, "all"), 0, set()
    for start, end in periods:
        indexes = [index for index, record in enumerate(records) if start <= record[0] < end]
        added += trial.ingest([records[index] for index in indexes])["added"]
        present.update(indexes)
        assert added == len(present)
        reference = Reference(trial.site, [records[index] for index in sorted(present)])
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


@settings(max_examples=5)
@given(scenarios(), RANDOMS)
def test_scheduled_runs_of_any_period_with_restarts(new_trial, scenario, chance):
    trial = new_trial(scenario, chance)
    trial.ingest(trial.records)
    reference = Reference(trial.site, trial.records)
    period = (trial.end - trial.records[0][0]) // chance.choice([2, 7, 15]) or 1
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


@settings(max_examples=5)
@given(scenarios(), RANDOMS)
def test_the_film_and_the_timing_chart_at_any_instant_also_after_late_data(
    new_trial, scenario, chance
):
    trial = new_trial(scenario, chance)
    records, moments = trial.records, Moments(trial.store)
    cut = records[len(records) // 2][0]
    assume(cut > records[0][0])
    for part in (
        [record for record in records if record[0] >= cut],
        [record for record in records if record[0] < cut],
    ):
        trial.ingest(part)
        reference = Reference(trial.site, [record for record in records if record[0] >= part[0][0]])
        for _ in range(2):
            at = moment(trial.instant()).isoformat()
            reel = frames_around(moments, at, chance.choice([0, 10**7]), 10**8)
            start, end = reel["start"], reel["end"]
            lines = list(reference.state(end)["lines"])[:MOST_LINES]
            chart = timing(trial.store, Coverage(), lines, start, end)["rows"]
            changes = [time for time, _ in reel["frames"]]
            times = {start, end, *changes, *(time - 1 for time in changes)}
            times |= {time for time in (trial.instant() for _ in range(20)) if start <= time <= end}
            for time in chance.sample(sorted(times), min(25, len(times))):
                expected, shown = reference.state(time), dict(reel["elements"])
                for when, changed in reel["frames"]:
                    shown |= changed if when <= time else {}
                assert shown == expected["elements"]
                for row in chart:
                    states = ["UNKNOWN", *row["states"]]
                    state = states[bisect(row["times"], time)]
                    assert state == expected["lines"].get(row["line"], "UNKNOWN")
