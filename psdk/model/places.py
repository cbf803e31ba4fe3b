"""Finds the line numbers of the keys in a TOML text, since tomllib keeps no positions."""

import re
from collections.abc import Iterator

Where = tuple[str | int, ...]

_TOKEN = re.compile(
    r'''"""(?:\\.|[^\\])*?"{3,5}|"(?:\\.|[^"\\\n])*"'''
    r"""|'''.*?'{3,5}|'[^'\n]*'|#[^\n]*|[\n\[\]{},=.]|[^\s\[\]{},=.#"']+""",
    re.DOTALL,
)


def line_numbers(text: str) -> dict[Where, int]:
    """The line of each table, key and list item, in a text that is valid TOML."""
    numbers: dict[Where, int] = {}
    tokens = _tokens(text)

    def key(token: str, closer: str) -> Where:
        parts = []
        while token != closer:
            if token != ".":
                parts.append(token[1:-1] if token[0] in "\"'" else token)
            token, _ = next(tokens)
        return tuple(parts)

    def value(where: Where, token: str, number: int) -> None:
        numbers.setdefault(where, number)
        closer = {"[": "]", "{": "}"}.get(token)
        index, expected = 0, True
        while closer and token != closer:
            token, number = next(tokens)
            if token == ",":
                index, expected = index + 1, True
            elif expected and token not in (closer, "\n"):
                expected = False
                if closer == "]":
                    value((*where, index), token, number)
                else:
                    value(where + key(token, "="), *next(tokens))

    newest: dict[Where, int] = {}
    table: Where = ()
    for token, number in tokens:
        if token == "\n":
            continue
        if token == "[":
            token, _ = next(tokens)
            listed = token == "["
            *parents, last = key(next(tokens)[0] if listed else token, "]")
            table = ()
            for parent in parents:
                table += (parent,)
                table += (newest[table],) if table in newest else ()
            table += (last,)
            if listed:
                newest[table] = newest.get(table, -1) + 1
                table += (newest[table],)
            numbers.setdefault(table, number)
        else:
            value(table + key(token, "="), *next(tokens))
        while token != "\n":
            token, _ = next(tokens)
    return numbers


def _tokens(text: str) -> Iterator[tuple[str, int]]:
    number = 1
    for token in _TOKEN.findall(text + "\n"):
        if token[0] != "#":
            yield token, number
        number += token.count("\n")
