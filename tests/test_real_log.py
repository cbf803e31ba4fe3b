"""The main job on eleven days of a real British plain line, from its log and a control table.

The order of the tracks and the expected aspects are the publisher's. The two odd spans, the
logger's restart and the signal that waits for a track beyond the log were found with a separate
script.
"""

from datetime import datetime, timedelta

import psdk
from tests.support import call, call_json, write

TABLE = """Route,Entry signal,Exit signal,Tracks clear,Approach tracks
S1,S1,S2,"TA-1, TA-2",
S2,S2,S3,"TB-1, TB-2","TA-1, TA-2"
S3,S3,S4,"TC-1, TC-2","TB-1, TB-2"
S4,S4,S5,TD,"TC-1, TC-2"
S5,S5,S6,TE,TD
S6,S6,S7,"TF-1, TF-2",TE
S7,S7,S8,"TG-1, TG-2","TF-1, TF-2"
S8,S8,S9,TH,"TG-1, TG-2"
S9,S9,line,TI,TH
"""
ODD = [("2000-01-01T06:13", "2000-01-01T09:07"), ("2000-01-05T17:05", "2000-01-05T17:06")]
ASPECTS = {"R": "10:45:49.861", "Y": "10:48:29.750", "YY": "10:49:06.364", "G": "10:50:07.638"}


def test_from_the_export_to_findings(real_data, tmp_path):
    log, site, db = real_data / "relays" / "plain-line.csv.gz", tmp_path / "s.toml", tmp_path / "db"
    table = write(tmp_path / "routes.csv", TABLE)
    assert call("init", log, "--routes", table, "--out", site).returncode == 0
    assert call_json("ingest", log, "--site", site, "--db", db)["rejected"] == 0
    findings = call_json("analyse", "--db", db)

    assert len(findings) <= 110
    alarms = [
        finding["start"]
        for finding in findings
        if finding["severity"] != "note" and not finding["caused_by"]
    ]
    assert [at for at in alarms if not any(first <= at < last for first, last in ODD)] == []
    assert any(
        finding["lines"][:1] == ["S1 EC"] and finding["start"] in alarms for finding in findings
    )
    assert [
        finding["subject"] for finding in findings if finding["rule"] == "description-doubtful"
    ] == ["S9"]
    [gap] = [finding for finding in findings if finding["rule"] == "recording-gap"]
    assert gap["end"].startswith("2000-01-11T03:02:04")

    with psdk.open(db) as centre:
        for aspect, clock in ASPECTS.items():
            began = datetime.fromisoformat(f"2000-01-04T{clock}Z")
            before = began - timedelta(milliseconds=1)
            assert centre.state(began).elements["S1"]["aspect"] == aspect
            assert centre.state(before).elements["S1"]["aspect"] != aspect
