"""What the pages say where the recording has a gap or an end, or its clocks go back."""

from datetime import UTC, datetime, timedelta

from playwright.sync_api import expect

from psdk.analysis.requests import LocalConnection
from psdk.evidence.requests import AddNote
from psdk.importing.imports import ImportRequest
from psdk.service.config import Config
from psdk.service.running import RunningCentre
from psdk.service.views import replay
from tests.dashboards.browsing import drawn, exported, go_to, stands_at
from tests.support import HALT, ingest, run, until, write


def test_beyond_the_present(page, serve):
    page.goto(f"{serve().url}/replay?select=T2")
    state = page.locator("#subject .scroll .tag").first
    expect(state).to_have_text("clear")
    for key in ("ArrowLeft", "r"):
        ahead = datetime.now(UTC) + timedelta(hours=1)
        go_to(page, ahead.isoformat())
        expect(page.locator("#remark")).to_have_text("This has not been recorded yet.")
        expect(state).to_have_text("unknown")
        page.keyboard.press(key)
        until(lambda: (at := drawn(page)[0]) and at < datetime.now(UTC))

    # Paused, it is put right once its moment has been recorded.
    soon = datetime.now(UTC) + timedelta(seconds=2)
    go_to(page, soon.isoformat())
    until(lambda: drawn(page)[0] == soon and drawn(page)[1]["T2"] == "clear")
    expect(page.locator("#subject:not(.waiting) .scroll .tag").first).to_have_text("clear")

    page.click("#latest")
    expect(page.locator("#latest")).to_have_text("LIVE")
    chart, first = page.locator("#timing [data-line='T2.a']"), until(lambda: drawn(page)[0])
    expect(chart).to_have_attribute("data-state", "ACTIVE")
    while until(lambda: drawn(page)[0]) < first + timedelta(seconds=2):
        assert chart.get_attribute("data-state") == "ACTIVE"
    page.keyboard.press(" ")
    expect(page.locator("#latest")).to_have_text("Now")


def test_a_gap_and_the_hour_that_came_twice(page, halt, start, tmp_path):
    rows = ["02:50:00+02:00,T2.a,0", "02:10:00+01:00,T2.a,1", "03:30:00+01:00,T2.a,1"]
    text = "time,line,state\n" + "".join(f"2026-10-25 {row}\n" for row in rows)
    ingest(halt, write(tmp_path / "autumn.csv", text))
    url = start("serve", "--db", halt).url
    page.goto(f"{url}/replay?at=2026-10-25T02:05%2B01:00&select=T2&line=T2.a&line=A.stop")
    expect(page.locator("#subject")).to_contain_text("since 02:50:00.500+02:00")
    expect(page.locator("#at")).to_have_value("2026-10-25 02:05:00.000+01:00")
    expect(page.locator("[data-finding='plug-removed:T2']")).to_contain_text("02:10:00.000+01:00")
    assert "2026-10-25 02:50:00.500+02:00" in exported(page, "#findings-card", "xlsx")[-1]
    go_to(page, "03:00")
    expect(page.locator("#at")).to_have_value("2026-10-25 03:00:00.000")

    # The line that came with the address, and not with its selection, stays.
    page.click("#station-card [data-element=TA]")
    expect(page.locator("#timing .name")).to_contain_text(["TA.occupied", "A.stop"])

    for path in ("replay", "inputs", "system"):
        page.goto(f"{url}/{path}?at=2026-06-01T12:00")
        expect(page.locator(".warning").first).to_contain_text("No input was recorded")
    page.goto(f"{url}/system?at=2026-11-01T12:00")
    expect(page.locator(".warning")).to_contain_text("The recording ends at 2026-10-25 03:30:00")
    expect(page.locator("#moment")).to_have_text("2026-10-25 03:30:00")


