"""Finds the paths from a signal to every target that it can reach."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from heapq import heappop, heappush
from itertools import count

from psdk.model.interlocking.layout import AUTOMATIC, Layout, Step, Way
from psdk.model.site.tables import RouteKind

Path = tuple[Step, ...]
# Diverging legs, points and metres: a detour is any path but the least by these.
_Cost = tuple[int, int, float]

STARTS = {"train": ("main", "combined", "automatic"), "shunting": ("shunting", "combined")}


def paths_from(
    layout: Layout, start: str, kind: RouteKind, keep: int, via: Mapping[str, str]
) -> dict[str, list[Path]]:
    """For each target, the best `keep` paths that agree with `via`, the best first.

    No way is entered more than `keep` times, and no path has a point twice. So neither a loop
    nor a ladder of crossovers makes the search long.
    """
    found: dict[str, list[tuple[_Cost, Path]]] = defaultdict(list)
    entered: Counter[Way] = Counter()
    turns = count()
    waiting: list[tuple[_Cost, int, Way, int, Path]] = [
        ((0, 0, 0), next(turns), *layout.beyond[start], ())
    ]
    while waiting:
        (diverging, points, metres), _, way, index, path = heappop(waiting)
        entered[way] += not index
        if entered[way] > keep or (way.shunting_only and kind == "train"):
            continue
        for step in way.steps[index:]:
            if kind == "shunting" and step.block:
                break
            if _is_target(layout, step, kind):
                found[step.name].append(((diverging, points, metres), path))
                break
            path, metres = (*path, step), metres + step.length_m
        else:
            if not layout.onward(way):
                found[way.end.name].append(((diverging, points, metres), path))
            for point, onward in layout.onward(way):
                used = any(step.kind == "point" and step.name == point.name for step in path)
                if not used and via.get(point.name, point.lie) == point.lie:
                    diverges = layout.elements[point.name].normal not in (None, point.lie)
                    cost = (diverging + diverges, points + 1, metres)
                    heappush(waiting, (cost, next(turns), onward, 0, (*path, point)))
    found.pop(start, None)
    return {
        target: [path for _, path in sorted(paths, key=lambda pair: pair[0])]
        for target, paths in found.items()
    }


def _is_target(layout: Layout, step: Step, kind: RouteKind) -> bool:
    if not step.facing:
        return False
    if step.kind == "signal":
        signal_type = layout.elements[step.name].type
        return signal_type != "shunting" if kind == "train" else signal_type not in AUTOMATIC
    return step.kind == "shunt_limit" and kind == "shunting"
