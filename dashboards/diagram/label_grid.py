"""Finds each label a place where it covers nothing."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain, count, pairwise, product
from math import cos, sin, tau

from .geometry import Box, Point

_CELL = 64
_CLOSE_RINGS = 12
# From the middle of a track, which is drawn wider when it is occupied.
_TRACK_CLEARANCE = 5


class LabelGrid:
    def __init__(self) -> None:
        self._boxes: dict[tuple[int, int], list[Box]] = defaultdict(list)
        self._segments: dict[tuple[int, int], list[tuple[Point, Point]]] = defaultdict(list)
        self.taken: list[Box] = []

    def lay(self, points: list[Point]) -> None:
        for start, end in pairwise(points):
            for cell in _cells(Box.holding([start, end])):
                self._segments[cell].append((start, end))

    def take(self, box: Box) -> None:
        self.taken.append(box)
        for cell in _cells(box):
            self._boxes[cell].append(box)

    def has_track(self, box: Box) -> bool:
        segments = (segment for cell in _cells(box) for segment in self._segments.get(cell, ()))
        return any(box.is_cut(*segment) for segment in segments)

    def is_free(self, box: Box) -> bool:
        others = (other for cell in _cells(box) for other in self._boxes.get(cell, ()))
        return not any(map(box.overlaps, others)) and not self.has_track(
            box.grown(_TRACK_CLEARANCE)
        )

    def place(self, width: float, height: float, candidates: Iterable[Point], near: Point) -> Box:
        """Place a box at the first free candidate for its middle, or else as near as it fits."""

        def free(middles: Iterable[Point]) -> Iterator[Box]:
            return filter(self.is_free, (Box.around(x, y, width, height) for x, y in middles))

        close = free(_rings(near, width, height, range(1, _CLOSE_RINGS)))
        in_sight = (box for box in close if self._is_in_sight(near, box))
        box = next(chain(free(candidates), in_sight, free(_rings(near, width, height, count(1)))))
        self.take(box)
        return box

    def _is_in_sight(self, near: Point, box: Box) -> bool:
        """Whether a line from `near` to the box would strike out no other label."""
        ends = [near, box.nearest(near)]
        others = (held for cell in _cells(Box.holding(ends)) for held in self._boxes.get(cell, ()))
        return not any(other.is_cut(*ends) and other.nearest(near) != near for other in others)


def _cells(box: Box) -> Iterator[tuple[int, int]]:
    left, top, right, bottom = (int(edge // _CELL) for edge in box)
    return product(range(left, right + 1), range(top, bottom + 1))


def _rings(near: Point, width: float, height: float, rings: Iterable[int]) -> Iterator[Point]:
    for ring in rings:
        radius, steps = 3 * ring + ring**2 / 4 + 2, 16 if ring < 5 else 32
        for step in range(steps):
            across, down = sin(tau * step / steps), -cos(tau * step / steps)
            # The box slides round, with its edge on the ring.
            edge = max(abs(across), abs(down))
            yield (
                near[0] + across * (radius + width / 2 / edge),
                near[1] + down * (radius + height / 2 / edge),
            )
