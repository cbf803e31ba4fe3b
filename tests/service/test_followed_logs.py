"""A followed CSV log, through all that loggers and logrotate do to it."""

import os
import random
import shutil

import pytest

from psdk.analysis.questions import ListFindings, ListRejected
from psdk.ingest.live import log_tail
from tests.bench import EIGHT, at
from tests.support import HALT, ingest

HEADER = "time,line,state\n"


@pytest.fixture
def path(tmp_path):
    (tmp_path / "logs").mkdir()
    return tmp_path / "logs" / "log.csv"


def config(path, more=""):
    return f'[[source]]\nid = "log"\nkind = "file"\npath = "{path}"\n{more}'


def add(path, second, text):
    with path.open("ab") as file:
        file.write(text if isinstance(text, bytes) else text.encode())
    os.utime(path, ns=(0, (EIGHT + round(second * 1e6)) * 1000))


def rows(*records):
    return "".join(f"{at(second)},{line},{state}\n" for second, line, state in records)


def rejected(bench):
    return bench.connection.ask(ListRejected())["row", "reason"].rows()


@pytest.mark.parametrize(("seed", "folder"), [(1, False), (2, True)])
def test_no_row_is_lost_or_doubled(bench, path, seed, folder):
    chance, written, rest = random.Random(seed), [], ""
    text = config(path.parent if folder else path)
    bench.start(text)
    add(path, 0, HEADER)
    moves = ["rename", "copy", "half a copy", "restart", "half a row", "nothing"] * 4
    chance.shuffle(moves)
    for second, move in enumerate(moves, 1):
        # Rows may be equal, also on both sides of a rotation.
        new = [(second, "L", chance.choice(["ACTIVE", "PASSIVE"])) for _ in range(3)]
        written += new
        whole, old = rest + rows(*new), path.with_name(f"log.csv.{second}")
        cut = len(whole) - chance.randint(1, 30) * (move == "half a row")
        add(path, second, whole[:cut])
        rest = whole[cut:]
        if move == "rename":
            path.rename(old)
            add(path, second, HEADER)
        elif "copy" in move:
            if move == "half a copy":
                bench.turn(second)
                add(old, second, path.read_bytes()[: path.stat().st_size // 2])
                bench.turn(second)
            shutil.copy2(path, old)
            os.truncate(path, 0)
            add(path, second, HEADER * chance.randint(0, 1))
        if move == "restart":
            bench.start(text, second)
        elif chance.random() < 0.6:
            bench.turn(second)
    add(path, 40, rest)
    bench.turn(40)
    assert (bench.given(), rejected(bench)) == (written, [])
    assert bench.lines() == {"L": written[-1][2]}


def test_a_file_that_is_renamed_to_anything_is_read_to_its_end(bench, path):
    add(path, 0, HEADER + rows((0, "L", 1)))
    add(path.with_name("other.csv"), 0, HEADER + rows((0, "M", 1)))
    bench.start(config(path))
    bench.turn()
    bench.stop()
    add(path, 1, rows((1, "L", 0)) + at(2) + ",L")
    path.rename(path.with_name("monday.old"))
    add(path, 3, "state;time;line\n" + f"1;{at(3)};L\n")
    bench.start(config(path), 4)
    bench.turn()
    assert bench.given() == [(0, "L", "ACTIVE"), (1, "L", "PASSIVE"), (3, "L", "ACTIVE")]
    assert rejected(bench) == []
    bench.turn(70)
    [(row, why)] = rejected(bench)
    assert (row, why.startswith("monday.old: the last row seems cut off")) == (4, True)


@pytest.mark.parametrize("block_bytes", [100, 10_000])
def test_old_rows_raise_only_what_still_stands(bench, db, path, monkeypatch, block_bytes):
    monkeypatch.setattr(log_tail, "_BLOCK_BYTES", block_bytes)
    ingest(db, site=HALT / "site.toml")
    over = [(-90, "T1.a", 0), (-90, "T1.b", 0), (-80, "T1.a", 1)]
    add(path, -5, HEADER + rows(*over, (-70, "T2.a", 0), (-70, "T2.b", 0)))
    bench.start(config(path))
    for second in (0.1, 1):
        bench.turn(second)
    [(subject, _, end)] = bench.alarms()
    assert (subject, end, bench.lines()["T1.a"]) == ("T2", None, "ACTIVE")
    assert bench.connection.ask(ListFindings({})).filter(rule="plug-removed")["subject"][0] == "T1"
    assert bench.lines(-75)["T1.b"] == "PASSIVE"

    bench.stop()
    add(path, 20, rows((10, "T1.a", 0), (20, "T1.a", 1)))
    bench.start(config(path), 30)
    for second in (30.1, 31):
        bench.turn(second)
    assert [(subject, end) for subject, _, end in bench.alarms()] == [("T2", None)]
    assert (bench.lines()["T2.a"], bench.lines(25)["T2.a"]) == ("PASSIVE", "UNKNOWN")
    add(path, 32, rows((32, "T1.a", 0)))
    for second in (32, 33):
        bench.turn(second)
    assert bench.alarms()[0] == ("T1", 32, None)


def test_a_log_that_is_gone_or_still_falls_silent(bench, path):
    bench.start(config(path, "quiet_ms = 10000"))
    bench.turn(3)
    assert bench.recording.troubles() == [f"Source log is silent: {path} is not there"]
    add(path, 3, HEADER + rows((3, "L", 1)))
    for second in (4, 13):
        bench.turn(second)
    assert (bench.lines(), bench.recording.troubles()) == ({"L": "ACTIVE"}, [])
    bench.turn(16)
    assert bench.lines() == {"L": "UNKNOWN"}
    assert "nothing has been written" in bench.recording.troubles()[0]
    add(path, 20, rows((20, "M", 1)))
    bench.turn(20)
    assert bench.lines() == {"L": "ACTIVE", "M": "ACTIVE"}


def test_bad_rows_are_kept_aside_once(bench, path):
    text = config(path, 'lines = ["L"]')
    bad = f"noon,L,1\n{at(1)},M,1\n{HEADER}line,time,state\nL,{at(2)},0\n"
    add(path, 2, "A title\n" + HEADER + rows((1, "L", 1)) + bad)
    for second in (3, 4):
        bench.start(text, second)
        bench.turn()
    assert bench.given() == [(1, "L", "ACTIVE"), (2, "L", "PASSIVE")]
    assert rejected(bench) == [
        (4, "log.csv: time 'noon' is not a date and time such as 2026-03-02 08:05:00.500"),
        (5, "log.csv: line 'M' is not among this source's lines"),
    ]


@pytest.mark.parametrize(("encoding", "key"), [("utf-16", ""), ("cp1250", 'encoding = "cp1250"')])
def test_a_log_from_windows_in_local_time(bench, path, encoding, key):
    bench.start(config(path, f'timezone = "Europe/Budapest"\n{key}'))
    text = "time;line;state\r\n2026-03-02 09:00:00;Kő;1\r\n2026-03-02 09:00:00.1;Kő;0\r\n"
    data = text.encode(encoding)
    for start in range(0, len(data), 19):
        add(path, 0, data[start : start + 19])
        bench.turn()
    assert (bench.given(), rejected(bench)) == ([(0, "Kő", "ACTIVE"), (0.1, "Kő", "PASSIVE")], [])


def test_a_zone_in_the_heading_goes_before_the_sources(bench, path):
    bench.start(config(path, 'timezone = "Europe/Budapest"'))
    add(path, 0, "Time (Europe/Helsinki),line,state\n2026-03-02 10:00:00,L,1\n")
    bench.turn()
    assert (bench.given(), rejected(bench)) == ([(0, "L", "ACTIVE")], [])


def test_the_hour_that_comes_twice_is_settled_by_the_present(bench, path):
    # On 25 October, Budapest's clocks go back at 01:00 UTC.
    change = 236 * 86_400 + 17 * 3600
    add(path, change - 1800, HEADER)
    bench.start(config(path, 'timezone = "Europe/Budapest"'), change - 1800)
    for second in (change - 1800, change + 1801):
        add(path, second, f"2026-10-25 02:30:0{second % 2},L,1\n")
        bench.turn(second)
    assert [second - change for second, *_ in bench.given()] == [-1800, 1801]
