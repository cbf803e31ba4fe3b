"""Episodes, and the findings that they make up.

An episode is a time in which one part of one subject breaks one rule. The episodes of a subject
that overlap or touch are one finding.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from operator import attrgetter

import polars as pl

from psdk.records import FINDINGS, NEVER, SEVERITIES, frame_of

from ..language.pack import Pack
from ..language.vitals import Part
from ..language.wording import PARTS

# In place of a cause, for an episode that a standing doubt keeps out of the findings.
UNLISTED = "\0"
NO_FINDINGS = FINDINGS.to_frame()

# A rule, a subject and a part. A part's number comes from the rule's text or from the subject, such
# as the place of a block or the id of a line, and never from the order of planning.
Identity = tuple[str, str, int]


@dataclass
class Episode:
    """An open episode ends NEVER. One whose delay is still running is also raised NEVER."""

    rule: str
    subject: str
    start: int
    raised: int
    end: int
    gravity: int
    lines: list[int]
    caused_by: str | None
    message: str
    part: int = 0
    detail: str = ""
    channel: int = 0
    masked: bool = False
    # How long before its start the records bear on it.
    lead_us: int = 0

    @property
    def identity(self) -> Identity:
        return self.rule, self.subject, self.part


@dataclass(frozen=True)
class Case:
    """One part of one subject, under one rule."""

    rule: str
    number: int
    part: Part
    severity: str
    template: str
    numbers: Mapping[str, float]
    lead_us: int = 0
    blames: Sequence[str] = ()

    def episode(self, start: int, raised: int, *, message: str | None = None) -> Episode:
        """An open episode. By default the template is its message."""
        return Episode(
            self.rule,
            self.part.subject,
            start,
            raised,
            end=NEVER,
            gravity=SEVERITIES.index(self.severity),
            lines=list(self.part.lines),
            caused_by=None,
            message=self.template if message is None else message,
            part=self.number,
            detail=self.part.detail,
            channel=self.part.channel,
            masked=self.part.masked,
            lead_us=self.lead_us,
        )


class WindowEpisodes:
    """Gathers the episodes that begin or end in one window. Those carried in are never changed."""

    def __init__(self, carried: Sequence[Episode]) -> None:
        self._carried = carried
        self.new: list[Episode] = []
        # Copies of the carried episodes that end.
        self.closed: list[Episode] = []
        # Those whose delay is running at the window's end, of rules that explain others.
        self.waiting: list[Episode] = []
        self._new_open: dict[Identity, Episode] = {}

    @cached_property
    def still_open(self) -> dict[Identity, Episode]:
        """The carried episodes that have not ended so far."""
        return {episode.identity: episode for episode in self._carried if episode.end == NEVER}

    def is_open(self, identity: Identity) -> bool:
        return identity in self._new_open or identity in self.still_open

    def add(self, episode: Episode) -> None:
        (self.waiting if episode.raised == NEVER else self.new).append(episode)
        if episode.raised < episode.end == NEVER:
            self._new_open[episode.identity] = episode

    def end(self, identity: Identity, time: int) -> None:
        """Ends the part's episode, if it has an open one."""
        if episode := self._new_open.pop(identity, None):
            episode.end = time
        elif episode := self.still_open.pop(identity, None):
            self.closed.append(replace(episode, end=time))


def grouped(episodes: Iterable[Episode]) -> Iterator[list[Episode]]:
    """The episodes of each finding, in the order of their raising."""
    group, reach = list[Episode](), 0
    for episode in sorted(episodes, key=attrgetter("rule", "subject", "raised", "part")):
        if group and (episode.identity[:2] != group[0].identity[:2] or episode.raised > reach):
            yield group
            group = []
        reach = max(reach, episode.end) if group else episode.end
        group.append(episode)
    if group:
        yield group


def condensed(group: Sequence[Episode]) -> list[Episode]:
    """A part may flap for months under one open finding, so its ended episodes are kept as one."""
    alike: dict[tuple[int, bool], list[Episode]] = {}
    for episode in group:
        alike.setdefault((episode.part, episode.end == NEVER), []).append(episode)
    return [_merged(episodes) if episodes[1:] else episodes[0] for episodes in alike.values()]


def _merged(episodes: Sequence[Episode]) -> Episode:
    """The first episode, over the time of all. It has a cause only if they all have."""
    causes = [episode.caused_by for episode in episodes if episode.caused_by]
    return replace(
        episodes[0],
        start=min(episode.start for episode in episodes),
        end=max(episode.end for episode in episodes),
        caused_by=min(causes) if len(causes) == len(episodes) else None,
    )


def findings(pack: Pack, groups: Iterable[Sequence[Episode]]) -> pl.DataFrame:
    rows = []
    for group in groups:
        if listed := [episode for episode in group if episode.caused_by != UNLISTED]:
            whole, details = _merged(listed), sorted({episode.detail for episode in listed})
            row = (
                whole.rule,
                SEVERITIES[max(episode.gravity for episode in listed)],
                whole.subject,
                whole.start,
                whole.raised,
                None if whole.end == NEVER else whole.end,
                whole.caused_by,
                min(listed, key=attrgetter("masked")).message.replace(PARTS, "; ".join(details)),
                pack.rules[whole.rule].advice,
                list(dict.fromkeys(line for episode in listed for line in episode.lines)),
                min(episode.start - episode.lead_us for episode in listed),
            )
            rows.append(row)
    return frame_of(rows, FINDINGS) if rows else NO_FINDINGS
