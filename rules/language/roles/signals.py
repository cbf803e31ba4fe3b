"""The roles of signals, and of their aspects and entries."""

from itertools import pairwise

from psdk.model.interlocking.layout import AUTOMATIC, Step
from psdk.model.site import aspects

from ..railway import Railway
from ..subjects import Aspect, AspectPair, Clearance, Entry, Joint, Position, Stretch
from .table import Members, field_role, role


@role("signal", gives="approval")
def _approval(railway: Railway, signal: str) -> Members:
    """The signal's `approval`."""
    return [railway.elements[signal].approval]


@role("signal", gives="section")
def _approach(railway: Railway, signal: str) -> Members:
    """The section in front of the signal."""
    return (entry.origin for entry in railway.site.neighbourhood.past[signal])


@role("signal", gives="section")
def _beyond(railway: Railway, signal: str) -> Members:
    """The section behind the signal."""
    return (entry.section for entry in railway.site.neighbourhood.past[signal])


@role("signal", gives="indication")
def _local_control(railway: Railway, signal: str) -> Members:
    """The `local_control` of the points behind the signal."""
    beyond = set(_beyond(railway, signal))
    points = [name for route in railway.routes_from(signal) for name in route.points]
    points += [
        name
        for name, element in railway.elements.items()
        if element.local_control and railway.site.tracks.section_of(name) in beyond
    ]
    return (railway.elements[point].local_control for point in points)


@role("signal", gives="route")
def _routes(railway: Railway, signal: str) -> Members:
    """The routes that start at the signal."""
    return (route.id for route in railway.routes_from(signal))


@role("signal", gives="route")
def _proceed_routes(railway: Railway, signal: str) -> Members:
    """The signal's train routes, and its shunting routes too if `shunt` is not wired."""
    return (route.id for route in railway.routes_for(signal, "proceed"))


@role("signal", gives="stretch")
def _passing(railway: Railway, signal: str) -> Members:
    """For each route that runs on past the signal, the stretch behind the signal."""
    steps = {(entry.origin, entry.section) for entry in railway.site.neighbourhood.past[signal]}
    routes = {route.id: route for _, name in steps for route in railway.routes_needing(name)}
    return (
        Stretch(name, step[1], place)
        for name, route in sorted(routes.items())
        for place, step in enumerate(pairwise(route.sections), 1)
        if route.start != signal and step in steps
    )


@role("signal", gives="clearance")
def _clearances(railway: Railway, signal: str) -> Members:
    """Those of `proceed` and `shunt` that the signal can show, and has a route for."""
    return (
        Clearance(signal, state)
        for state in ("proceed", "shunt")
        if railway.routes_for(signal, state) and railway.can_show(signal, state)
    )


field_role("signal", "clearance aspect", "signal", "The signal that shows it")


@role("clearance", gives="route")
def _permitted_routes(railway: Railway, clearance: Clearance) -> Members:
    """The routes for which the clearance is shown."""
    return (route.id for route in railway.routes_for(clearance.signal, clearance.state))


@role("signal", gives="aspect")
def _aspects(railway: Railway, signal: str) -> Members:
    """The signal's named aspects, the least permissive first."""
    return (Aspect(signal, aspect.name) for aspect in railway.elements[signal].aspects)


@role("signal", gives="aspect")
def _proceed_aspects(railway: Railway, signal: str) -> list[Aspect]:
    """Those of the signal's aspects that mean `proceed`."""
    named = railway.elements[signal].aspects if signal in railway.elements else []
    return [Aspect(signal, aspect.name) for aspect in aspects.meaning(named, "proceed")]


@role("aspect", gives="aspect")
def _better(railway: Railway, aspect: Aspect) -> Members:
    """The proceed aspects that are more permissive than this one."""
    ladder = _proceed_aspects(railway, aspect.signal)
    return ladder[ladder.index(aspect) + 1 :] if aspect in ladder else []


@role("route", gives="aspect_pair")
def _aspect_pairs(railway: Railway, name: str) -> Members:
    """The proceed aspects of the route's start, from the third on, if its target has as many."""
    route = railway.routes[name]
    own, ahead = _proceed_aspects(railway, route.start), _proceed_aspects(railway, route.target)
    return map(AspectPair, own[2:], ahead[1:]) if len(own) == len(ahead) else []


field_role("own_aspect", "aspect_pair", "aspect", "The aspect of the route's start")
field_role("aspect_ahead", "aspect_pair", "aspect", "The aspect of its target, one step lower")


def _entries_beyond(railway: Railway, signal: str) -> list[Entry]:
    return [
        Entry(entry.section, entry.origin, entry.lies, entry.signals)
        for section in dict.fromkeys(map(str, _beyond(railway, signal)))
        for entry in railway.site.neighbourhood.entries[section]
    ]


@role("signal", gives="entry")
def _entries(railway: Railway, signal: str) -> Members:
    """The entries that lead past the signal."""
    return (entry for entry in _entries_beyond(railway, signal) if signal in entry.signals)


@role("signal", gives="entry")
def _near_entries(railway: Railway, signal: str) -> Members:
    """All entries from the signal's `approach` into the section `beyond`."""
    approach = set(_approach(railway, signal))
    return (entry for entry in _entries_beyond(railway, signal) if entry.origin in approach)


@role("signal", gives="entry")
def _other_entries(railway: Railway, signal: str) -> Members:
    """The entries into the section `beyond` from any other side."""
    approach = set(_approach(railway, signal))
    return (entry for entry in _entries_beyond(railway, signal) if entry.origin not in approach)


field_role("origin", "entry", "section", "The section from which it comes, if there is one")


@role("entry", gives="signal")
def _entry_signals(_: Railway, entry: Entry) -> Members:
    """The signals that the entry leads past."""
    return entry.signals


@role("entry", gives="joint")
def _joint(railway: Railway, entry: Entry) -> Members:
    """The entry's joint, seen from the section entered, if its origin's occupation is wired."""
    origin = entry.origin
    return [Joint(entry.section, origin)] if origin and railway.can_show(origin, "occupied") else []


def _block_line(railway: Railway, signal: str) -> list[Step]:
    layout = railway.site.tracks
    is_block_signal = railway.elements[signal].type in AUTOMATIC and signal in layout.beyond
    return layout.guarded(signal) if is_block_signal else []


@role("signal", gives="section")
def _block_sections(railway: Railway, signal: str) -> Members:
    """For a block signal of the layout, the sections up to the next one."""
    return (stretch.name for stretch in _block_line(railway, signal))


@role("signal", gives="block")
def _block(railway: Railway, signal: str) -> Members:
    """For a block signal of the layout, its block."""
    return (stretch.block for stretch in _block_line(railway, signal)[:1])


@role("signal", gives="position")
def _direction(railway: Railway, signal: str) -> Members:
    """The signal's `block`, set in the direction in which the signal faces."""
    return (Position(str(step.block), step.lie) for step in _block_line(railway, signal)[:1])
