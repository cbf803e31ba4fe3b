"""Turns the tracks into pieces that all run from west to east, and never in a circle."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from heapq import heappop, heappush
from itertools import pairwise

from psdk.model.interlocking.layout import OTHER_LEG
from psdk.model.site.description import Site
from psdk.model.site.tables import LEGS, End, Track

from .sizes import PITCH, Clearances, length_m, spot_of

EAST, WEST = 1, -1
# Anything longer is a track in its own right, and no mere connection between two others.
_CROSSOVER_M = 250


@dataclass(eq=False)
class Node:
    # "point", "buffer", "edge", "diamond", "bend", a "spot" that must line up, or a "turn" back.
    kind: str
    name: str = ""
    # In the site's own units.
    given_x: float | None = None
    given_y: float | None = None

    @property
    def is_end(self) -> bool:
        return self.kind in ("buffer", "edge")


@dataclass(frozen=True)
class Port:
    node: Node
    # The piece leaves the node's row here.
    branch: bool = False
    leg: str = ""


@dataclass(eq=False)
class Piece:
    west: Port
    east: Port
    track: int
    # The level length that its symbols and names need.
    room: float
    # The piece is one straight line from a row to another, with no level part.
    direct: bool = False
    # How far a slanting part runs for each pixel that it rises.
    slope: float = 1
    # The site gives both its ends, and it is drawn as the line between them.
    given: bool = False

    @property
    def ports(self) -> tuple[Port, Port]:
        return self.west, self.east


@dataclass
class Course:
    """The pieces of one track, from its `from` to its `to`."""

    # Each with the direction in which the track runs over it.
    pieces: list[tuple[Piece, int]] = field(default_factory=list)
    # The nodes among its items, by their index.
    stops: dict[int, Node] = field(default_factory=dict)


class Network:
    def __init__(self, site: Site, room: Clearances, handed: bool) -> None:
        self._site, self._room, self.handed = site, room, handed
        self._tracks, self._positions = site.track, site.layout.positions
        self.named: dict[str, Node] = {}
        self._at_end: dict[End, tuple[int, End]] = {}
        for number, track in enumerate(site.track):
            for end, other in ((track.start, track.end), (track.end, track.start)):
                self._name("point" if end.kind in LEGS else end.kind, end.name)
                self._at_end[end] = number, other
        # For each diamond, its two tracks, and its item on each.
        self._crossing_places: dict[str, list[tuple[int, int]]] = defaultdict(list)
        for number, track in enumerate(site.track):
            for index, item in enumerate(track.along):
                if item.diamond:
                    self._crossing_places[item.diamond].append((number, index))
        self.straight = self._straight_legs()
        # The side on which a point has its two legs, or an end its track.
        self._facing: dict[str, int] = {}
        for name in self.named:
            if name not in self._facing:
                self._orient(name)
        self.roads: dict[str, list[Node]] = defaultdict(list)
        self._slanting = self._diamonds()
        self._times = Counter(item.crossing for track in site.track for item in track.along)
        self.courses = [self._course(number) for number in range(len(site.track))]
        self._open_circles()
        self.pieces = [piece for course in self.courses for piece, _ in course.pieces]
        self.nodes = list(dict.fromkeys(port.node for piece in self.pieces for port in piece.ports))

    def _name(self, kind: str, name: str) -> Node:
        return self.named.setdefault(name, Node(kind, name, *self._positions.get(name, ())))

    def _straight_legs(self) -> dict[str, str]:
        """Each point's straight leg: as drawn, else the normal leg, else the likelier main line."""
        straight, slips = dict[str, str](), dict(self._slips())
        for name, node in self.named.items():
            if node.kind == "point":
                legs = [leg for leg in OTHER_LEG if self._drawn_level(End(name, leg))]
                usual = slips.get(name) or self._site.tracks.elements[name].normal
                normal = legs[0] if len(legs) == 1 else usual
                if normal:
                    straight[name] = normal

        def rank(track: Track) -> tuple[bool, ...]:
            kinds, short = {track.start.kind, track.end.kind}, length_m(track) < _CROSSOVER_M
            across = short and kinds <= OTHER_LEG.keys()
            return bool(track.bends), track.shunting_only, "buffer" in kinds, across, short

        ranked = sorted(self._tracks, key=rank)
        for agree in (True, False):
            for track in ranked:
                ends = [end for end in (track.start, track.end) if end.kind in OTHER_LEG]
                if not agree or all(straight.get(end.name, end.kind) == end.kind for end in ends):
                    for end in ends:
                        straight.setdefault(end.name, end.kind)
        return straight

    def _slips(self) -> Iterator[tuple[str, str]]:
        """The straight legs that put a slip close round its diamond, as a parallelogram."""
        for (first, _), (other, _) in self._crossing_places.values():
            level, slanting = ((self._tracks[n].start, self._tracks[n].end) for n in (first, other))
            for end in (end for end in slanting if end.kind in OTHER_LEG):
                slip = End(end.name, OTHER_LEG[end.kind])
                number, far = self._at_end[slip]
                beside = End(far.name, OTHER_LEG.get(far.kind, ""))
                if beside in level and not self._tracks[number].along:
                    yield from ((leg.name, leg.kind) for leg in (slip, beside))

    def _drawn_level(self, end: End) -> bool:
        number, other = self._at_end[end]
        track, y = self._tracks[number], self.named[end.name].given_y
        if track.bends:
            return y == track.bends[0 if end == track.start else -1][1]
        return y is not None and y == self.named[other.name].given_y

    def _leaving(self, end: End) -> int:
        return self._facing[end.name] * (-1 if end.kind == "tip" else 1)

    def _orient(self, first: str) -> None:
        """Orient connected nodes. Short tracks decide first, so that a long one turns back."""
        self._facing[first] = EAST
        steps, waiting, found = {first: 0}, list[tuple[bool, float, int]](), set[int]()

        def reach(name: str) -> None:
            kind = self.named[name].kind
            for leg in LEGS if kind == "point" else (kind,):
                number, _ = self._at_end[End(name, leg)]
                track = self._tracks[number]
                found.add(number)
                heappush(waiting, (bool(track.bends), length_m(track), number))

        reach(first)
        while waiting:
            track = self._tracks[heappop(waiting)[-1]]
            for near, far in ((track.start, track.end), (track.end, track.start)):
                if far.name not in steps and near.name in steps:
                    way = self._leaving(near)
                    self._facing[far.name] = way if far.kind == "tip" else -way
                    steps[far.name] = steps[near.name] + way
                    reach(far.name)
        tracks = [self._tracks[number] for number in sorted(found)]
        given = list(self._given_places(tracks, steps))
        middle = sum(x for _, x in given) / max(len(given), 1)
        agreement = round(sum(step * (x - middle) for step, x in given), 6)
        if (agreement or sum(self._leaving(track.start) for track in tracks)) < 0:
            for name in steps:
                self._facing[name] *= -1

    def _given_places(
        self, tracks: list[Track], steps: dict[str, int]
    ) -> Iterator[tuple[float, float]]:
        """How many tracks east of the first node each given position lies, and its x."""
        yield from ((steps[n], self._positions[n][0]) for n in steps if n in self._positions)
        for track in tracks:
            way = self._leaving(track.start)
            if way != self._leaving(track.end):
                spots = (self._positions.get(spot_of(item)[1]) for item in track.along)
                places = track.bends or [spot for spot in spots if spot]
                for index, (x, _) in enumerate(places, 1):
                    yield steps[track.start.name] + way * index / (len(places) + 1), x

    def _port(self, end: End) -> Port:
        branch = end.kind in OTHER_LEG and end.kind != self.straight[end.name]
        return Port(self.named[end.name], branch, end.kind)

    def _diamonds(self) -> set[tuple[int, int]]:
        """The tracks and items at which a track crosses the other one on the slant."""

        def slant(place: tuple[int, int]) -> tuple[int, float]:
            track = self._tracks[place[0]]
            return self._port(track.start).branch + self._port(track.end).branch, -length_m(track)

        slanting = set()
        for name, both in self._crossing_places.items():
            if not any(self._tracks[number].bends for number, _ in both):
                self._name("diamond", name)
                lesser, greater = sorted(both, key=slant)
                scissors = slant(lesser) > (2, -_CROSSOVER_M)
                slanting |= {lesser, greater} if scissors else {greater}
        return slanting

    def _course(self, number: int) -> Course:
        track, course = self._tracks[number], Course()
        gaps = [gap.least for gap in self._room.gaps(number)]
        first, last = self._port(track.start), self._port(track.end)
        gaps[0] += 2 if first.branch else self._room.margin(track.start)
        gaps[-1] += 2 if last.branch else self._room.margin(track.end)
        way, arrival = self._leaving(track.start), -self._leaving(track.end)
        if track.bends:
            course.pieces = list(self._bent(number, first, last, sum(gaps), way, arrival))
            return course
        ports = [(-1, first), *self._stops(number), (len(track.along), last)]
        course.stops = {index: port.node for index, port in ports[1:-1]}
        spans = [(*first, *other) for first, other in pairwise(ports)]
        roomiest = max(spans, key=lambda span: sum(gaps[span[0] + 1 : span[2] + 1]))
        for span in spans:
            start, near, end, far = span
            room, items = sum(gaps[start + 1 : end + 1]), track.along[start + 1 : end]
            if way != arrival and span is roomiest:
                turn, half = Node("turn"), room / 2 + PITCH
                course.pieces.append(_piece(near, Port(turn, near.branch), number, half, way))
                way = arrival
                course.pieces.append(_piece(Port(turn, not near.branch), far, number, half, way))
                continue
            piece, _ = _piece(near, far, number, room, way)
            bare = all(item.length_m for item in items)
            short = sum(item.length_m or 0 for item in items) < _CROSSOVER_M
            piece.direct = near.branch and far.branch and bare and short
            course.pieces.append((piece, way))
        return course

    def _stops(self, number: int) -> Iterator[tuple[int, Port]]:
        for index, item in enumerate(self._tracks[number].along):
            kind, name = spot_of(item)
            if kind == "diamond":
                if name in self.named:
                    slanting = (number, index) in self._slanting
                    yield index, Port(self.named[name], slanting, f"{number}.{index}")
            elif name in self._positions or (kind == "crossing" and self._times[name] > 1):
                node = Node("spot", name, *self._positions.get(name, ())[:1])
                self.roads[name].append(node)
                yield index, Port(node)

    def _bent(
        self, number: int, first: Port, last: Port, room: float, way: int, arrival: int
    ) -> Iterator[tuple[Piece, int]]:
        bends = (Port(Node("bend", "", x, y)) for x, y in self._tracks[number].bends)
        pieces, level = [], []
        for near, far in pairwise([first, *bends, last]):
            one, other = near.node, far.node
            if one.given_x is None or other.given_x is None:
                laid = _piece(near, far, number, 0, way if near is first else arrival)
            else:
                laid = _piece(near, far, number, 0, EAST if other.given_x >= one.given_x else WEST)
                laid[0].given = True
                if one.given_y == other.given_y:
                    level.append((abs(other.given_x - one.given_x), laid[0]))
            pieces.append(laid)
        # What lies along the track goes on its level parts.
        loose = [(1.0, piece) for piece, _ in pieces if not piece.given]
        level = [pair for pair in level if pair[0]] or loose or [(1, piece) for piece, _ in pieces]
        for length, piece in level:
            piece.room = room * length / sum(part for part, _ in level)
        yield from pieces

    def _open_circles(self) -> None:
        """Break each circle: its longest piece goes back on its own row, between two turns."""
        onward: dict[Node, list[Node]] = defaultdict(list)

        def leads(start: Node, goal: Node) -> bool:
            seen, waiting = {start}, [start]
            while waiting and goal not in seen:
                fresh = [node for node in onward[waiting.pop()] if node not in seen]
                seen.update(fresh)
                waiting += fresh
            return goal in seen

        found = [(course, *pair) for course in self.courses for pair in course.pieces]
        found.sort(key=lambda found: (not found[1].given, length_m(self._tracks[found[1].track])))
        for course, piece, way in found:
            west, east = piece.west.node, piece.east.node
            if not leads(east, west):
                onward[west].append(east)
                if west.given_x is not None and east.given_x is not None:
                    piece.given |= east.given_x <= west.given_x
                continue
            far, near = Node("turn"), Node("turn")
            detour = [
                (Piece(piece.west, Port(far), piece.track, PITCH), way),
                (Piece(Port(near, True), Port(far, True), piece.track, piece.room), -way),
                (Piece(Port(near), piece.east, piece.track, PITCH), way),
            ]
            index = course.pieces.index((piece, way))
            course.pieces[index : index + 1] = detour[::way]


def _piece(near: Port, far: Port, track: int, room: float, way: int) -> tuple[Piece, int]:
    west, east = (near, far)[::way]
    return Piece(west, east, track, room), way
