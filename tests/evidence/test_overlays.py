"""Withdrawals and clock corrections, against stores that were only ever given the right files."""

from contextlib import closing
from dataclasses import replace

import pytest
from hypothesis import assume, given, settings

from psdk.analysis import rule_runs
from psdk.analysis.questions import GetState, ListEvents, ListFindings, ListRejected, ListTelegrams
from psdk.analysis.requests import LocalConnection
from psdk.analysis.rule_runs import ScheduledRun
from psdk.errors import PsdkError
from psdk.evidence.requests import Correct, ListSources, Verify
from psdk.importing.imports import ImportRequest, run_import
from psdk.store import captures, snapshots
from psdk.store.store import Store
from tests.bench import at
from tests.captures import Connection, packets, save
from tests.reference import scenarios
from tests.service.test_push import NAMED, pair, push, t2
from tests.strategies import RANDOMS, unshrunk
from tests.support import HALT, ingest, log, moment, write
from tests.test_properties import VITALITY


def lay(store, action, subject, **more):
    asked = {"action": action, "subject": str(subject), "by": "me", "reason": "a test"}
    return LocalConnection(store).ask(Correct(asked | more))


class Overlaid:
    """Lays random overlays, and keeps track of what each file should then amount to."""

    def __init__(self, store, chance, files, shifts):
        self.store, self.chance, self.files, self.shifts = store, chance, files, shifts
        self.laid, self.count = {}, 0

    def step(self):
        chance, name = self.chance, self.chance.choice(list(self.files))
        self.count += 1
        if ("withdraw", name) in self.laid:
            lay(self.store, "undo", self.laid.pop(("withdraw", name))[0])
        elif chance.random() < 0.5:
            lay(self.store, "withdraw", name)
            self.laid["withdraw", name] = (self.count,)
        elif ("correct", name) in self.laid:
            lay(self.store, "undo", self.laid.pop(("correct", name))[0])
        else:
            shift, times = chance.choice(self.shifts), [row[0] for row in self.files[name]]
            # Only its end is moved later, or its start earlier, so that its rows stay in order.
            cut = chance.choice([None, chance.choice(times)])
            key, period = ("start", (cut or 0, 2**62)) if shift > 0 else ("end", (0, cut or 2**62))
            more = {key: cut and moment(cut).isoformat()}
            lay(self.store, "correct-clock", name, seconds=shift / 1e6, **more)
            self.laid["correct", name] = self.count, shift, *period

    def right_files(self):
        for name, rows in self.files.items():
            _, shift, first, last = self.laid.get(("correct", name), (0, 0, 0, 0))
            if ("withdraw", name) not in self.laid:
                yield name, [(t + shift * (first <= t <= last), *rest) for t, *rest in rows]


def csv_files(folder, files):
    folder.mkdir()
    for name, records in files:
        rows = (
            f"{moment(t).isoformat()},{line},{c or ''},{s},{name}\n" for t, line, c, s in records
        )
        yield str(write(folder / name, "time,line,channel,state,remark\n" + "".join(rows)))


@settings(max_examples=1)
@given(scenarios(), RANDOMS)
@pytest.mark.slow
def test_logs_read_as_in_a_store_that_had_only_the_right_files(
    new_store, monkeypatch, scenario, chance
):
    monkeypatch.setattr(snapshots, "EVERY", 150)
    monkeypatch.setattr(snapshots, "RECORDS_PER_LINE", 0)
    monkeypatch.setattr(rule_runs, "KEEP_EVERY", 100)
    site, records = scenario
    assume(len(records) >= 3)
    store, tmp_path = new_store()
    # They overlap, lie within one another, and are cut within timestamps.
    edges = [sorted(chance.sample(range(len(records) + 1), 2)) for _ in range(3)]
    edges += [(0, edges[0][0] + 1), (edges[0][1] - 1, len(records))]
    files = {f"{n}.csv": records[first:last] for n, (first, last) in enumerate(edges)}
    files["slow.csv"] = [(t - 2_000_000, *rest) for t, *rest in files["1.csv"]]
    files["foreign.csv"] = [(t, "Foreign", *rest) for t, _, *rest in records[::40]]
    site = str(write(tmp_path / "site.toml", site))
    run_import(ImportRequest(list(csv_files(tmp_path / "given", files.items())), site), store)
    overlaid = Overlaid(store, chance, files, [2_000_000, 2_000_000, -1000, -3_600_000_000])
    run = ScheduledRun(store, VITALITY, "all")
    for _ in range(2):
        list(run.catch_up())
        for _ in range(3):
            overlaid.step()

    with closing(Store(tmp_path / "fresh.duckdb", write=True)) as fresh:
        run_import(
            ImportRequest(list(csv_files(tmp_path / "right", overlaid.right_files())), site), fresh
        )
        ours, theirs = LocalConnection(store, VITALITY), LocalConnection(fresh, VITALITY)
        assert (
            ours.ask(ListEvents({}, None, False)).rows()
            == theirs.ask(ListEvents({}, None, False)).rows()
        )
        for time in [
            None,
            *(moment(record[0] + 600_000).isoformat() for record in chance.sample(records, 3)),
        ]:
            assert ours.ask(GetState(time, None)) == theirs.ask(GetState(time, None))
        assert ours.ask(ListFindings({})).rows() == theirs.ask(ListFindings({})).rows()
    assert LocalConnection(store).ask(Verify([]))["problems"] == []


