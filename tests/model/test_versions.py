"""A new site file is a correction, or with a date a rebuild."""

import psdk
from tests.support import HALT, clock, ingest, write

SITE = (HALT / "site.toml").read_text()
INVERTED = SITE.replace('"!TA.occupied"', '"TA.occupied"')


def states(db, element, *times):
    with psdk.open(db) as centre:
        found = [centre.state(f"2026-03-02 {each}").elements.get(element) for each in times]
    return [each and each["state"] for each in found]


def alarms(db):
    with psdk.open(db) as centre:
        found = centre.findings().rows(named=True)
    return [
        (each["rule"], clock(each["raised"]), clock(each["end"]))
        for each in found
        if not each["caused_by"]
    ]


def test_a_correction_applies_to_all_history(halt, tmp_path):
    text = INVERTED.replace("timeout_ms = 500", "timeout_ms = 2000")
    ingest(halt, site=write(tmp_path / "site.toml", text))
    assert states(halt, "TA", "08:00:30", "08:01:40") == ["occupied", "clear"]
    assert alarms(halt)[0] == ("plug-removed", "08:05:02.000", "08:07:00.000")


def test_a_rebuild_leaves_earlier_moments_alone(halt, tmp_path):
    site = write(tmp_path / "site.toml", INVERTED)
    ingest(halt, site=site, effective_from="2026-03-02 08:03")
    # Giving the same file again, as a restart does, is no correction.
    assert ingest(halt, site=site)["remarks"] == []
    assert states(halt, "TA", "08:02:59.999", "08:03:00") == ["clear", "occupied"]


def test_a_finding_goes_on_through_a_rebuild_unless_its_subject_is_gone(halt, tmp_path):
    text = SITE.replace('id = "T2"', 'id = "T9"').replace('"T2"]', '"T9"]')
    ingest(halt, site=write(tmp_path / "site.toml", text), effective_from="2026-03-02 08:06:30")
    assert states(halt, "T2", "08:06:29", "08:06:30") == ["invalid", None]
    assert alarms(halt) == [
        ("plug-removed", "08:05:00.500", "08:06:30.000"),
        ("module-removed", "08:06:00.000", "08:09:00.000"),
        ("plug-removed", "08:06:30.500", "08:07:00.000"),
    ]


def test_a_site_can_come_after_the_log(db):
    ingest(db, HALT / "log.csv", timezone="Europe/Budapest")
    assert states(db, "T2", "07:06:00") == [None]
    ingest(db, site=HALT / "site.toml")
    assert states(db, "T2", "08:06:00") == ["invalid"]
