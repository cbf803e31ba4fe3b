"""Follows trains from track to track, and so finds the joints, from the track circuits alone."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from psdk.drafting.learning.spans import SECOND, Spans

# Fewer trains than these make no habit.
ENOUGH = 3
# A short train may be on neither track of a joint for this long.
_HANDOVER_US = 2 * SECOND
# A track that picks up for less than this is still under the same train.
_POOR_SHUNT_US = 5 * SECOND
# Trains come from undetected track, or leave for it, where this share has no other explanation.
_EDGE_SHARE = 0.1
# A track that is occupied for longer is mostly so with other trains running past.
_LONGEST_CHANCE_US = 120 * SECOND

Step = tuple[str, str]


@dataclass(eq=False, slots=True)
class Visit:
    """One occupation of a track, with those of the same train before and after it."""

    section: str
    start: int
    end: int
    previous: "Visit | None" = None
    next: "Visit | None" = None

    @property
    def origin(self) -> str | None:
        return self.previous.section if self.previous else None

    @property
    def onward(self) -> str | None:
        return self.next.section if self.next else None


Moves = list[tuple[Visit, Visit]]


class Traffic:
    """The trains of a log. `restarts` are the times in which a logger wrote its states anew."""

    def __init__(self, occupied: Mapping[str, Spans], restarts: Spans) -> None:
        self.visits = {name: _visits(name, spans) for name, spans in occupied.items()}
        # How many trains went from one track to the next.
        self.steps: Counter[Step] = Counter()
        self._restarts = restarts
        possible = _possible_moves(self.visits)
        direct = _without_skips(possible, self._beyond_chance(possible))
        for step in sorted(direct, key=lambda step: (-len(direct[step]), step)):
            free = _free(direct[step])
            if len(free) >= max(ENOUGH, len(direct[step]) / 2) and not self._skips(step, free):
                self._link(step, free)
        # Between two edges of the site, one train's leaving may just meet another's coming.
        for step in [step for step in self.steps if self.is_exit(step[0])]:
            if self.is_entry(step[1]):
                self._unlink(step)
        self._relink({step: possible[step] for step in self.steps})
        for step in sorted(possible.keys() - self.steps.keys()):
            if (free := _free(possible[step])) and self._is_rare_joint(step, free):
                self._link(step, free)
        self.entries = set(filter(self.is_entry, self.visits))
        self.exits = set(filter(self.is_exit, self.visits))

    @property
    def joints(self) -> Counter[frozenset[str]]:
        """Each pair of neighbours, with the number of trains that passed between them."""
        joints: Counter[frozenset[str]] = Counter()
        for step, trains in self.steps.items():
            joints[frozenset(step)] += trains
        return joints

    @property
    def trains(self) -> int:
        """How many came in, and ran over at least two tracks."""
        return sum(
            visit.next is not None and visit.previous is None
            for name in self.entries
            for visit in self.visits[name]
        )

    def is_entry(self, section: str) -> bool:
        return _is_many([visit.previous is None for visit in self.visits[section]])

    def is_exit(self, section: str) -> bool:
        return _is_many([visit.next is None for visit in self.visits[section]])

    def _beyond_chance(self, possible: Mapping[Step, Moves]) -> set[Step]:
        """The steps that are seen far more often than unrelated trains would show them."""
        known = [own for own in self.visits.values() if own]
        length = max((own[-1].end for own in known), default=1)
        length -= min((own[0].start for own in known), default=0)
        busy = {
            name: sum(min(visit.end - visit.start, _LONGEST_CHANCE_US) for visit in own) / length
            for name, own in self.visits.items()
        }
        return {
            (origin, onward)
            for (origin, onward), moves in possible.items()
            if len(moves) >= max(ENOUGH, 1.5 * busy[origin] * len(self.visits[onward]))
        }

    def _skips(self, step: Step, moves: Moves) -> bool:
        """Whether far more trains pass a track in between, which has then failed to show these."""
        origin, onward = step
        through = sum(
            visit.next is not None and visit.next.onward == onward for visit in self.visits[origin]
        )
        return onward != origin and through >= 5 * len(moves)

    def _is_rare_joint(self, step: Step, moves: Moves) -> bool:
        """One train proves a joint, if it can neither have left the site nor have come into it."""
        origin, onward = step
        if self.is_exit(origin) or self.is_entry(onward) or self._skips(step, moves):
            return False
        return (onward, origin) in self.steps or any(
            (rear.previous or front.next)
            and front.start < rear.end
            and front.start not in self._restarts
            and rear.end not in self._restarts
            for rear, front in moves
        )

    def _link(self, step: Step, moves: Moves) -> None:
        for rear, front in moves:
            if not rear.next and not front.previous:
                rear.next, front.previous = front, rear
                self.steps[step] += 1

    def _relink(self, possible: Mapping[Step, Moves]) -> None:
        """Where two trains could have entered a track, the one that had no other way did."""
        rears: dict[Visit, list[Visit]] = defaultdict(list)
        ways: Counter[Visit] = Counter()
        for step, moves in possible.items():
            self._unlink(step)
            for rear, front in moves:
                rears[front].append(rear)
                ways[rear] += 1
        for front in sorted(rears, key=lambda visit: visit.start):
            if free := [rear for rear in rears[front] if not rear.next]:
                best = min(free, key=lambda rear: (rear.origin == front.section, ways[rear]))
                self._link((best.section, front.section), [(best, front)])
            ways.subtract(rears[front])

    def _unlink(self, step: Step) -> None:
        del self.steps[step]
        for visit in self.visits[step[0]]:
            if visit.next and visit.onward == step[1]:
                visit.next.previous, visit.next = None, None


def _is_many(unexplained: list[bool]) -> bool:
    return sum(unexplained) >= max(ENOUGH, _EDGE_SHARE * len(unexplained))


def _visits(section: str, occupied: Spans) -> list[Visit]:
    visits: list[Visit] = []
    for start, end in occupied:
        if visits and start - visits[-1].end < _POOR_SHUNT_US:
            visits[-1].end = end
        else:
            visits.append(Visit(section, start, end))
    return [visit for visit in visits if visit.end - visit.start >= SECOND]


def _possible_moves(visits: Mapping[str, list[Visit]]) -> dict[Step, Moves]:
    """The pairs of occupations in which the second both begins and ends later than the first."""
    possible: dict[Step, Moves] = defaultdict(list)
    standing: list[Visit] = []
    everything = (visit for own in visits.values() for visit in own)
    for front in sorted(everything, key=lambda visit: (visit.start, visit.end)):
        standing = [rear for rear in standing if rear.end + _HANDOVER_US >= front.start]
        for rear in standing:
            if rear.end <= front.end and (rear.start, rear.end) != (front.start, front.end):
                possible[rear.section, front.section].append((rear, front))
        standing.append(front)
    return possible


def _without_skips(possible: Mapping[Step, Moves], likely: set[Step]) -> dict[Step, Moves]:
    """A train comes from the track that it entered last, though a long one holds others too."""
    latest: dict[Visit, int] = {}
    for step in likely:
        for rear, front in possible[step]:
            latest[front] = max(rear.start, latest.get(front, rear.start))
    return {
        step: moves
        for step, moves in possible.items()
        if sum(latest.get(front, rear.start) > rear.start for rear, front in moves)
        < 0.8 * len(moves)
    }


def _free(moves: Moves) -> Moves:
    return [(rear, front) for rear, front in moves if not rear.next and not front.previous]
