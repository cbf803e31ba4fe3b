"""The simulated interface, judged from its files with tshark and none of the product's decoders."""

import binascii
import csv
import shutil
import tomllib
from bisect import bisect_right
from collections import defaultdict
from datetime import datetime
from typing import NamedTuple

import pytest

from psdk.centre import simulating
from psdk.errors import PsdkError
from tests.captures import epoch_micros, tshark
from tests.support import D70, call, ingest, write

START = datetime.fromisoformat("2026-03-02T07:00+01:00").timestamp()
BOOK = tomllib.loads((D70 / "codebook.toml").read_text())
OBJECTS = {obj["number"]: obj for obj in BOOK["object"]}
QUERY, STATUS, BLOCK_STATUS, ACKNOWLEDGEMENT, LIFE_SIGN = 0x10, 0x20, 0x21, 0x30, 0x40
# From the track plan at the top of the site file.
POINTS_OF_A_V2 = {"1": "right", "3": "left"}


class Sent(NamedTuple):
    second: float
    host: str
    type: int | None
    sequence: int
    object: str | None = None
    state: str | None = None
    speed: int = 0


def said_in(folder):
    said = []
    for time, host, text in tshark(
        folder / "capture.pcap", "frame.time_epoch", "ip.src", "data.data"
    ):
        if not (raw := bytes.fromhex(text)):
            continue
        sound = binascii.crc_hqx(raw, 0xFFFF) == 0
        head = epoch_micros(time) / 1e6 - START, host, raw[0] if sound else None
        sent = Sent(*head, int.from_bytes(raw[1:3]))
        if sent.type in (STATUS, BLOCK_STATUS, ACKNOWLEDGEMENT):
            subject = OBJECTS[int.from_bytes(raw[3:5])]
            words, sent = BOOK["enumeration"][subject["kind"]], sent._replace(object=subject["id"])
            if sent.type == STATUS:
                sent = sent._replace(state=words[str(raw[5])])
            elif sent.type == BLOCK_STATUS:
                speed = int.from_bytes(raw[5:7]) & 0xFFF
                sent = sent._replace(state=words[str(raw[5] >> 4)], speed=speed)
        said.append(sent)
    return said


def rows_of(path):
    with path.open() as file:
        rows = list(csv.reader(file))[1:]
    return [(datetime.fromisoformat(time).timestamp() - START, *rest) for time, *rest in rows]


def unit_states(folder, *units):
    rows = rows_of(folder / "units.csv")
    return [(t, unit, text) for t, unit, kind, text in rows if kind == "state" and unit in units]


def statuses(said, name, end=1e9):
    return [seen for seen in said if seen.object == name and seen.state and seen.second < end]


def last(said, name, second):
    return statuses(said, name, end=second)[-1]


def unanswered(said):
    answers = {(seen.sequence, seen.object) for seen in said if seen.type == ACKNOWLEDGEMENT}
    return [seen for seen in said if seen.state and (seen.sequence, seen.object) not in answers]


def missing_from_answers(said):
    everything = {obj["id"] for obj in OBJECTS.values()}
    return [
        everything
        - {seen.object for seen in said if seen.state and 0 < seen.second - query.second < 1}
        for query in said
        if query.type == QUERY
    ]


def early_clears(said):
    """The times at which A was reported clear while a point was not acknowledged in position."""
    sent, acknowledged, early = {}, {}, []
    for seen in said:
        if seen.state:
            sent[seen.object], acknowledged[seen.object] = seen, None
        elif seen.type == ACKNOWLEDGEMENT and sent[seen.object].sequence == seen.sequence:
            acknowledged[seen.object] = sent[seen.object].state
        if (seen.object, seen.state) == ("A", "proceed"):
            early += [seen.second] * (not POINTS_OF_A_V2.items() <= acknowledged.items())
    return early


