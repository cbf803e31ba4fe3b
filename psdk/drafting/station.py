"""The draft of a relay station: the data between its log and tables, and the site file."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from psdk.drafting.names.readings import Reading

# The one element that stands for all of the panel's cancel buttons.
BUTTON = "CANCEL"

UNKNOWN_FUNCTION = "the vocabulary knows no function in its name"

_SHOWN = 12


@dataclass
class Relay:
    """One line of the log."""

    line: str
    # The relay's own name, which a channel list gives where the line is only a number.
    name: str
    readings: list[Reading]
    # Whether a channel list states its object and function.
    is_stated: bool = False
    is_inverted: bool = False
    rank: tuple[int, int] = (0, 0)
    guesses: list[str] = field(default_factory=list)


@dataclass
class Part:
    """An element, or a route. Its name is the table's; its id is unique in the site."""

    kind: str
    name: str
    is_in_table: bool = True
    id: str = ""
    # By what they mean while they are up, the nearest to the source first.
    relays: dict[str, list[Relay]] = field(default_factory=dict)
    guesses: list[str] = field(default_factory=list)
    # Of a point.
    lies_in: list[str] = field(default_factory=list)
    # Of a signal.
    is_automatic: bool = False
    release_s: int | None = None


@dataclass
class Route(Part):
    """A row of the control table. It names elements as the table does."""

    place: str = ""
    start: str = ""
    target: str = ""
    is_shunting: bool = False
    # Each point, and "normal" or "reverse".
    points: dict[str, str] = field(default_factory=dict)
    flank: dict[str, str] = field(default_factory=dict)
    sections: list[str] = field(default_factory=list)
    overlap: list[str] = field(default_factory=list)
    approach: list[str] = field(default_factory=list)


@dataclass
class Station:
    routes: list[Route] = field(default_factory=list)
    elements: dict[tuple[str, str], Part] = field(default_factory=dict)
    # The names at which routes start or end and which are no signals, each "line" or "buffer".
    ends: dict[str, str] = field(default_factory=dict)
    # Each line that is wired to nothing, and why.
    left_out: dict[str, str] = field(default_factory=dict)
    rejected: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    guesses: list[str] = field(default_factory=list)
    # Whether the routes come from the log, and not from a control table.
    is_learned: bool = False
    # What each line usually does, in words.
    habits: dict[str, str] = field(default_factory=dict)
    # Where the log's trains do otherwise than the control table says.
    disagreements: list[str] = field(default_factory=list)

    def add(self, kind: str, name: str, *, is_in_table: bool = True) -> Part:
        return self.elements.setdefault((kind, name), Part(kind, name, is_in_table))

    def of_kind(self, kind: str) -> list[Part]:
        return [part for part in self.parts() if part.kind == kind]

    def parts(self) -> Iterator[Part]:
        yield from self.elements.values()
        yield from self.routes

    def routes_from(self, signal: Part) -> list[Route]:
        return [route for route in self.routes if route.start == signal.name]

    def leave_out(self, part: Part, meaning: str, why: str) -> None:
        for relay in part.relays.pop(meaning, []):
            self.left_out[relay.line] = why


def some_of(names: Iterable[str]) -> str:
    """The first few names as one text, for a summary."""
    listed = list(names)
    more = f", and {len(listed) - _SHOWN:,} more" if len(listed) > _SHOWN else ""
    return ", ".join(listed[:_SHOWN]) + more
