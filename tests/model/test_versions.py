"""A new site file is a correction, or with a date a rebuild."""

import psdk
from tests.support import HALT, clock, ingest, write

SITE = (HALT / "site.toml").read_text()
INVERTED = SITE.replace('"!TA.occupied"', '"TA.occupied"')


def states(db, element, *times):
    with psdk.open(db) as centre:
        found = [centre.state(f"2026-03-02 {time}").elements.get(element) for time in times]
    return [shown and shown["state"] for shown in found]


def alarms(db):
    with psdk.open(db) as centre:
        found = centre.findings().rows(named=True)
    return [
        (row["rule"], clock(row["raised"]), clock(row["end"]))
        for row in found
        if not row["caused_by"]
    ]


def said(db, site, **options):
    return [remark.partition(": ")[2] for remark in ingest(db, site=site, **options)["remarks"]]


def test_a_correction_applies_to_all_history(halt, tmp_path):
    text = INVERTED.replace("timeout_ms = 500", "timeout_ms = 2000")
    ingest(halt, site=write(tmp_path / "site.toml", text))
    assert states(halt, "TA", "08:00:30", "08:01:40") == ["occupied", "clear"]
    assert alarms(halt)[0] == ("plug-removed", "08:05:02.000", "08:07:00.000")


def test_a_rebuild_leaves_earlier_moments_alone(halt, tmp_path):
    site = write(tmp_path / "site.toml", INVERTED)
    ingest(halt, site=site, effective_from="2026-03-02 08:03")
    # Giving the same file again, as a restart does, is no correction.
    assert said(halt, site) == [
        "nothing changes: this is version 2, which holds from 2026-03-02T08:03:00.000+01:00"
    ]
    assert said(halt, HALT / "site.toml") == [
        "nothing changes: this is version 1, which holds until 2026-03-02T08:03:00.000+01:00"
    ]
    assert states(halt, "TA", "08:02:59.999", "08:03:00") == ["clear", "occupied"]


def test_only_a_changed_file_drops_a_rebuild_and_says_so(halt, tmp_path):
    site = write(tmp_path / "site.toml", INVERTED)
    ingest(halt, site=site, effective_from="2026-03-02 08:03")
    ingest(halt, site=HALT / "site.toml", effective_from="2026-03-02 08:04")
    ingest(halt, site=site, effective_from="2026-03-02 08:03")
    assert states(halt, "TA", "08:03:30", "08:04:30") == ["occupied", "clear"]
    other = write(tmp_path / "other.toml", 'format = 1\n[site]\nid = "other"\n')
    assert [remark.partition(";")[0] for remark in said(halt, other)] == [
        "version 4 holds for all history",
        "the rebuild from 2026-03-02T07:03:00.000+00:00 (version 2) no longer holds",
        "the rebuild from 2026-03-02T07:04:00.000+00:00 (version 3) no longer holds",
        "until now this store was that of site halt",
    ]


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
