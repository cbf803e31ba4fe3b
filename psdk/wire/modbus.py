"""A Modbus/TCP client link that believes only complete and matching replies."""

import logging
from collections.abc import Callable, Iterable, Iterator
from itertools import groupby
from typing import Annotated, Any

from pydantic import Field
from pymodbus.client import ModbusTcpClient
from pymodbus.exceptions import ConnectionException, ModbusException

from psdk.errors import PsdkError

# We report a device's trouble once. pymodbus would on every attempt.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)

Address = Annotated[int, Field(ge=0, le=65_535)]
Port = Annotated[int, Field(ge=1, le=65_535)]
Unit = Annotated[int, Field(ge=0, le=255)]

_Request = Callable[..., Any]

_MOST_BITS, _MOST_REGISTERS = 2000, 125
_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal data address",
    3: "illegal data value",
    4: "device failure",
    6: "device busy",
    10: "gateway path unavailable",
    11: "no response behind the gateway",
}


class LinkError(PsdkError):
    """The device did not give the answer that was asked for."""


class ModbusLink:
    """A link that connects when it is used, and again after any failure. For one thread."""

    def __init__(self, host: str, port: int, unit: int, timeout_s: float = 1.0) -> None:
        self._where = f"{host}:{port}"
        self._unit = unit
        self._timeout_s = timeout_s
        # The bytes received since the last request. pymodbus does not say why it gives up.
        self._received = b""
        self._client = ModbusTcpClient(
            host, port=port, timeout=timeout_s, retries=0, trace_packet=self._note
        )

    def close(self) -> None:
        self._client.close()

    def discrete_inputs(self, addresses: Iterable[int]) -> dict[int, bool]:
        return self._bits(self._client.read_discrete_inputs, 2, addresses)

    def coils(self, addresses: Iterable[int]) -> dict[int, bool]:
        return self._bits(self._client.read_coils, 1, addresses)

    def input_registers(self, addresses: Iterable[int]) -> dict[int, int]:
        return self._registers(self._client.read_input_registers, 4, addresses)

    def holding_registers(self, addresses: Iterable[int]) -> dict[int, int]:
        return self._registers(self._client.read_holding_registers, 3, addresses)

    def write_coil(self, address: int, value: bool) -> None:
        reply = self._ask(self._client.write_coil, 5, address, value=value)
        if (reply.address, reply.bits[:1]) != (address, [value]):
            raise self._failed(f"did not confirm the write to coil {address}")

    def _bits(self, read: _Request, function: int, addresses: Iterable[int]) -> dict[int, bool]:
        bits: dict[int, bool] = {}
        for run in _runs(addresses, _MOST_BITS):
            reply = self._ask(read, function, run.start, count=len(run))
            # Bits come in whole bytes.
            if not len(run) <= len(reply.bits) < len(run) + 8:
                raise self._failed(f"sent {len(reply.bits)} bits where {len(run)} were asked for")
            self._check_count()
            bits.update(zip(run, reply.bits, strict=False))
        return bits

    def _registers(self, read: _Request, function: int, addresses: Iterable[int]) -> dict[int, int]:
        words: dict[int, int] = {}
        for run in _runs(addresses, _MOST_REGISTERS):
            given = self._ask(read, function, run.start, count=len(run)).registers
            if len(given) != len(run):
                raise self._failed(f"sent {len(given)} registers where {len(run)} were asked for")
            self._check_count()
            words.update(zip(run, given, strict=True))
        return words

    def _check_count(self) -> None:
        """Check that the header's length covers the unit, function, byte count and data."""
        if int.from_bytes(self._received[4:6]) != 3 + self._received[8]:
            raise self._failed("sent a reply whose byte count is wrong")

    def _note(self, sending: bool, data: bytes) -> bytes:
        self._received = b"" if sending else data
        return data

    def _ask(self, request: _Request, function: int, address: int, **arguments: object) -> Any:
        self._received = b""
        try:
            reply = request(address, device_id=self._unit, **arguments)
        except (ModbusException, OSError) as error:
            raise self._failed(self._why_not(error)) from None
        if reply.isError():
            code = reply.exception_code
            meaning = f": {_EXCEPTIONS[code]}" if code in _EXCEPTIONS else ""
            raise self._failed(f"refuses address {address} (exception {code}{meaning})")
        if reply.function_code != function:
            raise self._failed(f"answered function {function} with function {reply.function_code}")
        return reply

    def _why_not(self, error: Exception) -> str:
        if self._received and len(self._received) < 6 + int.from_bytes(self._received[4:6]):
            return f"sent a reply that is cut short after {len(self._received)} bytes"
        if self._received:
            return "sent a reply that is malformed, or is not to this request"
        if isinstance(error, ConnectionException | OSError):
            return "does not answer: there is no connection"
        return f"does not answer within {self._timeout_s:g} s"

    def _failed(self, why: str) -> LinkError:
        # On the same connection, a late reply could answer the next request.
        self.close()
        return LinkError(f"{self._where} {why}")


def _runs(addresses: Iterable[int], longest: int) -> Iterator[range]:
    """Group addresses into unbroken runs, because a device may refuse an address in a gap."""
    for _, pairs in groupby(enumerate(sorted(set(addresses))), lambda pair: pair[1] - pair[0]):
        run = [address for _, address in pairs]
        yield from (range(start, min(start + longest, run[-1] + 1)) for start in run[::longest])
