"""What the elements show at one instant, and since when."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple


class Reading(NamedTuple):
    value: str
    # None if it has never been anything else.
    since: int | None


@dataclass(frozen=True)
class Picture:
    """What is not wired is not in here."""

    states: Mapping[str, Reading]
    information: Mapping[tuple[str, str], Reading]

    def state(self, element: str) -> str | None:
        reading = self.states.get(element)
        return reading.value if reading else None

    def value(self, element: str, name: str) -> str | None:
        reading = self.information.get((element, name))
        return reading.value if reading else None
