"""Boxes and lines in the plane. y grows downward."""

from bisect import bisect_right
from collections.abc import Iterator
from itertools import accumulate, pairwise
from math import dist
from typing import NamedTuple

from psdk.errors import PsdkError

Point = tuple[float, float]


class UndrawableError(PsdkError):
    """The drawing would show another railway than the site's."""


class Box(NamedTuple):
    left: float
    top: float
    right: float
    bottom: float

    @classmethod
    def around(cls, x: float, y: float, width: float, height: float) -> "Box":
        return cls(x - width / 2, y - height / 2, x + width / 2, y + height / 2)

    @classmethod
    def holding(cls, points: list[Point]) -> "Box":
        xs, ys = zip(*points, strict=True)
        return cls(min(xs), min(ys), max(xs), max(ys))

    @property
    def middle(self) -> Point:
        return (self.left + self.right) / 2, (self.top + self.bottom) / 2

    def grown(self, by: float) -> "Box":
        return Box(self.left - by, self.top - by, self.right + by, self.bottom + by)

    def nearest(self, point: Point) -> Point:
        return min(max(point[0], self.left), self.right), min(max(point[1], self.top), self.bottom)

    def overlaps(self, other: "Box") -> bool:
        return (
            self.left < other.right
            and other.left < self.right
            and self.top < other.bottom
            and other.top < self.bottom
        )

    def is_cut(self, start: Point, end: Point) -> bool:
        enters, leaves = 0.0, 1.0
        for axis in (0, 1):
            low, high, run = self[axis], self[axis + 2], end[axis] - start[axis]
            if run:
                one, other = (low - start[axis]) / run, (high - start[axis]) / run
                enters, leaves = max(enters, min(one, other)), min(leaves, max(one, other))
            elif not low < start[axis] < high:
                return False
        return enters < leaves


class Line:
    """A chain of straight segments. A place on it is the distance from its start."""

    def __init__(self, points: list[Point]) -> None:
        self.points = points
        self._places = [0.0, *accumulate(dist(*ends) for ends in pairwise(points))]
        self.length = self._places[-1]
        self.box = Box.holding(points)

    def segments(self) -> Iterator[tuple[float, float, Point, Point]]:
        for places, ends in zip(pairwise(self._places), pairwise(self.points), strict=True):
            yield *places, *ends

    def _segment(self, place: float) -> int:
        return min(max(bisect_right(self._places, place) - 1, 0), len(self.points) - 2)

    def heading(self, place: float) -> Point:
        index = self._segment(place)
        start, end = self.points[index : index + 2]
        length = dist(start, end)
        return (end[0] - start[0]) / length, (end[1] - start[1]) / length

    def at(self, place: float) -> Point:
        index, (east, south) = self._segment(place), self.heading(place)
        (x, y), run = self.points[index], place - self._places[index]
        return x + east * run, y + south * run

    def part(self, start: float, end: float) -> list[Point]:
        corners = zip(self._places, self.points, strict=True)
        inner = [point for place, point in corners if start + 0.1 < place < end - 0.1]
        return [self.at(start), *inner, self.at(end)]

    def nearest(self, point: Point, earliest: float = 0) -> float:
        places = []
        for start, end, (x, y), _ in self.segments():
            east, south = self.heading((start + end) / 2)
            run = (point[0] - x) * east + (point[1] - y) * south
            places.append(max(min(max(start + run, start), end), earliest))
        return min(places, key=lambda place: dist(self.at(place), point))

    def crossings(self, other: "Line") -> Iterator[tuple[float, float]]:
        """The places on this line and on the other at which they meet."""
        if not self.box.grown(1).overlaps(other.box):
            return
        for start, end, (x, y), (to_x, to_y) in self.segments():
            for first, last, (u, v), (to_u, to_v) in other.segments():
                turn = (to_x - x) * (to_v - v) - (to_y - y) * (to_u - u)
                if abs(turn) > 1e-3:
                    here = ((u - x) * (to_v - v) - (v - y) * (to_u - u)) / turn
                    there = ((u - x) * (to_y - y) - (v - y) * (to_x - x)) / turn
                    if 0 <= here < 1 and 0 <= there < 1:
                        yield start + here * (end - start), first + there * (last - first)
