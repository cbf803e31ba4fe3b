"""The alarm device, as the centre file describes it."""

from collections.abc import Iterable
from typing import Annotated, Literal, Protocol, Self

from pydantic import Field, model_validator

from psdk.alarms.iec104_panel import Iec104PanelLink
from psdk.model.document import Name, Table, by_kind
from psdk.wire.iec104 import CommonAddress, Kind, ObjectAddress
from psdk.wire.modbus import Address, ModbusLink, Port, Unit


class PanelLink(Protocol):
    """Each raises LinkError unless the device itself has given the answer. For one thread."""

    def discrete_inputs(self, addresses: Iterable[int]) -> dict[int, bool]: ...
    def coils(self, addresses: Iterable[int]) -> dict[int, bool]: ...
    def write_coil(self, address: int, value: bool) -> None: ...
    def close(self) -> None: ...


class Relays(Table):
    fault_lamp: Address | None = None
    fault_horn: Address | None = None
    malfunction_lamp: Address | None = None
    malfunction_horn: Address | None = None
    watchdog: Address | None = None


class Buttons(Table):
    silence: Address | None = None
    acknowledge: Address | None = None
    lamp_test: Address | None = None


class Panel(Table):
    """The settings that every kind of alarm device has."""

    # The relays that are energised while their lamp or horn is off.
    inverted: list[Literal["fault_lamp", "fault_horn", "malfunction_lamp", "malfunction_horn"]] = (
        Field(default_factory=list)
    )


class ModbusPanel(Panel):
    kind: Literal["modbus"]
    host: Name
    port: Port = 502
    unit: Unit = 1
    relays: Relays
    buttons: Buttons = Field(default_factory=Buttons)

    def link(self) -> PanelLink:
        return ModbusLink(self.host, self.port, self.unit)


class Iec104Relays(Relays):
    fault_lamp: ObjectAddress | None = None
    fault_horn: ObjectAddress | None = None
    malfunction_lamp: ObjectAddress | None = None
    malfunction_horn: ObjectAddress | None = None
    watchdog: ObjectAddress | None = None


class Iec104Buttons(Buttons):
    silence: ObjectAddress | None = None
    acknowledge: ObjectAddress | None = None
    lamp_test: ObjectAddress | None = None


class Iec104Panel(Panel):
    kind: Kind
    host: Name
    port: Port = 2404
    common_address: CommonAddress = 1
    select: bool = False
    relays: Iec104Relays
    status: Iec104Relays
    buttons: Iec104Buttons = Field(default_factory=Iec104Buttons)

    @model_validator(mode="after")
    def _check_status(self) -> Self:
        relays, status, buttons = self._addresses()
        if odd := sorted(relays.keys() ^ status.keys()):
            raise ValueError(f"{odd[0]} needs an address in both relays and status")
        users = {address: name for name, address in buttons.items()}
        for name, address in status.items():
            if users.setdefault(address, name) != name:
                raise ValueError(f"{users[address]} and {name} are both read from {address}")
        return self

    def _addresses(self) -> list[dict[str, int]]:
        return [
            table.model_dump(exclude_none=True)
            for table in (self.relays, self.status, self.buttons)
        ]

    def link(self) -> PanelLink:
        relays, status, buttons = self._addresses()
        points = {address: status[name] for name, address in relays.items()}
        return Iec104PanelLink(
            self.host, self.port, self.common_address, points, buttons.values(), self.select
        )


PanelDevice = Annotated[ModbusPanel | Iec104Panel, by_kind(ModbusPanel, Iec104Panel)]
