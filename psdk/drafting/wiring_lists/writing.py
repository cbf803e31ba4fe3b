"""Writes a draft as the text of a site file."""

from collections.abc import Iterable

from psdk.drafting.wiring_lists.draft import NEED_ROUTES, Draft, DraftElement, DraftModule
from psdk.model.site.tables import Input

GUESS = "GUESS:"

_WIDTH = 100


def site_text(draft: Draft, origin: str, site_id: str, timezone: str) -> str:
    blocks = head_blocks(f"{origin} ({draft.source})", draft.guesses, site_id, timezone)
    blocks += map(_module, draft.modules)
    blocks += (_element(element) for element in draft.elements if element.kind not in NEED_ROUTES)
    blocks += draft.layout
    if waiting := [element for element in draft.elements if element.kind in NEED_ROUTES]:
        blocks.append(
            [
                "# These need the route table. Give each route its start, target, points and",
                "# sections, and through working its runs. Then take away the leading '# '.",
            ]
        )
        blocks += ([f"# {row}" for row in _element(element)] for element in waiting)
    rejected = [f"row {row}: {why}" for row, why in draft.rejected]
    return finished(blocks, list(draft.unplaced.items()), rejected)


def finished(blocks: list[list[str]], unplaced: list[tuple[str, str]], rejected: list[str]) -> str:
    """Join a draft's blocks, and end with the lines and the rows that it leaves out."""
    if rows := [comment(f"  {quoted(line)}: {why}") for line, why in unplaced]:
        blocks.append(["# NOT PLACED. These lines are recorded and shown all the same.", *rows])
    if rejected:
        blocks.append(["# REJECTED ROWS", *(comment(f"  {row}") for row in rejected)])
    return "\n\n".join("\n".join(block) for block in blocks) + "\n"


def head_blocks(origin: str, guesses: list[str], site_id: str, timezone: str) -> list[list[str]]:
    """The rows with which every draft begins."""
    head = [
        comment(f"Drafted by psdk init from {origin}."),
        "# Check each guess against the circuit diagrams, and then delete its comment.",
        *guess_comments(guesses),
        "format = 1",
    ]
    return [head, ["[site]", f"id = {quoted(site_id)}", f"timezone = {quoted(timezone)}"]]


def printable(text: str) -> str:
    """The text with TOML's escapes for characters that are invisible or would break a row."""
    return "".join(char if char.isprintable() else _escape(ord(char)) for char in text)


def _escape(code: int) -> str:
    return f"\\u{code:04X}" if code < 0x10000 else f"\\U{code:08X}"


def quoted(text: str) -> str:
    return '"' + printable(text.replace("\\", "\\\\").replace('"', '\\"')) + '"'


def comment(text: str) -> str:
    return f"# {printable(text)}"


def guess_comments(guesses: Iterable[str]) -> list[str]:
    return [comment(f"{GUESS} {guess}") for guess in dict.fromkeys(guesses)]


def _joined(guesses: list[str]) -> list[str]:
    return guess_comments(["; ".join(dict.fromkeys(guesses))] if guesses else [])


def _module(module: DraftModule) -> list[str]:
    rows = ["[[module]]", f"id = {quoted(module.id)}"]
    if module.rack:
        rows.append(f"rack = {quoted(module.rack)}")
    if module.channel:
        rows.append(f"channel = {module.channel}")
    rows += ["lines = [", "   "]
    for line in map(quoted, module.lines):
        if rows[-1].strip() and len(rows[-1]) + len(line) + 2 > _WIDTH:
            rows.append("   ")
        rows[-1] += f" {line},"
    return [*rows, "]"]


def _element(element: DraftElement) -> list[str]:
    table = element.kind if element.kind in NEED_ROUTES else "element"
    rows = [f"[[{table}]]", *_joined(element.guesses), f"id = {quoted(element.id)}"]
    if table == "element":
        rows += [f"kind = {quoted(element.kind)}", *element.keys]
    contacts = [contact for wired in element.inputs.values() for contact in wired.contacts]
    # A description that all its rows share is the element's, and any other is the line's.
    shared = len({contact.description for contact in contacts}) == 1 and table != "route"
    if shared and contacts[0].description:
        rows.append(f"name = {quoted(contacts[0].description)}")
    for information, wired in element.inputs.items():
        described = [] if shared else [contact for contact in wired.contacts if contact.description]
        rows += (comment(f"{contact.line}: {contact.description}") for contact in described)
        if wired.evidence:
            rows.append(comment(f"In the log: {wired.evidence}"))
        rows += [*_joined(wired.guesses), f"inputs.{information} = {written(wired.input)}"]
    return rows


def written(wired: Input) -> str:
    """A wiring as a site file writes it."""
    if wired.members:
        return f"{{ {wired.form} = [{', '.join(map(written, wired.members))}] }}"
    if len(wired.lines) == 1:
        return quoted(("!" if wired.form == "inverted" else "") + wired.lines[0])
    return f"{{ {wired.form} = [{', '.join(map(quoted, wired.lines))}] }}"
