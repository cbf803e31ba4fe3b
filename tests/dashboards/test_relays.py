"""A relay site on the pages, in `analyse` and in the report: aspects, relays, gaps, and what could
be judged. The log is made up for these tests."""

import csv
import io
import json
from contextlib import closing

import pytest
from playwright.sync_api import expect

from psdk.analysis.questions import GetAnalytics, GetCoverage
from psdk.cli.data import state
from psdk.cli.options import Format
from psdk.cli.rules import analyse
from psdk.reports.contents import contents
from psdk.reports.page import page as report_page
from psdk.service.connection import connect
from psdk.service.views import inputs, replay, timing
from psdk.service.views.moments import Moments
from psdk.store.store import Store
from tests.dashboards.browsing import go_to
from tests.support import ingest, log, run, until, write

SITE = """
site.id = "relays"
end = [{ id = "LINE", kind = "line" }, { id = "SIDING", kind = "buffer" }]
element = [
  { id = "AT", kind = "section", inputs.clear = "AT TPR" },
  { id = "PT", kind = "section", inputs.clear = "PT TPR" },
  { id = "MT", kind = "section", inputs.clear = "MT TPR" },
  { id = "ST", kind = "section", inputs.clear = "ST TPR" },
  { id = "1", kind = "point", normal = "left", section = "PT", inputs = { left = "1 NWKR", right = "1 RWKR" } },
  { id = "S1", kind = "signal", inputs.locked = "!S1 ASR", aspects = [
    { name = "R", proved = "S1 RECR" },
    { name = "Y", called = "S1 HR", proved = "S1 HECR" },
    { name = "G", called = { all = ["S1 HR", "S1 DR"] }, proved = "S1 DECR" },
  ] },
]
route = [
  { id = "S1-M", start = "S1", target = "LINE", points.1 = "left", sections = ["PT", "MT"], approach = ["AT"] },
  { id = "S1-S", start = "S1", target = "SIDING", points.1 = "right", sections = ["PT", "ST"], approach = ["AT"] },
]
"""  # noqa: E501
# ST TPR is never recorded, and FAN is not in the site.
UP = ["AT TPR", "PT TPR", "MT TPR", "1 NWKR", "S1 RECR", "S1 ASR", "FAN"]
DOWN = ["1 RWKR", "S1 HR", "S1 DR", "S1 HECR", "S1 DECR"]
MOVES = [
    "08:01:00,S1 ASR,PASSIVE",
    "08:01:01,S1 HR,ACTIVE",
    "08:01:02,S1 HECR,ACTIVE",
    "08:01:02.300,S1 RECR,PASSIVE",
    # The yellow lamp fails for a minute.
    "08:02:00,S1 HECR,PASSIVE",
    "08:03:00,S1 HECR,ACTIVE",
    "08:04:00,S1 HR,PASSIVE",
    "08:04:00.100,S1 HECR,PASSIVE",
    "08:04:00.300,S1 RECR,ACTIVE",
    "08:05:00,S1 ASR,ACTIVE",
]
DAY = "2026-03-02T"
EIGHT_US = 1_772_438_400_000_000


def burst(time, up, down):
    return [f"{time},{line},ACTIVE" for line in up] + [f"{time},{line},PASSIVE" for line in down]


@pytest.fixture(scope="module")
def logged(tmp_path_factory):
    """The logger is away from 08:05 until 09:05, and FAN drops meanwhile."""
    restart = burst("09:05:00", UP[:-1], [*DOWN, "FAN"])
    rows = [*burst("08:00:00", UP, DOWN), *MOVES, *restart, "09:10:00,FAN,ACTIVE"]
    return log(tmp_path_factory.mktemp("relays") / "log.csv", *rows)


@pytest.fixture(scope="module")
def relays(logged):
    db = logged.with_name("store.duckdb")
    ingest(db, logged, site=write(logged.with_name("site.toml"), SITE))
    return db


def statements(db, **period):
    with closing(connect(db)) as connection:
        return connection.ask(GetCoverage(period, None, [])).partition_by("topic", as_dict=True)


def test_what_could_be_judged(relays):
    found = {topic: rows.to_dicts() for (topic,), rows in statements(relays).items()}
    [summary] = found["summary"]
    assert summary["text"].startswith("11 of 12 recorded lines wired.")
    assert summary["lacking"]
    assert "signal-dark" in summary["rules"]
    assert found["unwired_lines"][0]["names"] == ["FAN"]
    assert found["unrecorded_lines"][0]["names"] == ["ST TPR"]
    assert found["unrecorded_elements"][0]["names"] == ["ST"]
    assert found["site"][0]["text"] == "The site has 4 sections, 1 point, 1 signal and 2 routes."
    assert found["gaps"][0]["names"] == ["2026-03-02 08:05:00 to 2026-03-02 09:05:00"]
    [filament] = [row for row in found["not_run"] if "main-filament-failed" in row["rules"]]
    assert filament["names"] == ["S1"]
    assert "S1 has no input main_filament" in filament["text"]
    assert "telegram-unacknowledged" in found["other_rules"][0]["rules"]


