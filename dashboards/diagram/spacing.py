"""Places things along one axis, so that each keeps its distance from certain others."""

from collections import defaultdict, deque
from collections.abc import Hashable, Iterable, Mapping
from statistics import median

_ORIGIN = object()
_ROUNDING = 1e-6

Distance = tuple[Hashable, Hashable, float]


class Spacing:
    """Keeps every thing as low as it can lie. A demand against earlier ones is refused."""

    def __init__(self, given: Mapping[Hashable, float]) -> None:
        self._at: dict[Hashable, float] = defaultdict(float)
        self.after: dict[Hashable, dict[Hashable, float]] = defaultdict(dict)
        self.before: dict[Hashable, dict[Hashable, float]] = defaultdict(dict)
        self._rigid: dict[Hashable, set[Hashable]] = {}
        for thing, place in given.items():
            self.tie(_ORIGIN, thing, place)

    def __getitem__(self, thing: Hashable) -> float:
        return self._at[thing] - self._at[_ORIGIN]

    def keep(self, low: Hashable, high: Hashable, distance: float) -> bool:
        at, was = self._at, dict[Hashable, float]()
        waiting = deque([(high, at[low] + distance)])
        while waiting:
            thing, place = waiting.popleft()
            if place <= at[thing] + _ROUNDING:
                continue
            if thing == low:
                at.update(was)
                return False
            was.setdefault(thing, at[thing])
            at[thing] = place
            waiting.extend((other, place + gap) for other, gap in self.after[thing].items())
        distance = max(distance, self.after[low].get(high, distance))
        self.after[low][high] = self.before[high][low] = distance
        return True

    def squeeze(self, low: Hashable, high: Hashable, distance: float) -> None:
        """Keep as much of the distance as given positions leave."""
        any(self.keep(low, high, distance * share) for share in (1, 0.8, 0.6, 0.4, 0.2, 0))

    def tie(self, low: Hashable, high: Hashable, distance: float) -> bool:
        if not (self.keep(low, high, distance) and self.keep(high, low, -distance)):
            return False
        group = self._rigid.get(low, {low}) | self._rigid.get(high, {high})
        self._rigid |= dict.fromkeys(group, group)
        return True

    def settle(self, pulls: Iterable[Distance]) -> None:
        """Move up each thing that is pulled harder from above. A pull is on a thing, by another."""
        forces: dict[Hashable, list[tuple[Hashable, float]]] = defaultdict(list)
        for thing, other, force in pulls:
            forces[thing].append((other, force))
        at = self._at
        for thing in 2 * sorted(forces, key=lambda key: -at[key]):
            group = self._rigid.get(thing, {thing})
            outer = [f for part in group for other, f in forces.get(part, ()) if other not in group]
            if _ORIGIN not in group and sum(outer) > _ROUNDING:
                slack = min(
                    (
                        at[other] - at[member] - distance
                        for member in group
                        for other, distance in self.after[member].items()
                        if other not in group
                    ),
                    default=0,
                )
                for member in group:
                    at[member] += slack


def scale_for(
    given: Mapping[Hashable, float], distances: Iterable[Distance], usual: float
) -> float:
    """The pixels to a unit at which the given places leave room for what lies between them."""
    after: dict[Hashable, list[tuple[Hashable, float]]] = defaultdict(list)
    for low, high, distance in distances:
        after[low].append((high, distance))
    scales = []
    for start, place in given.items():
        reach, waiting = {start: 0.0}, deque([start])
        while waiting:
            thing = waiting.popleft()
            for other, distance in after[thing]:
                if other != start and reach[thing] + distance > reach.get(other, -1):
                    reach[other] = reach[thing] + distance
                    if other not in given:
                        waiting.append(other)
        scales += [
            needed / (given[other] - place)
            for other, needed in reach.items()
            if needed and given.get(other, place) > place
        ]
    # Two things that were put very close together must not make all the rest tiny.
    return min(max(scales), 4 * median(scales)) if scales else usual
