"""Pages, and work on files and on history, do not hold up the run that drives the relays."""

import threading
from concurrent.futures import ThreadPoolExecutor

import polars as pl
import pytest

from psdk.importing.imports import ImportRequest
from psdk.rules.engine.circuit import Circuit
from psdk.rules.engine.engine import Engine
from psdk.service import alarming
from psdk.service.config import Config
from psdk.service.running import RunningCentre
from tests.service.test_live import ALARM
from tests.support import HALT, PATIENCE_S, log, until


@pytest.fixture
def centre(db, config):
    with RunningCentre(
        db, Config.load(config), ImportRequest(site=str(HALT / "site.toml"))
    ) as centre:
        until(lambda: centre.alarming.caught_up and centre.history_run.watermark > 0)
        yield centre


@pytest.fixture
def delivery(tmp_path):
    return ImportRequest([str(log(tmp_path / "old.csv", "08:00:00,a new line,ACTIVE,"))])


def test_the_relays_do_not_need_the_threads_that_a_report_may_fill(centre, rack, panel):
    filled, over = threading.Semaphore(0), threading.Event()

    def hold(series):
        filled.release()
        over.wait(2 * PATIENCE_S)
        return series

    def report():
        held = pl.col("a").map_batches(hold, pl.Int64)
        pl.DataFrame({"a": [1], "b": [2]}).select(held, "b")

    with ThreadPoolExecutor(pl.thread_pool_size()) as threads:
        try:
            for _ in range(pl.thread_pool_size()):
                threads.submit(report)
                assert filled.acquire(timeout=PATIENCE_S)
            rack.set(2, False, False)
            until(lambda: panel.coils() == ALARM)
        finally:
            over.set()


def test_a_relay_does_not_wait_for_the_next_poll(db, config, rack, panel):
    text = config.read_text()
    assert text.count("poll_ms = 50") == 1
    config.write_text(text.replace("poll_ms = 50", "poll_ms = 60000"))
    rack.set(2, False, False)
    with RunningCentre(
        db, Config.load(config), ImportRequest(site=str(HALT / "site.toml"))
    ) as centre:
        until(lambda: panel.coils() == ALARM)
        with centre.store.reading() as history:
            [source] = (each for each in history.sources if each.format == "modbus")
    assert source.last_time - source.first_time < 60_000_000


def test_one_run_sees_out_one_delay_after_another(db, config, rack, monkeypatch):
    monkeypatch.setattr(alarming, "_LONGEST_RUN_S", PATIENCE_S)
    settings = Config.load(config).model_copy(update={"rule_period_ms": 60_000})
    with RunningCentre(db, settings, ImportRequest(site=str(HALT / "site.toml"))) as centre:
        until(lambda: centre.alarming.caught_up)
        poller = next(iter(centre.recording.sources.values()))
        for address in (0, 2):
            rack.set(address, False, False)
            pulled = centre.recording.clock()
            until(lambda pulled=pulled: poller.report()[1] > pulled + 100_000)
        centre.alarming.raise_alarms()
        assert [each[1] for each in centre.status()["alarms"]] == ["T1", "T2"]


def test_an_import_of_new_lines_builds_the_rules_for_them_itself(
    centre, delivery, rack, panel, monkeypatch
):
    builders = []
    for kind in (Engine, Circuit):

        def build(*arguments, kind=kind, real=kind.__init__):
            builders.append((kind, threading.current_thread()))
            real(*arguments)

        monkeypatch.setattr(kind, "__init__", build)
    assert centre.ingest(delivery, threading.Event())["added"] == 1
    rack.set(0, True, False, False, False)
    until(lambda: panel.coils() == ALARM)
    assert builders == [(each, threading.current_thread()) for each in (Engine, Circuit)]
