"""What is known of a new site, on the way from a file to a site file."""

from dataclasses import dataclass, field

from psdk.model.site.tables import Input
from psdk.model.state.meaning import Form

# These cannot stand in a site file without the route table, which no wiring list has.
NEED_ROUTES = ("route", "through_working")


@dataclass(frozen=True)
class Role:
    """What a wiring list says of a line's polarity, and of its place in a pair."""

    inverted: bool | None = None
    form: Form | None = None
    side: int | None = None


@dataclass
class Contact:
    """One use of one line. Whatever is filled in without having been stated leaves a guess."""

    line: str
    row: int | None = None
    element: str = ""
    kind: str = ""
    # The information as it was put, such as "besetzt", and folded.
    word: str = ""
    role: Role = field(default_factory=Role)
    description: str = ""
    # Its place in a pair, by its name alone.
    named_side: int | None = None
    guesses: list[str] = field(default_factory=list)
    element_guesses: list[str] = field(default_factory=list)


@dataclass
class Wired:
    input: Input
    contacts: list[Contact]
    guesses: list[str]
    evidence: str = ""


@dataclass
class DraftElement:
    id: str
    kind: str
    inputs: dict[str, Wired] = field(default_factory=dict)
    guesses: list[str] = field(default_factory=list)


@dataclass
class DraftModule:
    id: str
    rack: str
    channel: int | None
    lines: list[str] = field(default_factory=list)


@dataclass
class Draft:
    source: str = ""
    lines: set[str] = field(default_factory=set)
    elements: list[DraftElement] = field(default_factory=list)
    modules: list[DraftModule] = field(default_factory=list)
    # Each line that could not be placed, and why.
    unplaced: dict[str, str] = field(default_factory=dict)
    rejected: list[tuple[int, str]] = field(default_factory=list)
    # About the file as a whole.
    guesses: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)

    def leave_out(self, contacts: list[Contact], why: str) -> None:
        for each in contacts:
            self.unplaced.setdefault(each.line, why)

    def reject(self, contacts: list[Contact], why: str) -> None:
        """As `leave_out`, where the mistake is the wiring list's."""
        for each in contacts:
            if each.row is not None:
                self.rejected.append((each.row, why))
            if each.line:
                self.leave_out([each], why if each.row is None else f"row {each.row}: {why}")
