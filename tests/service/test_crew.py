"""The threads that do polars' steps themselves, and the process that they run in."""

import json
import subprocess
import sys
import threading

import polars as pl
import pytest

from psdk.service.crew import Crew
from psdk.service.views.page_data import as_json
from tests.support import HALT, PATIENCE_S, run_json


@pytest.fixture
def crew():
    crew = Crew("test", 2)
    yield crew
    crew.close()


def python(script, *arguments):
    command = [sys.executable, "-c", script, *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S, check=False)


def test_a_job_has_no_pool_and_all_of_polars(crew):
    rows = pl.LazyFrame({"a": range(100_000)}).filter(pl.col("a") % 4 == 0)
    assert crew.submit(pl.thread_pool_size).result() == 1
    assert crew.submit(lambda: rows.collect(engine="streaming").height).result() == 25_000


def test_jobs_run_side_by_side_and_a_failure_is_its_callers(crew):
    for _ in range(3):
        with pytest.raises(ZeroDivisionError):
            crew.submit(lambda: 1 / 0).result()
    both = threading.Barrier(2, timeout=PATIENCE_S)
    meetings = [crew.submit(both.wait), crew.submit(both.wait)]
    assert sorted(each.result() for each in meetings) == [0, 1]


def test_closing_does_what_is_waiting_but_for_the_cancelled_and_takes_no_more():
    crew, go, done = Crew("test"), threading.Event(), []
    crew.submit(go.wait)
    assert crew.submit(lambda: done.append("cancelled")).cancel()
    crew.submit(lambda: done.append("waiting"))
    go.set()
    crew.close()
    assert done == ["waiting"]
    with pytest.raises(RuntimeError):
        crew.submit(int)


def test_a_polars_that_keeps_its_pool_does_the_work_all_the_same(monkeypatch):
    monkeypatch.setattr(pl, "thread_pool_size", lambda: 8)
    crew = Crew("test")
    assert crew.submit(lambda: pl.Series([1, 2]).sum()).result(PATIENCE_S) == 3
    crew.close()


INTERRUPTED = """
import signal, time
signal.signal(signal.SIGINT, signal.default_int_handler)
from psdk.cli import main
from psdk.dashboards import server

def serve(centre, *_):
    while not centre.alarming.caught_up:
        time.sleep(0.01)
    signal.raise_signal(signal.SIGINT)

server.serve = serve
main()
"""


def test_ctrl_c_before_the_pages_are_served_is_an_orderly_stop(db, config):
    done = python(
        INTERRUPTED,
        "serve",
        "--db",
        db,
        "--site",
        HALT / "site.toml",
        "--config",
        config,
        "--port",
        "0",
    )
    assert (done.returncode, "Traceback" in done.stderr) == (0, False), done.stderr
    assert run_json("alarms", "journal", "--db", db)[-1]["action"] == "stopped"


RELOADS = """
import gc, json, weakref
from psdk.centre import pauses

class Rules:
    def __init__(self):
        self.parts = [[self] for _ in range(40_000)]

pauses.keep_short()
searched, made = [], []
for _ in range(40):
    rules = Rules()
    made.append(weakref.ref(rules))
    gc.collect()
    searched.append(len(gc.get_objects()))
print(json.dumps([sum(each > 30_000 for each in searched), sum(bool(each()) for each in made)]))
"""


def test_rules_are_mostly_left_out_of_the_search_for_garbage_but_old_ones_do_not_pile_up():
    long_searches, kept = json.loads(python("import psdk.centre.running\n" + RELOADS).stdout)
    assert 0 < long_searches < 20
    assert kept < 20


def test_an_answer_may_name_a_file_that_is_not_unicode():
    for text in ("Kőbánya <b>", "log-\udcff.csv"):
        assert json.loads(as_json({"troubles": (text,)})) == {"troubles": [text]}
