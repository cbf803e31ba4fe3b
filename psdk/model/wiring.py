"""One version of a site, with its names turned into the keys of traces."""

import hashlib
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import get_args
from zoneinfo import ZoneInfo

import polars as pl

from psdk.model.meaning import Form
from psdk.model.site import Site
from psdk.model.tables import Input
from psdk.model.traces import MEMBERS

FORMS: tuple[Form, ...] = get_args(Form)


@dataclass(frozen=True)
class WiredInformation:
    key: int
    element: str
    name: str
    form: Form
    lines: tuple[int, ...]
    flashing: bool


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

        def wire(
            element: str, kind: str, inputs: Mapping[str, Input], flashing: Iterable[str]
        ) -> WiredElement:
            information = tuple(
                WiredInformation(
                    keys[element, name, each],
                    element,
                    name,
                    each.form,
                    tuple(line_ids[line] for line in each.lines),
                    name in flashing,
                )
                for name, each in inputs.items()
            )
            lines = tuple(dict.fromkeys(line for each in information for line in each.lines))
            shows_plug = any(each.form == "antivalent" for each in information)
            return WiredElement(
                keys["element", element], element, kind, information, lines, shows_plug
            )

        elements = [wire(each.id, each.kind, each.inputs, each.flashing) for each in site.element]
        for kind, entries in (("route", site.route), ("through_working", site.through_working)):
            elements += [wire(each.id, kind, each.inputs, ()) for each in entries if each.inputs]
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
        self.element_of_line = {line: each for each in elements for line in each.lines}

        # The sum over these is the first line's state, plus four times the second's.
        self.contacts = pl.DataFrame(
            [
                (line, each.key, 4**index)
                for each in self.information.values()
                for index, line in enumerate(each.lines)
            ],
            MEMBERS,
            orient="row",
        )
        self.forms = pl.DataFrame(
            [(each.key, FORMS.index(each.form)) for each in self.information.values()],
            {"key": pl.UInt32, "form": pl.Int64},
            orient="row",
        )
        self.flashing = [each.key for each in self.information.values() if each.flashing]

        # The sum over these has a digit, to the base 5, for what each information shows.
        self.digits = pl.DataFrame(
            [
                (each.key, element.key, 5**index)
                for element in elements
                for index, each in enumerate(element.information)
            ],
            MEMBERS,
            orient="row",
        )
        # Elements of one kind that have the same information work alike.
        shapes = [(each.kind, tuple(one.name for one in each.information)) for each in elements]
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
            [(line, each.id, each.shows_plug) for line, each in self.element_of_line.items()],
            {"key": pl.UInt32, "element": pl.String, "shows_plug": pl.Boolean},
            orient="row",
        )
