"""Sets the input lines that information is wired to, and records their changes."""

from collections import Counter, defaultdict
from collections.abc import Callable
from functools import partial

from psdk.model.site.description import Site
from psdk.model.site.mistakes import wired_inputs
from psdk.model.site.tables import Input
from psdk.records import ACTIVE, PASSIVE
from psdk.sim.clock import Clock, SeededRandom

# Every change is complete this long after its cause, so that the log keeps the order of causes.
TRAVEL_MS = 30

# Turns the true state of a line into what is read.
Distortion = Callable[[int], int]
# Time, line, state, and channel or 0.
Record = tuple[int, str, int, int]


class Contacts:
    def __init__(self, site: Site, clock: Clock, rng: SeededRandom) -> None:
        self._clock, self._rng = clock, rng
        self._inputs: dict[tuple[str, str], Input] = {
            (owner, str(where[-1])): wired for where, owner, _, wired in wired_inputs(site)
        }
        self._uses = Counter(line for wiring in self._inputs.values() for line in wiring.lines)
        self._wanted: dict[tuple[str, str], bool] = {}
        self._true = dict.fromkeys(site.line_names(), PASSIVE)
        self._distortions: dict[str, list[tuple[int, Distortion]]] = defaultdict(list)
        self._channels: dict[str, list[tuple[int, int]]] = {}
        # What each line reads. Empty until the recording is opened.
        self.read: dict[str, int] = {}
        self.records: list[Record] = []
        self.listeners: list[Callable[[list[Record]], None]] = []

    def lines_of(self, element: str) -> list[str]:
        wired = (wiring for (owner, _), wiring in self._inputs.items() if owner == element)
        return list(dict.fromkeys(line for wiring in wired for line in wiring.lines))

    def open(self) -> None:
        for line in self._true:
            self._record(line)

    def set(self, element: str, name: str, value: bool) -> None:
        wired = self._inputs.get((element, name))
        # A changeover contact has no middle, so it goes over when the other position is reached.
        if not wired or (not value and self._uses[wired.lines[0]] > 1):
            return
        first = value != (wired.form == "inverted")
        levels = zip(wired.lines, (first, first != (wired.form == "antivalent")), strict=False)
        # The contact that breaks goes first.
        for turn, (line, level) in enumerate(sorted(levels, key=lambda pair: pair[1]), 1):
            state = ACTIVE if level else PASSIVE
            if not self.read:
                self._true[line] = state
                continue
            early = self._rng.between(8, 25) if turn < len(wired.lines) else 0
            self._clock.after(
                TRAVEL_MS - early, partial(self._move, line, state, element, name, value)
            )
        self._wanted[element, name] = value

    def distort(self, line: str, channel: int, distortion: Distortion) -> Callable[[], None]:
        """Distort a line's reading on a channel (0 is all three). Return the undo function."""
        entry = channel, distortion
        self._distortions[line].append(entry)
        self._record(line)

        def undo() -> None:
            self._distortions[line].remove(entry)
            self._record(line)

        return undo

    def _move(self, line: str, state: int, element: str, name: str, value: bool) -> None:
        # A change that has been overtaken leaves the contact to the newer one.
        if self._wanted[element, name] == value:
            self._true[line] = state
            self._record(line)

    def _record(self, line: str) -> None:
        state, channels = self._true[line], []
        for channel, distortion in self._distortions.get(line, ()):
            if channel:
                channels.append((channel, distortion(state)))
            else:
                state = distortion(state)
        if (state, channels) != (self.read.get(line), self._channels.get(line, [])):
            self.read[line], self._channels[line] = state, channels
            now = self._clock.now
            made = [(now, line, seen, channel) for channel, seen in [(0, state), *channels]]
            self.records += made
            for listener in self.listeners:
                listener(made)
