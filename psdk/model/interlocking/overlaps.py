"""Overlaps: how far a movement is taken to overrun a signal at stop, and what it would reach."""

import math
from dataclasses import dataclass, field
from heapq import heappop, heappush
from itertools import count

from psdk.errors import PsdkError
from psdk.model.interlocking.layout import AUTOMATIC, Layout, Way
from psdk.model.site.tables import RouteKind

SBB_TRAIN_TOWARD_SHUNTING_M = 20
# No shunting may run toward a train route that is faster than this.
SBB_SHUNTING_EXCLUDED_ABOVE_KMH = 125


class OutsideTableError(PsdkError):
    def __init__(self, signal: str, why: str) -> None:
        super().__init__(f"element {signal!r}, overlap_m: {why}")
        self.signal, self.why = signal, why


def mav_m(kind: RouteKind, fall_permille: float, usable_m: float) -> float:
    if kind == "train":
        return 50 if fall_permille <= 10 else 300
    if fall_permille <= 2.5:
        return 0 if usable_m >= 300 else 50
    return 0 if usable_m >= 500 else 100


def sbb_m(speed_kmh: float, fall_permille: float) -> float | None:
    """A train's SBB overlap, or None outside the table. Its 40, 50 and 200 km/h are linear."""
    if speed_kmh > 200 or fall_permille > 20:
        return None
    band = max(0, math.ceil(fall_permille / 5) - 1)
    return 20 + max(40, speed_kmh) / 2 + 5 * band


def length_m(layout: Layout, signal: str, kind: RouteKind, speed_kmh: float | None) -> float:
    """The overlap of a movement up to a signal. The section before it gives the gradient."""
    element, planning = layout.elements[signal], layout.planning
    if element.overlap_m is not None:
        return element.overlap_m
    if element.type in AUTOMATIC:
        return 0
    before = layout.stretch_before(signal)
    fall = max((step.fall_permille for step in before), default=0)
    if planning.practice == "MAV":
        return mav_m(kind, fall, sum(step.length_m for step in before))
    if kind == "shunting":
        return 0
    if planning.practice != "SBB":
        return planning.overlap_m
    speed = speed_kmh or (before[0].speed_kmh if before else None) or planning.speed_kmh or 0
    metres = sbb_m(speed, fall)
    if metres is None:
        raise OutsideTableError(
            signal,
            f"is missing, and the SBB table has no overlap for {speed:g} km/h on a fall of "
            f"{fall:g} per mille",
        )
    return metres


@dataclass
class Overrun:
    # How far beyond the target each section, and each numbered stretch, is endangered.
    reach: dict[str | int, float] = field(default_factory=dict)
    # The signals that speak to the overrun. A route from one of them only continues it.
    signals: set[str] = field(default_factory=set)


def overrun(layout: Layout, signal: str, metres: float) -> Overrun:
    """Find the track that an overrun reaches. It locks no point, so it takes both facing legs."""
    found = Overrun(signals={signal})
    turns, seen = count(), set[Way]()
    waiting = [(0.0, next(turns), *layout.beyond[signal])]
    while waiting:
        distance, _, way, first = heappop(waiting)
        if not first:
            if way in seen:
                continue
            seen.add(way)
        for index, step in enumerate(way.steps[first:], first):
            if distance >= metres:
                break
            if step.kind == "signal" and step.facing:
                found.signals.add(step.name)
            elif step.kind == "stretch":
                found.reach.setdefault(step.number, distance)
                danger = distance + _to_fouling_point(layout, way, index)
                if step.name and danger < min(metres, found.reach.get(step.name, metres)):
                    found.reach[step.name] = danger
                distance += step.length_m
        else:
            for _point, onward in layout.onward(way):
                heappush(waiting, (distance, next(turns), onward, 0))
    return found


def _to_fouling_point(layout: Layout, way: Way, index: int) -> float:
    """The metres to a trailing point's fouling point. Short of that, its other leg is usable."""
    rest = way.steps[index:]
    same_section = all(step.name == rest[0].name for step in rest if step.kind == "stretch")
    if way.end.kind not in ("left", "right") or not same_section:
        return 0
    if any(step.kind == "diamond" for step in rest):
        return 0
    return max(0, sum(step.length_m for step in rest) - layout.elements[way.end.name].fouling_m)