def simulate(folder, *faults, requests=(), hours=0.1):
    """Simulate the interface with no trains. Times are seconds from 07:00."""
    timetable = str(write(folder / "none.toml", "format = 1"))
    plan = simulating.Plan("d70-etcs", timetable, "2026-03-02 07:00", hours, 1, faults, requests)
    simulating.write_all(plan, simulating.begin(plan), folder)
    return said_in(folder)


@pytest.fixture(scope="module")
def sample():
    return said_in(D70)


def test_the_sample_opens_each_call_with_a_query_and_answers_everything(sample):
    assert missing_from_answers(sample) == [set()] * 3
    assert (unanswered(sample), [seen for seen in sample if seen.type is None]) == ([], [])
    hosts = list(dict.fromkeys(seen.host for seen in sample if seen.state))
    assert hosts == ["192.0.2.1", "198.51.100.1", "198.51.100.2"]
    signs = [seen.second for seen in sample if seen.type == LIFE_SIGN and seen.host in hosts]
    assert len(signs) >= 5400 / 10 - 3
    assert unit_states(D70, "orange", "magenta", "ODC1", "ODC2")[4:] == [
        (1680, "orange", "down"),
        (1680, "magenta", "active"),
        (1980, "orange", "standby"),
        (3900, "ODC1", "down"),
        (3900, "ODC2", "active"),
        (4140, "ODC1", "standby"),
    ]
    assert unit_states(D70, "R2.M3")[1:] == [(960, "R2.M3", "down"), (1140, "R2.M3", "up")]


def test_the_sample_reports_what_its_log_shows(sample):
    times, levels = defaultdict(list), defaultdict(list)
    for second, line, state, channel in rows_of(D70 / "log.csv"):
        if not channel:
            times[line].append(second)
            levels[line].append(state)
    # An object, the lines that it is read from, and the word for each of their levels.
    on, off = "ACTIVE", "PASSIVE"
    positions = {(on, off): "left", (off, on): "right", (off, off): "no_position"}
    aspects = {(on,): "proceed", (off,): "stop", ("INVALID",): "invalid"}
    cases = [(name, (f"P{name}.left.a", f"P{name}.right.a"), positions) for name in "123"]
    cases += [(name, (f"{name}.proceed.a",), aspects) for name in ("A", "B", "V1", "K1")]
    cases += [("LE.all_stop", ("LE.all_stop.a",), {(on,): "on", (off,): "off"})]
    cases += [("W1a", ("W2.a", "LW.down.a", "LW.up.a"), {(off, off, on): "stop"})]
    for name, lines, words in cases:
        changes, seen = sorted({time for line in lines for time in times[line]}), set()
        for second, following in zip(changes, [*changes[1:], 5400], strict=True):
            shown = tuple(levels[line][bisect_right(times[line], second) - 1] for line in lines)
            if following - second > 1 and shown in words:
                assert last(sample, name, second + 1).state == words[shown], (name, second)
                seen.add(shown)
        assert len(seen) >= min(2, len(words)), name


def test_block_signals_have_their_speeds(tmp_path):
    said = simulate(tmp_path, "section-short,W4,+60")
    # W3 is 900 m long, and 3.6 * sqrt(2 * 0.7 * 900) is 127.8. A stop may be passed on sight.
    assert [last(said, name, 61)[-2:] for name in ("W1a", "W2a", "W3a")] == [
        ("proceed", 160),
        ("proceed", 127),
        ("stop", 15),
    ]


def test_after_a_changeover_a_clear_signal_waits_for_its_points(tmp_path):
    said = simulate(tmp_path, "unit-down,ODC1,+100", requests=["set,A-V2,+10,150"])
    assert [seen.state for seen in statuses(said, "A")] == ["stop", "proceed"] * 2 + ["stop"]
    assert early_clears(said) == []
    assert [seen.state for seen in statuses(said, "V2.target")] == [
        "free",
        "locked",
        "locked",
        "free",
    ]


