"""Loads the TOML files that users write, with errors that name the line."""

import re
import tomllib
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from copy import deepcopy
from datetime import time
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, ClassVar, NamedTuple, Self, get_args

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, PlainValidator, ValidationError
from pydantic_core import ErrorDetails

from psdk.errors import PsdkError, nearest
from psdk.model.encodings import code_page, marked_encoding
from psdk.model.places import Where as Where
from psdk.model.places import line_numbers

Problem = tuple[Where, str]

_MAX_BYTES = 64 * 2**20
_MAX_PROBLEMS = 200
_QUOTED = re.compile(r"""(?=('[^']*'|"[^"]*"))""")
# Problems that removing a wrong value cannot have caused.
_ONE_TOO_MANY = re.compile(r"' is (already|listed twice)")
_EXPECTED = {
    "int_type": "a whole number",
    "float_type": "a number",
    "bool_type": "true or false",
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
Milliseconds = Annotated[int, Field(ge=0, le=86_400_000)]


class Mistake(NamedTuple):
    line: int | None
    place: str
    why: str


class DocumentError(PsdkError):
    def __init__(self, origin: str, mistakes: Sequence[Mistake]) -> None:
        self.mistakes = mistakes
        rows = [
            f"{origin}{f':{line}' if line else ''}: {place}: {why}" for line, place, why in mistakes
        ]
        if len(rows) > _MAX_PROBLEMS:
            rows[_MAX_PROBLEMS:] = [f"and {len(rows) - _MAX_PROBLEMS} more"]
        super().__init__("\n".join(rows))


class Table(BaseModel):
    """A TOML table. A key that is not known is a mistake, and no value is converted."""

    # A command builds only the checks that it uses, and so starts sooner.
    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True
    )


def _kinds_of(table: type[Table]) -> tuple[object, ...]:
    field = table.model_fields.get("kind")
    return get_args(field.annotation) if field else ()


def by_kind(
    *tables: type[Table], others: Callable[[], dict[str, type[Table]]] = dict
) -> PlainValidator:
    """A validator that reads a table as the one of `tables`, or `others`, that its `kind` names."""
    own = {kind: table for table in tables for kind in map(str, _kinds_of(table))}

    def read(value: object) -> Table:
        if not isinstance(value, dict):
            raise ValueError(f"expected a table, found {value!r:.80}")
        kind = str(value.get("kind", ""))
        known = own if kind in own else own | others() | own
        if kind not in known:
            found = f"found {kind!r:.80}{nearest(kind, known)}" if kind else "and it is missing"
            raise ValueError(f"expected a kind of {' or '.join(map(repr, known))}, {found}")
        return known[kind].model_validate(value)

    return PlainValidator(read)


class Document(Table):
    """A whole TOML file."""

    format: int = 1
    # A placeholder for each required table, so that the rest can be checked without it.
    placeholders: ClassVar[dict[str, Any]] = {}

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
            raise PsdkError(
                f"{origin}: not valid TOML: {error}{_quote_line(str(error), text)}"
            ) from None
        if not data:
            raise PsdkError(f"{origin}: the file is empty")
        version = data.get("format", 1)
        if type(version) is int and version != 1:
            advice = "; it needs a newer PSDK" if version > 1 else ""
            raise PsdkError(f"{origin}: has format {version}, and this PSDK reads format 1{advice}")
        try:
            document = cls.model_validate(data)
        except ValidationError:
            try:
                problems = _all_problems(cls, data)
            except RecursionError:
                raise PsdkError(f"{origin}: its tables are nested too deeply") from None
        else:
            problems = list(document.problems())
            if not problems:
                return document
        raise DocumentError(origin, located(problems, text))

    @classmethod
    def stored(cls, text: str) -> Self:
        """Load a text that has passed `parse` before. A check added since must not refuse it."""
        return cls.model_validate(tomllib.loads(text))


def read_text(path: Path) -> str:
    """The file's text, however Notepad saved it."""
    try:
        with path.open("rb") as file:
            raw = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise PsdkError(f"{path}: cannot be read: {error.strerror}") from None
    if len(raw) > _MAX_BYTES:
        raise PsdkError(f"{path}: is larger than {_MAX_BYTES // 2**20} MiB")
    try:
        text = raw.decode(marked_encoding(raw) or code_page([raw]) or "utf-8")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise PsdkError(f"{path}:{line}: is not UTF-8 text; save the file as UTF-8") from None
    # Logs' names are composed too. Otherwise two names that look alike would be two lines.
    return unicodedata.normalize("NFC", re.sub(r"\r\n?", "\n", text.removeprefix("\ufeff")))


