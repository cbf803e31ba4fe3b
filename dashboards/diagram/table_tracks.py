"""Tracks for a site that has only a route table. They serve the drawing, and nothing else.

A train can run on them only between sections that the table puts next to each other. Each fork is
the point whose position tells its routes apart, or has no name if the site places no such point.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

from psdk.model.interlocking.layout import OTHER_LEG
from psdk.model.site.description import Site
from psdk.model.site.tables import Element, End, Item, Track

from .geometry import UndrawableError
from .passes import Pass, Passes, Port
from .sizes import UNSHOWN

# A table has no lengths. These make plain track take the spare room, and a crossover one diagonal.
_PLAIN_M, _AT_POINT_M = 300, 20
# With more nameless forks than points, and this many, the sections are hardly in running order.
_SPARE_FORKS = 3

Terminal = Port | End
# The passes that share one way out of a fork.
Branch = list[Pass]


@dataclass(eq=False)
class Stretch:
    section: str
    # The west one first.
    terminals: tuple[Terminal, Terminal]
    passes: list[Pass]
    diamond: bool = False


class TableTracks:
    def __init__(self, site: Site) -> None:
        self._site, self._passes, self._numbers = site, Passes(site), count()
        # The point that each fork is, or "". Both ends of a crossover are the same point.
        self.forks: dict[str, str] = {}
        self._fork_elements: list[Element] = []
        self._stretches: list[Stretch] = []
        for section, passes in self._passes.of_section.items():
            groups = list(_connected(passes))
            for group in groups:
                self._lay(section, group)
            if len(groups) == len(passes) == 2 and all(map(_runs_through, passes)):
                for stretch in self._stretches[-2:]:
                    stretch.diamond = True
        nameless = sum(not point for point in self.forks.values())
        if nameless > _expected_forks(site) + _SPARE_FORKS:
            raise UndrawableError(
                "the routes fork more often than the site has points, so their sections may not be "
                "in running order"
            )
        self._at = {end: stretch for stretch in self._stretches for end in stretch.terminals}
        self._signals: dict[Port, list[tuple[str, bool]]] = defaultdict(list)
        for name, port, entering in self._passes.signals:
            if name in site.tracks.elements and site.tracks.elements[name].kind == "signal":
                self._signals[port].append((name, entering))
        # The stretches that each route locks, by their numbers in the layout, and its forks' legs.
        self.paths: dict[str, list[int | End]] = defaultdict(list)
        self._steps = 0
        self.site = Site.model_construct(
            site=site.site,
            element=[*site.element, *self._fork_elements],
            track=list(self._tracks()),
        )

    def _unique(self, shown: str) -> str:
        return f"{shown}{UNSHOWN}{next(self._numbers)}"

    def _lay(self, section: str, passes: list[Pass]) -> None:
        """Lay a section as one track with forks at both ends if its points allow, else by pass."""
        sides: tuple[dict[Port, Branch], dict[Port, Branch]] = defaultdict(list), defaultdict(list)
        for way in passes:
            for port in way.ports:
                sides[self._passes.is_east[port]][port].append(way)
        west, east = sides
        told_apart = all(len(side) == 1 or _parted(list(side.values())) for side in sides)
        if told_apart or len(passes) == len(west) * len(east):
            stems = [self._fork(section, side, bool(is_east)) for is_east, side in enumerate(sides)]
            self._stretches.append(Stretch(section, (stems[0], stems[1]), passes))
            return
        legs: dict[tuple[Pass, bool], Terminal] = {}
        for is_east, side in zip((False, True), sides, strict=True):
            for port, branch in side.items():
                self._spread(section, port, branch, is_east, legs)
        self._stretches += [
            Stretch(section, (legs[way, False], legs[way, True]), [way]) for way in passes
        ]

    def _new_fork(self, section: str, branches: list[Branch]) -> tuple[str, dict[str, list[int]]]:
        """Make a fork. Return its name, and the branches that each of its legs leads to."""
        point, legs = _parted(branches) or ("", {"left": [0], "right": [*range(1, len(branches))]})
        name = self._unique(point)
        self.forks[name] = point
        normal = self._site.tracks.elements[point].normal if point else None
        self._fork_elements.append(
            Element.model_construct(id=name, kind="point", section=section, normal=normal)
        )
        return name, legs

    def _add(self, section: str, inner: Terminal, outer: Terminal, way: Branch, east: bool) -> None:
        self._stretches.append(Stretch(section, (inner, outer) if east else (outer, inner), way))

    def _fork(self, section: str, side: dict[Port, Branch], is_east: bool) -> Terminal:
        """Gather the ports of one side into one stem."""
        ports = list(side)
        if len(ports) == 1:
            return ports[0]
        name, legs = self._new_fork(section, list(side.values()))
        for leg, indexes in legs.items():
            part = {ports[index]: side[ports[index]] for index in indexes}
            passes = [way for branch in part.values() for way in branch]
            self._add(section, End(name, leg), self._fork(section, part, is_east), passes, is_east)
        return End(name, "tip")

    def _spread(
        self,
        section: str,
        stem: Terminal,
        passes: Branch,
        is_east: bool,
        found: dict[tuple[Pass, bool], Terminal],
    ) -> None:
        """Split the passes of one port by forks, until each has a leg of its own."""
        if len(passes) == 1:
            found[passes[0], is_east] = stem
            return
        name, legs = self._new_fork(section, [[way] for way in passes])
        self._add(section, End(name, "tip"), stem, passes, is_east)
        for leg, indexes in legs.items():
            self._spread(section, End(name, leg), [passes[i] for i in indexes], is_east, found)

    def _across(self, terminal: Terminal) -> Port | None:
        """The end of the next section at this terminal, if there is one."""
        if isinstance(terminal, Port) and terminal.kind == "section":
            return terminal.opposite if terminal.opposite in self._at else None
        return None

    def _tracks(self) -> Iterator[Track]:
        """Lay the tracks from their west ends, and then those that turn back or are rings."""
        laid = set[Stretch]()
        starts = [stretch.terminals[side] for side in (0, 1) for stretch in self._stretches]
        for start in sorted(starts, key=lambda terminal: self._across(terminal) is not None):
            if self._at[start] not in laid:
                yield self._track(start, laid)

    def _track(self, start: Terminal, laid: set[Stretch]) -> Track:
        along = self._outside(start)
        near: Terminal | None = start
        far = start
        while near is not None and (stretch := self._at[near]) not in laid:
            laid.add(stretch)
            far = stretch.terminals[stretch.terminals[0] == near]
            along += self._signals_at(near, entering=True)
            locking = {route for way in stretch.passes for route in way.routes}
            for item in self._items(stretch):
                for route in locking:
                    self.paths[route].append(self._steps + len(along))
                along.append(item)
            for route in locking:
                self.paths[route] += [end for end in (near, far) if isinstance(end, End)]
            along += self._signals_at(far, entering=False)
            near = self._across(far)
        along += self._outside(far)
        self._steps += len(along)
        return Track.model_construct(start=self._end(start), end=self._end(far), along=along)

    def _outside(self, terminal: Terminal) -> list[Item]:
        """Some plain line beyond a signal at the edge, so that it stands at its section's end."""
        at_edge = isinstance(terminal, Port) and self._end(terminal).kind == "edge"
        return [Item(length_m=_AT_POINT_M)] if at_edge and terminal in self._signals else []

    def _items(self, stretch: Stretch) -> list[Item]:
        plain = all(isinstance(terminal, Port) for terminal in stretch.terminals)
        short = Item(length_m=_AT_POINT_M, section=stretch.section)
        if stretch.diamond:
            return [short, Item.model_construct(diamond=f"{UNSHOWN}{stretch.section}"), short]
        return [Item(length_m=_PLAIN_M, section=stretch.section) if plain else short]

    def _signals_at(self, terminal: Terminal, *, entering: bool) -> list[Item]:
        """The signals at a terminal. `entering`: the written track enters the section there."""
        signals = self._signals.get(terminal, []) if isinstance(terminal, Port) else []
        return [
            Item(signal=name, faces="forward" if inward == entering else "backward")
            for name, inward in signals
        ]

    def _end(self, terminal: Terminal) -> End:
        if isinstance(terminal, End):
            return terminal
        for end in self._site.end if terminal.kind == "named" else ():
            if end.id == terminal.name:
                return End(self._unique(end.id), "buffer" if end.kind == "buffer" else "edge")
        return End(self._unique(terminal.name if terminal.kind == "section" else ""), "edge")


