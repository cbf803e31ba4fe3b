"""`psdk report`, and its files in a browser and in another maker's reader."""

import zipfile
from datetime import datetime
from functools import partial
from zoneinfo import ZoneInfo

import fastexcel
import polars as pl
import pytest
from playwright.sync_api import sync_playwright

from psdk.analysis import rule_runs, wording
from psdk.reports.contents import contents
from psdk.reports.saving import rendered
from psdk.rules.engine.state import FAILURES
from tests.analysis.analytics.station import SITE, store, tables
from tests.support import call, program, until, write

POINT, PLUG, NAME = "</script><b>W'&amp;", "=1+1", "<r><t>x</t></r>"
LOG = """
03-02 06:00 rest
03-02 08:00 -W.l
03-02 08:00:07 +W.r
03-02 08:10 -W.r
03-02 08:10:08 +W.l
03-02 09:00 -K.a
03-02 09:01:00.500 +K.a
03-02 10:00 -K.a
03-02 10:03:00.500 +K.a
03-02 12:00 +W.l
"""


@pytest.fixture(scope="module")
def odd_names(tmp_path_factory):
    site = SITE.replace('id = "W"', f'id = "{POINT}"').replace('id = "K"', f'id = "{PLUG}"')
    site = site.replace('id = "test"', f'id = "test"\nname = "{NAME}"')
    # The two slow throws are then two alarms.
    site += '[[rule]]\nid = "point-slow"\nnumbers.repeats_h = 0.1\n'
    return store(tmp_path_factory.mktemp("report") / "store.duckdb", LOG, site=site)


@pytest.fixture(scope="module")
def found(odd_names):
    return tables(odd_names)