def test_a_period_with_no_records_says_so(relays):
    found = statements(relays, start="2026-03-05", end="2026-03-06")
    assert "Nothing was recorded in this period." in found["summary",]["text"].item()
    assert ("gaps",) not in found


def test_no_findings_is_not_all_is_well(logged, db, capsys):
    ingest(db, log(db.with_name("log.csv"), *burst("08:00:00", UP, DOWN)))
    analyse(db, output=Format.JSON)
    out, err = capsys.readouterr()
    assert json.loads(out) == []
    assert err.startswith("No findings from the rules that could run.")
    assert "no site file, so none of the 12 recorded lines has a meaning" in err
    assert "psdk rules list" in err


@pytest.mark.slow
def test_a_finding_names_its_relays_in_every_format(relays, capsys):
    analyse(relays, output=Format.JSON)
    [dark] = [row for row in json.loads(capsys.readouterr().out) if row["rule"] == "signal-dark"]
    analyse(relays, output=Format.CSV)
    out, err = capsys.readouterr()
    [row] = [row for row in csv.DictReader(io.StringIO(out)) if row["rule"] == "signal-dark"]
    assert row["lines"].split(", ") == dark["lines"]
    assert "What could be judged: 11 of 12" in err
    analyse(relays)
    assert f" {', '.join(dark['lines'][:3])}" in capsys.readouterr().out


@pytest.mark.parametrize(("time", "in_gap"), [("08:05", False), ("08:30", True), ("09:05", False)])
def test_the_state_in_a_gap_comes_with_a_notice(relays, capsys, time, in_gap):
    state(relays, at=DAY + time)
    out, err = capsys.readouterr()
    assert ("only their last recorded states" in err) == in_gap
    assert "shows R" in out


def test_the_report_counts_no_gap_as_recorded(relays):
    with closing(connect(relays)) as connection:
        tables = connection.ask(GetAnalytics({"day": "2026-03-02"}, None, None))
    assert tables["recording"].filter(of="period")["recorded_s"].item() == pytest.approx(600)
    [part] = [part for part in contents(tables).parts if part.name == "coverage"]
    assert part.notes[0].startswith("11 of 12 recorded lines wired.")
    html = report_page(tables)
    assert "Wired, but never recorded: ST TPR." in html
    assert "recording-gap" in html
    assert "in a gap of the recording" not in html


def test_a_report_with_no_alarm_is_no_clean_bill_of_health(db):
    fan = log(db.with_name("log.csv"), "08:00:00,FAN,ACTIVE", "09:00:00,FAN,PASSIVE")
    ingest(db, fan, site=write(db.with_name("site.toml"), SITE))
    with closing(connect(db)) as connection:
        report = contents(connection.ask(GetAnalytics({"day": "2026-03-02"}, None, None)))
    assert "No rule could run on the railway" in report.warnings[-1]
    assert "only what could be judged. 0 of 1 recorded line wired." in report.parts[0].notes[-1]
    assert report.headlines[1].needs_attention


def test_lamps_in_doubt_are_a_change_of_aspect_for_a_second_only(relays):
    with closing(Store(relays, write=False)) as store:
        chart = timing.timing(store, timing.Coverage(), [], EIGHT_US, EIGHT_US + 280 * 10**6, "S1")
        moments = Moments(store)
        times = ("08:02:00.999", "08:02:01")
        dark = [replay.frames_around(moments, DAY + time, 0, 0)["elements"]["S1"] for time in times]
    [row] = chart["rows"]
    assert [
        ((t - EIGHT_US) / 1e6, state) for t, state in zip(row["times"], row["states"], strict=True)
    ] == [
        (0, "R"),
        (61, "R, Y called"),
        (62, "changing"),
        (62.3, "Y"),
        (120, "changing"),
        (121, "dark, Y called"),
        (180, "Y"),
        (240, "Y, R called"),
        (240.1, "changing"),
        (240.3, "R"),
    ]
    assert [(row["state"], "changing" in row) for row in dark] == [("dark", True), ("dark", False)]