def test_a_signal_is_not_reported_clear_under_auxiliary_release(tmp_path):
    said = simulate(tmp_path, "signal-false-proceed,A,+90", requests=["set,A-V1,+10,90"])
    assert [last(said, "A", second).state for second in (99, 101)] == ["proceed", "stop"]
    levels = [level for _, line, level in rows_of(tmp_path / "log.csv") if line == "A.proceed.a"]
    assert levels == ["PASSIVE", "ACTIVE"]


def test_an_unacknowledged_point_holds_its_signal_back(tmp_path):
    said = simulate(tmp_path, "telegram-unacknowledged,3,+5,95", requests=["set,A-V2,+10"])
    assert [(round(seen.second), seen.object) for seen in unanswered(said)] == [(5, "3")]
    reports = [(round(seen.second), seen.state) for seen in statuses(said, "A", end=120)]
    assert reports == [(0, "stop"), (100, "proceed")]


def test_a_signal_reported_clear_early(tmp_path):
    said = simulate(tmp_path, "clear-reported-early,A,+5", requests=["set,A-V2,+10"])
    assert early_clears(said) == [last(said, "A", 120).second]


def test_a_wrong_state_and_an_incomplete_answer(tmp_path):
    said = simulate(tmp_path, "telegram-wrong-state,1,+10,20", "query-incomplete,K2,+100,30")
    assert [(round(seen.second), seen.state) for seen in statuses(said, "1", end=99)] == [
        (0, "left"),
        (10, "no_position"),
        (30, "left"),
    ]
    assert missing_from_answers(said) == [set(), {"K2"}, set()]


def test_spoilt_packets(tmp_path, db):
    faults = ("telegram-corrupt", "packet-undecodable", "packet-out-of-sequence")
    orders = (f"{fault},d70-etcs,+{100 * n + 1},28" for n, fault in enumerate(faults))
    said = simulate(tmp_path, *orders)
    assert [round(seen.second) for seen in said if seen.type is None] == [1, 6, 11, 16, 21, 26]
    remarks = "\n".join(ingest(db, tmp_path / "capture.pcap")["remarks"])
    assert ": 6 undecodable" in remarks
    assert ": 6 packet(s) out of sequence" in remarks


def test_a_rack_outlives_one_processor_but_not_two(tmp_path):
    said = simulate(tmp_path, "unit-down,R1.P1,+10,100", "unit-down,R1.P3,+50,20")
    assert unit_states(tmp_path, "R1") == [(0, "R1", "up"), (50, "R1", "down"), (70, "R1", "up")]
    assert [(round(seen.second), seen.state) for seen in statuses(said, "1")[1:]] == [
        (50, "invalid"),
        (70, "left"),
    ]
    assert len(statuses(said, "2")) == 1
    assert (50, "P1.left.a", "INVALID") in rows_of(tmp_path / "log.csv")


def test_with_both_lines_down_nothing_is_said(tmp_path):
    said = simulate(tmp_path, "group-down,external lines,+12,60")
    assert [seen for seen in said if 12 <= seen.second < 72] == []
    assert [round(seen.second) for seen in said if seen.type == QUERY] == [0, 72]


def test_a_unit_that_restarts(tmp_path):
    simulate(tmp_path, "unit-restarting,ODC2,+10,150")
    rows = rows_of(tmp_path / "units.csv")
    assert [row[:2] for row in rows if row[2] == "restart"] == [(t, "ODC2") for t in (13, 73, 133)]


def test_a_site_with_no_fitting_codebook_has_no_interface(tmp_path):
    with pytest.raises(PsdkError, match="only with a fitting codebook"):
        simulating.begin(simulating.Plan("halt", hours=1, faults=["unit-down,R1,+5"]))
    shutil.copy(D70 / "site.toml", tmp_path)
    text = (D70 / "codebook.toml").read_text().replace('role = "general_query"', "")
    write(tmp_path / "codebook.toml", text)
    done = call("simulate", tmp_path, "--out", tmp_path, "--hours", 0.01)
    assert (done.returncode, (tmp_path / "capture.pcap").exists()) == (0, False)
    assert "codebook.toml: no telegram has the role general_query" in done.stderr
