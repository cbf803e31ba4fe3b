"""The shapes of the API's JSON, for its description. Tests hold real answers to them."""

from datetime import date, datetime
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from ..auth.users import Role

Severity = Literal["malfunction", "fault", "note"]
LineState = Literal["ACTIVE", "PASSIVE", "INVALID", "UNKNOWN"]
AlarmState = Literal[
    "unacknowledged", "returned", "acknowledged", "suppressed", "shelved", "out_of_service"
]
Fraction = Annotated[float | None, Field(description="A fraction, or null if it is not known.")]
RecordedUntil = Annotated[datetime | None, Field(description="The end of the recording.")]
_WHERE_ANY = "Left out unless a record on this page has one."


class Detail(BaseModel):
    detail: str = Field(description="What was done, or why it was not, in words.")


class Me(BaseModel):
    name: str = Field(description='As the journal has it. With no login it is "the page".')
    role: Role
    logged_in: bool


class Health(BaseModel):
    alive: bool = Field(description="Recording and the rules are both running.")
    troubles: list[str] = Field([], description="Left out for a caller who has not logged in.")


class Block(BaseModel):
    aspect: str
    speed_kmh: int | None


class Element(BaseModel):
    state: str = Field(description="One of its kind's states, or invalid, or unknown.")
    flagged: bool = Field(description="A line is INVALID, or its plug is out.")
    information: dict[str, Literal["true", "false", "invalid", "unknown"]]
    aspect: str | None = Field(None, description="Of a signal with named aspects: the one shown.")
    called: str | None = Field(None, description="Of such a signal: the aspect that is called.")
    block: Block | None = Field(None, description="Of a block signal: what is permitted.")
    held_by: dict[str, str] = Field({}, description="Of a point: the set routes that hold it.")


class State(BaseModel):
    at: datetime
    recorded_until: RecordedUntil
    lines: dict[str, LineState]
    elements: dict[str, Element]


class Need(BaseModel):
    element: str
    needs: str
    role: str = Field(description="What the element is to the route.")


Verdict = Literal["ok", "broken", "cannot tell"]


class Condition(Need):
    found: str | None = Field(alias="is")
    ok: bool
    since: datetime | None
    verdict: Verdict
    lines: list[str]


class OtherRoute(BaseModel):
    route: str
    state: str | None
    verdict: Verdict
    broken: list[str] = Field(description="The elements whose conditions are broken.")


class WentBack(BaseModel):
    time: datetime
    before: str = Field(alias="from")
    to: str
    cause: Literal[
        "train", "cancelled", "input", "signal ahead", "lamp", "unexplained", "cannot tell"
    ]
    element: str | None = Field(description="The element at the root of it.")
    lines: list[str] = Field(description="In the order in which they changed.")
    message: str


class Why(BaseModel):
    route: str
    satisfied: bool
    verdict: Verdict
    conditions: list[Condition]
    not_judged: list[Need] = Field(description="The conditions whose input is not wired.")
    at: datetime
    recorded_until: RecordedUntil
    state: str | None = Field(description="The route's stage.")
    signal: str | None = Field(description="Its start signal.")
    aspect: str | None = Field(description="That signal's state.")
    shows: str | None = Field(description="The name of its aspect, if it has named ones.")
    went_back: WentBack | None = Field(description="When it last went back, and why.")
    other_routes: list[OtherRoute] = Field(description="If a signal was asked about.")
    remarks: list[str]


class Evidence(BaseModel):
    """A record of a line, or a unit's event or a telegram in the same shape."""

    time: datetime
    line: str
    state: str = Field(description="The line's state, or the words of the event or telegram.")
    channel: int | None


class Event(BaseModel):
    time: datetime
    line: str
    state: LineState
    channel: int | None = Field(None, description=f"One of three logical channels. {_WHERE_ANY}")
    label: str | None = Field(None, description=_WHERE_ANY)
    received: datetime | None = Field(None, description=f"When the centre got it. {_WHERE_ANY}")
    stamped: datetime | None = Field(
        None, description=f"The source's own time, where that had to be moved. {_WHERE_ANY}"
    )