@unshrunk(1)
@given(RANDOMS)
@pytest.mark.slow
def test_captures_read_as_in_a_store_that_had_only_the_right_files(new_store, monkeypatch, chance):
    monkeypatch.setattr(captures, "CHUNK", 12)
    monkeypatch.setattr(captures, "CHECKPOINT_SEGMENTS", 8)
    store, tmp_path = new_store()
    messages = [chance.randbytes(chance.choice([3, 300])) for _ in range(15)]
    rows = [
        (segment.time, segment) for segment in Connection().call().say(*packets(messages)).segments
    ]
    files = {"a.pcap": rows[:20], "b.pcap": rows[12:], "c.pcap": rows[chance.randrange(3, 9) : -2]}

    def saved(folder, files):
        folder.mkdir()
        return [
            str(save(folder / name, [replace(segment, time=time) for time, segment in rows]))
            for name, rows in files
        ]

    run_import(ImportRequest(saved(tmp_path / "given", files.items())), store)
    overlaid = Overlaid(store, chance, files, [5_000, -600_000_000])
    for _ in range(4):
        overlaid.step()
    with closing(Store(tmp_path / "fresh.duckdb", write=True)) as fresh:
        run_import(ImportRequest(saved(tmp_path / "right", overlaid.right_files())), fresh)
        ours, theirs = (
            LocalConnection(side).ask(ListTelegrams({}, {})).rows() for side in (store, fresh)
        )
    assert ours == theirs
    assert LocalConnection(store).ask(Verify([]))["problems"] == []


def test_a_file_in_the_wrong_zone_is_withdrawn_and_imported_again(store, tmp_path):
    def times():
        return [
            f"{time:%H}" for time in LocalConnection(store).ask(ListEvents({}, None, False))["time"]
        ]

    def refused(words, *arguments, **more):
        with pytest.raises(PsdkError, match=words):
            lay(store, *arguments, **more)

    both = [str(log(tmp_path / "log.csv", "08:00,L,1", "09:00,M,1", "10:00,L,what"))]
    run_import(ImportRequest([*both, str(log(tmp_path / "other.csv", "08:00,L,1"))]), store)
    with pytest.raises(PsdkError, match="psdk sources withdraw 0"):
        run_import(ImportRequest(both, timezone="Europe/Budapest"), store)
    refused("did you mean 'log.csv'", "withdraw", "lag.csv")
    refused("--reason is kept", "withdraw", "log.csv", reason=" ")
    lay(store, "withdraw", "log.csv")
    connection = LocalConnection(store)
    assert (times(), connection.ask(GetState(None, None))["lines"]) == (["08"], {"L": "ACTIVE"})
    assert connection.ask(ListRejected()).is_empty()
    refused("has been withdrawn, by overlay 1", "withdraw", "log.csv")
    assert run_import(ImportRequest(both, timezone="Europe/Budapest"), store)[1]["added"] == 2
    assert (times(), list(connection.ask(GetState(None, None))["lines"])) == (
        ["07", "08", "08"],
        ["L", "M"],
    )
    refused("imported again, as source 2", "undo", 1)
    refused("from a microsecond", "correct-clock", 2, seconds=float("nan"))
    refused("cannot be right", "correct-clock", 2, seconds=3e9)
    refused("nothing in that period", "correct-clock", 2, seconds=1, start="2026-03-03")
    lay(store, "correct-clock", "log.csv", seconds=7200, start="2026-03-02 08:00")
    refused("overlay 2 already corrects", "correct-clock", 2, seconds=1)
    assert times() == ["07", "08", "10"]
    listed = LocalConnection(store).ask(ListSources(None))
    assert list(listed["status"]) == ["withdrawn", "counts", "corrected"]
    with store.reading() as history:
        assert history.session.one("SELECT count(*) FROM raw_records") == 5


def test_a_live_source_is_corrected_for_history_and_never_for_the_alarms(bench, db):
    ingest(db, site=HALT / "site.toml")
    bench.start(NAMED)
    push(bench, 1, 1, *pair(0.5, 1, 0), complete_until=1)
    push(bench, 3, 2, *pair(3, 0, 0))
    push(bench, 5, 3, complete_until=5)
    alarms, watch = bench.alarms(), bench.store.watch()
    assert alarms == [("T2", 3, None)]
    with pytest.raises(PsdkError, match="only an import can be withdrawn"):
        lay(bench.store, "withdraw", "gw")
    for seconds, option in ((-2.5, "--from"), (2.5, "--to")):
        with pytest.raises(PsdkError, match=f"Give a {option} that leaves room"):
            lay(bench.store, "correct-clock", "gw", seconds=seconds, start=at(2))
    # This leaves too little time for the finding to be raised.
    lay(bench.store, "correct-clock", "gw", seconds=1.75, start=at(2))
    assert (t2(bench, 4.7)["T2.a"], t2(bench, 4.75)["T2.a"]) == ("ACTIVE", "PASSIVE")
    assert bench.connection.ask(ListFindings({})).is_empty()
    assert watch.changed_from["live"] > bench.clock()
    with bench.store.writing() as write:
        write.rows("DELETE FROM checkpoints")
    assert bench.alarms() == alarms
    push(bench, 6, 4, *pair(6, 1, 0))
    assert [record[0] for record in bench.given()[2:]] == [4.75, 4.75, 6, 6]
