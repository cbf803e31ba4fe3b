"""The tables of a site file. docs/reference/site-file.md says what each key means."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, PlainValidator

from psdk.errors import PsdkError, nearest
from psdk.model.document import Document, Milliseconds, Name, Table
from psdk.model.site.aspects import MOST_ASPECTS, Aspect, derived_inputs, own_inputs
from psdk.model.site.inputs import Input as Input
from psdk.model.site.inputs import Inputs
from psdk.times import zone_named

Metres = Annotated[float, Field(ge=0, le=1_000_000)]
Speed = Annotated[float, Field(gt=0, le=600)]
Position = Annotated[list[float], Field(min_length=2, max_length=2)]
RouteKind = Literal["train", "shunting"]
SignalType = Literal["main", "shunting", "combined", "line_start", "block", "automatic"]
Severity = Literal["note", "fault", "malfunction"]
Numbers = dict[Name, Annotated[float, Field(ge=0, le=1e9)]]
# Elements, each with the state that is asked of it.
States = dict[Name, str]

LEGS = ("tip", "left", "right")


def _check_zone(name: str) -> str:
    try:
        return zone_named(name).key
    except PsdkError as error:
        raise ValueError(str(error)) from None


Zone = Annotated[str, AfterValidator(_check_zone)]


class Settings(Table):
    id: Name
    name: str = ""
    timezone: Zone = "UTC"
    validity_timeout_ms: Milliseconds = 500
    debounce_ms: Milliseconds = 0
    flash_phase_ms: Milliseconds = 1200


class Module(Table):
    id: Name
    rack: Name | None = None
    channel: Annotated[int, Field(ge=1, le=3)] | None = None
    lines: Annotated[list[Name], Field(min_length=1)]


class Group(Table):
    """A redundancy group: units that stand in for each other."""

    id: Name
    members: Annotated[list[Name], Field(min_length=2)]
    needs: Annotated[int, Field(ge=1)] = 1
    # The racks that are out of service while it has too few.
    serves: list[Name] = Field(default_factory=list)


class Element(Table):
    id: Name
    kind: Literal[
        "section",
        "point",
        "derailer",
        "signal",
        "crossing",
        "key_lock",
        "button",
        "counter",
        "route_relay",
        "approval",
        "indication",
        "block",
    ]
    name: str = ""
    inputs: Inputs = Field(default_factory=dict)

    detection: Literal["axle_counter", "track_circuit"] | None = None

    section: Name | None = None
    # In place of `section`, for a crossover whose ends share one detection pair.
    sections: list[Name] = Field(default_factory=list)
    throw_time_ms: Annotated[Milliseconds, Field(gt=0)] | None = None
    aux_button: Name | None = None
    local_control: Name | None = None
    normal: Literal["left", "right"] | None = None
    diverging_kmh: Speed | None = None
    fouling_m: Metres = 0
    flank_priority: Literal["first_come", "importance", "left", "right"] = "first_come"

    type: SignalType = "main"
    aspects: Annotated[list[Aspect], Field(max_length=MOST_ASPECTS)] = Field(default_factory=list)
    approach_locking_s: Annotated[float, Field(gt=0, le=3600)] | None = None
    flashing: list[Literal["proceed", "stop", "shunt", "call_on"]] = Field(default=["call_on"])
    approval: Name | None = None
    overlap_m: Metres | None = None

    strike_in: list[Name] = Field(default_factory=list)
    button: Name | None = None
    routes: list[Name] = Field(default_factory=list)

    line_speed_kmh: Speed | None = None
    against_kmh: Speed | None = None
    permissive_kmh: Speed | None = None
    deceleration_m_s2: Annotated[float, Field(gt=0, le=5)] = 0.7
    chain: list[Name] = Field(default_factory=list)

    @property
    def wired(self) -> dict[str, Input]:
        """All the element's inputs: the written ones, and those that follow from its aspects."""
        if not self.aspects and "called" not in self.inputs:
            return self.inputs
        derived = derived_inputs(self.aspects, self.inputs.get("called"))
        return derived | self.inputs | own_inputs(self.aspects)


class LineEnd(Table):
    """A buffer stop or the open line, where a route of a site with no layout starts or ends."""

    id: Name
    kind: Literal["line", "buffer"] = "line"


