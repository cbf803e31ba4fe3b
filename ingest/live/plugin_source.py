"""A live source whose records come from another package, through the entry point of its kind."""

import logging
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from copy import deepcopy
from typing import Annotated, Any
from zoneinfo import ZoneInfo

import polars as pl
from pydantic import Field

from psdk.errors import PsdkError
from psdk.records import BEGINNING, frame_of
from psdk.times import to_text

from .. import plugins
from ..plugins import FIELDS, Plugin, PluginError
from ..tabular.log_rows import check_fields
from .timeline import STATES, ThreadedTimeline, TimedTable

log = logging.getLogger("psdk")

_RETRY_S = 1.0
# While the store takes nothing, this many batches wait in memory.
_MOST_WAITING = 20_000
_TEXTS = pl.Schema(dict.fromkeys(FIELDS, pl.String))

_Fields = tuple[str, str, str, str]


class PluginSource(TimedTable):
    period_ms: Annotated[int, Field(ge=5, le=3_600_000)] = 100
    # They are the plug-in's own, and may hold a secret.
    settings: dict[str, Any] = Field(default_factory=dict, repr=False)

    @property
    def stored_format(self) -> str:
        return plugins.stored_format(self.kind)

    @property
    def patience_us(self) -> int:
        return max(3 * self.period_ms, 2000) * 1000

    def opened(self, clock: Callable[[], int], opened: int) -> "PluginRunner":
        return PluginRunner(self, clock, opened)


class PluginRunner(ThreadedTimeline):
    """Asks a plug-in for batches, and calls it anew whenever it has failed."""

    _holds = False

    def __init__(self, source: PluginSource, clock: Callable[[], int], opened: int) -> None:
        super().__init__(source, clock, opened)
        self._source = source

    def _run(self) -> None:
        logged = None
        while not self._stopping.is_set():
            try:
                self._follow(self._plugin())
            except Exception as error:
                with self._lock:
                    self._reason = str(error)
                    self._break_off()
                if logged != (logged := str(error)):
                    ours = not isinstance(error, PsdkError)
                    log.warning("Source %s: %s", self._id, error, exc_info=ours)
                self._stopping.wait(_RETRY_S)

    def _plugin(self) -> Plugin:
        kind = self._source.kind
        found = [plugin for plugin in plugins.installed("source") if plugin.entry.name == kind]
        if len(found) > 1:
            raise PluginError(f"{' and '.join(map(str, found))} have the same kind; uninstall one")
        return found[0]

    def _follow(self, plugin: Plugin) -> None:
        """Record the batches of one call of the plug-in, until the centre stops."""
        states: dict[tuple[str, str], str] = {}
        due = time.monotonic()
        with closing(_batches(plugin, deepcopy(self._source.settings))) as batches:
            for number, batch in enumerate(batches):
                arrived = self._clock()
                records = self._checked(plugin, list(_news(batch, states)), arrived)
                with self._lock:
                    self._notice_silence(self._clock())
                    # After a silence the lines are UNKNOWN, and only a first batch has them all.
                    if number and self._since is None:
                        raise PluginError(f"{plugin} took too long over a batch")
                    if len(self._waiting) > _MOST_WAITING:
                        raise PsdkError("it is not read until the store takes what is waiting")
                    self._reason = f"{plugin} gives no batch"
                    self._take(records, arrived, None)
                due = max(due + self._source.period_ms / 1000, time.monotonic())
                if self._stopping.wait(due - time.monotonic()):
                    return
        raise PluginError(f"{plugin} has ended")

    def _checked(self, plugin: Plugin, news: list[_Fields], arrived: int) -> pl.DataFrame:
        """One bad record fails the batch, since its line's earlier state would pass for current."""
        if not news:
            return STATES.to_frame()
        now = max(arrived, self._reach + 1)
        stamp = to_text(now, ZoneInfo("UTC"))
        fields = frame_of([(when or stamp, *rest) for when, *rest in news], _TEXTS)
        rows = check_fields(fields, self._store.zone(), arrived)
        for why in rows["reason"].drop_nulls().head(1):
            raise PluginError(f"{plugin} gave a record that cannot be read: {why}")
        if strangers := self._strangers(rows["line"]):
            raise PluginError(
                f"{plugin} gave line {min(strangers)!r}, which {self._why_not_ours()}"
            )
        own_time, lead = pl.Series([bool(when) for when, *_ in news]), None
        if own_time.any():
            lead = max(rows["time"].filter(own_time)) - arrived
            self._compare_clocks(arrived, max(0, lead))
        moved = self._moved(rows.select(*STATES).cast(STATES), arrived, lead)
        times = pl.Series(list(self._in_order(moved, own_time, now)))
        stamped = pl.when(own_time & times.ne(rows["time"])).then(rows["time"])
        return moved.with_columns(time=times, stamped=stamped)

    def _in_order(self, records: pl.DataFrame, own_time: pl.Series, now: int) -> Iterator[int]:
        """Times at which each line's last record counts, even if the device's clock is behind."""
        newest: dict[tuple[str, int], int] = {}
        rows = records.select("time", "line", "channel").rows()
        for (when, line, channel), is_own in zip(rows, own_time, strict=True):
            key = line, channel
            before = newest.get(key) or self._latest.get(key, (BEGINNING,))[0]
            # A microsecond of its own, so that no pulse vanishes into one timestamp.
            newest[key] = max(when if is_own else now, before + 1)
            yield newest[key]


def _batches(plugin: Plugin, settings: dict[str, Any]) -> Generator[list[_Fields], None, None]:
    source = plugin.load()
    with plugin.guard():
        batches = iter(source(settings))
        try:
            for batch in batches:
                yield [plugins.fields_of(record) for record in batch]
        finally:
            if isinstance(batches, Generator):
                batches.close()


def _news(batch: Iterable[_Fields], states: dict[tuple[str, str], str]) -> Iterator[_Fields]:
    """The records but those that bear no time and only repeat a state. `states` is updated."""
    for when, line, state, channel in batch:
        if when or states.get((line, channel)) != state:
            states[line, channel] = state
            yield when, line, state, channel