class _Episode(BaseModel):
    rule: str
    severity: Severity
    subject: str
    start: datetime = Field(description="When the condition began.")
    raised: datetime = Field(description="When it had lasted the rule's delay.")
    end: datetime | None = Field(description="When it ceased, or null while it lasts.")
    caused_by: str | None = Field(description="The rule of a finding that explains it.")
    message: str
    advice: str | None
    lines: list[str] = Field(description="The lines that point at the cause, the likeliest first.")
    learned: bool = Field(description="It rests on a draft or a habit that nobody has confirmed.")


class Finding(_Episode):
    records: list[Evidence] = Field([], description="Only if evidence is asked for.")


class Telegram(BaseModel):
    time: datetime
    rack: str | None
    channel: str
    direction: str
    kind: str = Field(description='Each whole message has one row of kind "data".')
    object: str | None
    text: str
    payload: str | None = Field(description="In hexadecimal.")


class Unit(BaseModel):
    unit: str
    state: str = Field(description="At the end of the period.")
    since: datetime | None
    availability: Fraction
    up_s: float
    active_s: float
    standby_s: float
    down_s: float
    unknown_s: float


class RuleHealth(BaseModel):
    rule: str
    severity: Severity
    health: Literal["ok", "failed", "off", "idle"]
    why: str | None
    subjects: int | None = Field(description="How many it applies to; null if any line may.")
    not_applied: dict[str, str] = Field(description="The reason, for each subject.")
    numbers: dict[str, float]
    file: str | None


class Alarm(BaseModel):
    """An alarm. A subject that is out of service has a row even with none, mostly of nulls."""

    rule: str | None
    severity: Severity | None
    subject: str
    active: bool
    acknowledged: bool
    state: AlarmState
    start: datetime | None
    raised: datetime | None
    end: datetime | None
    caused_by: str | None
    message: str | None
    advice: str | None
    reason: str | None = Field(description="Of a shelf or of planned work, as are by and until.")
    by: str | None
    until: datetime | None


class JournalEntry(BaseModel):
    time: datetime
    action: str
    rule: str | None
    subject: str | None
    severity: Severity | None
    by: str | None
    text: str | None


class Rate(BaseModel):
    start: datetime = Field(description="Of a slot of ten minutes.")
    alarms: int


class Flood(BaseModel):
    start: datetime
    end: datetime
    alarms: int
    peak: int


class _Counted(BaseModel):
    rule: str
    subject: str
    alarms: int


class Frequent(_Counted):
    share: float


class Chattering(_Counted):
    bursts: int


class Standing(BaseModel):
    rule: str
    subject: str
    severity: Severity
    raised: datetime
    hours: float
    state: AlarmState


class AlarmFigures(BaseModel):
    rate: list[Rate]
    floods: list[Flood]
    most_frequent: list[Frequent]
    chattering: list[Chattering]
    standing: list[Standing]


class About(BaseModel):
    """The site, and the period that the tables are about"""

    site: str | None
    timezone: str
    start: datetime
    end: datetime
    recorded_until: RecordedUntil


class Span(BaseModel):
    """How much of the period, the look-back and the year is recorded"""

    of: Literal["period", "look_back", "year"]
    start: datetime
    end: datetime
    length_s: float
    recorded_s: float
    longest_silence_s: float | None


class Trouble(BaseModel):
    """What makes the findings doubtful"""

    failed: bool
    text: str


class Coverage(BaseModel):
    """What the rules could judge in the period, and what they could not"""

    topic: str = Field(description='The first row is the "summary".')
    lacking: bool = Field(description="It tells of something that was not judged.")
    text: str
    rules: list[str] = Field(
        description="The rules that it is about. In the summary, those that ran."
    )
    names: list[str] = Field(description="All the lines, elements or gaps that it is about.")


class Exceptional(_Episode):
    """The period's findings, each cause before its effects"""

    number: int = Field(description="A cause shares it with its effects.")
    effect: bool
    alarm: bool
    new: bool = Field(description="It was raised in the period.")
    supposed: bool = Field(description="It was raised in a gap of the recording.")
    lasted_s: float


