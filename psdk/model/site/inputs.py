"""How a piece of information is wired to lines: a contact, a pair, or a combination of those."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import PlainValidator

from psdk.model.state.meaning import PAIRS, Form

_DEEPEST = 8
_MOST_MEMBERS = 1000


@dataclass(frozen=True)
class Input:
    """The wiring of one piece of information."""

    form: Form
    # Of a combination, the lines of all its members.
    lines: tuple[str, ...]
    members: tuple["Input", ...] = ()

    def contacts(self) -> Iterator["Input"]:
        """The single contacts and the pairs that this wiring is made of."""
        if not self.members:
            yield self
        for member in self.members:
            yield from member.contacts()

    def negated(self) -> "Input":
        """The wiring that is true when this one is false. A valent pair has none."""
        if self.members:
            return combined(
                "any" if self.form == "all" else "all", map(Input.negated, self.members)
            )
        if self.form in PAIRS:
            assert self.form == "antivalent"
            return Input(self.form, self.lines[::-1])
        return Input("inverted" if self.form == "direct" else "direct", self.lines)

    @property
    def can_be_negated(self) -> bool:
        return all(contact.form != "valent" for contact in self.contacts())


def combined(form: Literal["all", "any"], members: Iterable[Input]) -> Input:
    """A combination of one or more wirings. One wiring alone stands for itself."""
    distinct = tuple(dict.fromkeys(members))
    if len(distinct) == 1:
        return distinct[0]
    lines = dict.fromkeys(line for member in distinct for line in member.lines)
    return Input(form, tuple(lines), distinct)


def read_input(value: object, depth: int = 0) -> Input:
    """Parse a wiring as the site file writes it."""
    match value:
        case str():
            wired = Input("inverted" if value[:1] == "!" else "direct", (value.removeprefix("!"),))
        case {"antivalent": [str(a), str(b)], **rest} if not rest:
            wired = Input("antivalent", (a, b))
        case {"valent": [str(a), str(b)], **rest} if not rest:
            wired = Input("valent", (a, b))
        case {"all": list(members), **rest} if not rest:
            return combined("all", _read_members(members, depth))
        case {"any": list(members), **rest} if not rest:
            return combined("any", _read_members(members, depth))
        case _:
            raise ValueError(
                'expected "LINE", "!LINE", { antivalent = ["A", "B"] }, { valent = ["A", "B"] }, '
                f"{{ all = [...] }} or {{ any = [...] }}, found {value!r:.80}"
            )
    for line in wired.lines:
        if not line or line != line.strip() or line[0] == "!":
            raise ValueError(f"{line!r} is empty, has a space at one end, or has a stray '!'")
    if len(set(wired.lines)) < len(wired.lines):
        raise ValueError(f"a pair needs two different lines, found {wired.lines[0]!r} twice")
    return wired


def _read_members(members: list[object], depth: int) -> list[Input]:
    if not 1 <= len(members) <= _MOST_MEMBERS:
        raise ValueError(f"all and any take 1 to {_MOST_MEMBERS} wirings, found {len(members)}")
    if depth >= _DEEPEST:
        raise ValueError(f"all and any nest at most {_DEEPEST} deep")
    return [read_input(member, depth + 1) for member in members]


WrittenInput = Annotated[Input, PlainValidator(lambda value: read_input(value))]
Inputs = dict[str, WrittenInput]
