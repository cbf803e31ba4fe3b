"""The quick ways to a state and to snapshots give what following each record gives."""

from contextlib import closing

import pytest
from hypothesis import given

import psdk
from psdk.store import audit, snapshots
from psdk.store.store import Store
from tests.strategies import RANDOMS, unshrunk
from tests.support import ingest, log

WORDS = ("ACTIVE", "PASSIVE", "INVALID", "UNKNOWN")


def at(second):
    return f"08:{second // 60:02}:{second % 60:02}"


def voted(channels):
    known = [state for state in channels if state != "UNKNOWN"]
    agreed = (state for state in known if known.count(state) > 1)
    return "UNKNOWN" if len(known) < 2 else next(agreed, "INVALID")


@pytest.mark.parametrize("channels_from", [70, 999])
@unshrunk(1)
@given(RANDOMS)
@pytest.mark.slow
def test_with_no_site_each_line_has_its_last_state(
    tmp_path_factory, monkeypatch, channels_from, chance
):
    folder = tmp_path_factory.mktemp("states")
    monkeypatch.setattr(snapshots, "EVERY", 50)
    db, rows, expected = folder / "store.duckdb", [], []
    lines = {name: ["UNKNOWN"] * 3 for name in "ABCD"}
    for second in range(120):
        for _ in range(5):
            line, state = chance.choice("ABCD"), chance.choice(WORDS)
            channel = chance.randrange(4) * (second >= channels_from)
            for index in [channel - 1] if channel else range(3):
                lines[line][index] = state
            rows.append(f"{at(second)},{line},{state},{channel or ''}")
        expected.append({name: voted(channels) for name, channels in lines.items()})
    for number, piece in enumerate([rows[500:], rows[:50], rows[50:500]]):
        ingest(db, log(folder / f"{number}.csv", *piece))
    with psdk.open(db) as centre:
        for second in range(0, 120, 3):
            assert centre.state(f"2026-03-02 {at(second)}").lines == expected[second]
    with closing(Store(db, write=False)) as store, store.reading() as history:
        assert history.session.one("SELECT count(*) FROM snapshots WHERE NOT stale") >= 8
        # It works out each snapshot from the one before.
        assert audit.verify(history)["problems"] == []
