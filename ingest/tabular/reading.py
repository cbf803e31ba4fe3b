"""The options that settle how a log is read, and the profile file in which they are kept."""

import json
from collections.abc import Iterable, Mapping
from typing import Literal, Self

from pydantic import Field, ValidationError

from psdk.errors import PsdkError, nearest
from psdk.model.document import Document, Problem
from psdk.records import STATE_NAMES
from psdk.times import zone_named

from ..files.text import encoding_of

DateOrder = Literal["dmy", "mdy", "ymd"]
Epoch = Literal["s", "ms", "us", "ns", "excel", "excel-1904"]

ROLES = ("time", "date", "millis", "line", "state", "channel")
SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "bar": "|", "spaces": " "}

_FLAGS = {"columns": "column", "states": "state"}


class Reading(Document):
    """The options for reading a log. One that is left out is worked out from the file."""

    timezone: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    separator: str | None = None
    # For each role, a heading or a column's number. Several are joined by "+".
    columns: dict[str, str] = Field(default_factory=dict)
    # For each of the file's words, the state that it means.
    states: dict[str, str] = Field(default_factory=dict)
    wide: bool = False
    date_order: DateOrder | None = None
    epoch: Epoch | None = None
    order: Literal["oldest-first", "newest-first"] | None = None
    repeated_hour: Literal["first", "second"] | None = None

    @classmethod
    def of_options(cls, options: Mapping[str, object]) -> Self:
        problems: list[Problem]
        try:
            reading = cls.model_validate(options)
            problems = list(reading.problems())
        except ValidationError as error:
            problems = [
                (
                    mistake["loc"],
                    f"{mistake['msg'].replace('Input should be', 'expected')}, "
                    f"found {mistake['input']!r:.80}",
                )
                for mistake in error.errors()
            ]
        for (key, *_), why in problems:
            raise PsdkError(f"--{_FLAGS.get(str(key), str(key)).replace('_', '-')}: {why}")
        return reading

    @property
    def delimiter(self) -> str | None:
        return self.separator and SEPARATORS.get(self.separator, self.separator)

    def problems(self) -> Iterable[Problem]:
        try:
            if self.timezone is not None:
                zone_named(self.timezone)
        except PsdkError as error:
            yield ("timezone",), str(error)
        try:
            encoding_of(b"", self.encoding)
        except PsdkError as error:
            yield ("encoding",), str(error)
        mark = self.delimiter
        if mark is not None and (len(mark) != 1 or mark.isalnum() or mark in '"\r\n\0'):
            names = ", ".join(SEPARATORS)
            yield ("separator",), f"expected {names}, or one mark, found {mark!r:.80}"
        for role in self.columns:
            if role not in ROLES:
                hint = nearest(role, ROLES) or f"; expected one of {', '.join(ROLES)}"
                yield ("columns", role), f"{role!r:.80} is not a role{hint}"
            elif self.wide and role in ROLES[3:]:
                yield ("columns", role), f"a wide table has no column for the {role}"
        for word, state in self.states.items():
            if state.upper() not in STATE_NAMES:
                why = f"expected ACTIVE, PASSIVE, INVALID or UNKNOWN, found {state!r:.80}"
                yield ("states", word), why

    def profile(self) -> str:
        """The options as TOML, whose strings are written as in JSON."""

        def written(value: object) -> str:
            return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")

        given = self.model_dump(exclude_defaults=True)
        tables = {name: given.pop(name) for name in _FLAGS if name in given}
        rows = ["format = 1", *(f"{key} = {written(value)}" for key, value in given.items())]
        for name, table in tables.items():
            rows += ["", f"[{name}]", *(f"{written(k)} = {written(v)}" for k, v in table.items())]
        return "\n".join([*rows, ""])