def test_the_inputs_say_what_each_relay_means(relays):
    with closing(Store(relays, write=False)) as store:
        shown = inputs.inputs_page(Moments(store), inputs.View(DAY + "08:01:30", by_channel=True))
    rows = {row["name"]: row for row in shown["rows"]}
    assert [rows[line]["group"] for line in ("S1 HR", "1 NWKR", "FAN")] == ["S1", "1", ""]
    assert rows["S1 HR"]["means"] == "ACTIVE: Y called, G called (with S1 DR)"
    assert rows["S1 HR"]["information"] == "Y called: true, G called: false"
    assert (rows["S1 ASR"]["means"], rows["S1 ASR"]["also"]) == ("PASSIVE: locked", "S1-M, S1-S")
    assert (rows["1 RWKR"]["means"], rows["1 RWKR"]["element_words"]) == (
        "ACTIVE: reverse",
        "normal",
    )


def test_the_pages_take_back_the_alarms_that_a_later_doubt_explains(db, start):
    """The red lamp lights late from the start. The point fails much later."""
    rows = burst("08:00:00", UP, DOWN)
    for minute in range(1, 8):
        rows += [f"08:0{minute}:00,S1 ASR,PASSIVE", f"08:0{minute}:01,S1 HR,ACTIVE"]
        rows += burst(f"08:0{minute}:01.200", ["S1 HECR"], ["S1 RECR"])
        rows += burst(f"08:0{minute}:20", ["S1 ASR"], ["S1 HR", "S1 HECR"])
        rows += [f"08:0{minute}:40,S1 RECR,ACTIVE"]
    rows += ["09:00:00,1 NWKR,PASSIVE", "09:01:00,1 NWKR,ACTIVE", "10:00:00,FAN,PASSIVE"]
    ingest(db, log(db.with_name("log.csv"), *rows), site=write(db.with_name("site.toml"), SITE))
    centre = start("serve", "--db", db)
    around = f"/ui/findings?at={EIGHT_US + 300 * 10**6}"
    until(lambda: not centre.get(around)["behind"])

    def causes(findings):
        return sorted((row["rule"], row["subject"], row["caused_by"] or "") for row in findings)

    listed = centre.get("/api/v1/findings")
    assert ("lamp-not-proved", "S1", "description-doubtful") in causes(listed)
    assert causes(centre.get(around)["rows"]) == causes(listed)
    assert causes(centre.get("/api/v1/analytics/exceptions")) == causes(listed)
    marks = centre.get("/ui/recording")["alarms"]
    assert {time for time, _ in marks} == {EIGHT_US + 3600 * 10**6}


def test_the_replay_of_a_relay_site(page, relays, start):
    centre = start("serve", "--db", relays)
    [dark] = [row for row in centre.get("/api/v1/findings") if row["rule"] == "signal-dark"]
    assert "11 of 12 recorded lines" in run("analyse", "--db", relays).stderr
    page.goto(f"{centre.url}/replay?at={DAY}08:01:01.500")
    signal = page.locator("#diagram [data-element=S1]")
    expect(signal).to_have_attribute("data-aspect", "R")
    expect(signal.locator("text")).to_have_text(["S1", "R", "→Y"])
    expect(page.locator("#diagram [data-element='1'] title")).to_contain_text("point: normal")
    expect(page.locator("[data-coverage] summary")).to_contain_text("11 of 12 recorded lines")

    finding = page.locator("#findings [data-finding='signal-dark:S1']")
    expect(finding.locator(".blamed b")).to_have_text(dark["lines"][0])
    finding.locator(".when").first.click()
    expect(page.locator("#timing [data-signal=S1]")).to_contain_text("changing")
    expect(page.locator("#subject [data-condition='1']").first).to_contain_text("normalnormal")
    expect(page.locator("#telegrams-card")).to_be_hidden()
    expect(page.locator("#timing [data-line]").first).to_have_attribute(
        "data-line", dark["lines"][0]
    )

    go_to(page, "08:02:30")
    expect(signal.locator("text")).to_have_text(["S1", "–", "→Y"])  # noqa: RUF001
    expect(page.locator("#subject")).to_contain_text("dark since 08:02:00.000, but Y is called")

    go_to(page, "08:30")
    expect(page.locator("#remark")).to_contain_text("did not record from 2026-03-02 08:05:00 to")
    expect(page.locator("#strip rect.gap")).to_have_count(1)
    expect(page.locator("#timing .gap title")).to_have_text("Not recorded")
    page.goto(f"{centre.url}/inputs?at={DAY}08:30")
    expect(page.locator("#remark")).to_contain_text("only their last recorded states")
    expect(page.locator("#lines [data-element=S1]")).to_have_attribute("data-aspect", "R")
