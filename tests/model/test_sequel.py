"""The changes that follow a moment are those that moments worked out from nothing would show."""

import random
from contextlib import closing

import pytest

from psdk.analysis.why import why
from psdk.model.interlocking.block import block_signals
from psdk.model.state.sequel import Sequel
from psdk.store.store import Store
from tests.support import ROOT, ingest


@pytest.mark.parametrize(
    ("sample", "derived"),
    [("szombathely", ["flank", "appointed"]), ("d70-etcs", ["speed_kmh", "held_by"])],
)
@pytest.mark.slow
def test_locks_block_aspects_and_appointments_follow(db, sample, derived):
    folder = ROOT / "sample_logs" / sample
    ingest(db, folder / "log.csv", site=folder / "site.toml")
    with closing(Store(db, write=False)) as store, store.reading() as history:
        start, end = history.recorded_from + 1, history.recorded_until
        opening = history.moment(start - 1)
        [seen] = history.catalog.model.follow(
            opening.memory, start, end, history.records(start, end)
        )
        frames = list(Sequel(opening).changes(seen))
        chosen = {time for time, _ in frames[::200]}
        for word in derived:
            telling = [time for time, changed in frames if word in str(changed)]
            chosen.update(random.Random(1).sample(telling, 4))
        shown = opening.elements()
        for time, changed in frames:
            if time in chosen:
                assert shown == history.moment(time - 1).elements()
            shown |= changed
            if time in chosen:
                moment = history.moment(time)
                assert shown == moment.elements()
                check_block_reasons(moment, shown, history.catalog.zone)


def check_block_reasons(moment, shown, zone):
    site = moment.wiring.site
    starts = {route.start for route in site.table.routes.values()}
    for signal in set(block_signals(site.tracks)) - starts:
        permits = shown[signal]["block"]["aspect"] == "proceed"
        assert why(moment, signal, None, zone)["satisfied"] == permits
