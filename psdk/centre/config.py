"""The centre file: where the inputs are read, and where the panel is. It is never stored."""

from collections.abc import Iterator
from typing import Annotated

from pydantic import Field

from psdk.alarms.relays import ModbusPanel
from psdk.ingest.modbus_source import ModbusSource
from psdk.model.document import Document, Problem, repeated


class Config(Document):
    rule_period_ms: Annotated[int, Field(ge=50, le=60_000)] = 250
    source: list[ModbusSource] = Field(default_factory=list)
    panel: ModbusPanel | None = None

    def problems(self) -> Iterator[Problem]:
        yield from repeated("source", (each.id for each in self.source))
        readers: dict[str, str] = {}
        for index, source in enumerate(self.source):
            for address, line in source.discrete_inputs.items():
                if line in readers:
                    where = ("source", index, "discrete_inputs", str(address))
                    yield where, f"line {line!r} is already read from {readers[line]}"
                readers.setdefault(line, f"address {address} of {source.id!r}")
        if self.panel:
            for table, wired in (("relays", self.panel.relays), ("buttons", self.panel.buttons)):
                users: dict[int, str] = {}
                for name, address in wired.model_dump(exclude_none=True).items():
                    if users.setdefault(address, name) != name:
                        yield ("panel", table, name), f"{users[address]} has address {address} too"
