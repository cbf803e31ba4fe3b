"""Passes a window's new episodes through the causes that lead to them, and through the doubts."""

from collections.abc import Callable
from dataclasses import fields

import polars as pl

from psdk.model.state.derive import Seen
from psdk.records import NEVER

from ..language.pack import Pack
from ..language.reports import recalled, remember
from ..language.tuning import Tuned
from .consequences import UNLISTED, Causes, Episode
from .doubts import Doubts, doubting
from .episodes import EPISODES

DOUBTS = "doubts"
_COLUMNS = [column.name for column in fields(Episode)]


def traced(
    pack: Pack, tuned: Callable[[str], Tuned], seen: Seen, current: pl.DataFrame
) -> pl.DataFrame:
    """The episodes and the doubts, with a `caused_by` only where that is settled for good."""
    window, found = seen.window, doubting(pack)
    doubts = Doubts(*found, tuned, seen) if found and seen.wiring.elements else None
    episodes = [Episode(*row) for row in current.select(_COLUMNS).iter_rows()]
    for episode in episodes:
        cause = pack.rules.get(episode.caused_by or "")
        if cause and episode.rule in cause.explains:
            episode.caused_by = None
    new = [episode for episode in episodes if window.start <= episode.raised < NEVER]
    if new or any(episode.end != NEVER for episode in episodes):
        earlier = [Episode(*row) for row in recalled(window, "lingering").get("causes", ())]
        causes = Causes(pack, tuned, [*earlier, *(x for x in episodes if x.raised < window.start)])
        for episode in causes.in_order(new):
            if leading := causes.cause_of(episode):
                episode.caused_by = UNLISTED if leading.caused_by == UNLISTED else leading.rule
            if doubts:
                doubts.take(episode)
            causes.add(episode)
        if (ended := causes.ended(window.end)) or earlier:
            remember(window, "lingering", {"causes": ended})
    if episodes:
        current = current.with_columns(
            caused_by=pl.Series([episode.caused_by for episode in episodes], dtype=pl.String)
        )
    if not doubts or not (standing := list(doubts.episodes())):
        return current
    rows = [
        vars(doubt)
        | {"key": doubt.lines[-1], "detail": "", "channel": 0, "masked": False, "lead": 0}
        | {"family": DOUBTS}
        for doubt in standing
    ]
    return pl.concat([current, pl.DataFrame(rows, EPISODES)])
