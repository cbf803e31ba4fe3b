"""Picks the lines that a finding blames, the likeliest first."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

from psdk.model.document import Problem, Where
from psdk.model.interlocking.layout import OTHER_LEG
from psdk.model.interlocking.routes import Route
from psdk.model.site import aspects
from psdk.model.state.meaning import FALSE, KINDS, TRUE, reading
from psdk.model.state.wiring import WiredInformation
from psdk.records import ACTIVE

from .names import unknown
from .railway import Railway
from .roles import ROLES, named_members, named_roles
from .story import LEAD_US, Past
from .subjects import MOVABLE

# Another element's relay belongs to a finding if it moved no earlier than this before the start.
_TOGETHER_US = 300_000
# A signal's own relay drops up to this long before its lamps show the change.
_ASPECT_CHANGE_US = 700_000


@dataclass(frozen=True)
class Scene:
    """A finding's railway and times."""

    railway: Railway
    past: Past
    start: int
    raised: int

    def _wired(self, element: str, name: str) -> WiredInformation | None:
        key = self.railway.wiring.information_keys.get((element, name))
        return None if key is None else self.railway.wiring.information[key]

    def lines(self, element: str, *names: str) -> list[int]:
        wired = (self._wired(element, name) for name in names)
        return [line for information in wired if information for line in information.lines]

    def value(self, element: str, name: str, at: int) -> bool | None:
        """An input's value at a time, or None unless it is wired and its lines were sound."""
        wired = self._wired(element, name)
        return self._value(wired, at) if wired else None

    def _value(self, wired: WiredInformation, at: int) -> bool | None:
        if wired.members:
            values = [self._value(self.railway.wiring.parts[key], at) for key in wired.members]
            return None if None in values else (all if wired.form == "all" else any)(values)
        states = [self.past.state(line, at).state for line in wired.lines]
        return {TRUE: True, FALSE: False}.get(reading(wired.form, states[0], states[-1]))

    def moved(self, lines: Sequence[int], lead_us: int = LEAD_US) -> list[int]:
        """Those of some lines that changed in the course of the finding, in that order."""
        changes = self.past.changes(lines, self.start - lead_us, self.raised)
        return list(dict.fromkeys(change.line for change in changes))

    def routes_set(self, signal: str, at: int) -> list[Route]:
        """A signal's routes whose points did not lie the other way."""
        routes = self.railway.routes_from(signal)
        return [route for route in routes if self.may_lie(route.points.items(), at)]

    def may_lie(self, lies: Iterable[tuple[str, str]], at: int) -> bool:
        return not any(self.value(point, OTHER_LEG.get(lie, ""), at) for point, lie in lies)


def _signal_relay(scene: Scene, signal: str) -> list[int]:
    return scene.lines(signal, "called")[:1] or scene.lines(signal, "proceed")


def _aspect_relays(scene: Scene, signal: str) -> list[int]:
    """The relays of a signal's aspects, the most permissive first."""
    named = scene.railway.elements[signal].aspects[::-1]
    calls = [line for aspect in named for line in scene.lines(signal, aspect.called_input)[::-1]]
    lamps = [line for aspect in named for line in scene.lines(signal, aspect.proved_input)[::-1]]
    return calls or lamps


def _aspect_relay(scene: Scene, signal: str) -> list[int]:
    relays = _aspect_relays(scene, signal)
    return [line for line in relays if scene.past.state(line, scene.raised).state == ACTIVE]


def _dropped_first(scene: Scene, signal: str) -> list[int]:
    """The conditions that broke just before a signal went back, and then its own relay."""
    start, broken = scene.start, []
    for route in scene.routes_set(signal, start - LEAD_US):
        inputs = [(section, "clear") for section in (*route.sections, *route.overlap)]
        inputs += [*route.points.items(), (route.id, "checked"), (signal, "checked")]
        inputs += [*route.needs.items(), *((need.element, need.state) for need in route.flank)]
        inputs += [(crossing, "closed") for crossing in route.crossings]
        for element, name in inputs:
            changes = scene.past.changes(scene.lines(element, name), start - LEAD_US, scene.raised)
            broken += [
                change
                for change in changes
                if change.time <= start and scene.value(element, name, change.time) is not True
            ]
        if route.target in scene.railway.elements and not any(
            scene.value(route.target, name, start) for name in ("proceed", "stop")
        ):
            lamps = scene.lines(route.target, "stop", "proceed")
            changes = scene.past.changes(lamps, start - LEAD_US, scene.raised)
            broken += [change for change in changes if change.time <= start]
    relays = [*_signal_relay(scene, signal), *_aspect_relays(scene, signal)]
    own = scene.moved(relays, _ASPECT_CHANGE_US)
    # The stop lamp may be proved a moment before the lamp that went out has dropped.
    own.sort(key=scene.lines(signal, "stop").__contains__)
    return [*(change.line for change in sorted(broken)), *own[:1]]


def _missing_lamp(scene: Scene, signal: str) -> list[int]:
    """The proving of the aspect that is called, and then its call."""
    named = scene.railway.elements[signal].aspects
    called = [aspect for aspect in named if scene.value(signal, aspect.called_input, scene.raised)]
    lamps = scene.lines(signal, "stop", "proceed")
    if not scene.lines(signal, "called"):
        # With no call wired, it is not the lamp that went out last, since that was lit till then.
        last = scene.moved(lamps)[-1:]
        red = scene.lines(signal, "stop")
        return scene.lines(signal, "proceed", "stop") if {*last} & {*red} else lamps
    if not (wanted := called[-1:] or aspects.meaning(named, "stop")):
        return scene.lines(signal, "stop", "called")
    lamps = scene.lines(signal, wanted[0].proved_input)
    lamps.sort(key=lambda line: scene.past.state(line, scene.raised).state)
    return [
        *lamps,
        *scene.lines(signal, wanted[0].called_input)[-1:],
        *_signal_relay(scene, signal),
    ]


