"""A site file's claims, with counts of how often the log says otherwise."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from psdk.model.document import Where

T = TypeVar("T")

# A claim is judged on at least so many occasions. Faults, bounce and gaps spoil a few of those,
# and a wrong description spoils nearly all.
FEWEST = 5
MOST_OF = 0.8


@dataclass(frozen=True)
class Claim:
    # The element or route that it is about, and the key of that table.
    owner: str
    key: Where
    # Tells the claims of one owner apart.
    topic: str
    against: int
    occasions: int
    # What the log shows instead, and what the occasions are, as in "trains".
    found: str
    unit: str
    # The lines that would explain its failing, if they were inverted or exchanged.
    suspects: frozenset[str] = frozenset()
    # How to correct the key, if the claim alone tells that.
    advice: str = ""
    # A failure of it is only worth a remark.
    mild: bool = False

    @property
    def name(self) -> tuple[str, str]:
        return self.owner, self.topic

    @property
    def fails(self) -> bool:
        return self.occasions >= FEWEST and self.against >= MOST_OF * self.occasions

    @property
    def holds(self) -> bool:
        return self.occasions >= FEWEST and self.against < self.occasions / 2

    @property
    def evidence(self) -> str:
        return f"{self.found} on {self.against:,} of {self.occasions:,} {self.unit}"


def tally(outcomes: Iterable[bool | None], expected: bool) -> tuple[int, int]:
    """Counts the outcomes that are not as expected, and the outcomes that are known."""
    known = [outcome for outcome in outcomes if outcome is not None]
    return len(known) - known.count(expected), len(known)


def spread(occasions: Sequence[T], most: int) -> Sequence[T]:
    """At most `most` occasions, taken evenly from the whole recording."""
    return occasions[:: -(-len(occasions) // most) or 1]


def listed(names: Iterable[str]) -> str:
    return ", ".join(map(repr, names))
