"""The centre file: where the inputs are read, and where the panel is. It is never stored."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field

from psdk.alarms.device import PanelDevice
from psdk.alarms.messages import Target
from psdk.errors import nearest
from psdk.evidence.archiving import Archiving
from psdk.evidence.backups import Backup
from psdk.fleet.peer import Peer
from psdk.ingest.live.capture_source import CaptureSource
from psdk.ingest.live.modbus_source import ModbusSource
from psdk.ingest.live.registry import Source, clashes
from psdk.ingest.live.unit_source import UnitSource
from psdk.model.document import Document, Problem, repeated
from psdk.model.site.description import Site
from psdk.model.site.tables import Element, WrittenRoute
from psdk.reports.daily import DailyReport

_NAMED = 5


class Config(Document):
    rule_period_ms: Annotated[int, Field(ge=50, le=60_000)] = 150
    disk_low_mib: Annotated[int, Field(ge=0)] = 256
    source: list[Source] = Field(default_factory=list)
    capture: list[CaptureSource] = Field(default_factory=list)
    unit_log: list[UnitSource] = Field(default_factory=list)
    panel: PanelDevice | None = None
    notify: list[Target] = Field(default_factory=list)
    report: DailyReport | None = None
    backup: Backup | None = None
    archive: Archiving | None = None
    fleet: list[Peer] = Field(default_factory=list)

    @classmethod
    def load(cls, path: Path) -> Self:
        config = super().load(path)
        captures = [capture.seen_from(path.parent) for capture in config.capture]
        report = config.report and config.report.seen_from(path.parent)
        sources = [source.seen_from(path.parent) for source in config.source]
        placed = {
            "report": report,
            "backup": config.backup and config.backup.seen_from(path.parent),
            "archive": config.archive and config.archive.seen_from(path.parent),
            "fleet": [peer.seen_from(path.parent) for peer in config.fleet],
        }
        return config.model_copy(update={"source": sources, "capture": captures, **placed})

    def problems(self) -> Iterator[Problem]:
        yield from repeated("source", (source.id for source in self.source))
        yield from repeated("notify", (target.id for target in self.notify))
        yield from repeated("fleet", (peer.id for peer in self.fleet))
        for index, peer in enumerate(self.fleet):
            if (peer.user is None) != (peer.password is None):
                yield ("fleet", index), "give both user and password, or neither"
        taken = {source.id for source in self.source}
        tables: dict[str, Sequence[CaptureSource | UnitSource]] = {
            "capture": self.capture,
            "unit_log": self.unit_log,
        }
        for key, feeds in tables.items():
            for index, feed in enumerate(feeds):
                if feed.id in taken:
                    yield (key, index, "id"), "another source, capture or unit_log has the same id"
                taken.add(feed.id)
                yield from (((key, index), why) for why in feed.faults())
        readers: dict[str, str] = {}
        for index, source in enumerate(self.source):
            for keys, place, line in source.places():
                if line in readers:
                    where = ("source", index, *keys)
                    yield where, f"line {line!r} is already read from {readers[line]}"
                readers.setdefault(line, f"{place} of {source.id!r}")
        if self.panel:
            for table, wired in (("relays", self.panel.relays), ("buttons", self.panel.buttons)):
                users: dict[int, str] = {}
                for name, address in wired.model_dump(exclude_none=True).items():
                    if users.setdefault(address, name) != name:
                        yield ("panel", table, name), f"{users[address]} has address {address} too"

    def warnings(self, site: Site | None) -> Iterator[str]:
        """Names the settings that would miss alarms on this site, or raise false ones."""
        yield from clashes(self.source)
        if self.panel and not (self.source or self.capture or self.unit_log):
            yield "The panel has no source, so no alarm can be raised: add a [[source]]"
        if site is None:
            if self.panel:
                yield "The panel has no site, so no alarm can be raised: give --site"
            return
        read = {line for source in self.source for line in source.lines}
        known = set(site.line_names())
        if strays := sorted(read - known):
            hints = [stray + nearest(stray, known - read) for stray in strays[:_NAMED]]
            named = _some([*hints, *strays[_NAMED:]])
            yield f"Lines that are read but are not in the site raise no alarm: {named}"
        partly, pairs = [], set[str]()
        owners: list[Element | WrittenRoute] = [*site.element, *site.route]
        for owner in owners:
            inputs = [
                contact
                for wired in site.inputs_of(owner.id).values()
                for contact in wired.contacts()
            ]
            lines = {line for wired in inputs for line in wired.lines}
            pairs.update(line for wired in inputs if len(wired.lines) > 1 for line in wired.lines)
            if lines & read and lines - read:
                partly.append(f"{owner.id} lacks {', '.join(sorted(lines - read))}")
        # A source that names no lines may bring the rest.
        if partly and all(source.lines for source in self.source):
            yield f"Elements that are only partly read can miss alarms: {_some(partly)}"
        timeout_ms = site.site.validity_timeout_ms
        for source in (source for source in self.source if isinstance(source, ModbusSource)):
            if source.poll_ms >= timeout_ms and pairs & set(source.lines):
                yield (
                    f"Source {source.id} can raise false alarms: a pair caught changing over "
                    f"seems to disagree for its poll_ms of {source.poll_ms}, and the validity "
                    f"timeout is {timeout_ms} ms"
                )


def _some(items: Sequence[str]) -> str:
    more = f"; and {len(items) - _NAMED:,} more" if len(items) > _NAMED else ""
    return "; ".join(items[:_NAMED]) + more
