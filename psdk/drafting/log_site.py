"""Drafts a site from a log alone, whether its lines have relays' names, plain ones or numbers."""

from psdk.drafting.learning.layout import learn_routes
from psdk.drafting.learning.log import Log
from psdk.drafting.learning.points import find_point_sections
from psdk.drafting.learning.signals import find_automatic
from psdk.drafting.relay_site import MOST_LINES, RelaySite, Tables
from psdk.drafting.station import Relay, Station
from psdk.drafting.wiring_lists.behaviour import Behaviour
from psdk.drafting.wiring_lists.draft import Contact, Draft
from psdk.drafting.wiring_lists.placing import place
from psdk.drafting.writing import layout_blocks, layout_keys

# For each kind, the inputs that the layout is learned from, and what they mean as relays.
_MEANINGS = {
    "section": {"clear": "clear"},
    "point": {"left": "normal", "right": "reverse", "locked": "locked"},
    "signal": {"stop": "red", "proceed": "off"},
}


def draft_from_log(
    log: Log, behaviour: Behaviour, draft: Draft, tables: Tables, site_id: str | None
) -> RelaySite | None:
    """Reads names as plain words, into `draft`, and as relays. None if the first is better."""
    draft.lines = set(log.lines)
    place([Contact(line) for line in log.lines], behaviour, draft)
    if len(log.lines) > MOST_LINES:
        return None
    site = RelaySite(log, tables, site_id)
    wires_more = site.wired >= max(1, len(draft.lines - draft.unplaced.keys()))
    if not (wires_more and site.station.is_learned):
        _learn_layout(draft, log)
    return site if not draft.layout and (wires_more or site.station.is_learned) else None


def _learn_layout(draft: Draft, log: Log) -> None:
    station = Station()
    elements = [element for element in draft.elements if element.kind in _MEANINGS]
    for element in elements:
        part = station.add(element.kind, element.id)
        part.id = element.id
        for name, meaning in _MEANINGS[element.kind].items():
            if wired := element.inputs.get(name):
                # The first line of a pair is up while the input is true.
                line, is_inverted = wired.input.lines[0], wired.input.form == "inverted"
                part.relays[meaning] = [Relay(line, line, [], is_inverted=is_inverted)]
    learn_routes(station, log)
    if station.is_learned:
        find_point_sections(station, log)
        find_automatic(station, log)
        for route in station.routes:
            route.id = route.name
        draft.layout = layout_blocks(station)
        for element in elements:
            part = station.elements[element.kind, element.id]
            element.guesses += part.guesses
            element.keys = layout_keys(part, station)
    draft.remarks += station.remarks
    draft.guesses += station.guesses