class Day(BaseModel):
    """The alarms of each day of the look-back"""

    day: date
    length_s: float
    recorded_s: float
    malfunctions: int
    faults: int


class Offender(BaseModel):
    """The subjects with more than one alarm in the look-back"""

    subject: str
    alarms: int
    malfunctions: int
    faults: int
    days: int
    in_period: int
    first: datetime
    last: datetime
    rules: str


class Repairs(BaseModel):
    """The time to repair, for all rules and then for each"""

    rule: str | None
    repaired: int
    median_s: float | None
    mean_s: float | None
    longest_s: float | None
    longest_subject: str | None
    open: int
    instantaneous: int
    unrecorded: int


class _Thrown(BaseModel):
    point: str
    to: str
    position: str = Field(
        description="That end as staff say it: with no layout, normal or reverse."
    )
    throws: int
    median_s: float | None
    longest_s: float | None


class Throws(_Thrown):
    """The throw time to each end of each point, and its trend"""

    nominal_s: float | None
    earlier_throws: int
    earlier_median_s: float | None
    recent_throws: int
    recent_median_s: float | None
    change: Fraction
    trend: Literal["slower", "faster", "steady"] | None


class ThrowDay(_Thrown):
    """The throw times of each day"""

    day: date


class Link(BaseModel):
    """The availability of each external line, and of each group of them"""

    name: str
    group: str | None
    is_group: bool
    availability: Fraction
    in_service_s: float
    active_s: float | None
    down_s: float
    unknown_s: float
    outages: int
    look_back_availability: Fraction
    look_back_known_s: float
    look_back_outages: int


class Soundness(BaseModel):
    """How long each element's inputs were sound"""

    element: str
    kind: str
    availability: Fraction
    sound_s: float
    invalid_s: float
    unknown_s: float


class Section(BaseModel):
    """When trains last proved that each section detects them"""

    section: str
    detection: str | None
    status: str
    last_proof: datetime | None
    proofs: int
    failures: int
    unconfirmed: int
    known_s: float


# A row of each of the report's tables. Its docstring is the summary of the table's route.
TABLES: dict[str, type[BaseModel]] = {
    "about": About,
    "recording": Span,
    "troubles": Trouble,
    "coverage": Coverage,
    "exceptions": Exceptional,
    "days": Day,
    "offenders": Offender,
    "repairs": Repairs,
    "throws": Throws,
    "throw_days": ThrowDay,
    "links": Link,
    "inputs": Soundness,
    "sections": Section,
}


class PushedRecord(BaseModel):
    model_config = ConfigDict(extra="forbid")

    time: str = Field(description="With no offset, it is in the site's zone.")
    line: str
    state: str | int = Field(description="As in a CSV log.", examples=["ACTIVE"])
    channel: str | int | None = None


class Batch(BaseModel):
    model_config = ConfigDict(extra="forbid")

    stream: str = Field(min_length=1, max_length=200, description="New when the numbers restart.")
    number: int = Field(ge=1, lt=2**53, description="1, 2, 3 and so on within the stream.")
    records: list[PushedRecord] = Field(description="An empty list is a sign of life.")
    complete_until: str | None = Field(None, description="All records up to it have been sent.")
    now: str | None = Field(None, description="The pusher's time at this attempt.")


class BatchTaken(BaseModel):
    added: int
    duplicates: int
    resend: list[str] = Field(description="The lines that are UNKNOWN until they are sent again.")


class UnitEvent(BaseModel):
    """An event. If it lacks its time, unit or kind it is rejected, and holds up no other."""

    number: int = Field(ge=1, lt=2**53, description="From 1, without gaps.")
    time: object = Field(None, description="Text. With no offset, it is in the site's zone.")
    unit: object = Field(None, description="Text.")
    kind: object = Field(None, description="Text.", examples=["state"])
    text: object = Field(None, description="Text.", examples=["down"])


class UnitReport(BaseModel):
    pool: str = Field("", max_length=200, description="New when the numbers restart.")
    events: list[UnitEvent] = Field(description="An empty list is a sign of life.")
    now: str | None = Field(None, description="The unit's time as it sends this.")


class ReportTaken(BaseModel):
    added: int
    duplicates: int
    rejected: int
