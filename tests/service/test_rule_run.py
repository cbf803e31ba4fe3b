"""The run that drives the relays waits for no poll, no next period and no engine to be built."""

import subprocess
import sys
import traceback
from contextlib import closing

from psdk.importing.imports import ImportRequest, run_import
from psdk.rules.engine.engine import Engine
from psdk.service import alarming
from psdk.service.config import Config
from psdk.service.remote_store import RemoteStore
from psdk.service.running import RunningCentre
from tests.service.test_live import ALARM
from tests.support import HALT, PATIENCE_S, log, run_json, until, write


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
            [source] = (known for known in history.sources if known.format == "modbus")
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
        assert [alarm[1] for alarm in centre.status()["alarms"]] == ["T1", "T2"]


def test_the_live_rules_are_built_for_a_new_site_beforehand_and_not_for_a_files_lines(
    db, config, rack, panel, tmp_path, monkeypatch
):
    site = HALT / "site.toml"
    rebuilt = write(tmp_path / "site.toml", site.read_text() + "# Rebuilt\n")
    old_log = log(tmp_path / "old.csv", "08:00:00,a new line,ACTIVE,")
    with (
        RunningCentre(db, Config.load(config), ImportRequest(site=str(site))) as centre,
        centre.serving_worker() as settings,
        closing(RemoteStore(db, settings.store)) as store,
    ):
        until(lambda: centre.alarming.caught_up)
        builders, real = [], Engine.__init__

        def build(*arguments):
            builders.append({frame.name for frame in traceback.extract_stack()})
            real(*arguments)

        monkeypatch.setattr(Engine, "__init__", build)
        assert run_import(ImportRequest([str(old_log)]), store)[1]["added"] == 1
        rack.set(2, False, False)
        until(lambda: panel.coils() == ALARM)
        assert builders == []
        run_import(ImportRequest(site=str(rebuilt)), store)
        rack.set(2, True, False)
        until(lambda: not panel.coils()[2])
        assert ["commit" in names for names in builders] == [True]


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
    options = ["--db", db, "--site", HALT / "site.toml", "--config", config, "--port", "0"]
    command = [sys.executable, "-c", INTERRUPTED, "serve", *options]
    done = subprocess.run(command, capture_output=True, text=True, timeout=2 * PATIENCE_S)
    assert (done.returncode, "Traceback" in done.stderr) == (0, False), done.stderr
    assert run_json("alarms", "journal", "--db", db)[-1]["action"] == "stopped"