def _quote_line(message: str, text: str) -> str:
    """Quote the line that tomllib's message points at, with a hint at a hidden mistake."""
    if not (found := re.search(r"at line (\d+), column (\d+)", message)):
        return ""
    row, column = text.split("\n")[int(found[1]) - 1], int(found[2]) - 1
    character, hint = row[column : column + 1], ""
    if not character.isascii():
        name = unicodedata.name(character, "character")
        hint = f"; U+{ord(character):04X} {name} can only stand within plain quotes"
    elif re.search(r"=\s*\d\d?:\d\d\s*($|[,}#])", row):
        hint = "; a time needs its seconds, as in 06:10:00"
    if "token" in row.lower():
        return f": in a line with a token, which is not shown{hint}"
    return f": {row[max(0, column - 60) : column + 60].strip()!r}{hint}"


def repeated(table: str, ids: Iterable[str]) -> Iterator[Problem]:
    seen: set[str] = set()
    for index, name in enumerate(ids):
        if name in seen:
            yield (table, index, "id"), f"an earlier {table} has the same id"
        seen.add(name)


def _all_problems(root: type[Document], data: dict[str, Any]) -> list[Problem]:
    """List the problems of single values, and then those that show when tables are compared.

    A misspelt key is read as the nearest one. Anything else that is wrong is taken out, and what
    merely follows from its absence is not reported.
    """
    rest = deepcopy(data)
    problems: list[Problem] = []
    # The places of the problems, and all that they lie within.
    reported: set[Where] = set()
    # The names that have been taken out, in quotes.
    absent: set[str] = set()
    # For each list that has been changed, by its identity, the first indexes of its items.
    origins: dict[int, tuple[list[Any], list[int]]] = {}

    def original(where: Where) -> Where:
        steps, node = list(where), rest
        for depth, step in enumerate(where):
            if id(node) in origins and isinstance(step, int):
                steps[depth] = origins[id(node)][1][step]
            node = _child(node, step)
        return tuple(steps)

    def report(where: Where, why: str) -> None:
        problems.append((where, why))
        reported.update(where[:length] for length in range(len(where) + 1))

    # Each round mends a key, or takes something out for good, so this ends.
    while True:
        try:
            document = root.model_validate(rest)
            break
        except ValidationError as error:
            errors = error.errors()
        renames = [(detail, key) for detail in errors if (key := _intended_key(root, rest, detail))]
        for detail in [detail for detail, _ in renames] or errors:
            where, why = _explain(root, rest, detail)
            where = original(where)
            # An earlier round has said what is wrong in there.
            if where not in reported:
                report(where, why)
            if detail["type"] == "value_error":
                absent.update(re.findall(r"did you mean (.*)\?\)$", why))
        for detail, key in renames:
            _path(rest, detail["loc"][:-1])[-1][key] = detail["input"]
            del _path(rest, detail["loc"][:-1])[-1][detail["loc"][-1]]
        if renames:
            continue
        rejected = {detail["loc"][: len(_path(rest, detail["loc"])) - 1] for detail in errors}
        if () in rejected:
            if root.placeholders.keys() <= rest.keys():
                return problems
            rest.update(root.placeholders | rest)
            rejected.remove(())
        # The last first, so that indexes hold.
        for where in sorted(rejected, reverse=True):
            parent = _path(rest, where[:-1])[-1]
            if isinstance(parent, list) and isinstance(where[-1], int):
                origins.setdefault(id(parent), (parent, list(range(len(parent)))))[1].pop(where[-1])
            absent.update(map(repr, _names_in(parent.pop(where[-1]))))

    for where, why in document.problems():
        where = original(where)
        follows = not absent.isdisjoint(_QUOTED.findall(why)) and not _ONE_TOO_MANY.search(why)
        if where not in reported and not follows:
            problems.append((where, why))
    return problems


def _child(node: Any, step: str | int) -> Any:
    if isinstance(node, list) and isinstance(step, int):
        return node[step]
    return node.get(step) if isinstance(node, dict) else None


