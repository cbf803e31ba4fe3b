"""The parts of OSRD's RailJSON that a site needs, and their checks."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from psdk.errors import PsdkError, nearest
from psdk.model.document import Name
from psdk.model.site.tables import Metres

# Of each kind of object. A site is a station or a line, and RailJSON can hold a whole country.
MOST_OBJECTS = 5000
_SHOWN_MISTAKES = 10

Id = Annotated[Name, Field(max_length=255)]
Direction = Literal["START_TO_STOP", "STOP_TO_START"]
# One of a switch's points, by the suffix of its id, and a leg of that point.
Leg = tuple[str, str]


@dataclass(frozen=True)
class SwitchType:
    """A type of switch, built from a site's points and diamonds."""

    # Each port is a point's leg, or the name of a place where two pieces of track are joined.
    ports: dict[str, Leg | str]
    # For each group, the positions of the switch's points.
    groups: dict[str, dict[str, str]]
    # The tracks within the switch: their ends, and whether they run over its diamond.
    inner: list[tuple[Leg | str, Leg | str, bool]] = field(default_factory=list)


SWITCH_TYPES = {
    "link": SwitchType({"A": "A", "B": "A"}, {"STATIC": {}}),
    "point_switch": SwitchType(
        {"A": ("", "tip"), "B1": ("", "left"), "B2": ("", "right")},
        {"A_B1": {"": "left"}, "A_B2": {"": "right"}},
    ),
    "crossing": SwitchType(
        {"A1": "A1", "A2": "A2", "B1": "B1", "B2": "B2"},
        {"STATIC": {}},
        [("A1", "B1", True), ("A2", "B2", True)],
    ),
    "single_slip_switch": SwitchType(
        {"A1": ("/A", "tip"), "A2": "A2", "B1": "B1", "B2": ("/B", "tip")},
        {"STATIC": {"/A": "left", "/B": "right"}, "A1_B2": {"/A": "right", "/B": "left"}},
        [
            (("/A", "left"), "B1", True),
            ("A2", ("/B", "right"), True),
            (("/A", "right"), ("/B", "left"), False),
        ],
    ),
    "double_slip_switch": SwitchType(
        {"A1": ("/A", "left"), "A2": ("/A", "right"), "B1": ("/B", "left"), "B2": ("/B", "right")},
        {
            "A1_B1": {"/A": "left", "/B": "left"},
            "A1_B2": {"/A": "left", "/B": "right"},
            "A2_B1": {"/A": "right", "/B": "left"},
            "A2_B2": {"/A": "right", "/B": "right"},
        },
        [(("/A", "tip"), ("/B", "tip"), False)],
    ),
}


class _Model(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)


class TrackSection(_Model):
    id: Id
    length: Annotated[float, Field(gt=0, le=1_000_000)]


class Port(_Model):
    track: Id
    endpoint: Literal["BEGIN", "END"]


class Switch(_Model):
    id: Id
    switch_type: Id
    ports: dict[str, Port]


class Spot(_Model):
    """A detector or a buffer stop."""

    id: Id
    track: Id
    position: Metres


class LogicalSignal(_Model):
    settings: dict[str, object] = Field(default_factory=dict)


class Signal(Spot):
    direction: Direction
    logical_signals: list[LogicalSignal] = Field(default_factory=list)

    @property
    def is_automatic(self) -> bool:
        """`Nf` marks a signal that may not be passed at stop, which is one that guards routes."""
        settings = {str(logical.settings.get("Nf")).lower() for logical in self.logical_signals}
        return settings == {"false"}


class Waypoint(_Model):
    type: Literal["Detector", "BufferStop"]
    id: Id


class Route(_Model):
    id: Id
    entry_point: Waypoint
    entry_point_direction: Direction
    exit_point: Waypoint
    switches_directions: dict[str, str]


_LIMITED: Any = Field(default_factory=list, max_length=MOST_OBJECTS)


class Infrastructure(_Model):
    version: str = ""
    track_sections: list[TrackSection] = Field(min_length=1, max_length=MOST_OBJECTS)
    switches: list[Switch] = _LIMITED
    detectors: list[Spot] = _LIMITED
    buffer_stops: list[Spot] = _LIMITED
    signals: list[Signal] = _LIMITED
    routes: list[Route] = _LIMITED


def parse(text: str, origin: str) -> Infrastructure:
    try:
        infrastructure = Infrastructure.model_validate_json(text)
        mistakes = [*_id_mistakes(infrastructure), *_place_mistakes(infrastructure)]
    except ValidationError as error:
        mistakes = list(_form_mistakes(error))
    if not mistakes:
        return infrastructure
    if len(mistakes) > _SHOWN_MISTAKES:
        mistakes[_SHOWN_MISTAKES:] = [f"and {len(mistakes) - _SHOWN_MISTAKES:,} more mistakes"]
    raise PsdkError("\n".join(f"{origin}: {mistake}" for mistake in mistakes))


def _form_mistakes(error: ValidationError) -> Iterator[str]:
    for details in error.errors(include_url=False):
        place = "".join(f"[{key}]" if type(key) is int else f".{key}" for key in details["loc"])
        why = details["msg"].removeprefix("Value error, ")
        if details["type"] == "too_long":
            why = (
                f"has {len(details['input']):,} entries, and at most {MOST_OBJECTS:,} are read; "
                "cut out the station or line that is to be watched"
            )
        elif details["type"] == "missing":
            why = "is missing, and RailJSON 3.4 has it"
        elif place and details["type"] != "value_error":
            why += f"; found {details['input']!r:.60}"
        yield f"{place[1:]!s:.200}: {why}" if place else why


def _id_mistakes(infrastructure: Infrastructure) -> Iterator[str]:
    for key in ("track_sections", "switches", "detectors", "buffer_stops", "signals", "routes"):
        counts = Counter(entry.id for entry in getattr(infrastructure, key))
        yield from (f"{key}: {name!r} is listed twice" for name in counts if counts[name] > 1)


def _place_mistakes(infrastructure: Infrastructure) -> Iterator[str]:
    lengths = {track.id: track.length for track in infrastructure.track_sections}
    for key in ("detectors", "buffer_stops", "signals"):
        for spot in getattr(infrastructure, key):
            where = f"{key}: {spot.id!r}"
            if spot.track not in lengths:
                yield f"{where}: there is no track section {spot.track!r}"
            elif spot.position > lengths[spot.track]:
                length = f"{spot.track!r} is only {lengths[spot.track]:.10g} m long"
                yield f"{where}: lies at {spot.position:.10g} m, and {length}"
    taken: dict[tuple[str, str], str] = {}
    for switch in infrastructure.switches:
        where, kind = f"switches: {switch.id!r}", SWITCH_TYPES.get(switch.switch_type)
        if not kind:
            known = f"{', '.join(SWITCH_TYPES)}{nearest(switch.switch_type, SWITCH_TYPES)}"
            yield f"{where}: has the type {switch.switch_type!r}; these are read: {known}"
        elif switch.ports.keys() != kind.ports.keys():
            found = f"{list(switch.ports)!s:.80}"
            yield f"{where}: expected the ports {', '.join(kind.ports)}, found {found}"
        for port in switch.ports.values():
            if port.track not in lengths:
                yield f"{where}: there is no track section {port.track!r}"
            elif other := taken.get((port.track, port.endpoint)):
                yield f"{where}: the {port.endpoint} of {port.track!r} is already at {other!r}"
            taken[port.track, port.endpoint] = switch.id
