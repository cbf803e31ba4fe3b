"""One version of a site, with its names turned into the keys of traces."""

import hashlib
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from zoneinfo import ZoneInfo

import polars as pl

from psdk.model.site.description import Site
from psdk.model.site.tables import Input
from psdk.model.state.meaning import Form


@dataclass(frozen=True)
class WiredInformation:
    key: int
    element: str
    name: str
    form: Form
    lines: tuple[int, ...]
    flashing: bool
    # Of a combination, the keys of its members.
    members: tuple[int, ...] = ()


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

        # The information, and the members of its combinations. Members come before their owner.
        self.parts: dict[int, WiredInformation] = {}

        def part(
            key: int, element: str, name: str, wired: Input, flashes: bool
        ) -> WiredInformation:
            members = tuple(
                part(keys["member", element, member], element, name, member, False).key
                for member in wired.members
            )
            lines = tuple(line_ids[line] for line in wired.lines)
            self.parts[key] = WiredInformation(
                key, element, name, wired.form, lines, flashes, members
            )
            return self.parts[key]

        def wire(
            element: str, kind: str, inputs: Mapping[str, Input], flashing: Iterable[str]
        ) -> WiredElement:
            information = tuple(
                part(keys[element, name, wired], element, name, wired, name in flashing)
                for name, wired in inputs.items()
            )
            lines = tuple(dict.fromkeys(line for wired in information for line in wired.lines))
            contacts = (contact for wired in inputs.values() for contact in wired.contacts())
            shows_plug = any(contact.form == "antivalent" for contact in contacts)
            return WiredElement(
                keys["element", element], element, kind, information, lines, shows_plug
            )

        elements = [wire(own.id, own.kind, own.wired, own.flashing) for own in site.element]
        for kind, entries in (("route", site.route), ("through_working", site.through_working)):
            owned = ((entry.id, site.inputs_of(entry.id)) for entry in entries)
            elements += [wire(name, kind, inputs, ()) for name, inputs in owned if inputs]
        modules = [
            WiredModule(
                keys["module", module.id],
                module.id,
                module.rack,
                module.channel or 0,
                tuple(line_ids[line] for line in module.lines),
            )
            for module in site.module
        ]
        self.elements = {element.key: element for element in elements}
        self.modules = {module.key: module for module in modules}
        self.information = {wired.key: wired for own in elements for wired in own.information}
        self.elements_of_line: dict[int, list[WiredElement]] = {}
        for element in elements:
            for line in element.lines:
                self.elements_of_line.setdefault(line, []).append(element)
        # A line's own element comes before the routes that are worked out from it.
        self.element_of_line = {line: served[0] for line, served in self.elements_of_line.items()}

    @cached_property
    def fingerprint(self) -> str:
        return hashlib.sha256(repr(self.site).encode()).hexdigest()[:16]

    @cached_property
    def state_keys(self) -> dict[str, int]:
        return {element.id: key for key, element in self.elements.items() if element.information}

    @cached_property
    def information_keys(self) -> dict[tuple[str, str], int]:
        return {(wired.element, wired.name): key for key, wired in self.information.items()}

    @cached_property
    def element_lines(self) -> pl.DataFrame:
        return pl.DataFrame(
            [
                (line, element.id, element.shows_plug)
                for element in self.elements.values()
                for line in element.lines
            ],
            {"key": pl.UInt32, "element": pl.String, "shows_plug": pl.Boolean},
            orient="row",
        )
