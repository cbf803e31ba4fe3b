"""One version of a site, with its names turned into the keys of traces."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from itertools import count
from typing import get_args
from zoneinfo import ZoneInfo

import polars as pl

from psdk.model.meaning import Form
from psdk.model.site import Input, Site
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
        elements += [wire(each.id, "route", each.inputs, ()) for each in site.route if each.inputs]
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
