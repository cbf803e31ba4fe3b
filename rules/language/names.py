"""Reads and checks the names that rule files use."""

from collections.abc import Collection, Iterator
from typing import Annotated

from pydantic import PlainValidator

from psdk.errors import nearest
from psdk.model.document import Problem, Where


def _one_or_more(value: object) -> list[str]:
    words = value if isinstance(value, list) else [value]
    if not words or not all(isinstance(word, str) for word in words):
        raise ValueError(f"expected text in quotes, or a list of such, found {value!r:.80}")
    return list(map(str, words))


Words = Annotated[list[str], PlainValidator(_one_or_more)]


def unknown(
    where: Where, name: str, known: Collection[str], what: str, *, listed: bool = True
) -> Iterator[Problem]:
    if name not in known:
        choices = f"; expected one of {', '.join(known)}" if known and listed else ""
        yield where, f"{name!r} is not {what}{nearest(name, known) or choices}"
