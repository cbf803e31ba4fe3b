"""Relays and their circuits in simulated time, and the scripts that work them."""

from collections.abc import Callable, Iterator
from functools import partial

from psdk.sim.clock import Clock, SeededRandom

# The least and the most milliseconds that something takes.
Span = tuple[float, float]
# A script yields the milliseconds for which it waits.
Script = Iterator[float]

PICK: Span = (60, 160)
DROP: Span = (30, 110)
# For the relays that are never logged, so that they add no time to those that are.
AT_ONCE: Span = (5, 5)


class Rack:
    """Holds the clock and the random numbers that all relays share."""

    def __init__(self, clock: Clock, rng: SeededRandom) -> None:
        self.clock, self.rng = clock, rng
        # The relay whose circuit is being followed, and so depends on each contact that is read.
        self.feeding: Relay | None = None

    def run(self, script: Script) -> None:
        if (wait := next(script, None)) is not None:
            self.clock.after(wait, partial(self.run, script))


class Relay:
    """A relay, true while it is up. With no circuit it is a button or a device, moved by `put`."""

    def __init__(self, rack: Rack, pick: Span = PICK, drop: Span = DROP) -> None:
        self.pick, self.drop = pick, drop
        self.up = self.energised = False
        self.changed_at = rack.clock.now
        self.watchers: list[Callable[[], None]] = []
        self._rack = rack
        self._circuit: Callable[[], object] = bool
        self._feeds: dict[Relay, None] = {}
        self._stuck = False
        self._moves = 0

    def __bool__(self) -> bool:
        if (fed := self._rack.feeding) is not None:
            self._feeds[fed] = None
        return self.up

    def wire(self, circuit: Callable[[], object]) -> None:
        self._circuit = circuit
        self._rack.clock.after(0, self._follow_circuit)

    def put(self, up: bool) -> None:
        if up != self.up:
            self.up, self.changed_at = up, self._rack.clock.now
            for watcher in self.watchers:
                watcher()
            for fed in tuple(self._feeds):
                fed._follow_circuit()

    def stick(self, up: bool) -> None:
        """Hold the armature up or down, whatever the circuit does, until `free` is called."""
        self._stuck = True
        self.put(up)

    def free(self) -> None:
        self._stuck = False
        self._start_moving()

    def _follow_circuit(self) -> None:
        self._rack.feeding = self
        energised = bool(self._circuit())
        self._rack.feeding = None
        if energised != self.energised:
            self.energised = energised
            self._start_moving()

    def _start_moving(self) -> None:
        self._moves += 1
        if self.energised != self.up:
            takes = self._rack.rng.between(*(self.pick if self.energised else self.drop))
            self._rack.clock.after(takes, partial(self._arrive, self._moves))

    def _arrive(self, move: int) -> None:
        # A current that was shorter than the relay's pick time moves nothing.
        if move == self._moves and not self._stuck:
            self.put(self.energised)


def until(condition: Callable[[], object], every_ms: float = 100) -> Script:
    while not condition():
        yield every_ms