class WrittenRoute(Table):
    """A route as the site file writes it. With a layout, a key that is left out is traced."""

    id: Name
    kind: RouteKind = "train"
    start: Name | None = None
    target: Name | None = None
    parts: list[Name] = Field(default_factory=list)
    via: States = Field(default_factory=dict)
    points: States = Field(default_factory=dict)
    sections: list[Name] = Field(default_factory=list)
    overlap: list[Name] = Field(default_factory=list)
    approach: list[Name] = Field(default_factory=list)
    crossings: list[Name] = Field(default_factory=list)
    flank: States = Field(default_factory=dict)
    flank_sections: list[Name] = Field(default_factory=list)
    transfers: dict[Name, States] = Field(default_factory=dict)
    needs: States = Field(default_factory=dict)
    conflicts: list[Name] = Field(default_factory=list)
    compatible: list[Name] = Field(default_factory=list)
    clear_sections: bool | None = None
    importance: int | None = None
    speed_kmh: Speed | None = None
    appointed_by: list[Name] = Field(default_factory=list)
    aux_button: Name | None = None
    inputs: Inputs = Field(default_factory=dict)


class Run(Table):
    """One direction of through working."""

    block: Name
    direction: Literal["up", "down"]
    approach: Annotated[list[Name], Field(min_length=1)]
    routes: Annotated[list[Name], Field(min_length=1)]


class ThroughWorking(Table):
    id: Name
    name: str = ""
    delay_ms: Milliseconds = 5000
    needs: States = Field(default_factory=dict)
    runs: Annotated[list[Run], Field(min_length=1)]
    inputs: Inputs = Field(default_factory=dict)


@dataclass(frozen=True)
class End:
    """The end of a track: a leg of a point, a `buffer`, or the `edge` of the site."""

    name: str
    kind: str


def _read_end(value: object) -> End:
    hint = ""
    match value:
        case str():
            point, _, leg = value.rpartition(".")
            if point and leg in LEGS:
                return End(point, leg)
            hint = nearest(value, (f"{point or value}.{known}" for known in LEGS))
        case {"buffer": str(name), **rest} if name.strip() and not rest:
            return End(name, "buffer")
        case {"edge": str(name), **rest} if name.strip() and not rest:
            return End(name, "edge")
    raise ValueError(
        'expected "POINT.tip", "POINT.left", "POINT.right", { buffer = "NAME" } or '
        f'{{ edge = "NAME" }}, found {value!r:.80}{hint}'
    )


class Item(Table):
    """One thing along a track: a stretch with a length, or something that stands at one spot."""

    length_m: Annotated[Metres, Field(gt=0)] | None = None
    section: Name | None = None
    gradient_permille: Annotated[float, Field(ge=-500, le=500)] = 0
    speed_kmh: Speed | None = None
    block: Name | None = None

    signal: Name | None = None
    shunt_limit: Name | None = None
    faces: Literal["forward", "backward"] | None = None

    derailer: Name | None = None
    crossing: Name | None = None
    key_lock: Name | None = None
    diamond: Name | None = None


class Track(Table):
    start: Annotated[End, PlainValidator(_read_end)] = Field(alias="from")
    end: Annotated[End, PlainValidator(_read_end)] = Field(alias="to")
    along: list[Item] = Field(default_factory=list)
    shunting_only: bool = False
    bends: list[Position] = Field(default_factory=list)


class Planning(Table):
    """The settings for tracing routes."""

    practice: Literal["MAV", "SBB"] | None = None
    overlap_m: Metres = 0
    overruns: Annotated[int, Field(ge=1, le=2)] | None = None
    speed_kmh: Speed | None = None
    flank_limit_m: Metres = 1000
    detours: Annotated[int, Field(ge=0, le=20)] = 3
    train_flank: bool = True
    shunting_flank: bool = True
    clear_overlap: list[RouteKind] = Field(default=["train"])
    positions: dict[Name, Position] = Field(default_factory=dict)


class Tuning(Table):
    """A site's changes to one rule."""

    id: Name
    # With no subjects, the changes hold for all.
    subjects: list[Name] = Field(default_factory=list)
    enabled: bool | None = None
    severity: Severity | None = None
    numbers: Numbers = Field(default_factory=dict)


class SiteTables(Document):
    site: Settings
    layout: Planning = Planning()
    track: list[Track] = Field(default_factory=list)
    module: list[Module] = Field(default_factory=list)
    group: list[Group] = Field(default_factory=list)
    element: list[Element] = Field(default_factory=list)
    end: list[LineEnd] = Field(default_factory=list)
    route: list[WrittenRoute] = Field(default_factory=list)
    through_working: list[ThroughWorking] = Field(default_factory=list)
    rule: list[Tuning] = Field(default_factory=list)
