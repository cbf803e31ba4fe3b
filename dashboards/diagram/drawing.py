"""The strokes of the tracks, and the symbols and labels beside them."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain, count, pairwise
from math import atan2, degrees, dist
from typing import Any

from psdk.model.interlocking.layout import OTHER_LEG
from psdk.model.site.description import Site
from psdk.model.site.tables import LEGS, End

from . import sizes
from .geometry import Box, Line, Point, UndrawableError
from .item_places import ItemPlaces
from .label_grid import LabelGrid
from .lines import Lines
from .network import Network
from .sizes import BAND, FONT, LINE_HEIGHT, SMALL_FONT, Clearances, spot_of, text_width

Shape = dict[str, Any]
# A label that is further than this from what it names gets a line to it.
_LEADER_FROM = 17
# The sign of a finding sits on the track, where no label is, and this far from a symbol.
_BADGE = 17
# At most so many drawings, with about so many tracks in all.
_PASSES, _EFFORT = 4, 400


def draw(site: Site, *, handed: bool = True) -> "Drawing":
    """Draw a site. Where a name finds no good place, lengthen its stretch and draw again.

    `handed` is false if the points' left and right do not say to which side their legs turn.
    """
    crowded = Counter[str]()
    drawings = [Drawing(site, crowded, handed)]
    while drawings[-1].crowded and len(drawings) < min(_PASSES, _EFFORT / len(site.track)):
        crowded += Counter(drawings[-1].crowded)
        try:
            drawings.append(Drawing(site, crowded, handed))
        except UndrawableError:
            break
    return min(drawings, key=lambda drawing: len(drawing.crowded))


class Drawing:
    def __init__(self, site: Site, crowded: Counter[str], handed: bool) -> None:
        self._site, self._elements = site, site.tracks.elements
        self._room = Clearances(site.track, site.tracks, crowded)
        network = Network(site, self._room, handed)
        self._drawn = Lines(network)
        self._items = ItemPlaces(site, self._room, network, self._drawn)
        self.grid = LabelGrid()
        self.strokes: list[list[Point]] = []
        # The stroke of each stretch by its number in the layout, and that of each track with none.
        self.stroke_of: dict[int | End, int] = {}
        # The stroke that begins at each leg of a point.
        self.leg_strokes: dict[End, int] = {}
        self.shapes: dict[str, Shape] = defaultdict(dict)
        # The shapes that are not elements.
        self.fixtures: list[Shape] = []
        self.crowded: list[str] = []
        self._spans: dict[tuple[int, int], tuple[float, float]] = {}
        self._spots: dict[str, list[tuple[str, int, int]]] = defaultdict(list)
        numbers = count()
        for number, track in enumerate(site.track):
            self.grid.lay(self._items.lines[number].points)
            self._track(number, [next(numbers) for _ in track.along])
        for number, place in self._items.bridges:
            self.fixtures.append({"kind": "bridge", **self._pose(number, place)})
        self._label_all()

    def _pose(self, number: int, place: float) -> Shape:
        line = self._items.lines[number]
        east, south = line.heading(place)
        return {"at": line.at(place), "angle": round(degrees(atan2(south, east)))}

    def _track(self, number: int, numbers: list[int]) -> None:
        track, line = self._site.track[number], self._items.lines[number]
        places, blade = self._items.places[number], min(sizes.BLADE, line.length / 2.5)
        stretches = [index for index, item in enumerate(track.along) if item.length_m]
        borders = [blade * (track.start.kind in OTHER_LEG)]
        for before, other in pairwise(stretches):
            signals = (index for index in range(before, other) if track.along[index].faces)
            borders.append(max(places[next(signals, other)], borders[0]))
            if track.along[before].section != track.along[other].section:
                self.fixtures.append({"kind": "joint", **self._pose(number, borders[-1])})
        borders.append(max(line.length - blade * (track.end.kind in OTHER_LEG), borders[-1]))
        first = len(self.strokes)
        for index, span in zip(stretches or [-1], pairwise(borders), strict=True):
            if not stretches:
                self.stroke_of[track.start] = self.stroke_of[track.end] = first
                one_section = set(map(self._section_at, (track.start, track.end)))
                section = one_section.pop() if len(one_section) == 1 else None
            else:
                self.stroke_of[numbers[index]] = len(self.strokes)
                self._spans[number, index], section = span, track.along[index].section
            if section in self._room.homes:
                self.shapes[section].setdefault("strokes", []).append(len(self.strokes))
            else:
                self.fixtures.append({"kind": "undetected", "stroke": len(self.strokes)})
            self.strokes.append(line.part(*span))
        for end, own, stroke in (
            (track.start, line, first),
            (track.end, Line(line.points[::-1]), len(self.strokes) - 1),
        ):
            self._end(end, own, blade)
            self.leg_strokes[end] = stroke
        for index, item in enumerate(track.along):
            kind, name = spot_of(item)
            if kind:
                self._spots[name].append((kind, number, index))

    def _section_at(self, end: End) -> str | None:
        return self._site.tracks.section_of(end.name) if end.kind in LEGS else None

    def _end(self, end: End, line: Line, blade: float) -> None:
        """Draw an end of a track. `line` leads away from that end."""
        if end.kind in OTHER_LEG:
            shape = self.shapes[end.name]
            shape |= {"at": line.at(0), "section": self._section_at(end)}
            shape[end.kind] = line.part(0, blade)
        elif end.kind == "tip":
            self.shapes[end.name]["badge"] = line.at(min(_BADGE, line.length / 2))
        else:
            east, south = line.heading(0)
            angle = round(degrees(atan2(-south, -east)))
            self.fixtures.append(
                {"kind": end.kind, "name": end.name, "at": line.at(0), "angle": angle}
            )
            x, y = line.at(-2)
            self.grid.take(Box.around(x, y, 12, 14))

    def _label_all(self) -> None:
        """Place all labels, beginning with those that have the least choice of place."""
        kinds = {name: spots[0][0] for name, spots in self._spots.items()}
        for name, kind in kinds.items():
            if kind == "crossing":
                self._roads(name)
            elif kind in ("derailer", "key_lock"):
                self.shapes[name] |= self._pose(*self._where(name))
                x, y = self.shapes[name]["at"]
                self.grid.take(Box.around(x, y, 18, 10))
        for fixture in self.fixtures:
            if fixture["kind"] in ("buffer", "edge"):
                self._end_label(fixture)
        for name, kind in kinds.items():
            if kind in ("signal", "shunt_limit"):
                self._signal(name)
        for name, shape in list(self.shapes.items()):
            if "left" in shape:
                self._point_label(name, shape)
        for name, kind in kinds.items():
            if kind in ("crossing", "derailer", "key_lock"):
                self._spot_label(name, kind)
        for name in sorted(self._room.homes, key=lambda key: self._elements[key].kind):
            self._stretch_label(name)
        for name in (name for name, kind in kinds.items() if kind == "diamond"):
            number, place = self._where(name)
            at = self._items.lines[number].at(place)
            label = self._label(name, SMALL_FONT, 0, [], at)
            # A diamond is no element, and a long line to it would only hide the tracks.
            close = dist(label["box"].nearest(at), at) < 2 * _LEADER_FROM
            self.fixtures.append(
                {"kind": "diamond", "name": name, "at": at, "label": label if close else None}
            )

    def _where(self, name: str) -> tuple[int, float]:
        _, number, index = self._spots[name][0]
        return number, self._items.places[number][index]

    def _label(
        self, name: str, font: int, extra: float, candidates: Iterable[Point], near: Point
    ) -> Shape:
        box = self.grid.place(text_width(name, font) + extra, LINE_HEIGHT, candidates, near)
        return self._written(name, font, box, near)

    def _written(
        self, name: str, font: int, box: Box, near: Point, reach: float = _LEADER_FROM
    ) -> Shape:
        """A label's shape. `pin` is the x that stays put when the browser stretches the diagram."""
        edge = box.nearest(near)
        label = {"text": sizes.shortened(name), "font": font, "box": box, "pin": edge[0]}
        if dist(edge, near) > reach:
            label["leader"] = [edge, near]
            self.grid.lay([edge, near])
        return label

    def _end_label(self, end: Shape) -> None:
        (x, y), way = end["at"], 1 if abs(end["angle"]) <= 90 else -1
        reach = text_width(end["name"], SMALL_FONT) / 2 + 9
        end["label"] = self._label(end["name"], SMALL_FONT, 0, [(x + way * reach, y)], (x, y))

    def _roads(self, name: str) -> None:
        """Draw a crossing's roads. One road goes over all the tracks that lie side by side."""
        roads: list[list[Point]] = []
        points = (
            self._items.lines[number].at(self._items.places[number][index])
            for _, number, index in self._spots[name]
        )
        for x, y in sorted(points, key=lambda point: (round(point[0]), point[1])):
            if roads and abs(roads[-1][1][0] - x) < 1:
                between = Box(x - 2, roads[-1][1][1] + BAND, x + 2, y - BAND)
                if y - roads[-1][1][1] <= 3 * sizes.PITCH and self.grid.is_free(between):
                    roads[-1][1] = x, y
                    continue
            roads.append([(x, y), (x, y)])
        for (x, top), (_, bottom) in roads:
            self.grid.take(Box(x - sizes.ROAD / 2, top - 19, x + sizes.ROAD / 2, bottom + 19))
        self.shapes[name]["roads"] = roads

    def _signal(self, name: str) -> None:
        """Draw a signal to the right of the movement: its head at the joint, its name behind."""
        _, number, index = self._spots[name][0]
        line, place = self._items.lines[number], self._items.places[number][index]
        forward = 1 if self._site.track[number].along[index].faces == "forward" else -1
        east, south = (forward * part for part in line.heading(place - forward * 0.5))
        (x, y), signal = line.at(place), self._elements.get(name)
        mast, font = sizes.mast_width(signal), FONT if signal else SMALL_FONT
        if abs(east) < 0.5:
            way = 1 if south > 0 else -1
            candidates = [(x - side * way * BAND, y - way * mast / 2) for side in (1, -1)]
            box = self.grid.place(LINE_HEIGHT, mast, candidates, (x, y))
            foot, angle = (box.middle[0], box.middle[1] - way * mast / 2), 90 * way
            extra = sizes.signal_width(name, self._elements) - mast - text_width(name, font)
            label = self._label(name, font, extra, [], box.middle)
        else:
            way, width = 1 if east > 0 else -1, sizes.signal_width(name, self._elements)
            candidates = [
                (x - way * (width / 2 + 1 - shift), y + side * way * BAND)
                for shifts in ((0, 8, -8, mast, -16), (-28, mast + 14))
                for side in (1, -1)
                for shift in shifts
            ]
            box = self.grid.place(width, LINE_HEIGHT, candidates, (x, y))
            foot, angle = (box.middle[0] + way * (width / 2 - mast), box.middle[1]), 90 - 90 * way
            text = box._replace(right=foot[0]) if way > 0 else box._replace(left=foot[0])
            label = self._written(name, font, text, text.middle) | {"pin": box.nearest((x, y))[0]}
        beside = line.at(line.nearest(foot))
        post = beside if dist(beside, foot) < BAND + 1 and dist(beside, (x, y)) < 60 else (x, y)
        shape = {"at": foot, "angle": angle, "post": post, "label": label}
        shape |= {
            "pin": box.nearest((x, y))[0],
            "badge": line.at(line.nearest(label["box"].middle)),
        }
        if signal:
            self.shapes[name] |= shape | {"type": signal.type, "virtual": sizes.is_virtual(signal)}
            if any(widths := sizes.aspect_widths(signal)):
                self.shapes[name]["aspects"] = widths
        else:
            self.fixtures.append({"kind": "shunt_limit", "name": name, **shape})

    def _point_label(self, name: str, shape: Shape) -> None:
        x, y = shape["at"]
        away = -1 if shape["left"][-1][1] + shape["right"][-1][1] > 2 * y else 1
        self.shapes[name]["label"] = self._label(
            name, FONT, sizes.PADLOCK, _beside(x, y, away, 20), (x, y)
        )

    def _spot_label(self, name: str, kind: str) -> None:
        number, place = self._where(name)
        x, y = self._items.lines[number].at(place)
        candidates: Iterable[Point] = _beside(x, y, -1, 12)
        if kind == "crossing":
            (x, top), (_, bottom) = self.shapes[name]["roads"][0]
            aside = (sizes.ROAD + text_width(name) + sizes.PADLOCK) / 2 + 1
            levels = (top - BAND, bottom + BAND, top + BAND, bottom - BAND)
            candidates = [(x + way * aside, level) for way in (1, -1) for level in levels]
            candidates += [(x, top - 28), (x, bottom + 28)]
        extra = 0 if kind == "key_lock" else sizes.PADLOCK
        box = self.grid.place(text_width(name) + extra, LINE_HEIGHT, candidates, (x, y))
        near = (x, box.middle[1]) if kind == "crossing" and box.middle in candidates else (x, y)
        self.shapes[name]["label"] = self._written(name, FONT, box, near)
        line = self._items.lines[number]
        badge = x + (_BADGE if box.middle[0] >= x else -_BADGE), y
        self.shapes[name]["badge"] = line.at(line.nearest(badge))

    def _stretch_label(self, name: str) -> None:
        """Label a section or a block beside any of its stretches, trying its home one first."""
        home, block = self._room.homes[name], self._elements[name].kind == "block"
        extra = sizes.ARROW * block
        width = text_width(name, SMALL_FONT) + extra
        spans = [home, *self._room.stretches[name]]
        lines = [(self._items.lines[span[0]], *self._spans[span]) for span in spans]
        near = lines[0][0].at((lines[0][1] + lines[0][2]) / 2)

        def own(point: Point) -> Iterator[Point]:
            return (line.at(min(max(line.nearest(point), a), b)) for line, a, b in lines)

        candidates: Iterable[Point] = ()
        if position := self._site.layout.positions.get(name):
            given = self._drawn.scaled(position)
            near = min(own(given), key=lambda point: dist(point, given))
            candidates = _beside(*near, 1 if given[1] > near[1] + 1 else -1, 12)
        first = 1 if block else -1
        found = (spot for line in lines for spot in _over(*line, width, first))
        box = self.grid.place(width, LINE_HEIGHT, chain(candidates, found), near)
        near = min(own(box.middle), key=lambda point: dist(point, box.nearest(point)))
        label = self._written(name, SMALL_FONT, box, near, _LEADER_FROM - 6)
        self.shapes[name] |= {"label": label, "badge": near}
        # Names stand above their tracks, so one that hangs close over another track misleads.
        beneath = box._replace(bottom=box.bottom + _LEADER_FROM - 4)
        if "leader" in label or (box.top > near[1] and self.grid.has_track(beneath)):
            self.crowded.append(name)
        if block:
            line, start, end = lines[0]
            east, south = line.heading(min(max(line.nearest(near), start), end))
            self.shapes[name]["angle"] = 90 * round(degrees(atan2(south, east * 1.01)) / 90)


def _beside(x: float, y: float, side: int, reach: int) -> Iterator[Point]:
    for hand in (side, -side):
        for shift in sorted(range(-reach, reach + 1, 4), key=abs):
            yield x + shift, y + hand * BAND


def _over(line: Line, start: float, end: float, width: float, side: int) -> Iterator[Point]:
    """Places above and below the level parts of a stretch, from their middles outward."""
    parts = [ends for ends in pairwise(line.part(start, end)) if abs(ends[0][1] - ends[1][1]) < 0.1]
    for first, other in sorted(parts, key=lambda ends: -dist(*ends)):
        middle, reach = (first[0] + other[0]) / 2, max(dist(first, other) - width + 12, 12) / 2
        shifts = range(-int(reach // 2) * 2, int(reach) + 1, 2)
        # A label changes sides rather than go far from the middle.
        places = [(abs(dx) + 60 * (hand != side), dx, hand) for dx in shifts for hand in (1, -1)]
        for _, shift, hand in sorted(places):
            yield middle + shift, first[1] + hand * BAND
