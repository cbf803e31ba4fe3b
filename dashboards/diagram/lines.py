"""Gives every track its line.

A first rough spacing says what lies beside what. From that the strands get their heights, and then
the nodes their final places, with room for every slanting line to pass.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from math import dist

from .geometry import Point, UndrawableError
from .network import Course, Network, Node, Piece
from .sizes import PITCH
from .spacing import Distance, Spacing, scale_for
from .strands import Riser, Strand, Strands, overhang

# A node, and how far east of it something lies.
_Mark = tuple[Node, float]

_CLEARANCE = 26
# Tracks that leave the site are drawn up to the same line, if that is no further than this.
_FLUSH = 600
_CORNER = 12
_FLATTEST = 3
# Given positions may make a diagram this many times as long as all its tracks need.
_EMPTIEST = 20
# A taller diagram has its tracks drawn closer together, so that its names need not shrink.
_TALLEST, _SQUASHED = 380, 32 / PITCH


@dataclass(frozen=True)
class _Occupant:
    rough_x: float
    west: _Mark
    east: _Mark


class Lines:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._x_scale: float = PITCH
        while failed := self._attempt():
            self._relax(failed)
        heights = [strand.y for strand in self._strands.all]
        self._squash = min(max(_TALLEST / (max(heights) - min(heights) or 1), _SQUASHED), 1)
        lines = (self._line(course) for course in network.courses)
        self.tracks = [[(x, y * self._squash) for x, y in line] for line in lines]

    def place(self, node: Node) -> Point:
        return self._xs[node], self._strands.of[node].y * self._squash

    def scaled(self, position: list[float]) -> Point:
        return position[0] * self._x_scale, position[1] * self._strands.y_scale * self._squash

    def _relax(self, failed: list[Piece]) -> None:
        """Flatten a failed diamond's legs together. In the end any piece gets a level part."""
        nodes = {port.node for piece in failed for port in piece.ports}
        diamonds = {node for node in nodes if node.kind == "diamond"}
        for piece in self._network.pieces:
            at_diamond = any(port.node in diamonds for port in piece.ports)
            if piece.direct and at_diamond and piece.slope < _FLATTEST:
                piece.slope += 0.5
            elif piece in failed or (at_diamond and piece.slope > 1):
                piece.direct, piece.slope = False, 1

    def _attempt(self) -> list[Piece]:
        network = self._network
        spacing = self._spaced(dict.fromkeys(network.pieces, None))
        slants = {piece: PITCH * piece.slope for piece in network.pieces}
        if failed := self._tighten(spacing, slants):
            return failed
        self._settle(spacing)
        # No two nodes lie at quite the same place, so that any two have an order.
        rough = {node: spacing[node] + index * 1e-4 for index, node in enumerate(network.nodes)}
        self._strands = strands = Strands(network, rough)
        strands.stack()
        if failed := [piece for piece in self._uncrossed() if piece.direct]:
            return failed
        runs = dict.fromkeys(network.pieces, 0.0)
        for riser in strands.risers:
            runs[riser.piece] += abs(riser.offset(riser.to.y))
        passing = list(self._passing())
        spacing = self._spaced({**runs})
        for (west, ahead), (east, behind) in passing:
            if west is not east:
                spacing.keep(west, east, ahead - behind + _CLEARANCE)
        if failed := self._tighten(spacing, runs):
            return failed
        self._settle(spacing)
        self._xs = {node: spacing[node] for node in network.nodes}
        needed = sum(piece.room + PITCH for piece in network.pieces)
        for places in (list(self._xs.values()), [strand.y for strand in strands.all]):
            if max(places) - min(places) > _EMPTIEST * needed:
                raise UndrawableError("some things would lie far too far from the rest")
        self._flush(spacing)
        return []

    def _spaced(self, runs: dict[Piece, float | None]) -> Spacing:
        """Space the nodes. `runs` has the width of each piece's slanting parts, if known."""
        distances: list[Distance] = []
        for piece, run in runs.items():
            if run is None:
                run = PITCH * (
                    piece.slope if piece.direct else piece.west.branch + piece.east.branch
                )
            room = 0 if piece.direct else piece.room
            distances.append((piece.west.node, piece.east.node, max(run + room, _CLEARANCE - 2)))
        given: dict[Hashable, float] = {
            node: node.given_x for node in self._network.nodes if node.given_x is not None
        }
        self._x_scale = scale_for(given, distances, PITCH)
        spacing = Spacing({node: x * self._x_scale for node, x in given.items()})
        for piece, distance in zip(runs, distances, strict=True):
            if not piece.given:
                spacing.squeeze(*distance)
        return spacing

    def _tighten(self, spacing: Spacing, runs: dict[Piece, float]) -> list[Piece]:
        """Tie direct pieces to the usual angle, and return those that cannot have it."""
        failed = []
        for piece in self._network.pieces:
            west, east = piece.west.node, piece.east.node
            # Between two given heights the angle is the site's own affair.
            free = west.given_y is None or east.given_y is None or west.given_y == east.given_y
            if piece.direct and free and not (runs[piece] and spacing.tie(west, east, runs[piece])):
                failed.append(piece)
        for nodes in self._network.roads.values():
            for first, other in pairwise(nodes):
                spacing.tie(first, other, 0)
        return failed

    def _settle(self, spacing: Spacing) -> None:
        """Pull nodes together, short pieces hardest. A dead end follows, and pulls nothing."""
        pulls: list[Distance] = []
        for course in self._network.courses:
            pieces = [piece for piece, _ in course.pieces]
            open_west = any(piece.west.node.is_end for piece in pieces)
            open_east = any(piece.east.node.is_end for piece in pieces)
            for piece in pieces:
                west, east, force = piece.west.node, piece.east.node, 1 / (piece.room + PITCH)
                if open_west or not open_east:
                    pulls.append((west, east, force))
                if not open_west and not open_east:
                    pulls.append((east, west, -force))
        spacing.settle(pulls)

    def _uncrossed(self) -> Iterator[Piece]:
        strands = self._strands
        for node, *legs in strands.diamond_pairs():
            one, other = (strands.beyond(*leg).y - strands.of[node].y for leg in legs)
            if one * other >= 0:
                yield from (piece for piece, _ in legs)

    def _passing(self) -> Iterator[tuple[_Mark, _Mark]]:
        """The pairs of marks that must keep their order: along each row, and between rows."""
        strands = self._strands
        risers = sorted(strands.risers, key=lambda riser: riser.rough_x)
        risers = [riser for riser in risers if not riser.piece.given]
        heights = sorted({strand.y for strand in strands.all})
        for y in heights:
            row = [strand for strand in strands.all if y <= strand.y < y + PITCH - 1]
            occupants = [self._occupant(strand) for strand in row]
            for riser in risers:
                if min(riser.home.y, riser.to.y) < y < max(riser.home.y, riser.to.y):
                    mark = riser.port.node, riser.offset(y)
                    under = [low for low in row if low.core[0] < riser.rough_x < low.core[1]]
                    if under:
                        yield from self._bridge(under[0], riser, mark)
                    else:
                        occupants.append(_Occupant(riser.rough_x, mark, mark))
            occupants.sort(key=lambda occupant: occupant.rough_x)
            yield from ((first.east, other.west) for first, other in pairwise(occupants))
        for top, bottom in pairwise(heights):
            between = [
                riser
                for riser in risers
                if min(riser.home.y, riser.to.y) <= top and bottom <= max(riser.home.y, riser.to.y)
            ]
            for first, other in pairwise(between):
                meeting = {port.node for port in first.piece.ports}
                meeting &= {port.node for port in other.piece.ports}
                met = {strands.of[node].y for node in meeting if node.kind == "diamond"}
                for y in (height for height in (top, bottom) if height not in met):
                    # Two that leave one strand are kept apart there by the track between them.
                    slack = _CLEARANCE / 2
                    west = first.port.node, first.offset(y) - slack
                    yield west, (other.port.node, other.offset(y))

    def _occupant(self, strand: Strand) -> _Occupant:
        rough = self._strands.rough
        nodes = [*strand.nodes, *(port.node for piece in strand.pieces for port in piece.ports)]
        west, east = min(nodes, key=rough.__getitem__), max(nodes, key=rough.__getitem__)
        return _Occupant(
            sum(strand.core) / 2, self._end(west, strand, 1), self._end(east, strand, -1)
        )

    def _end(self, node: Node, strand: Strand, inward: int) -> _Mark:
        run = 0 if node.kind == "turn" else abs(self._strands.of[node].y - strand.y)
        return node, inward * (run - overhang(node))

    def _bridge(self, strand: Strand, riser: Riser, mark: _Mark) -> Iterator[tuple[_Mark, _Mark]]:
        """A riser crosses a strand clear of its nodes, and leaves room for what lies along it."""
        rough = self._strands.rough
        for piece in strand.pieces:
            west, east = piece.west.node, piece.east.node
            if rough[west] < riser.rough_x < rough[east]:
                (_, start), (_, end) = self._end(west, strand, 1), self._end(east, strand, -1)
                start, end = max(start, 0) + 10, min(end, 0) - 10
                late = riser.rough_x - rough[west] > rough[east] - riser.rough_x
                late = west.is_end or (late and not east.is_end)
                yield (west, start + piece.room * late), mark
                yield mark, (east, end - piece.room * (not late))

    def _flush(self, spacing: Spacing) -> None:
        for side, (way, held) in enumerate(((-1, spacing.before), (1, spacing.after))):
            ends = [piece.ports[side].node for piece in self._network.pieces]
            ends = [node for node in ends if node.is_end]
            border = max((way * self._xs[node] for node in ends), default=0)
            for node in ends:
                if (
                    node.kind == "edge"
                    and not held[node]
                    and border - way * self._xs[node] < _FLUSH
                ):
                    self._xs[node] = way * border

    def _line(self, course: Course) -> list[Point]:
        points: list[Point] = []
        for piece, way in course.pieces:
            for point in self._corners(piece)[::way]:
                if not points or dist(point, points[-1]) > 0.01:
                    points.append(point)
        if any(port.node.kind == "turn" for piece, _ in course.pieces for port in piece.ports):
            return _chamfered(points)
        return points if len(points) > 1 else [points[0], (points[0][0] + 1, points[0][1])]

    def _corners(self, piece: Piece) -> list[Point]:
        west, east = ((self._xs[end.node], self._strands.of[end.node].y) for end in piece.ports)
        if piece.given or piece not in self._strands.of:
            return [west, east]
        y = self._strands.of[piece].y
        out, back = (
            0 if port.node.kind == "turn" else abs(end[1] - y)
            for port, end in zip(piece.ports, (west, east), strict=True)
        )
        share = min(1, max(east[0] - west[0], 0) / (out + back or 1))
        return [west, (west[0] + out * share, y), (east[0] - back * share, y), east]


def _chamfered(points: list[Point]) -> list[Point]:
    """The line with its right angles cut off."""
    cut = [points[0]]
    for before, (x, y), after in zip(points, points[1:], points[2:], strict=False):
        if (abs(before[0] - x) < 0.01) == (abs(after[0] - x) < 0.01):
            cut.append((x, y))
            continue
        for other in (before, after):
            length = dist(other, (x, y))
            share = min(_CORNER, length / 3) / length
            cut.append((x + (other[0] - x) * share, y + (other[1] - y) * share))
    return [*cut, points[-1]]
