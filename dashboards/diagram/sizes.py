"""The sizes of symbols and labels, in pixels at full size. The browser draws to these."""

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from psdk.model.interlocking.layout import AUTOMATIC, SPOTS, Layout
from psdk.model.site.tables import LEGS, Element, End, Item, Track

# From one track to the next. Each has a band for labels above it, and one below.
PITCH = 42
BAND = 12.6
# The part of a point's leg that shows a gap.
BLADE = 18
FONT, SMALL_FONT = 13, 12
LINE_HEIGHT = 15
PADLOCK, SPEED, ARROW, ROAD = 10, 25, 26, 20

# What follows this in a name only makes it unique. A site's own names cannot have it.
UNSHOWN = "\0"

_LONGEST_NAME = 32
_WIDEST_ASPECT = 70
_EMS = {
    **dict.fromkeys("iljIJ.,:;'|! ", 0.3),
    **dict.fromkeys("frt-/()[]", 0.38),
    **dict.fromkeys("ABEFKLPSTVXYZ", 0.61),
    **dict.fromkeys("mwMW@%…", 0.9),
}


def shortened(name: str) -> str:
    """Shorten a long name in the middle, since names tend to differ at their ends."""
    name, half = name.partition(UNSHOWN)[0], _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[:half]}…{name[1 - half :]}"


def text_width(name: str, font: int = FONT) -> int:
    """Estimate a text's width. The browser narrows a text that is wider in its own font."""

    def ems(letter: str) -> float:
        if unicodedata.east_asian_width(letter) in "WF":
            return 1
        return _EMS.get(letter, 0.7 if letter.isupper() else 0.57)

    return round(font * sum(map(ems, shortened(name)))) + 4


def spot_of(item: Item) -> tuple[str, str]:
    """The kind and the name of an item at one spot. Both are empty for a stretch."""
    return next(((kind, name) for kind in SPOTS if (name := getattr(item, kind))), ("", ""))


def length_m(track: Track) -> float:
    return sum(item.length_m or 0 for item in track.along)


def is_virtual(signal: Element) -> bool:
    return signal.type in AUTOMATIC and not signal.wired


def mast_width(signal: Element | None) -> int:
    """The width of a signal's mast or, with no element, of a shunting limit's board."""
    return 14 if signal is None else 18 if is_virtual(signal) else 24


def aspect_widths(signal: Element) -> tuple[int, int]:
    """The room for the name of the aspect that is shown, and for another one that is called."""
    if not signal.aspects or not signal.wired:
        return 0, 0
    widest = max(text_width(aspect.name, SMALL_FONT) for aspect in signal.aspects)
    width = min(widest, _WIDEST_ASPECT) + 5
    return width, (width + 8) * any(aspect.called for aspect in signal.aspects)


def signal_width(name: str, elements: Mapping[str, Element]) -> int:
    signal = elements.get(name)
    font = FONT if signal else SMALL_FONT
    beside = sum(aspect_widths(signal)) + SPEED * is_virtual(signal) if signal else 0
    return mast_width(signal) + text_width(name, font) + beside


@dataclass(frozen=True)
class Gap:
    """The room from one item of a track to the next, and its share of any that is to spare."""

    least: float
    share: float


class Clearances:
    def __init__(self, tracks: list[Track], layout: Layout, crowded: Counter[str]) -> None:
        """Measure the tracks. `crowded` counts how often each name has found no good place."""
        self._tracks, self._layout, self._crowded = tracks, layout, crowded
        # For each section and block, the track and the item beside which its name goes.
        self.homes: dict[str, tuple[int, int]] = {}
        self.stretches: dict[str, list[tuple[int, int]]] = defaultdict(list)
        ranks: dict[str, tuple[bool, float]] = {}
        for number, track in enumerate(tracks):
            ends = (0, track.start), (len(track.along) - 1, track.end)
            tips = {index for index, end in ends if end.kind == "tip"}
            for index, item in enumerate(track.along):
                metres = item.length_m or 0
                for name in filter(None, (item.section, item.block)):
                    self.stretches[name].append((number, index))
                    # A point's own section is named at its tip, where no diagonal is in the way.
                    rank = index in tips or metres > 200, metres
                    if name not in ranks or rank > ranks[name]:
                        ranks[name], self.homes[name] = rank, (number, index)

    def margin(self, end: End) -> float:
        """The length that a track which runs straight into this end keeps free there."""
        if end.kind not in LEGS:
            return 4
        name = (text_width(end.name) + PADLOCK) / 2
        return max(name, 0 if end.kind == "tip" else BLADE + 2)

    def gaps(self, number: int) -> list[Gap]:
        """The gaps of a track: one before its first item, and one after each item."""
        along, elements = self._tracks[number].along, self._layout.elements
        least = [0.0] * (len(along) + 1)
        # A signal stands beside the stretch that leads up to it, to the right of the movement.
        beside: dict[tuple[int, int], float] = {}
        for index, item in enumerate(along):
            kind, name = spot_of(item)
            if item.faces:
                back = -1 if item.faces == "forward" else 1
                near = index + back
                while 0 <= near < len(along) and along[near].faces not in (None, item.faces):
                    near += back
                width: float = signal_width(name, elements) + 4
                if 0 <= near < len(along) and along[near].length_m:
                    beside[near, back] = width
                else:
                    least[index + (back > 0)] += width
            elif kind:
                width = {"crossing": ROAD + 6, "diamond": 2 * PITCH / 3}.get(kind, 0)
                width = width or text_width(name) + PADLOCK + 4
                least[index] += width / 2
                least[index + 1] += width / 2
        for index, item in enumerate(along):
            if item.length_m:
                sides = sorted(beside.get((index, back), 0) for back in (-1, 1))
                for width in self._names_at(number, index):
                    sides = sorted((sides[0] + width, sides[1]))
                for name in filter(None, (item.section, item.block)):
                    if self.homes[name] == (number, index):
                        sides[1] += self._crowded[name] * (text_width(name, SMALL_FONT) + 6)
                least[index + 1] += max(sides[1], 8 if item.length_m <= 200 else 30)
        shares = [0, *((item.length_m or 0) ** 2 for item in along)]
        return [Gap(*pair) for pair in zip(least, shares, strict=True)]

    def _names_at(self, number: int, index: int) -> list[float]:
        track = self._tracks[number]
        item, widths = track.along[index], list[float]()
        if item.block and self.homes[item.block] == (number, index):
            widths.append(text_width(item.block, SMALL_FONT) + ARROW + 8)
        if item.section and self.homes[item.section] == (number, index):
            ends = [track.start] * (index == 0) + [track.end] * (index == len(track.along) - 1)
            lent = sum(self.margin(end) / 2 for end in ends if end.kind == "tip")
            widths.append(text_width(item.section, SMALL_FONT) + 6 - lent)
        if index and (road := track.along[index - 1].crossing):
            widths.append(text_width(road) + PADLOCK)
        return widths
