"""Work on files and on history does not hold up the run that drives the relays."""

import threading
import traceback
from concurrent.futures import ThreadPoolExecutor, wait

import pytest

from psdk.centre import watching
from psdk.centre.config import Config
from psdk.centre.imports import Delivery
from psdk.centre.running import RunningCentre
from psdk.rules.circuit import Circuit
from psdk.rules.engine import Engine
from tests.centre.test_live import ALARM
from tests.support import HALT, PATIENCE_S, log, until


@pytest.fixture
def centre(db, config):
    with RunningCentre(db, Config.load(config), Delivery(site=str(HALT / "site.toml"))) as centre:
        until(lambda: centre.watching.caught_up and centre.history_run.watermark > 0)
        yield centre


@pytest.fixture
def delivery(tmp_path):
    return Delivery([str(log(tmp_path / "old.csv", "08:00:00,a new line,ACTIVE,"))])


@pytest.mark.parametrize("work", ["import", "preview", "analysis"])
def test_other_work_waits_for_the_rule_run(centre, delivery, monkeypatch, work):
    judging, judged = threading.Event(), threading.Event()

    def long_run():
        judging.set()
        judged.wait(PATIENCE_S)

    monkeypatch.setattr(watching, "_LONGEST_WAY_S", PATIENCE_S)
    monkeypatch.setattr(centre.watching, "_raise", long_run)
    assert judging.wait(PATIENCE_S)
    works = {
        "import": lambda: centre.ingest(delivery, threading.Event()),
        "preview": lambda: centre.preview(delivery),
        "analysis": lambda: centre.questions.findings({"end": "2100-01-01T00:00Z"}),
    }
    with ThreadPoolExecutor(1) as thread:
        done = thread.submit(works[work])
        went_ahead = wait([done], timeout=1.5).done
        judged.set()
        done.result()
    assert not went_ahead


def test_the_rule_run_does_not_wait_for_itself(centre, rack, panel):
    waiting = set()
    centre.store.give_way = lambda: waiting.update(x.name for x in traceback.extract_stack())
    rack.set(0, True, False, False, False)
    until(lambda: panel.coils() == ALARM)
    centre.questions.findings({"end": "2100-01-01T00:00Z"})
    assert waiting & {"raise_alarms", "findings", "work_out"} == {"findings", "work_out"}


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
