"""Runs the rules over stored records: once over history, or again and again from a watermark."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import chain, starmap
from typing import Literal, NamedTuple

import polars as pl

from psdk.analysis.exchanges import exchanges
from psdk.model.site.tables import Tuning
from psdk.model.state.traces import Memory
from psdk.records import BEGINNING, LOGGED_EVENTS, NEVER, SILENCE_US, frame_of, read_ahead
from psdk.rules.engine.doubts import with_hindsight
from psdk.rules.engine.engine import Engine, open_findings
from psdk.rules.engine.episodes import NO_FINDINGS
from psdk.rules.engine.state import EngineState, failures
from psdk.rules.language.pack import Pack
from psdk.rules.language.reports import AWAY, BACK, HEEDED, Reports
from psdk.store import checkpoints, gaps, listings
from psdk.store.catalog import Catalog
from psdk.store.checkpoints import Checkpoint
from psdk.store.history import History, spans, table_for
from psdk.store.store import Store
from psdk.times import to_text

# "live" leaves out every imported file. The alarms follow it, so no import can drive a relay.
Scope = Literal["all", "live"]

# So many records are judged at a time, while the next are read on another core.
CHUNK = 400_000
# A checkpoint is kept for good after this many records.
KEEP_EVERY = 500_000
# Otherwise one is stored this often in event time, and over all records when a finding ends.
_SAVE_EVERY_US = 60_000_000
# Live telegrams and units' events come a little late. For them, a run can go this far back cheaply.
_RECENT_US, _RECENT_STEP_US = 2 * SILENCE_US, 1_000_000
# Each state is as large as the site's network, so only so many are kept.
_RECENT_STATES = 16
# A source that is further behind the others than this is not waited for.
_LAG_US = 200_000
_TELEGRAM_CHUNK = 100_000
# A telegram takes as long to judge as this many records.
_TELEGRAM_COST = 20


class _Due(NamedTuple):
    """`Window.due` and `Window.delay_ends`. By default they are not known, and so may be now."""

    change: int = 0
    delay_ends: int = 0


_NOW = _Due()


class _Reached(NamedTuple):
    time: int
    state: EngineState


@dataclass(frozen=True)
class _Step:
    reached: _Reached
    ended: pl.DataFrame
    records: int
    due: _Due


def engine_for(catalog: Catalog, pack: Pack, scope: Scope = "all") -> Engine:
    """The alarms follow the live scope, so that knows nothing of a learned draft."""
    return _kept_engine(catalog, pack, scope == "live" and catalog.draft is not None)


@lru_cache(4)
def _kept_engine(catalog: Catalog, pack: Pack, without_site: bool) -> Engine:
    if without_site:
        codebooks = [(since, codec.codebook) for since, codec in catalog.codebooks]
        return Engine(pack, [], catalog.names, codebooks)
    return _engine(catalog, pack, None)


def _engine(catalog: Catalog, pack: Pack, tunings: list[Tuning] | None) -> Engine:
    changed = {} if tunings is None else {"rule": tunings}
    sites = [
        (wiring.since, wiring.site.model_copy(update=changed) if changed else wiring.site)
        for wiring in catalog.model.wirings
    ]
    codebooks = [(since, codec.codebook) for since, codec in catalog.codebooks]
    return Engine(pack, sites, catalog.names, codebooks)


def _resumed(history: History, engine: Engine, scope: Scope, rules: str, at: int) -> _Reached:
    checkpoint = checkpoints.load(history.session, scope, rules, at, engine.fits)
    return _Reached(checkpoint.time, engine.resume(checkpoint.memory, checkpoint.time))


def _reports(history: History, scope: Scope, start: int, end: int, *, captured: bool) -> Reports:
    live = [source for source in history.sources if source.live]
    opens, asked, start = history.catalog.kept_from - 1, start, max(start, history.known_from)
    events = listings.logged_events(history, start, end, HEEDED, scope == "live")
    if opens > BEGINNING and asked <= opens <= end:
        # The units' states that are left from before a deletion.
        left = listings.logged_events(history, BEGINNING, opens, ["state"], scope == "live")
        left = left.unique("unit", keep="last", maintain_order=True)
        events = pl.concat([left.with_columns(pl.col("time").clip(opens)), events])
    if captured and scope == "live":
        # Telegrams come from all captures together, so those count that fall in a live one's time.
        firsts = (source.first_time for source in live if source.format == "capture")
        start = max(start, min(filter(None, firsts), default=NEVER))
    return (
        Reports(events, exchanges(history, start, end))
        if captured and start <= end
        else Reports(events)
    )


def _with_gaps(history: History, reports: Reports, found: list[gaps.Gap], start: int) -> Reports:
    rows = []
    for gap in found:
        text = (
            f"It came back at {to_text(gap.end, history.catalog.zone)}, and wrote the states of "
            f"{len(gap.lines):,} lines, of which {gap.changed:,} had changed"
        )
        rows += [(max(gap.start + 1, start), gap.source, AWAY, text, 0)]
        rows += [(gap.end, gap.source, BACK, "", 0)]
    events = pl.concat([reports.events, frame_of(rows, LOGGED_EVENTS)], how="diagonal")
    return replace(reports, events=events.sort("time", maintain_order=True))


def _recorded(
    history: History, scope: Scope, start: int, end: int
) -> Iterator[tuple[int, int, pl.DataFrame, Reports]]:
    """A period's records and reports, in pieces that fit in memory, each with its two times."""
    session, live_only = history.session, scope == "live"
    captured = bool(session.one("SELECT count(*) FROM connections"))
    pieces = list(spans(session, start, end, CHUNK, table_for("records", live_only)))
    if captured:
        cuts = (spans(session, *span, _TELEGRAM_CHUNK, "telegrams") for span in pieces)
        pieces = list(chain.from_iterable(cuts))

    def read(first: int, last: int) -> tuple[int, int, pl.DataFrame, Reports]:
        records = history.records(first, last, live_only=live_only)
        reports = _reports(history, scope, first, last, captured=captured)
        if not live_only and (away := gaps.between(history, first, last)):
            records = gaps.unknown_during(away, records, first, last)
            reports = _with_gaps(history, reports, away, first)
        return first, last, records, reports

    return read_ahead(starmap(read, pieces)) if pieces[1:] else starmap(read, pieces)