def _path(data: Any, where: Where) -> list[Any]:
    """The values on the path from the root to `where`, as far as that path exists."""
    nodes = [data]
    for step in where:
        if (child := _child(nodes[-1], step)) is None:
            break
        nodes.append(child)
    return nodes


def _names_in(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, list | dict):
        named = isinstance(value, dict) and "id" in value
        parts = value.values() if isinstance(value, dict) else value
        for part in [_child(value, "id")] if named else parts:
            yield from _names_in(part)


def _intended_key(root: type[Table], data: dict[str, Any], error: ErrorDetails) -> str | None:
    if error["type"] != "extra_forbidden":
        return None
    *table, key = error["loc"]
    close = get_close_matches(str(key).lower(), _keys_at(root, data, tuple(table)), n=1)
    return close[0] if close and close[0] not in _path(data, tuple(table))[-1] else None


def _explain(root: type[Table], data: dict[str, Any], error: ErrorDetails) -> Problem:
    where, kind, found = error["loc"], error["type"], error["input"]
    if kind == "missing":
        return where, "is missing"
    if kind == "extra_forbidden":
        keys = _keys_at(root, data, where[:-1])
        hint = nearest(str(where[-1]), keys) or f"; expected one of {', '.join(keys)}"
        return where, f"is not a known key{hint}"
    if kind == "value_error":
        return where, str(error["ctx"]["error"])
    if kind in _EXPECTED:
        return where, f"expected {_EXPECTED[kind]}, found {found!r:.80}"
    hint = ""
    if kind == "literal_error" and isinstance(found, str):
        hint = nearest(found, re.findall(r"'([^']*)'", error["msg"]))
    return (
        where,
        f"{error['msg'].replace('Input should be', 'expected')}, found {found!r:.80}{hint}",
    )


def _keys_at(table: type[Table], data: dict[str, Any], where: Where) -> list[str]:
    def tables_in(annotation: Any) -> Iterator[type[Table]]:
        if isinstance(annotation, type) and issubclass(annotation, Table):
            yield annotation
        for argument in get_args(annotation):
            yield from tables_in(argument)

    for depth, step in enumerate(where, 1):
        if isinstance(step, str) and step in table.model_fields:
            choices = list(tables_in(table.model_fields[step].annotation)) or [table]
            indexed = depth < len(where) and isinstance(where[depth], int)
            kind = _child(_path(data, where[: depth + indexed])[-1], "kind")
            table = next((choice for choice in choices if kind in _kinds_of(choice)), choices[0])
    return [field.alias or name for name, field in table.model_fields.items()]


def located(problems: Iterable[Problem], text: str) -> list[Mistake]:
    """Give each problem its line number and its place in words, and sort them by line."""
    numbers, data = line_numbers(text), tomllib.loads(text)
    mistakes = []
    for where, why in dict.fromkeys(problems):
        prefixes = (where[:length] for length in range(len(where), 0, -1))
        number = next((numbers[prefix] for prefix in prefixes if prefix in numbers), None)
        place = []
        if len(where) > 1 and isinstance(where[1], int):
            name = _child(_path(data, where[:2])[-1], "id")
            place.append(f"{where[0]} {name!r}" if name else f"{where[0]} number {where[1] + 1}")
            where = where[2:]
        if keys := [key for key in where if isinstance(key, str)]:
            place.append(".".join(keys))
        mistakes.append(Mistake(number, ", ".join(place), why))
    return sorted(mistakes, key=lambda mistake: mistake.line or 0)


class InFolder(Table):
    """A table that names a folder, which may be relative to the file."""

    folder: Name

    def seen_from(self, folder: Path) -> Self:
        return self.model_copy(update={"folder": str(folder / self.folder)})


def _read_time(value: object) -> time:
    """Read a time of day on the site's clocks. A number or an offset is refused."""
    if isinstance(value, str) and re.fullmatch(r"\d\d?:\d\d(:\d\d(\.\d+)?)?", value):
        with suppress(ValueError):
            return time.fromisoformat(value if value[2] == ":" else f"0{value}")
    if isinstance(value, time):
        return value
    found = repr(value) if isinstance(value, str) else value
    raise ValueError(f"expected a time of day such as 06:10:00, found {found!s:.80}")


TimeOfDay = Annotated[time, PlainValidator(_read_time)]