@pytest.mark.slow
def test_the_page_works_offline_and_keeps_text_as_text(found, tmp_path):
    path = tmp_path / "report.html"
    path.write_bytes(rendered(found, ".html"))
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium"))
        page, urls, errors = browser.new_page(), [], []
        page.on("request", lambda request: urls.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        page.on("console", lambda message: errors.append(message.text))
        page.goto(path.as_uri())
        page.wait_for_selector(".points .gtitle")

        def texts(selector):
            return page.locator(selector).all_text_contents()

        assert texts("h1") == [NAME]
        figures = texts("nav a:not([href='#coverage']) b")
        assert figures == ["4", "2", "2 min", "unknown", "5", "25 %"]
        assert "8 of 8 recorded lines wired" in texts("#coverage .note")[0]
        assert "The records cover 25 % of this period" in texts(".warning")[0]
        assert texts("article > div:first-child b") == [PLUG, POINT]
        assert texts("article .tag") == ["2 times", "2 times"]
        assert f"Explains 2 findings of pair-disagrees: {PLUG}" in texts("summary")
        assert texts("#offenders .chart:nth-of-type(2) .ytick") == [POINT, PLUG]
        assert texts(".points .gtitle") == [POINT]
        assert "0 open alarms, 2 instantaneous ones" in texts("#repairs .note")[1]
        assert texts("#sections .marked")[:2] == ["no data", "not shown occupied"]
        clouds = "charts => charts.map(chart => chart._context.showSendToCloud)"
        assert set(page.eval_on_selector_all(".chart", clouds)) == {False}
        browser.close()
    assert (urls, errors) == ([path.as_uri()], [])


@pytest.fixture
def report(odd_names):
    return partial(call, "report", "--db", odd_names, "--out")


@pytest.mark.slow
def test_a_failed_rule_is_told(report, tmp_path, monkeypatch):
    analyse, failure = rule_runs.analyse, [("point-slow", 0, "broken", True)]
    failures = pl.DataFrame(failure, FAILURES, orient="row")
    monkeypatch.setattr(rule_runs, "analyse", lambda *a: analyse(*a)._replace(failures=failures))
    assert report(tmp_path / "report.xlsx").returncode == 1
    summary = fastexcel.read_excel(tmp_path / "report.xlsx").load_sheet("Summary").to_polars()
    assert summary[:, 1].str.starts_with("Rule point-slow has failed").any()


def test_the_command_writes_a_workbook(report, tmp_path):
    path = tmp_path / "report.xlsx"
    done = report(path)
    assert (done.returncode, done.stdout) == (0, "")
    assert "Monday 2026-03-02" in done.stderr
    book = fastexcel.read_excel(path)
    assert book.load_sheet("Summary", header_row=None).to_polars().row(0) == ("Site", NAME)
    rows = book.load_sheet("Exceptions").to_polars()
    assert rows.select("Counts as", "Subject", "Raised", "Lasted (s)").rows()[2:5] == [
        ("new alarm", PLUG, datetime(2026, 3, 2, 10, 0, 0, 500_000), 180),
        ("explained by plug-removed", PLUG, datetime(2026, 3, 2, 10, 0, 0, 500_000), 180),
        ("new alarm", POINT, datetime(2026, 3, 2, 8, 0, 7), 0),
    ]
    with zipfile.ZipFile(path) as parts:
        assert not [name for name in parts.namelist() if b"<f>" in parts.read(name)]

    written = path.read_bytes()
    assert report(path, "--day", "then").returncode == 1
    assert report(tmp_path / "report.pdf").returncode == 2
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [written]


@pytest.mark.parametrize(("logs", "site"), [([LOG], SITE), ([LOG], None), ([], SITE)])
def test_no_recording_is_no_good_news(db, logs, site):
    found = tables(store(db, *logs, site=site), day="2027-06-01")
    report = contents(found)
    assert report.warnings[0].startswith("Nothing was recorded")
    assert [headline.figure for headline in report.headlines[:3]] == ["no data"] * 3
    assert rendered(found, ".xlsx")
    assert b"Nothing was recorded" in rendered(found, ".html")


@pytest.mark.parametrize(
    ("marks", "listed", "says"),
    [
        ({}, "S1 S2 S3 S4 S5", "marks no section as an axle counter, so all are listed"),
        ({"S1": "track_circuit"}, "S2 S3 S4 S5", "all but its track circuits"),
        ({"S1": "track_circuit", "S2": "axle_counter"}, "S2", "Not listed: 3 sections"),
    ],
)
def test_which_sections_are_listed(db, marks, listed, says):
    site = SITE
    for section, detection in marks.items():
        site = site.replace(f'id = "{section}"', f'id = "{section}"\ndetection = "{detection}"')
    parts = contents(tables(store(db, "03-02 06:00 rest", site=site))).parts
    [part] = [part for part in parts if part.name == "sections"]
    assert sorted(part.rows["section"]) == listed.split()
    assert says in part.notes[-1]


def test_a_centre_whose_report_fails_answers_and_tries_again(odd_names, found, start, tmp_path):
    config = write(tmp_path / "centre.toml", '[report]\nfolder = "reports"\nformat = "xlsx"\n')
    folder = write(tmp_path / "reports", "in the way")
    centre = start("serve", "--db", odd_names, "--config", config)
    [trouble] = until(lambda: centre.get("/healthz")["troubles"])
    assert trouble.startswith("The daily report is not written")
    assert str(folder) in trouble

    through = tables(odd_names)
    assert [name for name in found if not through[name].equals(found[name])] == []
    assert through["troubles"].schema == found["troubles"].schema
    [first, _] = centre.get("/api/v1/analytics/offenders?day=2026-03-03&look_back=2")
    assert (first["subject"], first["in_period"]) == (POINT, 0)
    assert first["last"] == "2026-03-02T08:10:08.000+01:00"
    assert centre.get("/api/v1/analytics/days?look_back=1")[0]["day"] == "2026-03-02"
    assert centre.request("/api/v1/analytics/offender")[0] == 404
    status, body, _ = centre.request("/api/v1/analytics/days?day=then")
    assert status == 400
    assert body["detail"].startswith("'then' is not a day")

    folder.unlink()
    [path] = until(lambda: list(folder.glob("report-*.xlsx")))
    assert "Exceptions" in fastexcel.read_excel(path).sheet_names
    until(lambda: not centre.get("/healthz")["troubles"])


def test_no_figure_is_rounded_into_a_false_claim():
    shares = [wording.share(share) for share in (1, 0.999999, 0.29, 1e-7, 0)]
    assert shares == ["100 %", "99.99 %", "29 %", "under 0.01 %", "0 %"]
    lengths = [wording.duration(seconds) for seconds in (0, 0.06, 59.99, 3599.9, 90_000, 180_000)]
    assert lengths == ["0 s", "60 ms", "1 min", "1 h", "25 h", "2 d 2 h"]
    again = datetime(2026, 10, 25, 2, 30, tzinfo=ZoneInfo("Europe/Budapest"), fold=1)
    assert wording.moment(again) == "2026-10-25 02:30:00+01:00"
