"""The inputs of elements and routes, from the relays that they have been given."""

from psdk.drafting.station import Part, Relay
from psdk.model.site.inputs import Input, combined

# Each input, and the meanings that give it. A "!" stands for the opposite of a meaning.
_INPUTS: dict[str, dict[str, tuple[str, ...]]] = {
    "section": {"clear": ("clear", "!occupied"), "locked": ("!free", "locked")},
    "point": {
        "left": ("normal",),
        "right": ("reverse",),
        "called_left": ("called_normal",),
        "called_right": ("called_reverse",),
        "locked": ("!free", "locked"),
    },
    "signal": {
        "lit": ("lit",),
        "locked": ("!free", "locked"),
        "checked": ("checked",),
        "requested": ("requested",),
        "timer": ("timer",),
        "stick": ("stick",),
        "aux_release": ("emergency_release",),
    },
    "route": {
        "appointed": ("called",),
        "normal": ("normal",),
        "checked": ("checked",),
        "requested": ("requested",),
        "locked": ("!free", "locked"),
        "aux_release": ("emergency_release",),
    },
    "button": {"pressed": ("cancel",)},
    "indication": {"on": ("on",)},
}
# These are true only while all their relays say so. For any other, one is enough.
_NEEDS_ALL = ("clear", "left", "right", "stick")


def contact(relay: Relay) -> Input:
    """The wiring that is true while the relay is up."""
    return Input("inverted" if relay.is_inverted else "direct", (relay.line,))


def some(part: Part, meaning: str) -> Input | None:
    relays = part.relays.get(meaning)
    return combined("any", map(contact, relays)) if relays else None


def inputs_of(part: Part) -> dict[str, Input]:
    """The inputs of an element or a route, apart from a signal's aspects."""
    inputs = {}
    for name, meanings in _INPUTS[part.kind].items():
        contacts = [
            contact(relay).negated() if meaning[0] == "!" else contact(relay)
            for meaning in meanings
            for relay in part.relays.get(meaning.removeprefix("!"), [])
        ]
        if contacts:
            inputs[name] = combined("all" if name in _NEEDS_ALL else "any", contacts)
    return inputs
