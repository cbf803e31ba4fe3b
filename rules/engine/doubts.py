"""Doubts about the description: a rule that has fired regularly ever since the recording began.

A description does not change by itself. So whatever begins after a clean history is a real fault.

Each rule's firings on each subject are tallied. A tally *leads* a doubt if it has fired on enough
of the subject's first movements. One wrong wire also upsets the elements around it, some of them
only now and then. Their tallies *follow* that doubt, and last as long as it does.
"""

import heapq
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import polars as pl

from psdk.model.state.changes import Changes
from psdk.model.state.meaning import ELEMENT_STATES, KINDS
from psdk.records import NEVER, SEVERITIES

from ..language.blocks import Doubted
from ..language.pack import Pack
from ..language.reports import recalled, remember, tag
from ..language.rule import Rule
from ..language.tuning import Tuned
from ..language.wording import plain
from .episodes import UNLISTED, Episode

# These find the railway showing a safer state than it is in.
WRONG_SIDE = (
    "section-lost-train",
    "section-missed-train",
    "signal-not-replaced",
    "signal-proceed-without-route",
    "aspect-sequence-wrong",
)
# An element has made a movement when it takes one of these states.
_MOVED = [ELEMENT_STATES.index(name) for name in ("occupied", "proceed", "left", "right", "locked")]
_MOVING_KINDS = [
    name for name, kind in KINDS.items() if {*_MOVED} & {*map(ELEMENT_STATES.index, kind.states)}
]
# Two that are closer together are one, with bounce or a change of aspect.
_APART_US = 3_000_000
# Two firings with no movement between them count as two if they are this far apart.
_REPEAT_US = 600_000_000
# A tally needs so many firings to follow a doubt.
_FOLLOWING = 3
# The time before a tally's first firing is a clean history if it is so many of its usual pauses.
_CLEAN_PAUSES = 4
# A leading tally has ceased after so many of its usual pauses.
_CEASED_PAUSES = 8
_DAY_US = 86_400_000_000
_MOST_NAMED = 8
_CEASED = "It has since ceased, so unless something was rewired, that was a real fault"
_NOTE = SEVERITIES.index("note")
# The time of an element's next movement, the element, and the times of its later ones.
_Movement = tuple[int, str, Iterator[int]]


@dataclass
class _Tally:
    """One rule's firings on one subject."""

    rule: str
    subject: str
    # It began before its subject had made enough movements for a clean history.
    early: bool
    # The starts of its first firing and of the last that counted.
    start: int
    latest: int
    firings: int = 1
    # Of an early one: the subject's movements until that last firing.
    last: int = 0
    lines: list[int] = field(default_factory=list)
    alarms: bool = False
    # The subject of the doubt that stands over it, since when, and in what words.
    doubt: str | None = None
    raised: int = 0
    message: str = ""
    leads: bool = False
    # Its first firing stays an alarm: always, or while no other tally bears the doubt out.
    spared: bool = False
    spared_if_alone: bool = False

    def touches(self, other: "_Tally") -> bool:
        return self.subject == other.subject or not {*self.lines}.isdisjoint(other.lines)


def doubting(pack: Pack) -> tuple[Rule, Doubted] | None:
    return next(((rule, rule.doubted[0]) for rule in pack.rules.values() if rule.doubted), None)


def _mark(rule: str, subject: str, start: int | None = None) -> int:
    """Stands among a doubt's lines for the findings that it explains, or for one that it spares."""
    return tag(f"{rule}\0{subject}\0{start}")


def _push_next(coming: list[_Movement], subject: str, times: Iterator[int]) -> None:
    if (time := next(times, None)) is not None:
        heapq.heappush(coming, (time, subject, times))


def _may_lead(episode: Episode) -> bool:
    """An alarm's repeats count, and so does each train that a misplaced section loses."""
    return episode.caused_by in (None, episode.rule) or episode.rule in WRONG_SIDE


