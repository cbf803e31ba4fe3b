"""A live source: the single and double points of an IEC 104 station. It sends no command."""

import logging
import threading
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Annotated, Self

import polars as pl
from pydantic import BeforeValidator, Field, model_validator

from psdk.model.document import Name, Table, Where
from psdk.model.site.tables import Zone
from psdk.times import zone_named
from psdk.wire.iec104 import CommonAddress, Kind, LinkEvent, ObjectAddress, Timing
from psdk.wire.modbus import Port

from .health import SourceHealth
from .iec104_lines import PointLines
from .source import SourceTable

if TYPE_CHECKING:
    from psdk.wire.iec104_link import Link

log = logging.getLogger("psdk")

# A TOML key is always text.
_AddressKey = Annotated[
    ObjectAddress,
    BeforeValidator(lambda key: int(key) if key.isdecimal() and key == str(int(key)) else key),
]


class Contacts(Table):
    on: Name
    off: Name


class Iec104Source(SourceTable):
    kind: Kind
    host: Name
    port: Port = 2404
    common_address: CommonAddress = 1
    timezone: Zone = "UTC"
    latency_ms: Annotated[int, Field(ge=20, le=60_000)] = 100
    interrogation_s: Annotated[int, Field(ge=1, le=86_400)] = 300
    single_points: dict[_AddressKey, Name] = Field(default_factory=dict)
    double_points: dict[_AddressKey, Contacts] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check_points(self) -> Self:
        if not self.single_points and not self.double_points:
            raise ValueError("needs single_points or double_points")
        if both := self.single_points.keys() & self.double_points.keys():
            raise ValueError(f"address {min(both)} is both a single and a double point")
        return self

    @property
    def patience_us(self) -> int:
        """With no test frame confirmed for this long, the source is silent."""
        return max(3 * self.latency_ms, 2000) * 1000

    @property
    def points(self) -> dict[int, tuple[str, ...]]:
        singles = {address: (line,) for address, line in self.single_points.items()}
        return {
            **singles,
            **{address: (pair.on, pair.off) for address, pair in self.double_points.items()},
        }

    @property
    def lines(self) -> list[str]:
        return [line for lines in self.points.values() for line in lines]

    def places(self) -> Iterator[tuple[Where, str, str]]:
        """Each line's place in this table, its place in the device, and its name."""
        for address, lines in self.points.items():
            key = "double_points" if lines[1:] else "single_points"
            yield from (((key, str(address)), f"address {address}", line) for line in lines)

    def opened(self, clock: Callable[[], int], opened: int) -> "Listener":
        return Listener(self, clock, opened)


class Listener:
    """Runs an IEC 104 link in a thread of its own, so that a dead device holds up no other."""

    def __init__(self, source: Iec104Source, clock: Callable[[], int], opened: int) -> None:
        self.source = source
        self.trouble: str | None = None
        self.health = SourceHealth(source.id, source.patience_us, opened)
        self._clock = clock
        self._lock = threading.Lock()
        self._link: Link | None = None
        self._lines = PointLines(
            source.points,
            zone_named(source.timezone),
            source.latency_ms * 1000,
            source.patience_us,
            self.health,
            opened,
        )

    def start(self) -> None:
        from psdk.wire.iec104_link import Link

        source = self.source
        timing = Timing(source.latency_ms / 2000, source.patience_us / 1e6, source.interrogation_s)
        with self._lock:
            self._link = Link(source.host, source.port, source.common_address, timing, self._take)

    def stop(self) -> None:
        if self._link:
            self._link.close()
        with self._lock:
            self._lines.finish()

    def report(self) -> tuple[pl.DataFrame, int, int | None]:
        with self._lock:
            report = self._lines.report(self._clock())
            trouble, remarks = self._lines.trouble, self._lines.remarks()
        name, where = self.source.id, f"{self.source.host}:{self.source.port}"
        trouble = trouble and f"{where} {trouble}"
        if trouble and trouble != self.trouble:
            log.warning("Source %s is silent: %s", name, trouble)
        elif self.trouble and not trouble:
            log.info("Source %s answers again", name)
        for remark in remarks:
            if remark not in self.health.remarks:
                log.warning("Source %s %s", name, remark)
        self.trouble, self.health.remarks = trouble, remarks
        return report

    def stored(self, until: int) -> None:
        with self._lock:
            self._lines.stored(until)

    def _take(self, news: LinkEvent) -> None:
        with self._lock:
            self._lines.take(news, self._clock())
            if self._lines.in_doubt and self._link:
                self._lines.in_doubt = False
                self._link.interrogate()
