"""What a fault can reach."""

from collections.abc import Callable
from dataclasses import dataclass

from psdk.model.site.description import Site
from psdk.sim.agenda import Agenda
from psdk.sim.contacts import Contacts
from psdk.sim.interlocking import Interlocking
from psdk.sim.plant import Plant
from psdk.sim.signaller import Signaller

Undo = Callable[[], None]


@dataclass(frozen=True)
class Works:
    site: Site
    agenda: Agenda
    contacts: Contacts
    plant: Plant
    interlocking: Interlocking
    signaller: Signaller