class Doubts:
    """The tallies, over one window. Episodes must be given in the order of their raising."""

    def __init__(
        self, rule: Rule, block: Doubted, tuned: Callable[[str], Tuned], changes: Changes
    ) -> None:
        self._rule, self._block, self._changes = rule, block, changes
        self._settings = tuned(rule.id).of
        known = recalled(changes.window, "doubts")
        # For each element, its movements so far, and when it last made one.
        self._movements: dict[str, list[int]] = known.get("movements", {})
        # When any element first moved.
        self._began: int = known.get("began", NEVER)
        self._tallies = {
            (row["rule"], row["subject"]): _Tally(**row) for row in known.get("tallies", ())
        }
        self._ended: list[Episode] = []
        self._coming = self._movements_in_window()
        self._changed = bool(self._coming)

    def counts(self, rule: str) -> bool:
        """Whether a rule's firings can raise a doubt."""
        return rule in self._block.rules

    def take(self, episode: Episode) -> None:
        """Count a new episode, and give it its cause if it is in doubt."""
        if not self.counts(episode.rule) or not self._settings(episode.subject).enabled:
            return
        if episode.caused_by == episode.rule and episode.gravity == _NOTE:
            # Notes that come in a cluster tell of one incident.
            return
        self._move_until(episode.raised)
        is_effect = bool(episode.caused_by)
        if episode.caused_by == UNLISTED and episode.rule in WRONG_SIDE:
            # What led to it is in doubt, and so no explanation. It needs a tally of its own.
            episode.caused_by = None
        if episode.caused_by == UNLISTED or not (tally := self._counted(episode)):
            return
        was_doubted = bool(tally.doubt)
        if tally.early and not tally.leads and _may_lead(episode):
            self._try_to_lead(tally, episode)
        if not was_doubted:
            self._gather(episode.raised)
        if was_doubted and (tally.leads or is_effect or tally.rule not in WRONG_SIDE):
            episode.caused_by = UNLISTED
        elif tally.doubt:
            episode.caused_by = episode.caused_by or self._rule.id

    def episodes(self) -> Iterator[Episode]:
        """The doubts that reach into the window. It is called last, and stores the tallies."""
        self._move_until(self._changes.window.end)
        if self._changed:
            tallies = [vars(tally) for tally in self._tallies.values()]
            known = {"movements": self._movements, "began": self._began, "tallies": tallies}
            remember(self._changes.window, "doubts", known)
        yield from self._ended
        yield from (self._episode(tally, NEVER) for tally in self._doubted())

    def _number(self, subject: str, name: str) -> float:
        return self._settings(subject).numbers[name]

    def _doubted(self) -> list[_Tally]:
        """The tallies that a doubt stands over, the oldest first."""
        doubted = (tally for tally in self._tallies.values() if tally.doubt)
        return sorted(doubted, key=lambda tally: tally.raised)

    def _counted(self, episode: Episode) -> _Tally | None:
        """The episode's tally. After a clean history it has one only beside a doubt."""
        key, early = (episode.rule, episode.subject), not self._is_clean(episode.subject)
        movements = self._movements.get(episode.subject, [0])[0]
        if not (tally := self._tallies.get(key)):
            tally = _Tally(*key, early, episode.start, episode.start, lines=episode.lines)
            if not (early and _may_lead(episode)) and not self._doubt_beside(tally):
                return None
            tally.last = movements * early
        elif (
            tally.early and tally.last != movements
        ) or episode.start - tally.latest >= _REPEAT_US:
            tally.firings, tally.latest = tally.firings + 1, episode.start
            tally.last = movements * tally.early
        tally.alarms |= episode.gravity != _NOTE
        self._tallies[key], self._changed = tally, True
        return tally

    def _doubt_beside(self, tally: _Tally) -> str | None:
        """A doubt that rests only on notes takes no alarms with it."""
        doubted = self._doubted()
        grave = {other.doubt for other in doubted if other.leads and other.alarms}
        beside = (other for other in doubted if other.doubt in grave and other.touches(tally))
        return next((other.doubt for other in beside), None)

    def _try_to_lead(self, tally: _Tally, episode: Episode) -> None:
        block, subject = self._block, tally.subject
        movements = max(tally.last, tally.firings)
        share, times = tally.firings / movements, self._number(subject, block.times)
        mostly = tally.firings >= times and share > self._number(subject, block.share)
        often = tally.firings >= 2 * times and share >= self._number(subject, block.least_share)
        if not mostly and not often:
            return
        tally.leads = True
        if tally.doubt:
            return
        # Less often, it may as well be a fault that comes and goes.
        tally.spared_if_alone = not mostly
        # An element that is seldom used may have rested soundly for long.
        tally.spared = tally.start - self._began >= _DAY_US and self._began_later(tally)
        tally.doubt = next(
            (other.doubt for other in self._doubted() if self._are_one(other, tally)), subject
        )
        tally.raised, tally.lines = episode.raised, episode.lines
        values = {
            "rule": tally.rule,
            "firings": str(tally.firings),
            "movements": str(movements),
            "example": episode.message,
        }
        template = block.message or self._rule.message
        tally.message = plain(template, subject, self._settings(subject).numbers, values)

    def _are_one(self, doubted: _Tally, leading: _Tally) -> bool:
        """Whether two tallies are of one mistake, also by way of a third that is yet too short.

        Two sections that are both wrong are probably swapped, however far apart they lie.
        """
        if not doubted.alarms:
            return doubted.touches(leading)
        between = [
            other for other in self._tallies.values() if other.early and other.touches(leading)
        ]
        swapped = self._is_of_section(doubted) and any(map(self._is_of_section, between))
        return swapped or any(map(doubted.touches, between))

    def _is_of_section(self, tally: _Tally) -> bool:
        element = self._changes.wiring.site.tracks.elements.get(tally.subject)
        return element is not None and element.kind == "section"

    def _began_later(self, tally: _Tally) -> bool:
        pause = (tally.latest - tally.start) / max(1, tally.firings - 1)
        return tally.start - self._began > _CLEAN_PAUSES * pause

    def _gather(self, now: int) -> None:
        """Let the tallies follow that have gone on beside a doubt since the recording began."""
        for tally in self._tallies.values():
            if not tally.doubt and self._is_habit(tally) and (doubt := self._doubt_beside(tally)):
                tally.doubt, tally.raised = doubt, now
                tally.spared = not tally.early and tally.rule in WRONG_SIDE

    def _is_habit(self, tally: _Tally) -> bool:
        if tally.firings < _FOLLOWING or tally.early:
            return tally.firings >= _FOLLOWING
        if tally.rule in WRONG_SIDE:
            enough = tally.firings >= self._number(tally.subject, self._block.times)
            return enough and not self._began_later(tally)
        # It takes a day's timetable to use every route.
        return tally.start - self._began < _DAY_US or not self._began_later(tally)

    def _episode(self, tally: _Tally, end: int) -> Episode:
        subject = str(tally.doubt)
        gravity = SEVERITIES.index(self._settings(subject).severity or self._rule.severity)
        members = [other for other in self._doubted() if other.doubt == subject]
        lines = tally.lines if tally is members[0] else tally.lines[:1]
        if tally.spared or (tally.spared_if_alone and not members[1:]):
            lines = [*lines, _mark(tally.rule, tally.subject, tally.start)]
        others = sorted({other.subject for other in members} - {tally.subject})
        named = ", ".join(others[:_MOST_NAMED]) + " and others" * (len(others) > _MOST_NAMED)
        message = tally.message or next(other.message for other in members if other.message)
        sentences = [
            message.rstrip("."),
            *[f"It also explains findings on {named}"] * bool(others),
            *[_CEASED] * (end != NEVER),
        ]
        return Episode(
            self._rule.id,
            subject,
            tally.start,
            tally.raised,
            end,
            gravity,
            [*lines, _mark(tally.rule, tally.subject)],
            None,
            ". ".join(sentences),
            part=_mark(tally.rule, tally.subject),
        )

    def _movements_in_window(self) -> list[_Movement]:
        """A heap of each element's first, unless it has a clean history and no early tally."""
        changes, coming = self._changes, list[_Movement]()
        tallied = {tally.subject for tally in self._tallies.values() if tally.early}
        for key in changes.moved("elements"):
            element = changes.wiring.elements[key]
            subject, can_move = element.id, element.kind in _MOVING_KINDS
            if can_move and (subject in tallied or not self._is_clean(subject)):
                times = (time for time, state in changes.within("elements", key) if state in _MOVED)
                _push_next(coming, subject, times)
        return coming

    def _is_clean(self, subject: str) -> bool:
        return self._movements.get(subject, [0])[0] >= self._number(subject, self._block.clean)

    def _move_until(self, until: int) -> None:
        if not self._coming or self._coming[0][0] > until:
            return
        early: dict[str, list[_Tally]] = {}
        for tally in self._tallies.values():
            early.setdefault(tally.subject, []).extend([tally] * tally.early)
        while self._coming and self._coming[0][0] <= until:
            time, subject, later = heapq.heappop(self._coming)
            if self._is_clean(subject) and not early.get(subject):
                continue
            _push_next(self._coming, subject, later)
            count, last = self._movements.get(subject, [0, time - _APART_US])
            if time - last < _APART_US:
                continue
            self._movements[subject], self._began = [count + 1, time], min(self._began, time)
            for tally in early.get(subject, ()):
                is_kept = tally.early and self._tallies.get((tally.rule, subject)) is tally
                if is_kept and (tally.leads or not tally.doubt) and self._has_ceased(tally, count):
                    self._cease(tally, time)

    def _has_ceased(self, tally: _Tally, movements: int) -> bool:
        """The rarer its firings were, the longer it takes to tell. A route may rest for a while."""
        clean = self._number(tally.subject, self._block.clean) * (3 if tally.leads else 1)
        return movements - tally.last >= max(clean, _CEASED_PAUSES * tally.last / tally.firings)

    def _cease(self, ceased: _Tally, time: int) -> None:
        """Beside a doubt that goes on, the tally is kept as one that may follow."""
        ceased.leads = False
        if not ceased.doubt:
            ceased.early = False
        else:
            members = [other for other in self._doubted() if other.doubt == ceased.doubt]
            standing = [other for other in members if other.leads and other.alarms]
            # The list grows by those that hang on to it.
            for kept in standing:
                standing += [
                    other for other in members if other not in standing and other.touches(kept)
                ]
            over = [other for other in members if not other.leads and other not in standing]
            ceased.spared |= ceased in over
            self._ended += [self._episode(tally, time) for tally in over]
            for tally in over:
                del self._tallies[tally.rule, tally.subject]
        for key, tally in list(self._tallies.items()):
            if not (tally.early or tally.doubt or self._doubt_beside(tally)):
                del self._tallies[key]


def with_hindsight(findings: pl.DataFrame, pack: Pack) -> pl.DataFrame:
    """The findings, with a doubt as the cause of those that came before there were enough."""
    if not (found := doubting(pack)):
        return findings
    name, doubted = found[0].id, found[1].rules
    doubts = findings.filter(rule=name).select("lines", "start", pl.col("end").fill_null(NEVER))
    if doubts.is_empty():
        return findings
    periods = [({*lines}, start, end) for lines, start, end in doubts.iter_rows()]
    explained = [
        rule in doubted
        and any(
            first <= start <= last
            and _mark(rule, subject) in lines
            and _mark(rule, subject, start) not in lines
            for lines, first, last in periods
        )
        for rule, subject, start in findings.select("rule", "subject", "start").iter_rows()
    ]
    return findings.with_columns(
        caused_by=pl.coalesce("caused_by", pl.when(pl.Series(explained)).then(pl.lit(name)))
    )
