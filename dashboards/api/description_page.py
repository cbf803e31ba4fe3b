"""The API's description as one plain page, which needs no script and no internet."""

import json
from collections.abc import Iterable
from html import escape
from itertools import groupby
from typing import Any

from .. import plain

_Node = dict[str, Any]


def page(whole: _Node) -> str:
    operations = [
        (method.upper(), path, operation)
        for path, methods in whole["paths"].items()
        for method, operation in methods.items()
    ]
    parts = ["<h1>The PSDK API</h1>"]
    parts += [f"<p>{escape(each)}</p>" for each in whole["info"]["description"].split("\n\n")]
    parts.append('<p>For programs, this page is <a href="/api/v1/openapi.json">OpenAPI</a>.</p>')
    for tag, group in groupby(operations, key=lambda each: each[2]["tags"][0]):
        parts += [f"<h2>{escape(tag)}</h2>", *(_operation(*each) for each in group)]
    parts.append("<h2>Shapes</h2>")
    parts += [_shape(*each) for each in sorted(whole["components"]["schemas"].items())]
    return plain.document("API", f"<article>{''.join(parts)}</article>")


def _operation(method: str, path: str, operation: _Node) -> str:
    given = [
        (escape(x["name"]), _type(x["schema"]) + _needed(x["required"]), _words(x))
        for x in operation.get("parameters", ())
    ]
    if body := operation.get("requestBody"):
        given.append(("The body", _content(body), ""))
    answers = [(status, _content(x), _words(x)) for status, x in operation["responses"].items()]
    role = f"Role: {operation['x-role']}. " if "x-role" in operation else ""
    return (
        f"<details><summary><code>{method} {escape(path)}</code> "
        f'<span class="faint">{escape(operation["summary"])}</span></summary>'
        f"<p>{role}{_words(operation)}</p>{_table('Takes', given)}{_table('Status', answers)}"
        "</details>"
    )


def _shape(name: str, schema: _Node) -> str:
    rows = [
        (escape(key), _type(each) + _needed(key in schema.get("required", ())), _words(each))
        for key, each in schema.get("properties", {}).items()
    ]
    return (
        f'<section id="{escape(name)}"><h3>{escape(name)}</h3>'
        f"<p>{_words(schema)}</p>{_table('Key', rows)}</section>"
    )


def _table(first: str, rows: Iterable[tuple[str, str, str]]) -> str:
    cells = "".join(f"<tr><td>{'</td><td>'.join(row)}</td></tr>" for row in rows)
    return cells and f"<table><tr><th>{first}</th><th>Type</th><th>Meaning</th></tr>{cells}</table>"


def _words(node: _Node) -> str:
    return escape(node.get("description", ""))


def _needed(required: bool) -> str:
    return "" if required else ' <span class="faint">(optional)</span>'


def _content(node: _Node) -> str:
    return " or ".join(_type(each["schema"]) for each in node["content"].values())


def _type(schema: _Node) -> str:
    if "$ref" in schema:
        name = escape(schema["$ref"].rpartition("/")[2])
        return f'<a href="#{name}">{name}</a>'
    if "anyOf" in schema:
        return " or ".join(map(_type, schema["anyOf"]))
    if "enum" in schema:
        return escape(" | ".join(map(json.dumps, schema["enum"])))
    if "items" in schema:
        return f"list of {_type(schema['items'])}"
    if values := schema.get("additionalProperties"):
        return f"by name: {_type(values)}"
    return escape(schema.get("format") or schema.get("type", "any"))
