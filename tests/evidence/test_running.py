"""An overlay reaches all that a running centre has worked out, or keeps for its pages."""

import json
from contextlib import contextmanager
from datetime import datetime

import pytest

from psdk.evidence.requests import Correct
from psdk.importing.imports import ImportRequest
from psdk.service.config import Config
from psdk.service.running import RunningCentre
from psdk.service.views import findings, inputs, timing
from psdk.service.views.page_data import PageData
from tests.dashboards.serving import working
from tests.support import HALT, micros, until, write

AT = "2026-03-02T08:06:30+01:00"
ROWS = (HALT / "log.csv").read_text()


def shown(worker, page_data):
    """Once the scheduled run has caught up."""
    with worker.store.reading() as history:
        end = history.recorded_until
    run, at = worker.history_run, micros(datetime.fromisoformat(AT))
    until(lambda: run.watermark >= end and run.doubtful_from > end)
    tables = page_data.analytics({"day": "2026-03-02"})
    chart = timing.timing(page_data.moments, page_data.coverage, ["T2.a"], at - 10**9, at + 10**9)
    return {
        "findings": findings.around(worker, at),
        "recording": json.loads(page_data.whole_recording()),
        "inputs": json.loads(page_data.inputs(inputs.View(at=AT))),
        "chart": chart,
        "analytics": {name: table.rows() for name, table in tables.items()},
    }


@pytest.mark.slow
def test_the_pages_show_what_a_store_with_only_the_right_file_shows(tmp_path):
    @contextmanager
    def worker_on(name, *files):
        request = ImportRequest([str(file) for file in files], str(HALT / "site.toml"))
        with (
            RunningCentre(tmp_path / name, Config(), request) as centre,
            working(centre) as (worker, _),
        ):
            yield worker

    with worker_on("right.duckdb", HALT / "log.csv") as worker:
        right = shown(worker, PageData(worker))
    assert "plug-removed" in [finding["rule"] for finding in right["findings"]["rows"]]

    late = write(tmp_path / "late.csv", ROWS.replace(" 08:0", " 08:1"))
    other = write(tmp_path / "other.csv", ROWS.replace(" 08:0", " 08:2").replace("TA.", "Far."))
    with worker_on("wrong.duckdb", late, other) as worker:
        page_data, signed = PageData(worker), {"by": "test", "reason": "test"}
        wrong = shown(worker, page_data)
        assert [name for name in right if wrong[name] == right[name]] == []
        worker.ask(Correct({"action": "withdraw", "subject": "other.csv", **signed}))
        shown(worker, page_data)
        worker.ask(Correct({"action": "correct-clock", "subject": "0", "seconds": -600, **signed}))
        assert shown(worker, page_data) == right
