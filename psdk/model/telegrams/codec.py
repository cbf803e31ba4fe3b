"""Reads and writes telegrams by a codebook."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from string import Formatter

from psdk.errors import PsdkError, nearest
from psdk.model.telegrams.codebook import (
    BitField,
    Channel,
    Codebook,
    Direction,
    Object,
    TelegramType,
)

# A number, the name of an object or of an enumeration's entry, or the octets of the rest.
Value = int | Decimal | str | bytes


@dataclass(frozen=True)
class Telegram:
    """A decoded telegram. With no `type`, the codebook cannot read it, and `text` says why."""

    text: str
    type: str | None = None
    object: Object | None = None
    values: Mapping[str, Value] = field(default_factory=dict)
    wrong_checksum: bool = False


class Codec:
    def __init__(self, codebook: Codebook) -> None:
        self.codebook = codebook
        self.types = {kind.id: kind for kind in codebook.telegram}
        self._sentences = {
            kind.id: list(Formatter().parse(kind.text)) for kind in codebook.telegram
        }
        self._objects = {
            telegram.id: {obj.number: obj for obj in codebook.objects_of(field)}
            for telegram in codebook.telegram
            for field in telegram.fields
            if field.kind == "object"
        }

    def channel(self, sender: str, receiver: str) -> tuple[Channel, Direction] | None:
        """The channel that a connection is on, and the direction as its concentrator sees it."""
        for channel in self.codebook.channel:
            if channel.joins(sender, receiver):
                return channel, "sent"
        for channel in self.codebook.channel:
            if channel.joins(receiver, sender):
                return channel, "received"
        return None

    def decode(self, payload: bytes, direction: Direction | None = None) -> Telegram:
        checksum = self.codebook.checksum
        size = len(payload) - (checksum.bits // 8 if checksum else 0)
        body = payload[: max(0, size)]
        types = [kind for kind in self.types.values() if _fits(kind, body, direction)]
        if size < 0 or not types:
            return Telegram("Unknown telegram")
        if checksum and (expected := checksum.of(body)) != payload[size:]:
            return Telegram(f"Wrong checksum ({expected.hex(' ')} was due)", wrong_checksum=True)
        if len(types) > 1:
            names = " or ".join(kind.id for kind in types)
            return Telegram(f"Either {names}, as the codebook has no channel to tell the direction")
        return self._read(types[0], body)

    def encode(self, type_id: str, /, **values: Value | float) -> bytes:
        """Encode a telegram from values as `decode` gives them. A number may stand for any name."""
        if type_id not in self.types:
            raise PsdkError(f"there is no telegram {type_id!r}{nearest(type_id, self.types)}")
        telegram = self.types[type_id]
        needed = {part.name for part in telegram.fields if part.name and part.value is None}
        if needed != set(values):
            raise PsdkError(f"telegram {type_id!r} needs {sorted(needed)}, not {sorted(values)}")
        objects = self._objects.get(type_id, {})
        naming = telegram.field_of("object")
        given = values[naming.name or ""] if naming else None
        subject = next((obj for obj in objects.values() if given in (obj.id, obj.number)), None)
        bits, rest = 0, b""
        for part in telegram.fields:
            value = values.get(part.name or "", part.value or 0)
            if part.kind == "rest" and isinstance(value, bytes):
                rest = value
                continue
            names = self._names(part, subject)
            if part.kind == "object" and subject:
                names = {subject.number: subject.id}
            number = _number(part, value, names)
            if number is None:
                raise PsdkError(f"telegram {type_id!r}: {value!r} does not fit in {part.name!r}")
            bits = bits << (part.bits or 0) | part.swapped(number)
        body = bits.to_bytes(telegram.bits // 8) + rest
        return body + (self.codebook.checksum.of(body) if self.codebook.checksum else b"")

    def receipt(self, reply: Telegram) -> str | None:
        """A key to what `reply` acknowledges. The caller checks the connection and the order."""
        kind = self.types.get(reply.type or "")
        return _key(kind, reply) if kind and kind.acknowledges else None

    def awaited(self, telegram: Telegram) -> list[str]:
        """The receipts of which any one would acknowledge `telegram`."""
        replies = (reply for reply in self.types.values() if telegram.type in reply.acknowledges)
        return [_key(reply, telegram) for reply in replies]

    def _names(self, field: BitField, subject: Object | None) -> Mapping[int, str]:
        name = subject.kind if subject and field.kind == "state" else field.enumeration
        return self.codebook.enumeration[name] if name else {}

    def _read(self, telegram: TelegramType, body: bytes) -> Telegram:
        left, size = telegram.bits, telegram.bits // 8
        bits, numbers, subject = int.from_bytes(body[:size]), [], None
        for part in telegram.fields:
            left -= part.bits or 0
            if part.name:
                number = part.swapped(bits >> left & 2 ** (part.bits or 0) - 1)
                numbers.append((part, part.name, number))
                if part.kind == "object":
                    subject = self._objects[telegram.id].get(number)
        values: dict[str, Value] = {}
        words = {}
        for part, name, number in numbers:
            names = self._names(part, subject)
            if part.kind == "rest":
                values[name], words[name] = body[size:], body[size:].hex(" ")
            elif part.kind == "object" and subject:
                values[name], words[name] = subject.id, subject.name or subject.id
            elif number in names:
                values[name] = words[name] = names[number]
            elif part.kind in ("object", "state") or (names and part.scale == 1):
                values[name], words[name] = number, f"{number} (not in the codebook)"
            else:
                if part.kind == "signed" and number >> (part.bits or 0) - 1:
                    number -= 2 ** (part.bits or 0)
                scaled = number * _scale(part)
                values[name], words[name] = number if part.scale == 1 else scaled, f"{scaled:f}"
        parts = self._sentences[telegram.id]
        text = "".join(literal + (words[key] if key else "") for literal, key, _, _ in parts)
        return Telegram(text, telegram.id, subject, values)


def _key(reply: TelegramType, telegram: Telegram) -> str:
    return repr([reply.id, *(str(telegram.values[name]) for name in reply.matched_by)])


def _fits(telegram: TelegramType, body: bytes, direction: Direction | None) -> bool:
    size, (mask, fixed) = telegram.bits // 8, telegram.signature
    return (
        (len(body) >= size if telegram.open_ended else len(body) == size)
        and int.from_bytes(body[:size]) & mask == fixed
        and (direction is None or telegram.direction in (None, direction))
    )


def _scale(field: BitField) -> Decimal:
    """A field's scale as the decimal that was written, so that 3 times 0.1 is 0.3."""
    return Decimal(str(field.scale)).normalize()


def _number(field: BitField, value: Value | float, names: Mapping[int, str]) -> int | None:
    """The bits that encode a value in a field, or None if the value does not fit."""
    if isinstance(value, str | bytes) or field.bits is None:
        return next((number for number, name in names.items() if name == value), None)
    steps = Decimal(str(value)) / _scale(field)
    lowest = -(2 ** (field.bits - 1)) if field.kind == "signed" else 0
    if steps != steps.to_integral_value() or not lowest <= steps < lowest + 2**field.bits:
        return None
    return int(steps) & (1 << field.bits) - 1
