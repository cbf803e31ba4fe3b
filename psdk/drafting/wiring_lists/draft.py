"""The draft of a new site: the data between a wiring list and the site file."""

from dataclasses import dataclass, field

from psdk.model.site.tables import Input
from psdk.model.state.meaning import Form

# These cannot stand in a site file without the route table, which no wiring list has.
NEED_ROUTES = ("route", "through_working")


@dataclass(frozen=True)
class Role:
    """A line's polarity and its place in a pair, as a wiring list gives them."""

    inverted: bool | None = None
    form: Form | None = None
    side: int | None = None


@dataclass
class Contact:
    """One use of one line. Each field that is filled in without being stated leaves a guess."""

    line: str
    row: int | None = None
    element: str = ""
    kind: str = ""
    # The information as it was put, such as "besetzt", and folded.
    word: str = ""
    role: Role = field(default_factory=Role)
    description: str = ""
    # The line's place in a pair, by its name alone.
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
    # The rows of the site file that say where it lies, if the log shows that.
    keys: list[str] = field(default_factory=list)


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
    # The tables of the site file that give the learned routes, each as its rows.
    layout: list[list[str]] = field(default_factory=list)
    # Each line that could not be placed, and why.
    unplaced: dict[str, str] = field(default_factory=dict)
    rejected: list[tuple[int, str]] = field(default_factory=list)
    # About the file as a whole.
    guesses: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)

    def leave_out(self, contacts: list[Contact], why: str) -> None:
        for contact in contacts:
            self.unplaced.setdefault(contact.line, why)

    def reject(self, contacts: list[Contact], why: str) -> None:
        """Leave contacts out for a mistake in the wiring list, and list their rows as rejected."""
        for contact in contacts:
            if contact.row is not None:
                self.rejected.append((contact.row, why))
            if contact.line:
                self.leave_out(
                    [contact], why if contact.row is None else f"row {contact.row}: {why}"
                )
