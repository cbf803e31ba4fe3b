"""The codebook file: what the messages inside X.25 mean. docs/reference/codebook.md defines it."""

from collections.abc import Iterator
from functools import cached_property, lru_cache
from ipaddress import ip_address
from string import Formatter
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from psdk.errors import nearest
from psdk.model.document import Document, Name, Problem, Table, Where, repeated
from psdk.model.state.meaning import ELEMENT_STATES, INFORMATION_NAMES
from psdk.model.telegrams.checksum import ByteOrder, Checksum

Direction = Literal["sent", "received"]
_STATES = tuple(dict.fromkeys((*ELEMENT_STATES, *INFORMATION_NAMES)))


@lru_cache(4096)
def split_end(end: str) -> tuple[str, int | None]:
    """Split an address into the IP address, in its standard spelling, and the port if any."""
    address, port = end, None
    if end.count(":") == 1 or "]:" in end:
        address, _, port = end.rpartition(":")
    try:
        if port is None or (port.isdecimal() and int(port) < 2**16):
            return str(ip_address(address.strip("[]"))), None if port is None else int(port)
    except ValueError:
        pass
    raise ValueError(
        f"expected an IP address, perhaps with a port, such as 192.0.2.1:1998, found {end!r:.80}"
    )


def _check_end(end: str) -> str:
    split_end(end)
    return end


def _numbered(table: object) -> object:
    """Turn a table's keys into numbers, since a TOML key is always text."""
    if not isinstance(table, dict):
        return table
    numbered = {}
    for key, name in table.items():
        try:
            number = int(key, 10 if key.isdecimal() else 0)
        except ValueError:
            raise ValueError(
                f"expected a number such as 3 or 0x1F as a key, found {key!r:.80}"
            ) from None
        if number in numbered:
            raise ValueError(f"has the number {number} twice")
        numbered[number] = name
    return numbered


def _listed(states: object) -> object:
    return [states] if isinstance(states, str) else states


_End = Annotated[str, AfterValidator(_check_end)]
_Number = Annotated[int, Field(ge=0, lt=2**64)]
_Enumeration = Annotated[dict[_Number, Name], BeforeValidator(_numbered)]
_Meanings = dict[Name, Annotated[list[str], BeforeValidator(_listed)]]


class Settings(Table):
    id: Name
    name: str = ""


class Channel(Table):
    id: Name
    # The units that it runs on: a concentrator, and an external line.
    rack: Name | None = None
    link: Name | None = None
    # The concentrator's end, and the other.
    address: _End
    peer: _End | None = None

    def joins(self, ours: str, theirs: str) -> bool:
        return _match(self.address, ours) and _match(self.peer, theirs)


def _match(one: str | None, other: str | None) -> bool:
    """Whether one end of a connection could match both addresses."""
    if one is None or other is None:
        return True
    (address, port), (other_address, other_port) = split_end(one), split_end(other)
    return address == other_address and (port == other_port or None in (port, other_port))


class Object(Table):
    id: Name
    number: _Number
    kind: Name
    name: Name | None = None
    rack: Name | None = None
    element: Name | None = None
    # "state", "route_target", or the name of one of the element's pieces of information.
    shows: Name = "state"

    @property
    def subject(self) -> str:
        """The object's id in the site."""
        return self.element or self.id