def _steps(
    history: History, engine: Engine, scope: Scope, since: _Reached, until: int, due: _Due = _NOW
) -> Iterator[_Step]:
    state = since.state
    for first, last, records, reports in _recorded(history, scope, since.time + 1, until):
        ended = NO_FINDINGS
        if records.height or reports or due.change <= last:
            state, ended, *times = engine.advance(state, first, last, records, reports)
            due = _Due(*times)
        count = records.height + _TELEGRAM_COST * reports.telegrams.height
        yield _Step(_Reached(last, state), ended, count, due)


class Analysis(NamedTuple):
    findings: pl.DataFrame
    failures: pl.DataFrame


def analyse(
    history: History, pack: Pack, after: int, until: int, tunings: list[Tuning] | None = None
) -> Analysis:
    """The findings as they stood at `until`, but for those that had ended by `after`.

    `tunings` take the place of the site's own, in all its versions.
    """
    catalog, rules = history.catalog, pack.fingerprint
    engine = engine_for(catalog, pack)
    if tunings is not None:
        engine, rules = _engine(catalog, pack, tunings), "never stored"
    reached = _resumed(history, engine, "all", rules, until)
    found = [checkpoints.ended_findings(history.session, "all", rules, after, reached.time)]
    for step in _steps(history, engine, "all", reached, until):
        reached = step.reached
        found.append(step.ended.filter(pl.col("end").gt(after)))
    findings = with_hindsight(pl.concat([*found, open_findings(pack, reached.state)]), pack)
    return Analysis(
        findings.sort("start", "raised", "rule", "subject"), failures(reached.state.memory)
    )


def memory_at(history: History, pack: Pack, at: int, scope: Scope = "all") -> Memory:
    """The stored form of all that the model and the rules remember at a time."""
    engine = engine_for(history.catalog, pack, scope)
    reached = _resumed(history, engine, scope, pack.fingerprint, at)
    for step in _steps(history, engine, scope, reached, at):
        reached = step.reached
    return reached.state.stored()