def test_an_incident_has_nothing_before_its_period(page, db, start, tmp_path):
    ingest(db, HALT / "log.csv", site=HALT / "site.toml")
    period, file = ("--from", "2026-03-02 08:04", "--to", "2026-03-02 08:08"), tmp_path / "it.zip"
    assert run("incident", "export", "--db", db, *period, "--out", file).returncode == 0
    page.goto(start("incident", "open", file).url + "/replay?at=2026-03-02T08:04")
    stands_at(page, "08:04:00.000")
    expect(page.locator("#incident")).to_contain_text("08:04:00.000 to 2026-03-02 08:08:00.000")
    expect(page.get_by_role("link", name="Upload", exact=True)).to_be_hidden()
    for key in ("ArrowLeft", "ArrowRight"):
        page.keyboard.press(key)
    stands_at(page, "08:05:00.000")


def test_notes_follow_the_clock_and_stay_text(page, halt, start):
    url = start("serve", "--db", halt).url
    page.goto(f"{url}/replay?at=2026-03-02T08:06:30")
    expect(page.locator("#records [data-record]").first).to_be_visible()
    expect(page.locator("#notes:not(.waiting)")).to_be_attached()
    expect(page.locator("#notes-card")).to_be_hidden()

    words = "=1+1 <img src=x onerror=alert(1)>"
    for text, *when in (
        (words, "--at", "2026-03-02 08:06", "--to", "2026-03-02 08:07"),
        ("Plug secured", "--at", "2026-03-02 08:03:01.250"),
    ):
        assert run("notes", "add", text, *when, "--by", "night shift", "--db", halt).returncode == 0
    page.reload()
    period, instant = (page.locator(f"[data-note='{number}']") for number in (1, 2))
    expect(period).to_contain_text(f"{words}until 08:07:00.000 · night shift")
    expect(period).to_have_attribute("data-phase", "now")
    expect(instant).to_have_attribute("data-phase", "earlier")
    instant.locator("button").click()
    stands_at(page, "08:03:01.250")
    expect(instant).to_have_attribute("data-phase", "now")
    expect(period).to_have_attribute("data-phase", "later")
    assert [row[3] for row in exported(page, "#notes-card")] == [
        "Text",
        "Plug secured",
        f"'{words}",
    ]

    expect(page.locator("#strip circle")).to_have_count(2)
    page.locator("#strip circle").last.click()
    stands_at(page, "08:06:00.000")


def test_of_many_notes_the_nearest_are_listed_and_those_that_reach_in(halt, monkeypatch):
    monkeypatch.setattr(replay, "_LISTED", 2)
    with RunningCentre(halt, Config(), ImportRequest()) as centre:
        connection = LocalConnection(centre.store)
        connection.ask(
            AddNote({"start": "1970-01-01T00:00Z", "end": "1970-01-01T00:04Z"}, "x", "long")
        )
        for minute in range(1, 9):
            connection.ask(AddNote({"start": f"1970-01-01T00:0{minute}Z"}, "x", str(minute)))
        with centre.store.reading() as history:
            near = replay.notes_around(history, 4 * 60_000_000)
    assert [row["text"] for row in near["rows"]] == ["long", "3", "4", "5", "6"]
    assert (near["start"], near["end"]) == (3 * 60_000_000, 6 * 60_000_000)


def test_the_timing_chart_shows_no_part_of_a_word(page, halt, start):
    page.goto(f"{start('serve', '--db', halt).url}/replay?select=T2")
    overhangs = """(chart) => [...chart.querySelectorAll("text:not(.cut)")].filter((text) => {
      const [word, box] = [text, chart].map((node) => node.getBoundingClientRect());
      return [box.left, box.right].some((edge) => word.left + 2 < edge && edge < word.right - 2);
    }).map((text) => text.textContent)"""
    # The end of the recording moves out at the right, and its start comes in at the left.
    for time in ("08:08:33.000", "08:08:38.000", "08:00:26.000", "08:00:22.000"):
        go_to(page, f"2026-03-02 {time}")
        stands_at(page, time)
        expect(page.locator(".waiting")).to_have_count(0)
        expect(page.locator("#timing .gap text").first).to_be_attached()
        assert page.locator("#timing svg").evaluate(overhangs) == []
