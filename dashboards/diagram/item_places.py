"""Spreads each track's items over the line that draws the track."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import accumulate, islice, pairwise
from math import dist

from psdk.model.site.description import Site
from psdk.model.site.tables import LEGS

from .geometry import Line, Point, UndrawableError
from .lines import Lines
from .network import Network
from .sizes import BLADE, Clearances, Gap, spot_of

Span = tuple[float, float]
_BESIDE_BRIDGE = 24
_TOUCHING = 4


class ItemPlaces:
    def __init__(self, site: Site, room: Clearances, network: Network, lines: Lines) -> None:
        self._site, self._room, self._network, self._drawn = site, room, network, lines
        self.lines = [Line(points) for points in lines.tracks]
        # Where one track passes over another with no diamond: the upper one, and the place on it.
        self.bridges: list[tuple[int, float]] = []
        self._crossed: dict[int, list[float]] = defaultdict(list)
        self._diamonds: dict[str, Point] = {}
        for first, other in self._neighbours():
            for places in self.lines[first].crossings(self.lines[other]):
                self._cross(dict(zip((first, other), places, strict=True)))
            if self._touches(first, other) or self._touches(other, first):
                raise UndrawableError(f"tracks number {first + 1} and {other + 1} would touch")
        # For each track, the place of each spot, and that at which each stretch begins.
        self.places = [self._spread(number) for number in range(len(self.lines))]

    def _neighbours(self) -> Iterator[tuple[int, int]]:
        boxes = sorted((line.box.grown(_TOUCHING), n) for n, line in enumerate(self.lines))
        for index, (box, first) in enumerate(boxes):
            for other_box, other in islice(boxes, index + 1, None):
                if other_box.left > box.right:
                    break
                if box.overlaps(other_box):
                    yield min(first, other), max(first, other)

    def _touches(self, one: int, other: int) -> bool:
        """Whether a corner or an end of a track lies on the other, or they leave a point as one."""
        track, line, beside = self._site.track[one], self.lines[one], self.lines[other]
        shared = self._site.track[other].start.name, self._site.track[other].end.name
        probes = [(corner, _TOUCHING) for corner in line.points]
        if track.start.name in shared:
            probes[0] = line.at(min(BLADE, line.length / 2)), 1
        if track.end.name in shared:
            probes[-1] = line.at(line.length - min(BLADE, line.length / 2)), 1
        names = {spot.diamond for spot in track.along}
        diamonds = [at for name, at in self._diamonds.items() if name in names]
        return any(
            dist(probe, beside.at(beside.nearest(probe))) < least
            for probe, least in probes
            if dist(probe, beside.box.nearest(probe)) < least
            and all(dist(probe, diamond) > 1 for diamond in diamonds)
        )

    def _cross(self, places: dict[int, float]) -> None:
        if any(not 1 < place < self.lines[n].length - 1 for n, place in places.items()):
            return
        one, other = ({item.diamond for item in self._site.track[n].along} for n in places)
        if shared := sorted(filter(None, one & other)):
            number, place = next(iter(places.items()))
            name = next((diamond for diamond in shared if diamond not in self._diamonds), shared[0])
            self._diamonds[name] = self.lines[number].at(place)
            return
        for number, place in places.items():
            self._crossed[number].append(place)
        self.bridges.append(
            max(places.items(), key=lambda pair: abs(self.lines[pair[0]].heading(pair[1])[1]))
        )

    def _anchors(self, number: int) -> Iterator[tuple[int, Point]]:
        stops, positions = self._network.courses[number].stops, self._site.layout.positions
        for index, item in enumerate(self._site.track[number].along):
            name = spot_of(item)[1]
            if index in stops:
                yield index, self._drawn.place(stops[index])
            elif name in self._diamonds:
                yield index, self._diamonds[name]
            elif name in positions:
                yield index, self._drawn.scaled(positions[name])

    def _spread(self, number: int) -> list[float]:
        track, line, gaps = self._site.track[number], self.lines[number], self._room.gaps(number)
        anchors = [(-1, 0.0)]
        for index, point in self._anchors(number):
            anchors.append((index, line.nearest(point, anchors[-1][1])))
        anchors.append((len(track.along), line.length))
        ends = track.start, track.end
        margins = [self._room.margin(end) for end in ends]
        level = [
            (max(start, margins[0]), min(end, line.length - margins[1]))
            for start, end, first, other in line.segments()
            if abs(first[1] - other[1]) < 0.01
        ]
        for place in self._crossed[number]:
            around = (0, place - _BESIDE_BRIDGE), (place + _BESIDE_BRIDGE, line.length)
            level = [span for side in around for span in _within(level, *side)]
        blades = [min(BLADE, line.length / 3) * (end.kind in LEGS) for end in ends]
        whole = [(blades[0], line.length - blades[1])]
        places: list[float] = []
        for (first, start), (last, end) in pairwise(anchors):
            between, spans = gaps[first + 1 : last + 1], _within(level, start, end)
            if _length(spans) <= 0.6 * sum(gap.least for gap in between):
                spans = _within(whole, start, end) or [(start, end)]
            places += [*_shared_out(between, spans)[:-1], end]
        return places[:-1]


def _within(spans: list[Span], start: float, end: float) -> list[Span]:
    cut = ((max(low, start), min(high, end)) for low, high in spans)
    return [(low, high) for low, high in cut if low < high]


def _length(spans: list[Span]) -> float:
    return sum(high - low for low, high in spans)


def _shared_out(gaps: list[Gap], spans: list[Span]) -> list[float]:
    """Share the spans out among the gaps, and return the place at which each gap ends."""
    room, least = _length(spans), sum(gap.least for gap in gaps)
    shares = sum(gap.share for gap in gaps)
    if room < least:
        widths = [gap.least * room / least for gap in gaps]
    else:
        parts = [gap.share / shares if shares else 1 / len(gaps) for gap in gaps]
        widths = [gap.least + (room - least) * part for gap, part in zip(gaps, parts, strict=True)]

    def place(run: float) -> float:
        for low, high in spans:
            if run <= high - low:
                return low + run
            run -= high - low
        return spans[-1][1]

    return [place(run) for run in accumulate(widths)]
