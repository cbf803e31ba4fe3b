"""The everyday rules over the sample relay station, whole and in pieces."""

import json
import random
from datetime import datetime

import pytest

from psdk.rules.engine.doubts import with_hindsight
from psdk.rules.language.pack import built_in
from tests.rules.test_blocks import historic, in_full, scheduled
from tests.support import ROOT, ingest, micros

pytestmark = pytest.mark.slow

SAMPLE = ROOT / "sample_logs" / "relay-station"
DAY_US = 86_400_000_000


def test_no_cut_and_no_restart_changes_what_the_everyday_rules_find(db):
    ingest(db, SAMPLE / "log.csv", site=SAMPLE / "site.toml")
    faults = json.loads((SAMPLE / "truth.json").read_text())["faults"]
    end = micros(datetime.fromisoformat(faults[-1]["end"])) + DAY_US
    whole = historic(db, built_in(), end)
    assert {fault["object"] for fault in faults} <= {*whole["subject"]}
    assert "recording-gap" in whole["rule"]

    # A run ends at each start, while each delay runs, just before each raising, and after it.
    ticks = {end}
    for start, raised, over in whole.select("start", "raised", "end").rows():
        ticks |= {start, (start + raised) // 2, raised - 1, (raised + (over or end)) // 2}
    *_, (_, cut) = scheduled(db, built_in(), ticks, random.Random(1))
    assert in_full(with_hindsight(cut, built_in())) == in_full(whole)