def _expected_forks(site: Site) -> int:
    """The site's points. With none, each further route from a start or to a target counts."""
    routes = [route for route in site.table.routes.values() if not route.parts]
    ends = len({route.start for route in routes}) + len({route.target for route in routes})
    return sum(element.kind == "point" for element in site.element) or 2 * len(routes) - ends


def _runs_through(way: Pass) -> bool:
    return all(port.kind == "section" for port in way.ports)


def _connected(passes: list[Pass]) -> Iterator[list[Pass]]:
    """The groups of a section's passes that share no port with each other."""
    left = list(passes)
    while left:
        group = [left.pop(0)]
        for member in group:
            joining = [way for way in left if not set(way.ports).isdisjoint(member.ports)]
            group += joining
            left = [way for way in left if way not in joining]
        yield group


def _parted(branches: list[Branch]) -> tuple[str, dict[str, list[int]]] | None:
    """A point that lies one way for some branches and the other way for all the rest."""
    lies = [{lie for way in branch for lie in way.lies} for branch in branches]
    for point in sorted({point for point, _ in lies[0]}):
        legs = {
            leg: [index for index, own in enumerate(lies) if (point, leg) in own]
            for leg in OTHER_LEG
        }
        if all(legs.values()) and sorted(legs["left"] + legs["right"]) == [*range(len(lies))]:
            return point, legs
    return None
