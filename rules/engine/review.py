"""Passes a window's episodes through their causes and the doubts, and closes the findings."""

from collections.abc import Callable
from copy import copy

import polars as pl

from psdk.model.state.changes import Changes
from psdk.records import NEVER

from ..language.pack import Pack
from ..language.reports import recalled, remember
from ..language.tuning import Tuned
from .causes import Explanations
from .consequences import Causes
from .doubts import Doubts, doubting
from .episodes import NO_FINDINGS, UNLISTED, Episode, WindowEpisodes, condensed, findings, grouped
from .state import Findings


def reviewed(
    pack: Pack,
    tuned: Callable[[str], Tuned],
    changes: Changes,
    known: Findings,
    episodes: WindowEpisodes,
) -> tuple[Findings, pl.DataFrame]:
    """The findings that go on after the window, and those that have ended in it for good."""
    window, grace_us, doubted = changes.window, changes.wiring.timeout_us, doubting(pack)
    doubts = Doubts(*doubted, tuned, changes) if doubted and changes.wiring.elements else None
    if episodes.new or episodes.closed:
        _follow_consequences(pack, tuned, changes, episodes, doubts)
    standing = list(doubts.episodes()) if doubts else []
    is_same = episodes.waiting == [*known.waiting] and standing == [*known.doubts]
    if is_same and not episodes.new and not episodes.closed and known.review_at > window.end:
        window.expect(known.review_at)
        return known, NO_FINDINGS

    # The doubts are stated anew each time.
    carried = (own for own in episodes.still_open.values() if not pack.rules[own.rule].doubted)
    effects = [*map(copy, (*carried, *standing)), *episodes.closed, *episodes.new]
    causes = [*known.causes, *effects, *episodes.waiting]
    explanations = Explanations(pack, causes, grace_us, window.end)
    for effect in effects:
        # A cause that leads to an episode is settled for good. One that explains it is not.
        cause = pack.rules.get(effect.caused_by or "")
        if not effect.caused_by or (cause and effect.rule in cause.explains):
            effect.caused_by = explanations.cause_of(effect)
    graces = [*(cause.end for cause in explanations.needed), *(own.start for own in effects)]
    review_at = min(
        (time + grace_us for time in graces if time + grace_us > window.end), default=NEVER
    )
    window.expect(review_at)

    lasting, ended = list[Episode](), []
    for group in grouped([*(own for own in known.episodes if own.end != NEVER), *effects]):
        if any(episode.end == NEVER for episode in group):
            lasting += condensed(group)
        else:
            ended.append(group)
    going_on = Findings(lasting, explanations.needed, episodes.waiting, standing, review_at)
    return going_on, findings(pack, ended)


def _follow_consequences(
    pack: Pack,
    tuned: Callable[[str], Tuned],
    changes: Changes,
    episodes: WindowEpisodes,
    doubts: Doubts | None,
) -> None:
    """Gives each new episode the cause that leads to it, and counts it toward the doubts."""
    window = changes.window
    earlier = [Episode(*row) for row in recalled(window, "lingering").get("causes", ())]
    causes = Causes(pack, tuned, [*earlier, *episodes.still_open.values(), *episodes.closed])
    reaching = (*episodes.still_open.values(), *episodes.closed, *episodes.new)
    # A failed supply or module is no mistake in the description, nor is what it explains.
    outages = [
        episode
        for episode in reaching
        if doubts and pack.rules[episode.rule].explains and not doubts.counts(episode.rule)
    ]
    for episode in causes.in_order(episodes.new):
        if leading := causes.cause_of(episode):
            episode.caused_by = UNLISTED if leading.caused_by == UNLISTED else leading.rule
        if doubts and not any(_is_during(pack, outage, episode) for outage in outages):
            doubts.take(episode)
        causes.add(episode)
    if (ended := causes.ended(window.end)) or earlier:
        remember(window, "lingering", {"causes": ended})


def _is_during(pack: Pack, outage: Episode, effect: Episode) -> bool:
    return (
        outage.raised <= effect.raised < outage.end
        and effect.rule in pack.rules[outage.rule].explains
        and not {*outage.lines}.isdisjoint(effect.lines)
    )