class ScheduledRun:
    """Follows the records of one scope. It resumes from its stored watermark."""

    def __init__(self, store: Store, pack: Pack, scope: Scope) -> None:
        self._store, self._pack, self._scope = store, pack, scope
        self.rules = pack.fingerprint
        self._open: tuple[object, pl.DataFrame] | None = None
        self._ahead = BEGINNING
        self._resume()

    def _resume(self) -> None:
        self._watch = self._store.watch()
        with self._store.reading() as history:
            engine = engine_for(history.catalog, self._pack, self._scope)
            self._reached = _resumed(history, engine, self._scope, self.rules, NEVER)
        # The stored findings are whole up to the first, and a checkpoint was made at the second.
        self._saved = self._checkpointed = self._reached.time
        self._unkept_records = 0
        self._due = _NOW
        # Nothing is stored between the watermark and this time.
        self._news = BEGINNING
        self._recent = deque([self._reached])

    def _go_back(self, changed_from: int) -> None:
        while self._recent and self._recent[-1].time >= changed_from:
            self._recent.pop()
        if not self._recent:
            self._resume()
            return
        self._reached, self._due = self._recent[-1], _NOW
        # A later checkpoint is gone, but the stored findings are still right up to here.
        self._saved = min(self._saved, self._reached.time)
        self._checkpointed = min(self._checkpointed, self._reached.time)

    @property
    def watermark(self) -> int:
        return self._reached.time

    @property
    def due(self) -> int:
        """The next time at which something may change with no new record."""
        return self._due.change if self._due.change > self.watermark else NEVER

    @property
    def delay_ends(self) -> int:
        """The next such time at which a rule's delay runs out."""
        return self._due.delay_ends if self._due.delay_ends > self.watermark else NEVER

    def open_findings(self) -> pl.DataFrame:
        return self.standing()[1]

    def standing(self) -> tuple[int, pl.DataFrame]:
        """The watermark, and the findings that were open then. Any thread may ask."""
        reached, known = self._reached, self._open
        episodes = reached.state.findings.episodes
        if known is None or known[0] is not episodes:
            self._open = known = episodes, open_findings(self._pack, reached.state)
        return reached.time, known[1]

    @property
    def doubtful_from(self) -> int:
        """Records have changed from this time on, and the run has yet to go back to it."""
        return self._watch.changed_from[self._scope]

    def findings_ahead(self) -> pl.DataFrame:
        """The open findings, as far as the sources have got that are not held up by another.

        If one lags, its lines are taken for unknown from there on, and those findings that end
        beyond the watermark are given too. Nothing of this is kept.
        """
        with self._store.reading() as history:
            newest = history.newest_complete or self.watermark
            if newest - max(self.watermark, history.settled_until) >= _LAG_US:
                self._ahead = newest
            if self._ahead <= self.watermark:
                return self.open_findings()
            start, until = self.watermark + 1, max(newest, self._ahead)
            if self._due.change > until and history.listed(start, until, None).is_empty():
                return self.open_findings()
            engine = engine_for(history.catalog, self._pack, self._scope)
            steps = list(_steps(history.impatient(), engine, self._scope, self._reached, until))
        return pl.concat(
            [*(step.ended for step in steps), open_findings(self._pack, steps[-1].reached.state)]
        )

    def failing(self) -> dict[str, str]:
        """The rules that failed when they last ran, with their errors."""
        failed = failures(self._reached.state.memory).filter("lasts")
        return dict(failed.select("rule", "error").iter_rows())

    def ended_findings(self, after: int) -> pl.DataFrame:
        if after >= self._saved:
            return NO_FINDINGS
        with self._store.reading() as history:
            return checkpoints.ended_findings(
                history.session, self._scope, self.rules, after, self._saved
            )

    def catch_up(self, until: int | None = None) -> Iterator[int]:
        """Go on to where the records are complete, and yield each watermark on the way."""
        while True:
            # The old watch is asked only once the new one is in place, so no change slips between.
            old, self._watch = self._watch, self._store.watch()
            if old.changed_from[self._scope] <= self._reached.time:
                self._go_back(old.changed_from[self._scope])
            self._news = min(self._news, old.changed_from[self._scope])
            with self._store.reading() as history:
                end = history.settled_until if until is None else until
                for step in self._steps_to(history, end):
                    if not self._take(step):
                        break
                    yield self.watermark
                else:
                    return

    def _steps_to(self, history: History, end: int) -> Iterator[_Step]:
        """Most runs of a live centre find nothing new, and those ask the store nothing."""
        quiet_until = min(self._news, self._due.change, self._watch.changed_from[self._scope])
        if self.watermark < end < quiet_until and end <= history.settled_until:
            yield _Step(_Reached(end, self._reached.state), NO_FINDINGS, 0, self._due)
            return
        engine = engine_for(history.catalog, self._pack, self._scope)
        yield from _steps(history, engine, self._scope, self._reached, end, self._due)
        self._news = history.first_from(self.watermark, live_only=self._scope == "live")

    def _take(self, step: _Step) -> bool:
        time = step.reached.time
        unkept = self._unkept_records + step.records
        is_due = unkept >= KEEP_EVERY or time - self._checkpointed >= _SAVE_EVERY_US
        # Packing a state takes longer than a relay may wait, so the live run does it seldom.
        whole = is_due or (self._scope == "all" and step.ended.height)
        if whole or step.ended.height:
            checkpoint = Checkpoint(time, step.reached.state.stored()) if whole else None
            with self._store.writing() as write:
                if self._watch.changed_from[self._scope] <= time:
                    return False
                checkpoints.save(
                    write,
                    self._scope,
                    self.rules,
                    checkpoint,
                    previous=self._saved,
                    ended=step.ended,
                    kept=unkept >= KEEP_EVERY,
                )
            self._saved, self._checkpointed = time, time if whole else self._checkpointed
        self._unkept_records = 0 if unkept >= KEEP_EVERY else unkept
        self._reached, self._due = step.reached, step.due
        if time - self._recent[-1].time >= _RECENT_STEP_US:
            self._recent.append(step.reached)
        while len(self._recent) > 1 and self._recent[1].time < time - _RECENT_US:
            self._recent.popleft()
        if len(self._recent) > _RECENT_STATES:
            # The further back a run has to go, the further apart the states may be.
            times = [reached.time for reached in self._recent]
            del self._recent[
                min(
                    range(1, len(times) - 1),
                    key=lambda at: (times[at + 1] - times[at - 1]) / (time - times[at]),
                )
            ]
        return True
