"""Stepping through an incident, in a real browser. The times are those of the samples' logs."""

import random
from datetime import datetime, timedelta

import pytest
from playwright.sync_api import expect

import psdk
from tests.dashboards.browsing import drawn, expect_refusals, exported, go_to, stands_at
from tests.support import D70, ROOT, ingest, run_json, until


def test_stepping_through_an_incident(page, halt, start):
    centre = start("serve", "--db", halt)
    page.goto(f"{centre.url}/replay?at=2026-03-02T08:01:02%2B01:00")
    stands_at(page, "08:01:02.000")
    assert drawn(page)[1]["W1"] == "no_position"

    page.click("#station-card [data-element=A]")
    a_1 = page.locator("#subject details", has=page.locator("summary", has_text="A-1"))
    broken = a_1.locator(".broken")
    expect(broken.first).to_contain_text("W1")
    expect(broken.first).to_contain_text("leftno position")
    assert ["A-1", "W1", "left", "no_position", "no"] in [
        [row[n] for n in (1, 2, 4, 5, 6)] for row in exported(page, "#subject .foot")
    ]

    for time in ("08:01:04.000", "08:01:04.020", "08:01:05.000", "08:01:05.010"):
        page.keyboard.press("ArrowRight")
        stands_at(page, time)
    expect(a_1).to_contain_text("all wired conditions hold")
    page.click("#previous")
    stands_at(page, "08:01:05.000")

    page.keyboard.press("Shift+ArrowRight")
    stands_at(page, "08:05:00.000")
    expect(page.locator("#subject h2")).to_contain_text("T2")
    expect(page.locator("[data-finding='plug-removed:T2']")).to_have_attribute("data-phase", "now")
    expect(page.locator("#records [data-phase=now]")).to_contain_text("PASSIVET2.a")
    # T2.b was last recorded five minutes before the chart's window.
    chart = page.locator("#timing [data-line]")
    expect(chart.locator(".state")).to_have_text(["PASSIVE", "PASSIVE"])
    assert drawn(page)[1]["T2"] == "clear"
    # The validity timeout is an event too, although no record has its time.
    page.keyboard.press("ArrowRight")
    stands_at(page, "08:05:00.500")
    assert drawn(page)[1]["T2"] == "invalid"
    go_to(page, "08:05:00.499")
    stands_at(page, "08:05:00.499")
    assert drawn(page)[1]["T2"] == "clear"
    expect(chart.locator(".state")).to_have_text(["PASSIVE", "PASSIVE"])

    sent = until(lambda: "00.499" in (url := page.evaluate("location.href")) and url)
    page.goto("about:blank")
    page.goto(sent)
    stands_at(page, "08:05:00.499")
    expect(page.locator("#subject h2")).to_contain_text("T2")
    expect(chart).to_have_count(2)

    go_to(page, "08:06:10")
    page.click("#station-card [data-element=X1]")
    expect(chart.locator(".state")).to_have_text(["INVALID", "INVALID"])
    expect(page.locator("#timing rect.INVALID")).to_have_count(2)
    expect(page.locator("#timing rect.ACTIVE")).to_have_count(1)

    page.keyboard.press("End")
    stands_at(page, "08:09:00.000")
    expect(page.locator("#remark")).to_have_text("End of the recording.")
    expect(page.locator("#timing .gap")).to_contain_text("End of the recording")
    go_to(page, "07:59:59")
    expect(page.locator("#remark")).to_contain_text("The recording starts at 2026-03-02 08:00")
    assert set(drawn(page)[1].values()) == {"unknown"}
    go_to(page, "soon")
    expect(page.locator("#remark")).to_contain_text("'soon' is not a time")
    expect_refusals(page, 400)


