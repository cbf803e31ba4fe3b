"""Ways to cut a long diagram into sheets that lie one below the other."""

from bisect import bisect_left, bisect_right
from itertools import pairwise
from typing import Any

from .drawing import Drawing
from .geometry import Box, Point

_NARROWEST, _MOST = 520, 8
_MARGIN = 8
# The room that a continuation mark takes, and that between two sheets.
_MARK, _BETWEEN = 34, 26


def folds(drawing: Drawing) -> list[dict[str, Any]]:
    """The diagram whole, then cut into more and more sheets. The browser picks what fits."""
    segments = [segment for stroke in drawing.strokes for segment in pairwise(stroke)]
    boxes = drawing.grid.taken
    west = min(min(box.left for box in boxes), min(min(a[0], b[0]) for a, b in segments))
    east = max(max(box.right for box in boxes), max(max(a[0], b[0]) for a, b in segments))
    found = [_fold([], boxes, segments)]
    # The sheets of a plain line would look like parallel lines.
    if all(abs(first[1] - other[1]) <= 0.1 for first, other in segments):
        return found
    costs = _cuts(drawing, segments, west, east)
    for sheets in range(2, min(int((east - west) / _NARROWEST), _MOST) + 1):
        width, cuts = (east - west) / sheets, []
        for number in range(1, sheets):
            goal = west + number * width
            near = [x for x in costs if abs(x - goal) < 0.4 * width]
            if near:
                cuts.append(min(near, key=lambda x: costs[x] + abs(x - goal) / width * 10))
        if len(cuts) == sheets - 1:
            found.append(_fold(cuts, boxes, segments))
    return found


def _cuts(
    drawing: Drawing, segments: list[tuple[Point, Point]], west: float, east: float
) -> dict[float, int]:
    """Each x at which a cut would cross only level tracks, with the number of those."""
    xs = [x + 0.37 for x in range(int(west), int(east), 4)]
    costs = [0] * len(xs)
    barred = [(box.left, box.right) for box in drawing.grid.taken]
    for first, other in segments:
        left, right = sorted((first[0], other[0]))
        if abs(first[1] - other[1]) > 0.1:
            barred.append((left - 24, right + 24))
        for index in range(bisect_left(xs, left), bisect_right(xs, right)):
            costs[index] += 1
    joints = (mark["at"][0] for mark in drawing.fixtures if mark["kind"] == "joint")
    barred += [(x - 3, x + 3) for x in joints]
    free = dict(zip(xs, costs, strict=True))
    for left, right in barred:
        for x in xs[bisect_left(xs, left) : bisect_right(xs, right)]:
            free.pop(x, None)
    return {x: cost for x, cost in free.items() if cost <= 4}


def _fold(
    cuts: list[float], boxes: list[Box], segments: list[tuple[Point, Point]]
) -> dict[str, Any]:
    crossing = [sorted(a[1] for a, b in segments if (a[0] < x) != (b[0] < x)) for x in cuts]
    corners = [point for segment in segments for point in segment]
    corners += [point for box in boxes for point in (box[:2], box[2:])]
    held: list[list[Point]] = [[] for _ in range(len(cuts) + 1)]
    for point in corners:
        held[bisect_right(cuts, point[0])].append(point)
    for number, (x, ys) in enumerate(zip(cuts, crossing, strict=True)):
        held[number] += [(x + _MARK, y) for y in ys]
        held[number + 1] += [(x - _MARK, y) for y in ys]
    shifts, width, height = [], 0.0, 0.0
    for points in held:
        box = Box.holding(points or corners[:1]).grown(_MARGIN)
        shifts.append((-box.left, height - box.top))
        width, height = max(width, box.right - box.left), height + box.bottom - box.top + _BETWEEN
    return {
        "width": width,
        "height": height - _BETWEEN,
        "cuts": [{"x": x, "tracks": ys} for x, ys in zip(cuts, crossing, strict=True)],
        "shifts": shifts,
    }
