"""Finds the episodes that explain others. Numbered comments follow docs/concepts/rules.md."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from operator import attrgetter

from psdk.records import NEVER

from ..language.pack import Pack
from .episodes import Episode, Identity

_START, _RAISED = attrgetter("start"), attrgetter("raised")


class Explanations:
    """The episodes that can explain something in a window, which ends `now`."""

    def __init__(self, pack: Pack, episodes: Iterable[Episode], grace_us: int, now: int) -> None:
        self._rules, self._grace_us, self._now = pack.rules, grace_us, now
        # The ended ones that later windows still need.
        self.needed: list[Episode] = []
        parts: dict[Identity, list[Episode]] = defaultdict(list)
        for episode in sorted(episodes, key=_RAISED):
            if pack.rules[episode.rule].explains:
                parts[episode.identity].append(episode)
        # For each line, the episodes of each part that has it.
        self._by_line: dict[int, list[list[Episode]]] = defaultdict(list)
        for own in parts.values():
            causes = []
            for run in self._runs(own):
                # Contacts bounce, so a cause that returns within the grace keeps its start.
                start = min(map(_START, run))
                causes += (dated := [replace(episode, start=start) for episode in run])
                if run[-1].end > now - grace_us:
                    self.needed += [episode for episode in dated if episode.end != NEVER][-1:]
            for line in {*causes[-1].lines}:
                self._by_line[line].append(causes)

    def cause_of(self, effect: Episode) -> str | None:
        """The rule that explains an episode so far. That is final for one that has ended."""
        # 1 and 2: the parts that could explain it.
        parts = {id(own): own for line in effect.lines for own in self._by_line.get(line, ())}
        return min(
            (own[0].rule for own in parts.values() if self._explains(own, effect)), default=None
        )

    def _runs(self, episodes: Sequence[Episode]) -> Iterator[list[Episode]]:
        run = [episodes[0]]
        for episode in episodes[1:]:
            if run[-1].end + self._grace_us < episode.start:
                yield run
                run = []
            run.append(episode)
        yield run

    def _explains(self, causes: list[Episode], effect: Episode) -> bool:
        last, grace_ends = causes[-1], effect.start + self._grace_us
        # An open effect has lasted beyond now.
        reach = self._now + 1 if effect.end == NEVER else effect.end
        if (
            effect.rule not in self._rules[last.rule].explains
            or len({effect.channel, last.channel} - {0}) > 1
            or (last.gravity < effect.gravity and reach > grace_ends)
        ):
            return False
        # 3 and 5: of a part's episodes that came in time, the last one lasts longest.
        raised_by = effect.end if effect.end in (NEVER, effect.raised) else effect.end - 1
        in_time = min(
            bisect_right(causes, max(effect.raised, grace_ends), key=_START),
            bisect_right(causes, raised_by, key=_RAISED),
        )
        if not in_time:
            return False
        # 4
        end = causes[in_time - 1].end
        return (end > effect.start or effect.end == effect.start) and reach <= end + self._grace_us
