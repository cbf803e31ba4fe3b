"""The site file: what the railway has, and how it is wired to lines."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, PlainValidator

from psdk.errors import PsdkError, nearest
from psdk.model.document import Document, Name, Problem, Table, Where, repeated
from psdk.model.meaning import KINDS, Form
from psdk.times import zone_named

Milliseconds = Annotated[int, Field(ge=0, le=86_400_000)]


@dataclass(frozen=True)
class Input:
    """How one piece of information is wired."""

    form: Form
    lines: tuple[str, ...]


def _read_input(value: object) -> Input:
    match value:
        case str():
            wired = Input("inverted" if value[:1] == "!" else "direct", (value.removeprefix("!"),))
        case {"antivalent": [str(a), str(b)], **rest} if not rest:
            wired = Input("antivalent", (a, b))
        case {"valent": [str(a), str(b)], **rest} if not rest:
            wired = Input("valent", (a, b))
        case _:
            raise ValueError(
                'expected "LINE", "!LINE", { antivalent = ["A", "B"] } or '
                f'{{ valent = ["A", "B"] }}, found {value!r:.80}'
            )
    for line in wired.lines:
        if not line or line != line.strip() or line[0] == "!":
            raise ValueError(f"{line!r} is empty, has a space at one end, or has a stray '!'")
    if len(set(wired.lines)) < len(wired.lines):
        raise ValueError(f"a pair needs two different lines, found {wired.lines[0]!r} twice")
    return wired


def _check_zone(name: str) -> str:
    try:
        return zone_named(name).key
    except PsdkError as error:
        raise ValueError(str(error)) from None


Inputs = dict[str, Annotated[Input, PlainValidator(_read_input)]]


class Settings(Table):
    id: Name
    name: str = ""
    timezone: Annotated[str, AfterValidator(_check_zone)] = "UTC"
    validity_timeout_ms: Milliseconds = 500
    debounce_ms: Milliseconds = 0
    flash_phase_ms: Milliseconds = 1200


class Module(Table):
    id: Name
    rack: Name | None = None
    channel: Annotated[int, Field(ge=1, le=3)] | None = None
    lines: Annotated[list[Name], Field(min_length=1)]


class Element(Table):
    id: Name
    kind: Literal["section", "point", "derailer", "signal", "crossing"]
    name: str = ""
    inputs: Inputs = Field(default_factory=dict)
    section: Name | None = None
    throw_time_ms: Annotated[Milliseconds, Field(gt=0)] | None = None
    flashing: list[Literal["proceed", "stop", "shunt", "call_on"]] = Field(default=["call_on"])


class Route(Table):
    id: Name
    kind: Literal["train", "shunting"] = "train"
    start: Name
    target: Name
    points: dict[Name, str] = Field(default_factory=dict)
    sections: list[Name] = Field(default_factory=list)
    overlap: list[Name] = Field(default_factory=list)
    crossings: list[Name] = Field(default_factory=list)
    flank: dict[Name, str] = Field(default_factory=dict)
    flank_sections: list[Name] = Field(default_factory=list)
    inputs: Inputs = Field(default_factory=dict)


# The kinds that may have each optional key.
_KEY_KINDS = {
    "section": ("point", "derailer", "crossing"),
    "throw_time_ms": ("point", "derailer"),
    "flashing": ("signal",),
}
# What a route can ask of each kind.
_POSITIONS = {"point": ("left", "right"), "derailer": ("on", "off"), "signal": ("stop",)}


class Site(Document):
    site: Settings
    module: list[Module] = Field(default_factory=list)
    element: list[Element] = Field(default_factory=list)
    route: list[Route] = Field(default_factory=list)

    def line_names(self) -> list[str]:
        wired = [line for *_, each in self._inputs() for line in each.lines]
        return list(dict.fromkeys(wired + [line for each in self.module for line in each.lines]))

    def problems(self) -> Iterator[Problem]:
        yield from repeated("module", (each.id for each in self.module))
        yield from repeated("element", (each.id for each in self.element))
        yield from repeated("route", (each.id for each in self.route))
        yield from self._wiring_problems()
        yield from self._module_problems()
        kinds = {each.id: each.kind for each in self.element}
        for index, element in enumerate(self.element):
            for key, allowed in _KEY_KINDS.items():
                if key in element.model_fields_set and element.kind not in allowed:
                    yield ("element", index, key), f"a {element.kind} has no {key}"
            if element.section:
                where = ("element", index, "section")
                yield from _reference(where, element.section, ("section",), kinds)
        for index, route in enumerate(self.route):
            yield from _route_problems(("route", index), route, kinds)

    def _inputs(self) -> Iterator[tuple[Where, str, str, Input]]:
        for index, element in enumerate(self.element):
            for name, wired in element.inputs.items():
                yield ("element", index, "inputs", name), element.id, element.kind, wired
        for index, route in enumerate(self.route):
            for name, wired in route.inputs.items():
                yield ("route", index, "inputs", name), route.id, "route", wired

    def _wiring_problems(self) -> Iterator[Problem]:
        used: dict[str, tuple[Where, str, Input]] = {}
        for where, owner, kind, wired in self._inputs():
            names = KINDS[kind].deciding + KINDS[kind].other
            if where[-1] not in names:
                yield where, f"a {kind} has no such information; it has {', '.join(names)}"
            for line in wired.lines:
                first_where, first_owner, first = used.setdefault(line, (where, owner, wired))
                if first_where != where and not (owner == first_owner and _opposite(first, wired)):
                    yield (
                        where,
                        f"line {line!r} is already wired to {first_where[-1]} of {first_owner!r}",
                    )

    def _module_problems(self) -> Iterator[Problem]:
        holders: dict[str, list[Module]] = {}
        for index, module in enumerate(self.module):
            for line in module.lines:
                for other in holders.setdefault(line, []):
                    if not (module.channel and other.channel and module.channel != other.channel):
                        why = f"line {line!r} is already in module {other.id!r}"
                        yield ("module", index, "lines"), why
                holders[line].append(module)


def _opposite(one: Input, other: Input) -> bool:
    """One changeover contact may give both positions of an element."""
    if one.form == other.form == "antivalent":
        return one.lines == other.lines[::-1]
    return {one.form, other.form} == {"direct", "inverted"}


def _reference(
    where: Where, name: str, allowed: tuple[str, ...], kinds: Mapping[str, str]
) -> Iterator[Problem]:
    if name not in kinds:
        yield where, f"there is no element {name!r}{nearest(name, kinds)}"
    elif allowed and kinds[name] not in allowed:
        yield where, f"{name!r} is a {kinds[name]}; expected a {' or '.join(allowed)}"


def _route_problems(where: Where, route: Route, kinds: Mapping[str, str]) -> Iterator[Problem]:
    if route.id in kinds:
        yield (*where, "id"), "an element has the same id"
    for key, names, allowed in (
        ("start", [route.start], ("signal",)),
        ("target", [route.target], ()),
        ("points", list(route.points), ("point", "derailer")),
        ("sections", route.sections, ("section",)),
        ("overlap", route.overlap, ("section",)),
        ("crossings", route.crossings, ("crossing",)),
        ("flank", list(route.flank), tuple(_POSITIONS)),
        ("flank_sections", route.flank_sections, ("section",)),
    ):
        for name in names:
            yield from _reference((*where, key), name, allowed, kinds)
    for key, positions in (("points", route.points), ("flank", route.flank)):
        for name, position in positions.items():
            possible = _POSITIONS.get(kinds.get(name, ""))
            if possible and position not in possible:
                yield (*where, key, name), f"expected {' or '.join(possible)}, found {position!r}"


NO_SITE = Site(site=Settings(id="none"))
