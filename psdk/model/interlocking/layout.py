"""The track layout, as ways: each track once in either direction."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import count

from psdk.model.site.tables import End, Item, SiteTables

# The keys of an item that name something at one spot.
SPOTS = ("signal", "shunt_limit", "derailer", "crossing", "key_lock", "diamond")
OTHER_LEG = {"left": "right", "right": "left"}
AUTOMATIC = ("block", "line_start")


@dataclass(frozen=True, slots=True)
class Step:
    """One thing that a movement meets: a `stretch`, a `point`, or one of SPOTS."""

    kind: str
    # Of a stretch, its section, if it has one.
    name: str
    # The same in both directions.
    number: int = -1
    length_m: float = 0
    fall_permille: float = 0
    speed_kmh: float | None = None
    block: str | None = None
    # Of a point, the leg that is used. Of a stretch, "up" if it is run from `from` to `to`.
    lie: str = ""
    # A signal that speaks to this movement, or a point that it enters by the tip.
    facing: bool = False


@dataclass(eq=False)
class Way:
    steps: tuple[Step, ...]
    end: End
    shunting_only: bool
    back: "Way" = field(init=False, repr=False)


# A way, and the index of the next step on it.
Place = tuple[Way, int]


class Layout:
    """The graph of a site's tracks. The tables that it is built from must have no mistakes."""

    def __init__(self, site: SiteTables) -> None:
        self.planning = site.layout
        self.elements = {element.id: element for element in site.element}
        self.ways: list[Way] = []
        self.leaving: dict[End, Way] = {}
        # The place just beyond each signal, in the direction in which it speaks.
        self.beyond: dict[str, Place] = {}
        self.diamonds: dict[str, list[Place]] = defaultdict(list)
        self.block_sections: dict[str, list[str]] = defaultdict(list)
        numbers = count()
        for track in site.track:
            steps = tuple(self._step(item, next(numbers)) for item in track.along)
            forward = Way(steps, track.end, track.shunting_only)
            backward = Way(tuple(map(_reversed, steps[::-1])), track.start, track.shunting_only)
            forward.back, backward.back = backward, forward
            self.leaving |= {track.start: forward, track.end: backward}
            self.ways += [forward, backward]
            for step in steps:
                if step.block and step.name not in ("", *self.block_sections[step.block]):
                    self.block_sections[step.block].append(step.name)
        for way in self.ways:
            for index, step in enumerate(way.steps, 1):
                if step.kind == "signal" and step.facing:
                    self.beyond[step.name] = way, index
                elif step.kind == "diamond":
                    self.diamonds[step.name].append((way, index))
        self._onward = {way: list(self._choices(way.end)) for way in self.ways}

    def onward(self, way: Way) -> list[tuple[Step, Way]]:
        """The ways onward over the point at the end of `way`, each after the point's step."""
        return self._onward[way]

    def stretch_before(self, signal: str) -> list[Step]:
        """The section in front of a signal, back to the first point."""
        way, index = self.beyond[signal]
        stretches: list[Step] = []
        for step in reversed(way.steps[:index]):
            if step.kind == "stretch":
                if stretches and step.name != stretches[0].name:
                    break
                stretches.append(step)
        return stretches

    def guarded(self, signal: str) -> list[Step]:
        """The stretches of block line from a block signal up to the next one."""
        way, index = self.beyond[signal]
        stretches: list[Step] = []
        for step in way.steps[index:]:
            if step.kind == "signal" and step.facing:
                break
            if step.kind == "stretch":
                if not step.block or (stretches and step.block != stretches[0].block):
                    break
                stretches.append(step)
        return stretches

    def section_of(self, name: str) -> str | None:
        """The section in which a point or a derailer lies."""
        element = self.elements[name]
        if section := element.section or next(iter(element.sections), None):
            return section
        if End(name, "tip") in self.leaving:
            ways = (self.leaving[End(name, leg)] for leg in ("tip", "left", "right"))
            nearest = (step for way in ways for step in way.steps if step.kind == "stretch")
            return next((step.name for step in nearest), None) or None
        return None

    def sections_of(self, name: str) -> list[str]:
        """The result of `section_of` as a list, or both sections of a crossover."""
        return self.elements[name].sections or list(filter(None, [self.section_of(name)]))

    def section_around(self, name: str) -> str | None:
        """The result of `section_of`, or else the section around a crossing or a derailer."""
        if section := self.section_of(name):
            return section
        for way in self.ways:
            for index, step in enumerate(way.steps):
                if step.name == name and step.kind in ("crossing", "derailer"):
                    ahead, behind = (
                        next((near.name for near in side if near.kind == "stretch"), None)
                        for side in (way.steps[index:], way.steps[:index][::-1])
                    )
                    if ahead and ahead == behind:
                        return ahead
        return None

    def _step(self, item: Item, number: int) -> Step:
        for kind in SPOTS:
            if name := getattr(item, kind):
                return Step(kind, name, number, facing=item.faces == "forward")
        line_speed = self.elements[item.block].line_speed_kmh if item.block else None
        return Step(
            "stretch",
            item.section or "",
            number,
            item.length_m or 0,
            -item.gradient_permille,
            item.speed_kmh or line_speed or self.planning.speed_kmh,
            item.block,
            "up",
        )

    def _choices(self, end: End) -> Iterator[tuple[Step, Way]]:
        if end.kind in ("buffer", "edge"):
            return
        point, facing = self.elements[end.name], end.kind == "tip"
        for leg in OTHER_LEG if facing else (end.kind,):
            speed = None if leg == point.normal else point.diverging_kmh
            step = Step("point", end.name, speed_kmh=speed, lie=leg, facing=facing)
            yield step, self.leaving[End(end.name, leg if facing else "tip")]


def _reversed(step: Step) -> Step:
    if step.kind == "stretch":
        return replace(step, fall_permille=-step.fall_permille, lie="down")
    return replace(step, facing=not step.facing)
