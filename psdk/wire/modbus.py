"""A Modbus/TCP client link that believes only complete and matching replies."""

import logging
from collections.abc import Callable, Iterable, Iterator
from typing import Annotated, Any

from pydantic import Field
from pymodbus.client import ModbusTcpClient
from pymodbus.exceptions import ModbusException

from psdk.errors import PsdkError

# We report a device's trouble once. pymodbus would on every attempt.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)

Address = Annotated[int, Field(ge=0, le=65_535)]
Port = Annotated[int, Field(ge=1, le=65_535)]
Unit = Annotated[int, Field(ge=0, le=255)]

_MOST_BITS = 2000


class LinkError(PsdkError):
    """The device did not give the answer that was asked for."""


class ModbusLink:
    """Connects when it is used, and again after any failure. For one thread."""

    def __init__(self, host: str, port: int, unit: int, timeout_s: float = 1.0) -> None:
        self._where = f"{host}:{port}"
        self._unit = unit
        self._client = ModbusTcpClient(host, port=port, timeout=timeout_s, retries=0)

    def close(self) -> None:
        self._client.close()

    def discrete_inputs(self, addresses: Iterable[int]) -> dict[int, bool]:
        return self._bits(self._client.read_discrete_inputs, addresses)

    def coils(self, addresses: Iterable[int]) -> dict[int, bool]:
        return self._bits(self._client.read_coils, addresses)

    def write_coil(self, address: int, value: bool) -> None:
        reply = self._ask(self._client.write_coil, address, value=value)
        if (reply.address, reply.bits[:1]) != (address, [value]):
            raise self._failed(f"did not confirm the write to coil {address}")

    def _bits(self, read: Callable[..., Any], addresses: Iterable[int]) -> dict[int, bool]:
        bits: dict[int, bool] = {}
        for run in _runs(addresses):
            reply = self._ask(read, run.start, count=len(run))
            if len(reply.bits) < len(run):
                raise self._failed(f"sent {len(reply.bits)} bits where {len(run)} were asked for")
            bits.update(zip(run, reply.bits, strict=False))
        return bits

    def _ask(self, request: Callable[..., Any], address: int, **arguments: object) -> Any:
        try:
            reply = request(address, device_id=self._unit, **arguments)
        except (ModbusException, OSError):
            raise self._failed("does not answer") from None
        if reply.isError():
            raise self._failed(f"refuses address {address} (exception {reply.exception_code})")
        return reply

    def _failed(self, why: str) -> LinkError:
        # On the same connection, a late reply could answer the next request.
        self.close()
        return LinkError(f"{self._where} {why}")


def _runs(addresses: Iterable[int]) -> Iterator[range]:
    """Unbroken runs, because a device may refuse an address in a gap."""
    run = range(0)
    for address in sorted(set(addresses)):
        if run and address == run.stop and len(run) < _MOST_BITS:
            run = range(run.start, address + 1)
        else:
            if run:
                yield run
            run = range(address, address + 1)
    if run:
        yield run