class BitField(Table):
    """One field of a telegram. Fields follow each other, from the top bit of the first octet on."""

    # With no name and no value, the bits are spare.
    name: Name | None = None
    kind: Literal["unsigned", "signed", "object", "state", "speed", "rest"] = "unsigned"
    bits: Annotated[int, Field(ge=1, le=64)] | None = None
    value: _Number | None = None
    enumeration: Name | None = None
    objects: list[Name] | None = None
    scale: Annotated[float, Field(gt=0, lt=1e12)] = 1
    byte_order: ByteOrder = "big"

    def swapped(self, number: int) -> int:
        """Swap the octets of a little-endian field, which converts in either direction."""
        if self.byte_order == "big":
            return number
        return int.from_bytes(number.to_bytes((self.bits or 0) // 8), "little")


# The kinds of field that may have each optional key.
_KEY_KINDS = {
    "value": ("unsigned",),
    "enumeration": ("unsigned",),
    "objects": ("object",),
    "scale": ("unsigned", "signed", "speed"),
    "bits": ("unsigned", "signed", "object", "state", "speed"),
    "byte_order": ("unsigned", "signed", "object", "state", "speed"),
}


class TelegramType(Table):
    id: Name
    text: Name
    fields: Annotated[list[BitField], Field(min_length=1, max_length=1000)]
    direction: Direction | None = None
    role: Literal["general_query", "status", "life_sign"] | None = None
    acknowledges: list[Name] = Field(default_factory=list)
    matched_by: list[Name] = Field(default_factory=list)

    def field_of(self, kind: str) -> BitField | None:
        return next((field for field in self.fields if field.kind == kind), None)

    @cached_property
    def bits(self) -> int:
        return sum(field.bits or 0 for field in self.fields)

    @cached_property
    def open_ended(self) -> bool:
        return self.fields[-1].kind == "rest"

    @cached_property
    def signature(self) -> tuple[int, int]:
        """A mask of the telegram's fixed bits, and their value."""
        mask = fixed = 0
        for field in self.fields:
            bits = field.bits or 0
            mask, fixed = mask << bits, fixed << bits
            if field.value is not None:
                mask, fixed = mask | 2**bits - 1, fixed | field.swapped(field.value)
        return mask, fixed

    def can_be_taken_for(self, other: "TelegramType") -> bool:
        short, long = sorted((self, other), key=lambda kind: kind.bits)
        excess = long.bits - short.bits
        if (excess and not short.open_ended) or {self.direction, other.direction} == _BOTH_WAYS:
            return False
        (mask, fixed), (long_mask, long_fixed) = short.signature, long.signature
        return not (fixed ^ long_fixed >> excess) & mask & long_mask >> excess


_BOTH_WAYS = {"sent", "received"}


class Codebook(Document):
    codebook: Settings
    checksum: Checksum | None = None
    channel: list[Channel] = Field(default_factory=list)
    enumeration: dict[Name, _Enumeration] = Field(default_factory=dict)
    meaning: dict[Name, _Meanings] = Field(default_factory=dict)
    object: list[Object] = Field(default_factory=list)
    telegram: list[TelegramType] = Field(default_factory=list)

    def objects_of(self, field: BitField) -> list[Object]:
        return [obj for obj in self.object if field.objects is None or obj.kind in field.objects]

    @cached_property
    def reported(self) -> list[tuple[Object, TelegramType]]:
        """The objects that a general query asks for, each with the first status that names it."""
        found: dict[str, tuple[Object, TelegramType]] = {}
        for telegram in self.telegram:
            if telegram.role == "status" and (field := telegram.field_of("object")):
                for obj in self.objects_of(field):
                    found.setdefault(obj.id, (obj, telegram))
        return list(found.values())

    def states_meant(self, enumeration: str, word: str) -> list[str]:
        """The model's states for which this word is the right one."""
        return self.meaning.get(enumeration, {}).get(word, [word])

    def problems(self) -> Iterator[Problem]:
        yield from repeated("channel", (channel.id for channel in self.channel))
        yield from repeated("object", (obj.id for obj in self.object))
        yield from repeated("telegram", (telegram.id for telegram in self.telegram))
        if self.checksum:
            yield from self.checksum.problems()
        for index, channel in enumerate(self.channel):
            for other in self.channel[:index]:
                if _match(channel.address, other.address) and _match(channel.peer, other.peer):
                    why = f"a connection could be on channel {other.id!r} too; add a port or a peer"
                    yield ("channel", index, "address"), why
        yield from self._meaning_problems()
        sound: list[TelegramType] = []
        for index, telegram in enumerate(self.telegram):
            where: Where = ("telegram", index)
            yield from _text_problems((*where, "text"), telegram)
            yield from self._acknowledgement_problems(where, telegram)
            if faults := list(self._layout_faults(telegram)):
                yield from (((*where, "fields"), why) for why in faults)
                continue
            for other_type in filter(telegram.can_be_taken_for, sound):
                why = f"no value, length or direction tells it from telegram {other_type.id!r}"
                yield (*where, "fields"), why
            sound.append(telegram)

    def _layout_faults(self, telegram: TelegramType) -> Iterator[str]:
        start, names = 0, set[str]()
        for number, field in enumerate(telegram.fields, 1):
            label = f"field {field.name!r}" if field.name else f"field number {number}"
            yield from (f"{label} {why}" for why in self._field_faults(telegram, field, start))
            if field.name in names:
                yield f"{label} is there twice"
            names.update(filter(None, [field.name]))
            start += field.bits or 0
        if start % 8:
            yield f"they add up to {start} bits, which is not whole octets; add spare bits"
        kinds = [field.kind for field in telegram.fields]
        if kinds.count("object") > 1:
            yield "only one of them can be of the kind object"
        if telegram.role == "status" and (kinds.count("state") != 1 or kinds.count("speed") > 1):
            yield "a status needs one of the kind state, and can have one of the kind speed"

    def _meaning_problems(self) -> Iterator[Problem]:
        for name, meanings in self.meaning.items():
            if name not in self.enumeration:
                hint = nearest(name, self.enumeration)
                yield ("meaning", name), f"there is no enumeration {name!r}{hint}"
                continue
            words = list(self.enumeration[name].values())
            for word, states in meanings.items():
                where = ("meaning", name, word)
                if word not in words:
                    yield where, f"is not in the enumeration {name!r}{nearest(word, words)}"
                for state in states:
                    if state not in _STATES:
                        yield where, f"{state!r} is no state of the model{nearest(state, _STATES)}"
        for name in dict.fromkeys(obj.kind for obj, _ in self.reported):
            for word in self.enumeration.get(name, {}).values():
                if word not in _STATES and word not in self.meaning.get(name, {}):
                    why = f"{word!r} is no state of the model{nearest(word, _STATES)}"
                    yield ("enumeration", name), f"{why}; say under [meaning] what it stands for"

    def _field_faults(self, telegram: TelegramType, field: BitField, start: int) -> Iterator[str]:
        for key, kinds in _KEY_KINDS.items():
            if key in field.model_fields_set and field.kind not in kinds:
                yield f"is of the kind {field.kind}, which has no {key}"
        if field.name is None and field.model_fields_set - {"bits", "value", "byte_order"}:
            yield "needs a name"
        if field.kind == "rest":
            if field is not telegram.fields[-1]:
                yield "takes the rest, so it must be the last"
            return
        if (bits := field.bits) is None:
            yield "needs bits"
            return
        if field.byte_order == "little" and (start % 8 or bits % 8):
            yield "is little-endian, so it must fill whole octets"
        if field.value is not None and field.value >> bits:
            yield f"has {bits} bit(s), too few for the value {field.value}"
        enumerations = [field.enumeration] if field.enumeration else []
        if field.kind == "object":
            yield from self._object_faults(field, bits)
        elif field.kind == "state":
            if (owner := telegram.field_of("object")) is None:
                yield "is an object's state, but no field is of the kind object"
            else:
                enumerations = sorted({obj.kind for obj in self.objects_of(owner)})
        for name in enumerations:
            if name not in self.enumeration:
                hint = nearest(name, self.enumeration)
                yield f"needs the enumeration {name!r}, which is missing{hint}"
            elif (largest := max(self.enumeration[name], default=0)) >> bits:
                yield f"has {bits} bit(s), too few for {largest} in the enumeration {name!r}"

    def _object_faults(self, field: BitField, bits: int) -> Iterator[str]:
        kinds = {obj.kind for obj in self.object} | set(self.enumeration)
        for kind in field.objects or ():
            if kind not in kinds:
                yield f"names {kind!r}, which is no kind of object{nearest(kind, kinds)}"
        owners: dict[int, str] = {}
        for obj in self.objects_of(field):
            if obj.number >> bits:
                yield f"has {bits} bit(s), too few for the number {obj.number} of {obj.id!r}"
            if (owner := owners.setdefault(obj.number, obj.id)) != obj.id:
                yield f"cannot tell {owner!r} from {obj.id!r}: both have the number {obj.number}"

    def _acknowledgement_problems(self, where: Where, reply: TelegramType) -> Iterator[Problem]:
        types = {telegram.id: telegram for telegram in self.telegram}
        if reply.matched_by and not reply.acknowledges:
            yield (*where, "matched_by"), "goes with acknowledges, which is missing"
        for name in reply.acknowledges:
            if name not in types:
                why = f"there is no telegram {name!r}{nearest(name, types)}"
                yield (*where, "acknowledges"), why
        for name in dict.fromkeys([reply.id, *reply.acknowledges]):
            for key in reply.matched_by:
                if name in types and all(field.name != key for field in types[name].fields):
                    yield (*where, "matched_by"), f"telegram {name!r} has no field {key!r}"


def _text_problems(where: Where, telegram: TelegramType) -> Iterator[Problem]:
    names = [field.name for field in telegram.fields if field.name]
    try:
        parts = list(Formatter().parse(telegram.text))
    except ValueError:
        yield where, "a brace is not matched; write {{ or }} for a brace itself"
        return
    for _, name, layout, conversion in parts:
        if name is not None and name not in names:
            yield where, f"there is no field {name!r}{nearest(name, names)}"
        elif layout or conversion:
            yield where, f"only the name of a field may be in braces, as in {{{name}}}"
