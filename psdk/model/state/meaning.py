"""What lines mean at one instant: the vote, information and element states, with no timers."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from psdk.records import ACTIVE, INVALID, PASSIVE, UNKNOWN

# Information shares the codes of UNKNOWN and INVALID with lines.
FALSE, TRUE = PASSIVE, ACTIVE
INFORMATION_NAMES = ("unknown", "false", "true", "invalid")
# A pair's reading can also be this, until the validity timeout decides.
DISAGREES = 4
# What a flashing aspect shows between two flashes.
DARK_PHASE = 4

SOUND = (PASSIVE, ACTIVE)

Form = Literal["direct", "inverted", "antivalent", "valent", "all", "any"]
PAIRS: tuple[Form, ...] = ("antivalent", "valent")


@dataclass(frozen=True)
class Kind:
    deciding: tuple[str, ...]
    other: tuple[str, ...] = ()
    # For a kind with two positions, its state when it is in neither.
    between: str | None = None
    # For any other but a signal, its state when no deciding information is true.
    otherwise: str | None = None

    @property
    def states(self) -> tuple[str, ...]:
        """The sound ones."""
        return (*self.deciding, self.between or self.otherwise or "dark")


KINDS = {
    "section": Kind(("clear",), ("locked",), otherwise="occupied"),
    "point": Kind(
        ("left", "right"), ("locked", "called_left", "called_right"), between="no_position"
    ),
    "derailer": Kind(("on", "off"), ("locked",), between="no_position"),
    "crossing": Kind(("closed", "open"), ("locked", "warning"), between="moving"),
    # In the order in which lit aspects win.
    "signal": Kind(
        ("proceed", "call_on", "shunt", "stop"),
        (
            *("main_filament", "distant_lit", "called", "lit", "locked", "checked", "requested"),
            *("timer", "stick", "aux_release"),
        ),
    ),
    "key_lock": Kind(("locked",), ("released",), otherwise="unlocked"),
    "button": Kind(("pressed",), otherwise="released"),
    "counter": Kind(("off_rest",), otherwise="at_rest"),
    "route_relay": Kind(("off_rest",), otherwise="at_rest"),
    "approval": Kind(("given",), otherwise="withheld"),
    "indication": Kind(("on",), otherwise="off"),
    "block": Kind(("up", "down"), ("at_rest", "requested", "all_stop"), between="changing"),
    # The furthest stage wins.
    "route": Kind(
        ("locked", "start_target", "admitted", "appointed"),
        ("checked", "aux_release", "normal", "requested"),
        otherwise="free",
    ),
    "through_working": Kind(("on",), ("setting",), otherwise="off"),
}
# The stages in which a route holds its track. An appointment is only an order to set it.
SET = ("locked", "start_target", "admitted")

# A state's index is stored in snapshots, so a new one goes at the end.
ELEMENT_STATES = (
    *("unknown", "invalid", "clear", "occupied", "left", "right", "no_position", "on", "off"),
    *("closed", "open", "moving", "proceed", "call_on", "shunt", "stop", "dark", "locked"),
    *("unlocked", "pressed", "released", "off_rest", "at_rest", "given", "withheld", "up"),
    *("down", "changing", "start_target", "admitted", "appointed", "free"),
)


def channels_of(packed: int) -> tuple[int, int, int]:
    """Unpack a line's three channels.

    The second and third are packed as their difference from the first, so three equal channels
    pack to the plain state.
    """
    first = packed & 3
    return first, first ^ (packed >> 2 & 3), first ^ (packed >> 4)


def vote(packed: int) -> int:
    known = [state for state in channels_of(packed) if state != UNKNOWN]
    if len(known) < 2:
        return UNKNOWN
    return next((state for state in known if known.count(state) >= 2), INVALID)


def reading(form: Form, first: int, second: int) -> int:
    """What a contact or a pair says right now. A single contact has no `second`."""
    states = (first, second) if form in PAIRS else (first,)
    if INVALID in states:
        return INVALID
    if UNKNOWN in states:
        return UNKNOWN
    if len(states) == 2 and (first == second) != (form == "valent"):
        return DISAGREES
    return TRUE if (first == ACTIVE) != (form == "inverted") else FALSE


def element_state(kind_name: str, shown: Mapping[str, int]) -> str:
    """An element's state, from the information that is wired."""
    kind = KINDS[kind_name]
    deciding = {name: shown[name] for name in kind.deciding if name in shown}
    if INVALID in shown.values():
        return "invalid"
    if not deciding or UNKNOWN in deciding.values():
        return "unknown"
    if kind_name == "signal":
        return _aspect(deciding)
    true = [name for name, value in deciding.items() if value == TRUE]
    if kind.otherwise:
        return true[0] if true else kind.otherwise
    if true:
        return true[0] if len(true) == 1 else "invalid"
    return kind.between if kind.between and len(deciding) == len(kind.deciding) else "unknown"


def _aspect(aspects: Mapping[str, int]) -> str:
    lit = [name for name, value in aspects.items() if value in (TRUE, DARK_PHASE)]
    if aspects.get("stop") == TRUE and "proceed" in lit:
        if aspects["proceed"] == TRUE:
            return "invalid"
        lit.remove("proceed")
    if lit:
        return lit[0]
    return "dark" if "stop" in aspects else "stop"
