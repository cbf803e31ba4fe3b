"""A centre's report of each day."""

from contextlib import closing
from datetime import time
from threading import Event
from zoneinfo import ZoneInfo

import pytest

from psdk.reports import daily
from psdk.reports.daily import DailyReport
from psdk.rules.language.pack import built_in
from psdk.store.store import Store
from psdk.times import to_micros
from tests.analysis.analytics.station import store


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "reports"


@pytest.fixture
def run_at(db, folder, monkeypatch):
    """Runs the job of a centre that has just started, and takes away what it wrote."""
    monkeypatch.setattr(daily.study, "tables", lambda history, pack, asked, stop: asked["day"])
    monkeypatch.setattr(daily, "rendered", lambda day, suffix: day.encode())
    settings = DailyReport(folder=str(folder), at=time(2, 30))

    def run_at(when):
        reports = daily.DailyReports(settings, opened, built_in, Event())
        reports.run(to_micros(f"2026-{when}", ZoneInfo("Europe/Budapest")))
        days = []
        for path in sorted(folder.glob("report-*")):
            assert path.name == f"report-{path.read_text()}.html"
            days.append(path.read_text()[5:])
            path.unlink()
        return reports.trouble or days

    with closing(Store(store(db), write=False)) as opened:
        yield run_at


def test_once_when_the_time_comes_twice(run_at):
    assert run_at("10-24 12:00") == ["10-23"]
    assert run_at("10-25 02:29+02:00") == []
    assert run_at("10-25 02:30+02:00") == ["10-24"]
    assert run_at("10-25 02:00+01:00") == []
    assert run_at("10-25 02:30+01:00") == []
    # The machine's clock is set back.
    assert run_at("10-24 23:00") == []
    assert run_at("10-25 12:00") == []


def test_once_when_the_time_is_skipped(run_at):
    assert run_at("03-28 12:00") == ["03-27"]
    assert run_at("03-29 01:59") == []
    assert run_at("03-29 03:30") == ["03-28"]
    assert run_at("03-30 02:30") == ["03-29"]


def test_catching_up(run_at):
    assert run_at("05-01 12:00") == ["04-30"]
    assert run_at("05-05 01:00") == ["05-01", "05-02", "05-03"]
    assert len(run_at("12-01 12:00")) == 31
    # That clock was wrong.
    assert run_at("05-06 12:00") == ["05-05"]


def test_a_failure_leaves_nothing_behind_and_loses_no_day(run_at, folder, monkeypatch):
    run_at("05-01 12:00")
    with monkeypatch.context() as broken:
        broken.setattr(daily, "rendered", lambda *_: 1 / 0)
        assert "division by zero" in run_at("05-02 12:00")
    assert [path.name for path in folder.iterdir()] == [".psdk-last-html"]
    assert run_at("05-03 12:00") == ["05-01", "05-02"]
