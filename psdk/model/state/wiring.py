"""One version of a site, with its names turned into the keys of traces."""

import hashlib
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import Self
from zoneinfo import ZoneInfo

import polars as pl

from psdk.model.site.description import Site
from psdk.model.site.tables import Input
from psdk.model.state.meaning import CONTACT_FORMS, KINDS, Form
from psdk.model.state.traces import MEMBERS


@dataclass(frozen=True)
class WiredInformation:
    key: int
    element: str
    name: str
    form: Form
    lines: tuple[int, ...]
    flashing: bool
    # Of a combination, the keys of its members, and how deep those nest.
    members: tuple[int, ...] = ()
    depth: int = 0


@dataclass(frozen=True)
class WiredElement:
    key: int
    id: str
    kind: str
    information: tuple[WiredInformation, ...]
    lines: tuple[int, ...]
    # Only an antivalent pair can tell a pulled plug from a healthy state.
    shows_plug: bool


@dataclass(frozen=True)
class WiredModule:
    key: int
    id: str
    rack: str | None
    channel: int
    lines: tuple[int, ...]


def new_keys() -> Mapping[Hashable, int]:
    """Hands out keys. The versions of a site share one, so that memory survives a rebuild."""
    return defaultdict(count().__next__)


def members(groups: Iterable[tuple[int, Iterable[int]]]) -> pl.DataFrame:
    """Groups of keys in which every member counts alike."""
    rows = [(key, group, 1) for group, keys in groups for key in keys]
    return pl.DataFrame(rows, MEMBERS, orient="row")


@dataclass(frozen=True)
class Combinations:
    """The `all` and `any` wirings of one depth."""

    members: pl.DataFrame
    # For each key, its number of members, and how many of them must be true.
    sizes: pl.DataFrame

    @classmethod
    def of(cls, parts: Sequence[WiredInformation]) -> Self:
        sizes = [(x.key, len(x.members), len(x.members) if x.form == "all" else 1) for x in parts]
        schema = {"key": pl.UInt32, "size": pl.Int64, "needed": pl.Int64}
        return cls(
            members((x.key, x.members) for x in parts), pl.DataFrame(sizes, schema, orient="row")
        )


class Wiring:
    def __init__(
        self, site: Site, since: int, line_ids: Mapping[str, int], keys: Mapping[Hashable, int]
    ) -> None:
        self.site = site
        self.since = since
        self.zone = ZoneInfo(site.site.timezone)
        self.timeout_us = site.site.validity_timeout_ms * 1000
        self.debounce_us = site.site.debounce_ms * 1000
        self.flash_phase_us = site.site.flash_phase_ms * 1000

        # All that has a value of its own: the information, and the members of its combinations.
        self.parts: dict[int, WiredInformation] = {}

        def part(
            key: int, element: str, name: str, wired: Input, flashes: bool
        ) -> WiredInformation:
            inner = [
                part(keys["member", element, x], element, name, x, False) for x in wired.members
            ]
            lines = tuple(line_ids[line] for line in wired.lines)
            depth = max((member.depth + 1 for member in inner), default=0)
            self.parts[key] = WiredInformation(
                key, element, name, wired.form, lines, flashes, tuple(x.key for x in inner), depth
            )
            return self.parts[key]

        def wire(
            element: str, kind: str, inputs: Mapping[str, Input], flashing: Iterable[str]
        ) -> WiredElement:
            information = tuple(
                part(keys[element, name, wired], element, name, wired, name in flashing)
                for name, wired in inputs.items()
            )
            lines = tuple(dict.fromkeys(line for each in information for line in each.lines))
            shows_plug = any(x.form == "antivalent" for y in inputs.values() for x in y.contacts())
            return WiredElement(
                keys["element", element], element, kind, information, lines, shows_plug
            )

        elements = [wire(each.id, each.kind, each.wired, each.flashing) for each in site.element]
        for kind, entries in (("route", site.route), ("through_working", site.through_working)):
            owned = ((entry.id, site.inputs_of(entry.id)) for entry in entries)
            elements += [wire(name, kind, inputs, ()) for name, inputs in owned if inputs]
        modules = [
            WiredModule(
                keys["module", each.id],
                each.id,
                each.rack,
                each.channel or 0,
                tuple(line_ids[line] for line in each.lines),
            )
            for each in site.module
        ]
        self.elements = {each.key: each for each in elements}
        self.modules = {each.key: each for each in modules}
        self.information = {each.key: each for element in elements for each in element.information}
        self.elements_of_line: dict[int, list[WiredElement]] = {}
        for element in elements:
            for line in element.lines:
                self.elements_of_line.setdefault(line, []).append(element)
        # A line's own element comes before the routes that are worked out from it.
        self.element_of_line = {line: served[0] for line, served in self.elements_of_line.items()}
        contacts = [each for each in self.parts.values() if not each.members]

        # The sum over these is the first line's state, plus four times the second's.
        self.contacts = pl.DataFrame(
            [
                (line, each.key, 4**index)
                for each in contacts
                for index, line in enumerate(each.lines)
            ],
            MEMBERS,
            orient="row",
        )
        self.forms = pl.DataFrame(
            [(each.key, CONTACT_FORMS.index(each.form)) for each in contacts],
            {"key": pl.UInt32, "form": pl.Int64},
            orient="row",
        )
        depths = sorted({each.depth for each in self.parts.values()} - {0})
        self.combinations = [
            Combinations.of([x for x in self.parts.values() if x.depth == depth])
            for depth in depths
        ]
        self.flashing = [each.key for each in self.information.values() if each.flashing]

        # The sum over these has a digit, to the base 5, for what each information shows. Aspects
        # only matter to a signal's state if they are invalid, and those are counted above the rest.
        digits, shapes = [], []
        self.of_aspects: list[int] = []
        for element in elements:
            names = (*KINDS[element.kind].deciding, *KINDS[element.kind].other)
            plain = [x for x in element.information if x.name in names]
            aspects = [x.key for x in element.information if x not in plain]
            digits += [(x.key, element.key, 5**index) for index, x in enumerate(plain)]
            digits += [(key, element.key, 5 ** len(plain)) for key in aspects]
            self.of_aspects += aspects
            # Elements of one kind that have the same information work alike.
            shapes.append((element.kind, tuple(x.name for x in plain)))
        self.digits = pl.DataFrame(digits, MEMBERS, orient="row")
        self.shapes = list(dict.fromkeys(shapes))
        self.shape_of = pl.DataFrame(
            {"key": list(self.elements), "shape": [self.shapes.index(each) for each in shapes]},
            {"key": pl.UInt32, "shape": pl.Int64},
        )

    @cached_property
    def fingerprint(self) -> str:
        return hashlib.sha256(repr(self.site).encode()).hexdigest()[:16]

    @cached_property
    def state_keys(self) -> dict[str, int]:
        return {each.id: key for key, each in self.elements.items() if each.information}

    @cached_property
    def information_keys(self) -> dict[tuple[str, str], int]:
        return {(each.element, each.name): key for key, each in self.information.items()}

    @cached_property
    def element_lines(self) -> pl.DataFrame:
        return pl.DataFrame(
            [(line, x.id, x.shows_plug) for x in self.elements.values() for line in x.lines],
            {"key": pl.UInt32, "element": pl.String, "shows_plug": pl.Boolean},
            orient="row",
        )
