"""Loads the TOML files that users write, with errors that name the line."""

import codecs
import re
import tomllib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any, Self, get_args

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError
from pydantic_core import ErrorDetails

from psdk.errors import PsdkError, nearest

Where = tuple[str | int, ...]
Problem = tuple[Where, str]

_MAX_BYTES = 64 * 2**20
_MAX_PROBLEMS = 20
_KEY = r"""(?:[\w-]+|"[^"]*"|'[^']*')"""
_DOTTED = rf"{_KEY}(?:\s*\.\s*{_KEY})*"
_HEADER = re.compile(rf"\s*(\[\[?)\s*({_DOTTED})\s*\]\]?\s*(#.*)?$")
_ASSIGNMENT = re.compile(rf"\s*({_DOTTED})\s*=")
_EXPECTED = {
    "int_type": "a whole number",
    "string_type": "text in quotes",
    "list_type": "a list",
    "dict_type": "a table",
    "model_type": "a table",
}


def _check_name(name: str) -> str:
    if not name or name != name.strip() or re.search(r"[\x00-\x1f]", name):
        raise ValueError(f"{name!r} is empty, has a space at one end, or has a control character")
    return name


Name = Annotated[str, AfterValidator(_check_name)]


class Table(BaseModel):
    """A TOML table. A key that is not known is a mistake, and no value is converted."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)


class Document(Table):
    """A whole file."""

    format: int = 1

    def problems(self) -> Iterable[Problem]:
        """The mistakes that only show when tables are compared."""
        return ()

    @classmethod
    def load(cls, path: Path) -> Self:
        return cls.parse(read_text(path), str(path))

    @classmethod
    def parse(cls, text: str, origin: str) -> Self:
        try:
            data = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise PsdkError(f"{origin}: not valid TOML: {error}") from None
        if not data:
            raise PsdkError(f"{origin}: the file is empty")
        version = data.get("format", 1)
        if type(version) is int and version != 1:
            advice = "; it needs a newer PSDK" if version > 1 else ""
            raise PsdkError(f"{origin}: has format {version}, and this PSDK reads format 1{advice}")
        try:
            document = cls.model_validate(data)
        except ValidationError as error:
            problems = [_explain(cls, each) for each in error.errors()]
        else:
            problems = list(document.problems())
            if not problems:
                return document
        raise PsdkError(_report(problems, data, text, origin))


def read_text(path: Path) -> str:
    """The file's text, however Notepad saved it."""
    try:
        with path.open("rb") as file:
            raw = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise PsdkError(f"{path}: cannot be read: {error.strerror}") from None
    if len(raw) > _MAX_BYTES:
        raise PsdkError(f"{path}: is larger than {_MAX_BYTES // 2**20} MiB")
    utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise PsdkError(f"{path}:{line}: is not UTF-8 text; save the file as UTF-8") from None
    return re.sub(r"\r\n?", "\n", text)


def repeated(table: str, ids: Iterable[str]) -> Iterator[Problem]:
    seen: set[str] = set()
    for index, name in enumerate(ids):
        if name in seen:
            yield (table, index, "id"), f"an earlier {table} has the same id"
        seen.add(name)


def _explain(root: type[Table], error: ErrorDetails) -> Problem:
    where, kind, found = error["loc"], error["type"], error["input"]
    if kind == "missing":
        return where, "is missing"
    if kind == "extra_forbidden":
        keys = _keys_at(root, where[:-1])
        hint = nearest(str(where[-1]), keys) or f"; expected one of {', '.join(keys)}"
        return where, f"is not a known key{hint}"
    if kind == "value_error":
        return where, str(error["ctx"]["error"])
    if kind in _EXPECTED:
        return where, f"expected {_EXPECTED[kind]}, found {found!r:.80}"
    return where, f"{error['msg'].replace('Input should be', 'expected')}, found {found!r:.80}"


def _keys_at(table: type[Table], where: Where) -> list[str]:
    def tables_in(annotation: Any) -> Iterator[type[Table]]:
        if isinstance(annotation, type) and issubclass(annotation, Table):
            yield annotation
        for argument in get_args(annotation):
            yield from tables_in(argument)

    for step in where:
        if isinstance(step, str) and step in table.model_fields:
            table = next(tables_in(table.model_fields[step].annotation), table)
    return list(table.model_fields)


def _line_numbers(text: str) -> dict[Where, int]:
    """Where each table and key stands. tomllib keeps no positions."""

    def split(dotted: str) -> Where:
        return tuple(key.strip("\"'") for key in re.findall(_KEY, dotted))

    numbers: dict[Where, int] = {}
    newest: dict[Where, int] = {}
    table: Where = ()
    for number, line in enumerate(text.split("\n"), 1):
        if header := _HEADER.match(line):
            *parents, last = split(header[2])
            table = ()
            for key in parents:
                table += (key,)
                table += (newest[table],) if table in newest else ()
            table += (last,)
            if header[1] == "[[":
                newest[table] = newest.get(table, -1) + 1
                table += (newest[table],)
            numbers.setdefault(table, number)
        elif assignment := _ASSIGNMENT.match(line):
            numbers.setdefault(table + split(assignment[1]), number)
    return numbers


def _report(problems: list[Problem], data: dict[str, Any], text: str, origin: str) -> str:
    numbers = _line_numbers(text)
    rows = []
    for where, why in problems:
        prefixes = (where[:length] for length in range(len(where), 0, -1))
        number = next((numbers[each] for each in prefixes if each in numbers), 0)
        place = []
        if len(where) > 1 and isinstance(where[1], int):
            entry = data[str(where[0])][where[1]]
            name = entry.get("id") if isinstance(entry, dict) else None
            place.append(f"{where[0]} {name!r}" if name else f"{where[0]} number {where[1] + 1}")
            where = where[2:]
        if keys := [key for key in where if isinstance(key, str)]:
            place.append(".".join(keys))
        rows.append(
            (number, f"{origin}{f':{number}' if number else ''}: {', '.join(place)}: {why}")
        )
    lines = [row for _, row in sorted(rows, key=lambda row: row[0])]
    if len(lines) > _MAX_PROBLEMS:
        lines[_MAX_PROBLEMS:] = [f"and {len(lines) - _MAX_PROBLEMS} more"]
    return "\n".join(lines)