@pytest.mark.parametrize("name", ["riijarvi", "szombathely", "d70-etcs"])
def test_the_diagram_equals_the_state(page, db, start, name):
    """After jumps, and in the middle of playing either way."""
    sample = ROOT / "sample_logs" / name
    ingest(db, sample / "log.csv", site=sample / "site.toml")
    faults = [row.split(",") for row in (sample / "injected.csv").read_text().splitlines()[1:]]
    chance = random.Random(1)
    instants = [
        datetime.fromisoformat(began) + timedelta(milliseconds=chance.randrange(20_000))
        for _, _, began, _ in faults
    ]
    page.goto(start("serve", "--db", db).url + "/replay")
    seen = []

    def note(arrived):
        seen.append(until(lambda: (now := drawn(page))[0] and arrived(now[0]) and now))

    for instant in instants:
        go_to(page, instant.isoformat())
        note(instant.__eq__)
    page.select_option("#speed", "100")
    for key, step in (("r", -timedelta(seconds=20)), ("r", None), (" ", timedelta(seconds=20))):
        page.keyboard.press(key)
        for _ in range(10 if step else 0):
            note(lambda at, step=step: (at - seen[-1][0]) / step >= 1)
    page.keyboard.press(" ")

    with psdk.open(db) as centre:
        for at, elements in seen:
            assert elements == {
                key: it["state"] for key, it in centre.state(at).elements.items()
            }, at
    at, elements = seen[0]
    printed = run_json("state", "--db", db, "--at", at.isoformat())["elements"]
    assert elements == {key: it["state"] for key, it in printed.items()}
    assert len({tuple(elements.values()) for _, elements in seen}) > 5


def test_telegrams_units_and_figures(page, db, start):
    files = [D70 / file for file in ("log.csv", "capture.pcap", "units.csv")]
    ingest(db, *files, site=D70 / "site.toml", codebook=str(D70 / "codebook.toml"))
    centre = start("serve", "--db", db)
    page.goto(f"{centre.url}/replay?at=2026-03-02T07:30:00%2B01:00")
    stands_at(page, "07:30:00.000")
    expect(page.locator("#telegrams [data-phase=earlier]").first).to_be_attached()

    # The other pages open at the replay's moment, when the orange line was down.
    page.get_by_role("link", name="System").click()
    expect(page.locator("[data-unit=orange]")).to_have_attribute("data-state", "down")
    expect(page.locator("[data-unit=magenta]")).to_have_attribute("data-state", "active")
    expect(page.locator("[data-group='external lines']")).to_contain_text("degraded")
    page.click("[data-unit=orange]")
    expect(page.locator("#log h2")).to_contain_text("Event log of orange")
    expect(page.locator("#log tbody tr").first).to_contain_text("07:28:00")

    page.get_by_role("link", name="Telegrams").click()
    page.select_option("[name=object]", "W1a")
    page.get_by_role("button", name="Show").click()
    page.wait_for_url("**object=W1a*")
    listed = centre.get("/api/v1/telegrams?from=2026-03-02T07:29:00%2B01:00")
    wanted = [row for row in listed if row["object"] == "W1a"]
    assert wanted
    rows = page.locator("[data-table=telegrams]")
    expect(rows.locator("td.of-text")).to_have_text([row["text"] for row in wanted])
    assert rows.locator("td.of-payload").first.inner_text().split() == [
        f"{octet:02x}" for octet in bytes.fromhex(wanted[0]["payload"])
    ]
    assert [row[-1] for row in exported(page, "main", "xlsx")[-len(wanted) :]] == [
        row["payload"] for row in wanted
    ]

    page.get_by_role("link", name="Analytics").click()
    exceptions = page.locator("[data-table=report-exceptions] tbody")
    expect(exceptions.locator("tr", has_text="R2.M3")).to_contain_text("module-removed")
    expect(page.locator(".js-plotly-plot .bars").first).to_be_attached()
    expect(page.locator("[data-table=rules] tr", has_text="plug-removed")).to_contain_text("ok")


def test_a_step_to_a_finding_waits_for_the_rules(page, halt, start):
    centre = start("serve", "--db", halt)
    held = [True]

    def answer(route):
        found = route.fetch().json()
        unjudged = {"behind": True, "judged_until": 0, "rows": [], "next": None, "previous": None}
        route.fulfill(json=found | unjudged if held else found)

    page.route("**/ui/findings?*", answer)
    page.goto(f"{centre.url}/replay?at=2026-03-02T08:01:02%2B01:00")
    stands_at(page, "08:01:02.000")
    page.keyboard.press("Shift+ArrowRight")
    expect(page.locator("#remark")).to_contain_text("Waiting for the rules")
    page.keyboard.press("ArrowRight")
    stands_at(page, "08:01:04.000")
    expect(page.locator("#remark")).to_have_text("")

    page.keyboard.press("Shift+ArrowRight")
    expect(page.locator("#remark")).to_contain_text("Waiting for the rules")
    held.clear()
    stands_at(page, "08:05:00.000")
    page.unroute_all(behavior="ignoreErrors")
