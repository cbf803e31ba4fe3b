"""The few IEC 104 messages that we send and read. Importing this needs the extra `iec104`."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

from hat.drivers import iec104
from hat.drivers.iec104.encoder import Encoder

from psdk.wire.iec104 import Confirmation, LinkEvent, Point, Started, Tag, Terminated
from psdk.wire.modbus import LinkError

_HEADER, _ADDRESS = 6, 3
_COMMAND, _INITIALISED, _INTERROGATION = 45, 70, 100
# The octets of one element, for each type that is read.
_SIZES = {1: 1, 3: 1, 30: 8, 31: 8, _COMMAND: 1, _INITIALISED: 1, _INTERROGATION: 1}
# Points with a short tag. To pass over their changes would leave old states standing.
_FORBIDDEN = (2, 4)
# The qualifier of a general interrogation, and the cause of the data that answers it.
_WHOLE_STATION = 20
_CONFIRMED, _TERMINATED = 7, 10
# Spontaneous, and brought about by a remote or a local command.
_CHANGES = (3, 11, 12)
_UNKNOWN = {44: "type", 45: "cause", 46: "common address", 47: "object address"}
_FLAWS = ("invalid", "not_topical", "blocked", "substituted")

_encoder = Encoder()


@dataclass(frozen=True)
class Reply:
    """The device's reply to an interrogation."""

    ends: bool
    refusal: str | None


def interrogation(station: int) -> bytes:
    return _request(iec104.InterrogationMsg, station, request=_WHOLE_STATION)


def single_command(station: int, address: int, value: bool, select: bool) -> bytes:
    command = iec104.SingleCommand(iec104.SingleValue(int(value)), select=select, qualifier=0)
    return _request(iec104.CommandMsg, station, io_address=address, command=command, time=None)


def _request(kind: Any, station: int, **fields: object) -> bytes:
    message = kind(
        is_test=False,
        originator_address=0,
        asdu_address=station,
        is_negative_confirm=False,
        cause=iec104.CommandReqCause.ACTIVATION,
        **fields,
    )
    return bytes(next(_encoder.encode([message])))


def answers(data: bytes, station: int) -> bool:
    """Whether an ASDU of any type, which `read` has passed, is data that was interrogated."""
    return data[2] == _WHOLE_STATION and int.from_bytes(data[4:_HEADER], "little") == station


def read(data: bytes, station: int) -> list[Point] | Reply | LinkEvent | None:
    """Decode an ASDU. None if it is about another station, a test, or of no use to us."""
    if len(data) < _HEADER:
        raise LinkError("sent a frame that is cut short")
    kind, count, sequence = data[0], data[1] & 0x7F, data[1] & 0x80
    cause, negative, test = data[2] & 0x3F, data[2] & 0x40, data[2] & 0x80
    if int.from_bytes(data[4:_HEADER], "little") != station or test:
        return None
    if kind in _FORBIDDEN:
        raise LinkError(f"sent type {kind}, whose short time tag IEC 104 does not allow")
    if kind not in _SIZES or not count:
        return None
    # hat-drivers reads a frame that is too long without a word.
    if len(data) != _HEADER + count * _SIZES[kind] + _ADDRESS * (1 if sequence else count):
        raise LinkError(f"sent a frame of type {kind} whose length does not fit its contents")
    if sequence and count > 1 and _SIZES[kind] > 1:
        data = _addressed(data, _SIZES[kind])
    if kind == _INITIALISED:
        return Started()

    refusal = "negative confirmation" if negative else None
    if cause in _UNKNOWN:
        refusal = f"unknown {_UNKNOWN[cause]}"
    if kind == _INTERROGATION:
        replies = refusal or cause in (_CONFIRMED, _TERMINATED)
        return Reply(cause == _TERMINATED, refusal) if replies else None
    messages = list(_encoder.decode(data))
    if kind != _COMMAND:
        return None if refusal else [_point(part, cause in _CHANGES) for part in messages]
    address, command = messages[0].io_address, messages[0].command
    if refusal or cause == _CONFIRMED:
        return Confirmation(address, bool(command.value.value), command.select, refusal)
    return Terminated(address) if cause == _TERMINATED else None


def _addressed(sequence: bytes, size: int) -> bytes:
    """The same ASDU with an address before each element.

    The standard has no sequences of tagged points, and hat-drivers cannot read them. But c104
    answers an interrogation with one where addresses are adjacent, each element with its own tag.
    """
    count, body = sequence[1] & 0x7F, sequence[_HEADER + _ADDRESS :]
    first = int.from_bytes(sequence[_HEADER : _HEADER + _ADDRESS], "little")
    if first + count > 256**_ADDRESS:
        raise LinkError("sent a sequence that runs past the last object address")
    objects = (
        (first + index).to_bytes(_ADDRESS, "little") + body[index * size : (index + 1) * size]
        for index in range(count)
    )
    return bytes([sequence[0], count]) + sequence[2:_HEADER] + b"".join(objects)


def _point(message: Any, spontaneous: bool) -> Point:
    data, value = message.data, message.data.value.value
    double = isinstance(data, iec104.DoubleData)
    return Point(
        message.io_address,
        (bool(value & 2), bool(value & 1)) if double else (bool(value),),
        tuple(flaw.replace("_", " ") for flaw in _FLAWS if getattr(data.quality, flaw)),
        spontaneous,
        _tag(message.time),
    )


def _tag(time: Any) -> Tag | None:
    """Read a time tag from its raw fields: hat-drivers would use the machine's zone."""
    if time is None or time.invalid or time.years > 99:
        return None
    second, micros = divmod(time.milliseconds * 1000, 1_000_000)
    day = (2000 + time.years, time.months, time.day_of_month)
    try:
        return Tag(datetime(*day, time.hours, time.minutes, second, micros), time.summer_time)
    except ValueError:
        return None