def _unlit_lamp(scene: Scene, signal: str) -> list[int]:
    dark = {scene.value(signal, name, scene.raised) for name in ("stop", "proceed")} == {False}
    return _missing_lamp(scene, signal)[:1] if dark else []


def _conditions(scene: Scene, signal: str) -> list[int]:
    routes = scene.routes_set(signal, scene.start) or scene.railway.routes_from(signal)
    sections = [name for route in routes for name in (*route.sections, *route.overlap)]
    lies = [lie for route in routes for lie in route.points.items()]
    inputs = [*((section, "clear") for section in sections), *lies]
    return [line for element, name in inputs for line in scene.lines(element, name)]


def _ends(scene: Scene, point: str) -> tuple[str, ...]:
    return KINDS[scene.railway.kinds[point]].deciding


def _end_reached(scene: Scene, point: str) -> list[int]:
    reached = [end for end in _ends(scene, point) if scene.value(point, end, scene.raised)]
    return scene.lines(point, *reached, *_ends(scene, point))


def _end_left(scene: Scene, point: str) -> list[int]:
    return scene.moved(scene.lines(point, *_ends(scene, point)))[:1]


def _end_called(scene: Scene, point: str) -> list[int]:
    """The detection that did not come, the call, and the detection of the other end."""
    called = [
        end for end in _ends(scene, point) if scene.value(point, f"called_{end}", scene.start)
    ]
    return scene.lines(point, *called, *(f"called_{end}" for end in called), *_ends(scene, point))


def _way_on(scene: Scene, section: str) -> list[int]:
    """The neighbours that a train could reach, and last the one that the train came from."""
    around, reachable = scene.railway.site.neighbourhood, []
    for name in around.neighbours[section]:
        if any(scene.may_lie(lies, scene.start) for lies in around.ways_between(section, name)):
            reachable += scene.lines(name, "clear")
    return sorted(reachable, key=lambda line: scene.past.state(line, scene.start).time)


def _lock(scene: Scene, route: str) -> list[int]:
    """The lock that still holds a route: its own or its signal's, or else a section's."""
    railway, at = scene.railway, scene.raised
    signal = railway.routes[route].start
    owner = signal if route in railway.site.shared_locks else route
    own = scene.lines(owner, "locked")
    held = [name for name in railway.routes[route].sections if scene.value(name, "locked", at)]
    lines = [line for section in held for line in scene.lines(section, "locked")]
    lines.sort(key=lambda line: scene.past.state(line, at).state)
    released_earlier = not scene.value(owner, "locked", at) and not scene.moved(own, 0)
    return [*lines, *own] if released_earlier else [*own, *lines]


@dataclass(frozen=True)
class Suspect:
    of: tuple[str, ...]
    meaning: str
    lines: Callable[[Scene, str], list[int]]


SUSPECTS = {
    "signal-relay": Suspect(
        ("signal",), "The relay that calls it to proceed, or else its lamps", _signal_relay
    ),
    "aspect-relay": Suspect(
        ("signal",), "Its aspects' relays that are up, the most permissive first", _aspect_relay
    ),
    "dropped-first": Suspect(
        ("signal",),
        "The conditions that broke just before the start, and then its own relay",
        _dropped_first,
    ),
    "conditions": Suspect(
        ("signal",), "The sections and the detection that its route needs", _conditions
    ),
    "missing-lamp": Suspect(("signal",), "The proving of the aspect that is called", _missing_lamp),
    "unlit-lamp": Suspect(("signal",), "The same, if no aspect at all is proved", _unlit_lamp),
    "end-reached": Suspect(MOVABLE, "The detection of the end at which it lies", _end_reached),
    "end-left": Suspect(MOVABLE, "The detection that dropped at the start", _end_left),
    "end-called": Suspect(MOVABLE, "The detection of the end to which it was called", _end_called),
    "way-on": Suspect(
        ("section",), "The neighbours that its points lead to, the quietest first", _way_on
    ),
    "lock": Suspect(
        ("route",), "The lock that holds it: its own, its signal's, or a section's", _lock
    ),
}


def blamed_lines(scene: Scene, subject: str, blames: Sequence[str]) -> list[int]:
    """Of other elements than the subject, only the lines that moved are blamed."""
    found = []
    for blame in blames:
        role, _, what = blame.rpartition(".")
        names = named_members(scene.railway, role, subject) if role else [subject]
        lines = [
            line
            for name in names
            if name in scene.railway.kinds
            for line in (
                SUSPECTS[what].lines(scene, name) if what in SUSPECTS else scene.lines(name, what)
            )
        ]
        found += scene.moved(lines, _TOGETHER_US) if role else lines
    return list(dict.fromkeys(found))


def blame_problems(where: Where, blames: Sequence[str], kinds: Sequence[str]) -> Iterator[Problem]:
    for index, blame in enumerate(blames):
        role, _, what = blame.rpartition(".")
        owners = kinds
        if role:
            roles = named_roles(kinds)
            yield from unknown((*where, index), role, roles, "something that the subject has")
            if role not in roles:
                continue
            owners = ROLES[role].kinds
        known = [
            name
            for kind in owners
            if kind in KINDS
            for name in (*KINDS[kind].deciding, *KINDS[kind].other)
        ]
        known += [
            name for name, suspect in SUSPECTS.items() if owners and {*owners} <= {*suspect.of}
        ]
        yield from unknown((*where, index), what, dict.fromkeys(known), "an input or a suspect")
