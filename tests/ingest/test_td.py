import json
import random
from contextlib import closing
from itertools import pairwise

import pytest

import psdk
from psdk.analysis.questions import ListLoggedEvents, ListRejected
from psdk.ingest.files import text as text_files
from psdk.service.connection import connect
from tests.support import call_json, ingest, micros, write

T0 = 1_773_782_645_000


def message(kind, second, **fields):
    return {
        f"{kind}_MSG": {"time": str(T0 + second * 1000), "area_id": "ZZ", "msg_type": kind} | fields
    }


MESSAGES = [
    message("SF", 1, address="0a", data="81"),
    message("CA", 1, descr="1A23", to="0002", **{"from": "0001"}),
    message("SF", 1, address="0A", data="01"),
    message("SF", 1, address="0A", data="81"),
    message("SG", 0, address="08", data="0102FF80"),
    message("CB", 2, descr='}"[', **{"from": "0002"}),
    message("SH", 3, address="FC", data="00000040"),
    message("CC", 3, descr="2B45", to="0003"),
    message("CT", 3, report_time="2124"),
]


def lines_of(messages):
    return "".join(json.dumps(message) + "\n" for message in messages)


def decoded(messages):
    """The records of messages, worked out in the plainest way."""
    records = []
    for [body] in (message.values() for message in messages):
        for offset, byte in enumerate(bytes.fromhex(body.get("data", ""))):
            for bit in range(8):
                line = f"{body['area_id']}:{int(body['address'], 16) + offset:02X}:{bit}"
                state = "ACTIVE" if byte >> bit & 1 else "PASSIVE"
                records.append((int(body["time"]) * 1000, line, state))
    return sorted(records, key=lambda record: record[0])


def stored(db):
    with psdk.open(db) as centre:
        return [(micros(time), line, state) for time, line, state, *_ in centre.events().rows()]


LAYOUTS = {
    "a message a line": lines_of(MESSAGES),
    "a batch a line": lines_of([MESSAGES[:4], [], MESSAGES[4:]]),
    "one array": json.dumps(MESSAGES, separators=(",", ":")),
    "one indented array": json.dumps(MESSAGES, indent=2),
    "newest message first": lines_of(MESSAGES[::-1]),
    "newest first in one array": json.dumps(MESSAGES[::-1]),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("block", [97, 10**6])
def test_layouts(db, tmp_path, monkeypatch, layout, block):
    monkeypatch.setattr(text_files, "_HEAD_BYTES", 50)
    monkeypatch.setattr(text_files, "BLOCK_BYTES", block)
    assert ingest(db, write(tmp_path / "feed", LAYOUTS[layout]))["rejected"] == 0
    assert stored(db) == decoded(MESSAGES)
    with closing(connect(db)) as connection:
        assert connection.ask(ListLoggedEvents({})).drop("time").rows() == [
            ("ZZ", "CA", "1A23 stepped from berth 0001 to berth 0002"),
            ("ZZ", "CB", '}"[ cancelled from berth 0002'),
            ("ZZ", "CC", "2B45 interposed in berth 0003"),
            ("ZZ", "CT", "heartbeat, reported at 2124"),
        ]


def test_newest_batch_first(db, tmp_path):
    sent = [(1, "00"), (2, "01"), (2, "00"), (2, "01"), (3, "01"), (3, "00")]
    messages = [message("SF", second, address="0A", data=data) for second, data in sent]
    ingest(db, write(tmp_path / "feed", lines_of([messages[4:], messages[3:4], messages[:3]])))
    assert "".join(state[0] for _, line, state in stored(db) if line == "ZZ:0A:0") == "PAPAAP"


def test_short_pieces_overlap_although_the_later_one_ends_earlier(db, tmp_path):
    sent = [(5, "YY", "00"), (2, "ZZ", "01"), (2, "ZZ", "02"), (2, "XX", "04"), (3, "ZZ", "03")]
    messages = [message("SF", at, area_id=area, address="0A", data=data) for at, area, data in sent]
    files = [
        write(tmp_path / name, lines_of(piece))
        for name, piece in (("a", messages[:3]), ("b", messages[2:]))
    ]
    assert ingest(db, *files)["added"] == 40
    assert "".join(state[0] for _, line, state in stored(db) if line == "ZZ:0A:1") == "PAA"


def test_damage_costs_only_what_it_touches(db, tmp_path):
    good = lines_of(MESSAGES[:1])
    bad = [
        good[:40],
        "connection lost",
        json.dumps(message("SF", 1, address="0A", data="G1")),
        json.dumps(message("SG", 1, address="0A", data="81")),
        json.dumps(message("SG", 1, address="FE", data="00000000")),
        json.dumps(message("SF", 1, address="0A", data="81", time="soon")),
        json.dumps(message("SF", 4_000_000_000, address="0A", data="81")),
        json.dumps(message("XX", 1)),
        json.dumps(message("CA", 1)),
    ]
    ingest(db, write(tmp_path / "feed", good + "\n".join(bad) + "\n" + good))
    assert stored(db) == decoded(MESSAGES[:1] * 2)
    with closing(connect(db)) as connection:
        assert connection.ask(ListRejected()).select("row", "text").rows() == list(
            enumerate(bad, 2)
        )


def test_a_name_table_labels_lines_whenever_it_comes(db, tmp_path):
    signal = {"type": "SIG", "berth": "1577", "set_state": "OFF"}
    table = write(tmp_path / "ZZ.json", json.dumps({"id": "zz", "mappings": {"0a": {"7": signal}}}))
    ingest(db, write(tmp_path / "feed", lines_of(MESSAGES)))
    ingest(db, table)
    assert call_json("events", "--db", db, "--line", "ZZ:0A:7")[0]["label"] == "Signal 1577 OFF"


def test_the_real_recording_gives_the_published_figures(db, td_data):
    recording = td_data / "all-areas-2026-03-17.jsonl"
    assert call_json("ingest", recording, td_data / "M1.json", td_data / "CE.json", "--db", db) == {
        "added": 93_232,
        "duplicates": 0,
        "rejected": 0,
    }

    def figures(*at):
        lines = call_json("state", "--db", db, *at)["lines"]
        states = list(lines.values())
        byte = " ".join(str(int(lines[f"Q7:26:{bit}"] == "ACTIVE")) for bit in range(8))
        return len(states) - states.count("UNKNOWN"), states.count("ACTIVE"), byte

    assert figures("--at", "2026-03-17T21:25:00Z") == (16_608, 5_527, "0 1 1 0 1 1 1 1")
    assert figures() == (30_472, 9_287, "0 1 1 1 1 0 1 0")


def test_a_real_batch(db, td_data):
    ingest(db, td_data / "one-batch-2017.json")
    assert stored(db) == decoded(json.loads((td_data / "one-batch-2017.json").read_text()))


@pytest.mark.parametrize(("seed", "overlap"), [(1, 0), (2, 700)])
def test_the_real_recording_however_it_is_cut(db, tmp_path, td_data, seed, overlap):
    rows = (td_data / "all-areas-2026-03-17.jsonl").read_text().splitlines(keepends=True)
    chance = random.Random(seed)
    pieces = list(pairwise([0, *sorted(chance.sample(range(len(rows)), 5)), len(rows)]))
    chance.shuffle(pieces)
    for number, (start, end) in enumerate(pieces):
        ingest(db, write(tmp_path / f"{number}.jsonl", "".join(rows[start : end + overlap])))
    assert stored(db) == decoded(map(json.loads, rows))
