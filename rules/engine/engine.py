"""Runs the model and the rules over one period after another. It keeps no state of its own."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple, TypeVar

import polars as pl

from psdk.model.site.description import NO_SITE, Site
from psdk.model.state.derive import Model
from psdk.model.state.traces import Memory
from psdk.model.state.wiring import Wiring
from psdk.model.telegrams.codebook import Codebook
from psdk.records import BEGINNING

from ..language.pack import Pack
from ..language.reports import Reports
from .episodes import NO_FINDINGS, findings, grouped
from .released import ReleasedState, is_released
from .site_rules import SiteRules
from .state import EngineState, digest_in

T = TypeVar("T")


class Step(NamedTuple):
    state: EngineState
    # The findings that have ended for good.
    ended: pl.DataFrame
    # See `Window`.
    due: int
    delay_ends: int


class Engine:
    def __init__(
        self,
        pack: Pack,
        sites: Sequence[tuple[int, Site]],
        line_names: Sequence[str],
        codebooks: Sequence[tuple[int, Codebook]] = (),
    ) -> None:
        """Takes the versions of the site and of the codebook, each with the time of its start."""
        self._pack, self._line_names, self._codebooks = pack, line_names, codebooks
        line_ids = {name: index for index, name in enumerate(line_names)}
        starts = sorted({BEGINNING, *(since for since, _ in (*sites, *codebooks))})
        self.model = Model([(since, _at(sites, since) or NO_SITE) for since in starts], line_ids)
        self.rules_on = cache(self._rules_on)

    def warm_up(self, time: int) -> None:
        """Builds now what the first window at that time would have to."""
        _ = self.rules_on(self.model.wiring_at(time)).railway

    def fits(self, memory: Memory, time: int) -> bool:
        """Whether a state that was stored at that time comes from conditions that mean the same."""
        digest = digest_in(memory)
        return bool(digest) and digest == self._rules_at(time).plan.circuit.digest

    def resume(self, memory: Memory, time: int) -> EngineState:
        """Takes over a stored state. Conditions that it does not have start with no evidence."""
        if is_released(memory):
            return ReleasedState(memory, time, self._rules_at(time)).converted()
        return EngineState.from_stored(memory)

    def advance(
        self, state: EngineState, start: int, end: int, records: pl.DataFrame, reports: Reports
    ) -> Step:
        """Goes from `start` to `end`. Records and reports are in order, and may reach beyond."""
        ended, due = [], (0, 0)
        for wiring, first, last in self.model.periods(start, end):
            window = self.model.window(first, last, state.memory)
            rules = self.rules_on(wiring)
            state, found = rules.judge(state, window, records, reports.within(window))
            ended += [found] * bool(found.height)
            due = window.due, window.delay_ends
        return Step(state, pl.concat(ended) if ended else NO_FINDINGS, *due)

    def _rules_at(self, time: int) -> SiteRules:
        return self.rules_on(self.model.wiring_at(max(time, BEGINNING)))

    def _rules_on(self, wiring: Wiring) -> SiteRules:
        codebook = _at(self._codebooks, wiring.since)
        return SiteRules(self._pack, self.model, wiring, codebook, self._line_names)


def open_findings(pack: Pack, state: EngineState) -> pl.DataFrame:
    return findings(pack, grouped(state.findings.episodes))


def _at(versions: Sequence[tuple[int, T]], time: int) -> T | None:
    return next((version for since, version in reversed(versions) if since <= time), None)
