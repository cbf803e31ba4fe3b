"""The parts of a simulation that a fault can reach."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from psdk.model.site.description import Site
from psdk.sim.clock import Clock
from psdk.sim.contacts import Contacts
from psdk.sim.equipment import Equipment
from psdk.sim.interlocking import Interlocking
from psdk.sim.signaller import Signaller

Undo = Callable[[], None]


def undo_all(undos: Iterable[Undo]) -> Undo:
    """Combine undo functions into one. A generator of them is run at once."""
    begun = list(undos)

    def undo() -> None:
        for step in begun:
            step()

    return undo


@dataclass(frozen=True)
class Railway:
    site: Site
    clock: Clock
    contacts: Contacts
    equipment: Equipment
    interlocking: Interlocking
    signaller: Signaller
