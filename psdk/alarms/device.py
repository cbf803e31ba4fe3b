"""The alarm device, as the centre file describes it."""

from collections.abc import Iterable
from typing import Annotated, Literal, Protocol

from pydantic import Field

from psdk.model.document import Name, Table, by_kind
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
    """What every kind of device has."""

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


PanelDevice = Annotated[ModbusPanel, by_kind(ModbusPanel)]
