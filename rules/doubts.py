"""Doubts about the description: a rule that has fired regularly ever since the recording began.

A description does not change by itself. So whatever begins after a clean history is a real fault.
"""

from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, field

import polars as pl

from psdk.model.derive import Seen
from psdk.model.meaning import ELEMENT_STATES
from psdk.model.traces import KEY, TIME, VALUE
from psdk.records import NEVER, SEVERITIES

from .blocks import Doubted
from .consequences import UNLISTED, Episode
from .pack import Pack, Rule
from .reports import recalled, remember, tag
from .tuning import Tuned
from .wording import plain

# An element has made a movement when it takes one of these states.
_MOVED = [ELEMENT_STATES.index(x) for x in ("occupied", "proceed", "left", "right", "locked")]
# Two that are closer together are one, with bounce or a change of aspect.
_APART_US = 3_000_000


@dataclass
class _Tally:
    """One rule's firings on one subject, which began before that had a clean history."""

    rule: str
    subject: str
    # The movements of its subject in which it fired, and the last of those.
    firings: int = 0
    last: int = -1
    # The starts of its first two firings.
    starts: list[int] = field(default_factory=list)
    # The subject of the doubt that stands over it.
    doubt: str | None = None
    # That doubt's episode, but for its end.
    raised: int = 0
    start: int = 0
    lines: list[int] = field(default_factory=list)
    message: str = ""


def doubting(pack: Pack) -> tuple[Rule, Doubted] | None:
    return next(((rule, rule.doubted[0]) for rule in pack.rules.values() if rule.doubted), None)


def mark(rule: str, subject: str) -> int:
    """Stands among a doubt's lines for the findings that it explains."""
    return tag(f"{rule}\0{subject}")


class Doubts:
    """The tallies, over one window. Episodes must be given in the order of their raising."""

    def __init__(
        self, rule: Rule, block: Doubted, tuned: Callable[[str], Tuned], seen: Seen
    ) -> None:
        self._rule, self._block, self._seen = rule, block, seen
        self._settings = tuned(rule.id).of
        known = recalled(seen.window, "doubts")
        # For each element, its movements so far, and when it last made one.
        self._movements: dict[str, list[int]] = known.get("movements", {})
        self._tallies = {(x["rule"], x["subject"]): _Tally(**x) for x in known.get("tallies", ())}
        self._ended: list[Episode] = []
        self._coming = self._movements_in_window()
        self._changed = bool(self._coming)

    def take(self, episode: Episode) -> None:
        """Count a new episode that nothing has led to, and give it its cause if it is in doubt."""
        settings = self._settings(episode.subject)
        if episode.rule not in self._block.rules or not settings.enabled:
            return
        self._move_until(episode.raised)
        key, block, numbers = (episode.rule, episode.subject), self._block, settings.numbers
        movements = self._movements.get(episode.subject, [0])[0]
        if key not in self._tallies and movements >= numbers[block.clean]:
            return
        self._changed = True
        tally = self._tallies.setdefault(key, _Tally(*key))
        if tally.last != movements:
            tally.firings, tally.last = tally.firings + 1, movements
            tally.starts = [*tally.starts, episode.start][:2]
        if tally.doubt:
            episode.caused_by = UNLISTED
            return
        share = tally.firings / max(movements, tally.firings)
        if tally.firings >= numbers[block.times] and share > numbers[block.share]:
            self._raise(tally, episode, movements, tally.starts[0])
        elif tally.firings >= 2 * numbers[block.times] and share >= numbers[block.least_share]:
            # That may as well be a fault that comes and goes, so its first alarm stands.
            self._raise(tally, episode, movements, tally.starts[-1])

    def episodes(self) -> Iterator[Episode]:
        """The doubts that reach into the window. It is called last, and stores the tallies."""
        self._move_until(self._seen.window.end)
        if self._changed:
            tallies = [asdict(tally) for tally in self._tallies.values()]
            remember(
                self._seen.window, "doubts", {"movements": self._movements, "tallies": tallies}
            )
        yield from self._ended
        yield from (self._episode(x, NEVER) for x in self._tallies.values() if x.doubt)

    def _raise(self, tally: _Tally, episode: Episode, movements: int, start: int) -> None:
        """One wrong wire upsets several rules, so a tally joins a doubt that shares its relay."""
        standing = sorted((x for x in self._tallies.values() if x.doubt), key=lambda x: x.raised)
        related = (x for x in standing if _share_a_relay(x.lines, episode.lines))
        tally.doubt = next((x.doubt for x in related), tally.subject)
        tally.start, tally.raised, tally.lines = start, episode.raised, episode.lines
        values = {
            "rule": tally.rule,
            "firings": str(tally.firings),
            "movements": str(max(movements, tally.firings)),
            "example": episode.message,
        }
        template = self._block.message or self._rule.message
        tally.message = plain(
            template, tally.subject, self._settings(tally.subject).numbers, values
        )
        episode.caused_by = self._rule.id

    def _episode(self, tally: _Tally, end: int) -> Episode:
        subject = str(tally.doubt)
        gravity = SEVERITIES.index(self._settings(subject).severity or self._rule.severity)
        lines = [*tally.lines, mark(tally.rule, tally.subject)]
        return Episode(
            self._rule.id,
            subject,
            tally.start,
            tally.raised,
            end,
            gravity,
            lines,
            None,
            tally.message,
        )

    def _movements_in_window(self) -> list[tuple[int, str]]:
        """The latest first. Elements that have a clean history and no tally need no counting."""
        seen, tallied = self._seen, {subject for _, subject in self._tallies}
        moves = seen.elements.filter(TIME.ge(seen.window.start), VALUE.is_in(_MOVED))
        names = {
            key: element.id
            for key in moves["key"].unique()
            if (element := seen.wiring.elements.get(key))
            if element.id in tallied or not self._is_clean(element.id)
        }
        if not names:
            return []
        rows = moves.filter(KEY.is_in(list(names))).sort("time", descending=True)
        return [(time, names[key]) for key, time in rows.select(KEY, TIME).iter_rows()]

    def _is_clean(self, subject: str) -> bool:
        clean = self._settings(subject).numbers[self._block.clean]
        return self._movements.get(subject, [0])[0] >= clean

    def _move_until(self, until: int) -> None:
        tallied: dict[str, list[_Tally]] = {}
        for tally in self._tallies.values():
            tallied.setdefault(tally.subject, []).append(tally)
        while self._coming and self._coming[-1][0] <= until:
            time, subject = self._coming.pop()
            count, last = self._movements.get(subject, [0, time - _APART_US])
            if time - last < _APART_US:
                continue
            self._movements[subject] = [count + 1, time]
            for tally in list(tallied.get(subject, ())):
                # The rarer its firings were, the longer it takes to tell that they have ceased.
                clean = self._settings(subject).numbers[self._block.clean]
                if count - tally.last >= max(clean, 8 * tally.last / tally.firings):
                    self._ended += [self._episode(tally, time)] * bool(tally.doubt)
                    tallied[subject].remove(tally)
                    del self._tallies[tally.rule, subject]


def _share_a_relay(one: list[int], other: list[int]) -> bool:
    """Whether what either blames first is among the other's lines."""
    return not ({*one[:1]}.isdisjoint(other) and {*other[:1]}.isdisjoint(one))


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
            mark(rule, subject) in lines and first <= start <= last
            for lines, first, last in periods
        )
        for rule, subject, start in findings.select("rule", "subject", "start").iter_rows()
    ]
    return findings.with_columns(
        caused_by=pl.coalesce("caused_by", pl.when(pl.Series(explained)).then(pl.lit(name)))
    )
