"""The timing chart of some lines, and the strip that shows the whole recording."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any

import polars as pl

from psdk.analysis.analytics.recording import Stretches, file_spans
from psdk.errors import PsdkError, nearest
from psdk.evidence.listings import notes
from psdk.model.state.derive import line_states
from psdk.model.state.sequel import Sequel
from psdk.model.state.traces import KEY, TIME, VALUE
from psdk.records import BEGINNING, NEVER, STATE_NAMES
from psdk.service.views import aspects, meanings
from psdk.service.views.findings import RunFindings
from psdk.service.views.moments import TimedCache
from psdk.service.worker import Worker
from psdk.store import gaps, listings
from psdk.store.catalog import Catalog
from psdk.store.gaps import Gap
from psdk.store.history import CHUNK, History, spans
from psdk.store.store import Store

MOST_LINES = 64
# With more changes than this, a line's row says where it is busy, and no longer how.
_MOST_CHANGES, _COLUMNS = 2000, 1000
_BARS = 240
_STATE_NAME = pl.lit(pl.Series(STATE_NAMES)).gather(VALUE)


class Coverage:
    """When lines were being recorded. A file covers the time from its first record to its last."""

    def __init__(self) -> None:
        self._files, self._gaps = (TimedCache(60, most=1, thrifty=True) for _ in range(2))

    def gaps(self, history: History) -> list[Gap]:
        """The times within those stretches in which a logger was away."""
        files = repr([source for source in history.sources if not source.live])
        key = history.catalog, files
        return self._gaps.get(key, lambda: gaps.between(history, BEGINNING, NEVER))

    def stretches(self, history: History) -> list[tuple[int, int]]:
        files = repr([source for source in history.sources if not source.live])
        first, last = history.catalog.period or (BEGINNING, NEVER)
        live = [
            (max(source.first_time, first), min(source.complete_until, last) + 1)
            for source in history.sources
            if source.live and source.first_time is not None and source.complete_until is not None
        ]
        return Stretches(
            self._files.get(files, lambda: file_spans(history)),
            pl.DataFrame(live, {"start": pl.Int64, "end": pl.Int64}, orient="row"),
        ).rows.rows()


def timing(
    store: Store,
    coverage: Coverage,
    names: Sequence[str],
    start: int,
    end: int,
    selected: str | None = None,
) -> dict[str, Any]:
    """Each line starts with the state that it carries into the period, and that state's time.

    If a signal with named aspects is `selected`, or a route from one, the first row has those.
    """
    if len(names) > MOST_LINES:
        raise PsdkError(f"the chart takes up to {MOST_LINES} lines, and {len(names)} are chosen")
    with store.reading() as history:
        catalog, live_until = history.catalog, history.live_until
        keys = [catalog.line_ids[name] for name in names if name in catalog.line_ids]
        known_end = end if live_until is None else min(end, live_until)
        trace = _trace(history, keys, min(start, known_end), known_end)
        recorded = [
            stretch
            for stretch in coverage.stretches(history)
            if stretch[1] > start and stretch[0] <= end
        ]
        wiring, labels = catalog.model.wiring_at(start), dict(listings.labels(history).rows())
        until = history.recorded_until
        charted = (gap for gap in coverage.gaps(history) if not set(keys).isdisjoint(gap.lines))
        away = [(gap.start, gap.end) for gap in charted if gap.end > start and gap.start < end]
        rows = list(_aspect_row(history, selected, min(start, known_end), known_end))
    uses = meanings.uses(wiring)
    for name in names:
        key = catalog.line_ids.get(name)
        if key is None:
            rows.append({"line": name, "missing": f"no such line{nearest(name, catalog.names)}"})
            continue
        states = trace.filter(KEY.eq(key)).select(TIME, state=_STATE_NAME)
        changes = _thinned(states, start, end)
        about = _purpose(uses[name]) if name in uses else labels.get(name)
        rows.append({"line": name, "about": about, **changes})
    return {
        "start": start,
        "end": end,
        "recorded": recorded,
        "gaps": away,
        "recorded_until": until,
        "live_until": live_until,
        "rows": rows,
    }


def _purpose(uses: list[meanings.Use]) -> str:
    first = uses[0]
    lone_contact_down = first.state == "PASSIVE" and not first.company
    return f"{first.element} {first.word.replace('_', ' ')}" + " when PASSIVE" * lone_contact_down


def _aspect_row(
    history: History, selected: str | None, start: int, end: int
) -> Iterator[dict[str, Any]]:
    """A signal's aspects from the period's start, until the site's version ends."""
    start = min(end, max(start, history.known_from - 1))
    model = history.catalog.model
    wiring = model.wiring_at((start + end) // 2)
    route = wiring.site.table.routes.get(selected or "")
    signal = route.start if route else selected
    element = wiring.site.tracks.elements.get(signal or "")
    if not signal or not element or not element.aspects or signal not in wiring.state_keys:
        return
    start = max(start, wiring.since)
    stop = min([end, *(later.since - 1 for later in model.wirings if later.since > start)])
    keys, opening = wiring.elements[wiring.state_keys[signal]].lines, history.moment(start)
    sequel, memory, frames = Sequel(opening), opening.memory, []
    for first, last in spans(history.session, start + 1, stop, CHUNK):
        records = history.records(first, last).filter(pl.col("line").is_in(keys))
        for traces in model.follow(memory, first, last, records):
            frames += [
                (time, {signal: news[signal]})
                for time, news in sequel.changes(traces)
                if signal in news
            ]
            memory = traces.window.memory
    elements = opening.elements(only={signal})
    shown = [(start, aspects.marked(opening, elements))]
    shown += aspects.marked_frames(opening, elements, frames, stop)
    changes = [(time, aspects.in_words(frame[signal])) for time, frame in shown]
    changes += [(stop + 1, "unknown")] * (stop < end)
    rows = pl.DataFrame(changes, {"time": pl.Int64, "state": pl.String}, orient="row")
    rows = rows.filter(pl.col("state").ne_missing(pl.col("state").shift()))
    yield {"signal": signal, "about": "aspect", **_thinned(rows, start, end)}


def _trace(history: History, keys: list[int], start: int, end: int) -> pl.DataFrame:
    start = min(end, max(start, history.known_from - 1))
    resumes, memory = history.snapshot(start)
    found = [line_states(memory).filter(KEY.is_in(keys)).select("key", "time", "value")]
    for first, last in spans(history.session, resumes, end, CHUNK) if keys else ():
        # A line's state depends on no other line's records.
        records = history.records(first, last).filter(pl.col("line").is_in(keys))
        for traces in history.catalog.model.follow(memory, first, last, records):
            news = traces.lines.filter(KEY.is_in(keys), TIME.ge(traces.window.start))
            found.append(news.select("key", "time", "value"))
            memory = traces.window.memory
    # Of the changes up to the start, only each line's last is wanted.
    return pl.concat(found).filter(TIME.shift(-1).over("key").gt(start).fill_null(True))


def _thinned(rows: pl.DataFrame, start: int, end: int) -> dict[str, list[Any]]:
    if rows.height > _MOST_CHANGES:
        column = (TIME - start) // ((end - start) // _COLUMNS + 1)
        first, last = column.ne_missing(column.shift()), column.ne_missing(column.shift(-1))
        rows = rows.with_columns(
            state=pl.when(first & ~last).then(pl.lit("BUSY")).otherwise("state")
        ).filter(first | last)
    return {"times": rows["time"].to_list(), "states": rows["state"].to_list()}


def whole_recording(worker: Worker, coverage: Coverage) -> dict[str, Any]:
    """The number of records in each step of it, where alarms began, and where there are notes."""
    with worker.store.reading() as history:
        first, last = history.recorded_from or 0, history.recorded_until or 0
        step = max(1, -((first - last) // (_BARS * 1_000_000))) * 1_000_000
        start = first // 1_000_000 * 1_000_000
        return {
            "start": first,
            "end": last,
            "step": step,
            "activity": listings.activity(history, start, step).rows(),
            "recorded": coverage.stretches(history),
            "gaps": [(gap.start, gap.end) for gap in coverage.gaps(history)],
            "alarms": RunFindings(worker, history).alarms_by_step(start, step).rows(),
            "notes": notes(history, first, last)["start"].clip(first).unique().sort().to_list(),
        }


def lines_like(catalog: Catalog, words: str, most: int = 30) -> list[str]:
    """The lines whose names have all the words, for the user to choose from."""
    names = _sorted_names(catalog)
    for word in words.lower().split():
        names = names.filter(names.str.to_lowercase().str.contains(word, literal=True))
    return names.head(most).to_list()


@lru_cache(1)
def _sorted_names(catalog: Catalog) -> pl.Series:
    return catalog.shown(catalog.line_names.to_frame("name"))["name"].sort()
