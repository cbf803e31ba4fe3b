"""Rules that change, and causes that end, under a running centre and its panel.

The panel's coils are: fault lamp, fault horn, malfunction lamp, malfunction horn.
"""

from datetime import UTC, datetime, timedelta

import pytest

from tests.service.test_live import ALARM, DARK, SILENCED, let_it_run, relay_writes, silence, t2
from tests.support import HALT, ingest, until, write

OCCUPIED = """
[[rule]]
id = "t1-occupied"
severity = "fault"
each = "section"
subjects = ["T1"]
message = "{subject} is occupied"
held = [{ when = [{ is = "occupied" }] }]
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "mine").mkdir()
    return tmp_path / "mine"


@pytest.fixture
def centre(start, db, config, folder):
    site = HALT / "site.toml"
    centre = start("serve", "--db", db, "--site", site, "--config", config, "--rules", folder)
    until(lambda: t2(centre) == "clear")
    return centre


def save(folder, text):
    """All at once, so that the centre never sees half of it."""
    write(folder / ".new", text).replace(folder / "mine.toml")


def reloaded(centre, times):
    until(lambda: centre.messages.count("The rules have been reloaded") == times)


def found(centre):
    return [
        (row["rule"], row["subject"], row["caused_by"], row["end"] is None)
        for row in centre.get("/api/v1/findings")
    ]


def test_a_reload_keeps_lamps_and_silence_and_a_broken_file_keeps_the_rules(
    centre, folder, rack, panel
):
    # T1 has been occupied for a while, which the new rule finds in the history.
    rack.set(0, False, True)
    until(lambda: centre.get("/api/v1/state")["elements"]["T1"]["state"] == "occupied")
    rack.set(0, True, False, False, False)
    until(lambda: panel.coils() == ALARM)
    silence(panel)
    panel.writes.clear()
    save(folder, OCCUPIED)
    reloaded(centre, 1)
    let_it_run(panel)
    assert (panel.coils(), relay_writes(panel)) == (SILENCED, [])
    assert ("t1-occupied", "T1", None, False) in found(centre)

    save(folder, OCCUPIED.replace('"occupied" }', '"ocupied" }'))
    [trouble] = until(lambda: centre.get("/healthz")["troubles"])
    assert trouble.startswith("The previous rules stay in force")
    assert "mine.toml:8" in trouble and "did you mean 'occupied'" in trouble
    rack.set(0, False, True)
    until(lambda: panel.coils() == [1, 1, 1, 0])
    assert centre.messages.count("The previous rules stay in force") == 1

    panel.set(0, True)
    until(lambda: panel.coils() == [1, 0, 1, 0])
    panel.writes.clear()
    save(folder, OCCUPIED.replace("is occupied", "is not clear"))
    reloaded(centre, 2)
    let_it_run(panel)
    assert (relay_writes(panel), centre.get("/healthz")["troubles"]) == ([], [])

    (folder / "mine.toml").unlink()
    until(lambda: panel.coils() == SILENCED)
    assert relay_writes(panel) == [(0, False)]


def test_an_effect_that_outlasts_its_cause_sounds_the_horn_and_late_data_does_not(
    centre, rack, panel, db, tmp_path
):
    rack.set(2, False, False)
    until(lambda: panel.coils() == ALARM)
    silence(panel)
    assert ("pair-disagrees", "T2", "plug-removed", True) in found(centre)
    # The plug is back, with a welded contact.
    rack.set(2, True, True)
    until(lambda: panel.coils() == ALARM)
    assert found(centre) == [
        ("pair-disagrees", "T2", None, True),
        ("plug-removed", "T2", None, False),
    ]
    silence(panel)
    rack.set(2, True, False)
    until(lambda: panel.coils() == DARK)

    def late(*records):
        began = datetime.now(UTC) - timedelta(hours=1)
        rows = (f"{(began + timedelta(seconds=s)).isoformat()},{rest}\n" for s, rest in records)
        ingest(db, write(tmp_path / "late.csv", "time,line,state\n" + "".join(rows)))
        return [row for row in found(centre) if row[1] == "A"]

    panel.writes.clear()
    dark = [(0, "A.stop,PASSIVE"), (0, "A.proceed,PASSIVE"), (600, "A.stop,ACTIVE")]
    assert late(*dark) == [("signal-dark", "A", None, False)]
    assert (
        late((-300, "A.stop,PASSIVE"), (200, "A.stop,ACTIVE"), (400, "A.stop,PASSIVE"))
        == [("signal-dark", "A", None, False)] * 2
    )
    let_it_run(panel)
    assert relay_writes(panel) == []
