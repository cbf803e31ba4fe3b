"""From information to the lines that it is wired to, and the records that they make."""

from collections import Counter, defaultdict
from collections.abc import Callable
from functools import partial

from psdk.model.site.description import Site
from psdk.model.site.mistakes import wired_inputs
from psdk.model.site.tables import Input
from psdk.records import ACTIVE, PASSIVE
from psdk.sim.agenda import Agenda, Dice

# Every change is complete this long after its cause, so that the log keeps the order of causes.
TRAVEL_MS = 30

# Turns the true state of a line into what is read.
Distortion = Callable[[int], int]
# Time, line, state, and channel or 0.
Record = tuple[int, str, int, int]


class Contacts:
    def __init__(self, site: Site, agenda: Agenda, dice: Dice) -> None:
        self._agenda, self._dice = agenda, dice
        self._inputs: dict[tuple[str, str], Input] = {
            (owner, str(where[-1])): wired for where, owner, _, wired in wired_inputs(site)
        }
        self._uses = Counter(line for each in self._inputs.values() for line in each.lines)
        self._wanted: dict[tuple[str, str], bool] = {}
        self._true = dict.fromkeys(site.line_names(), PASSIVE)
        self._distortions: dict[str, list[tuple[int, Distortion]]] = defaultdict(list)
        self._channels: dict[str, list[tuple[int, int]]] = {}
        # What each line reads. Empty until the recording is opened.
        self.read: dict[str, int] = {}
        self.records: list[Record] = []
        self.listeners: list[Callable[[list[Record]], None]] = []

    def lines_of(self, element: str) -> list[str]:
        wired = (each for (owner, _), each in self._inputs.items() if owner == element)
        return list(dict.fromkeys(line for each in wired for line in each.lines))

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
        for turn, (line, level) in enumerate(sorted(levels, key=lambda each: each[1]), 1):
            state = ACTIVE if level else PASSIVE
            if not self.read:
                self._true[line] = state
                continue
            early = self._dice.between(8, 25) if turn < len(wired.lines) else 0
            self._agenda.after(
                TRAVEL_MS - early, partial(self._move, line, state, element, name, value)
            )
        self._wanted[element, name] = value

    def distort(self, line: str, channel: int, distortion: Distortion) -> Callable[[], None]:
        """Gives the way to undo it. Channel 0 is all three."""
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
            now = self._agenda.now
            made = [(now, line, each, channel) for channel, each in [(0, state), *channels]]
            self.records += made
            for listener in self.listeners:
                listener(made)
