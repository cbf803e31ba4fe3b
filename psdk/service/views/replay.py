"""A stretch of the past for the replay to play by itself. Times are microseconds since 1970."""

from typing import Any

import polars as pl

from psdk.analysis import telegrams
from psdk.analysis.answers import present
from psdk.evidence.listings import notes
from psdk.model.state.sequel import Sequel
from psdk.model.state.traces import TIME
from psdk.records import BEGINNING, NEVER
from psdk.service.views import aspects
from psdk.service.views.moments import Moments
from psdk.store import captures, listings
from psdk.store.history import History, spans
from psdk.times import to_micros

# About so many on either side of the moment that is asked for.
_RECORDS, _LISTED = 600, 150
_OF_ONE_TIME = 30
# From 1900 until 2999, as for a time that is typed.
FIRST_TIME, LAST_TIME = -2_208_988_800_000_000, 32_503_680_000_000_000
_LIST_REACH_US = 3_600_000_000


def instant(history: History, at: str | None) -> int:
    """Reads a typed time. The default is the present, or the end of the recording."""
    return present(history) if at is None else to_micros(at, history.catalog.zone)


def frames_around(
    moments: Moments, at: str | None, before_us: int, after_us: int
) -> dict[str, Any]:
    """Every element at the start, each change from then on, and when there were records."""
    with moments.reading() as history:
        catalog, time = history.catalog, instant(history, at)
        start, end = _reach(history, time, before_us, after_us, _RECORDS, "records")
        # One drawing must do for all of it, and what is yet to be recorded must not be in it.
        wirings, live_until = catalog.model.wirings, history.live_until
        start = max(start, catalog.model.wiring_at(time).since)
        end = min([end, *(wiring.since - 1 for wiring in wirings if wiring.since > time)])
        # An incident's opening state does not follow from any records.
        opens = history.known_from - 1
        start, end = (max(start, opens), end) if time >= opens else (start, min(end, opens - 1))
        if live_until is not None:
            end = min(end, max(time, live_until))
            start = start if time <= live_until else time
        opening, records = moments.at(history, start), history.records(start, end)
        answer = {
            "at": time,
            "start": start,
            "end": end,
            "previous": listings.neighbour(history, start, later=False),
            "next": listings.neighbour(history, end, later=True),
            "recorded_from": history.recorded_from,
            "recorded_until": history.recorded_until,
            "live_until": live_until,
            "zone": catalog.zone.key,
            "drawing": opening.wiring.fingerprint,
        }
    elements = opening.elements()
    frames: list[Any] = []
    if elements and start < end:
        sequel, later = Sequel(opening), records.filter(start < TIME)
        for traces in catalog.model.follow(opening.memory, start + 1, end, later):
            frames += sequel.changes(traces)
    return answer | {
        "elements": aspects.marked(opening, elements),
        "frames": aspects.marked_frames(opening, elements, frames, end),
        "record_times": records["time"].unique(maintain_order=True).to_list(),
    }


def records_around(history: History, at: int) -> dict[str, Any]:
    """The nearest records on either side, however far off they are."""
    start, end = _reach(history, at, *_distances(history, at), _LISTED, "records")
    chunks = listings.events(history, None, start, end, changes_only=False)
    rows = pl.concat([listings.LISTED.to_frame(), *chunks]).select(*listings.EVENTS)
    # One timestamp may have any number, as when a recording opens with every line.
    place = pl.int_range(pl.len()).over("time")
    more = pl.when(place.eq(_OF_ONE_TIME - 1)).then(pl.len().over("time") - _OF_ONE_TIME)
    rows = rows.with_columns(more=more).filter(place < _OF_ONE_TIME)
    return {"start": start, "end": end, "rows": rows.to_dicts()}


def _distances(history: History, at: int) -> tuple[int, int]:
    earlier = listings.neighbour(history, at + 1, later=False)
    later = listings.neighbour(history, at, later=True)
    return at - (earlier or at) + _LIST_REACH_US, (later or at) - at + _LIST_REACH_US


def telegrams_around(history: History, at: int) -> dict[str, Any]:
    """The nearest telegrams, without the packets of flow control, which would bury the rest."""
    start, end = _reach(history, at, _LIST_REACH_US, _LIST_REACH_US, 2 * _LISTED, "telegrams")
    rows = pl.concat([telegrams.LISTED.to_frame(), *telegrams.listing(history, start, end, {})])
    rows = rows.filter(~telegrams.FLOW_CONTROL)
    has_any = not captures.connections(history.session).is_empty()
    answer = {"start": start, "end": end, "any": has_any, "rows": rows.to_dicts()}
    ends = (source.last_time for source in history.sources if source.is_capture)
    return answer | {"captured_until": max(filter(None, ends), default=None)}


def notes_around(history: History, at: int) -> dict[str, Any]:
    """The nearest notes on either side, and any whose period reaches in among those."""
    rows = notes(history, BEGINNING, NEVER)
    starts = rows["start"]
    earlier, later = starts.filter(starts <= at), starts.filter(starts > at)
    start = earlier[-_LISTED] if len(earlier) > _LISTED else FIRST_TIME
    end = later[_LISTED - 1] if len(later) > _LISTED else LAST_TIME
    near = rows.filter(pl.col("start").le(end), pl.col("end").ge(start))
    return {"start": start, "end": end, "rows": near.to_dicts()}


def _reach(
    history: History, at: int, before_us: int, after_us: int, rows: int, table: str
) -> tuple[int, int]:
    earlier = list(spans(history.session, at - before_us, at, rows, table))
    # The last span may be as good as empty.
    start = earlier[-2:][0][0]
    later = spans(history.session, at + 1, min(NEVER - 1, at + after_us), rows, table)
    return start, next((end for _, end in later), at)
