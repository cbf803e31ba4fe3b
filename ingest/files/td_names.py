"""The community's tables that say what the bits of one TD area stand for."""

import json
import re
from collections.abc import Mapping
from pathlib import Path

import polars as pl

from psdk.errors import PsdkError
from psdk.records import LABELS, StagedFile

from .reader import TextReader
from .text import LONGEST_ROW, TextFile

_TYPES = {
    "SIG": "Signal",
    "RTE": "Route",
    "TRS": "Train ready to start",
    "LXG": "Level crossing",
    "TRK": "Track",
    "PTS": "Points",
}
_PHRASES = {
    "from_berth": "{}",
    "to_berth": "to {}",
    "berth": "{}",
    "code": "{}",
    "platform": "platform {}",
    "route_type": "({})",
    "set_state": "{}",
    "indication": "{}",
}
_LARGEST = 16 * LONGEST_ROW


class TdNamesReader(TextReader):
    def recognises(self) -> bool:
        """A table under a comment or a code fence counts, so that the refusal is about those."""
        starts = self.file.text_head.lstrip().startswith(("{", "//", "```"))
        return starts and re.search(r'"mappings"\s*:', self.file.text_head) is not None

    def read(self) -> StagedFile:
        staged = self.file.new_staged()
        with self.file.open_text() as text:
            staged.format = f"TD names, {text.encoding}"
            _read(text, staged)
        return staged


def _read(file: TextFile, staged: StagedFile) -> None:
    text = ""
    for block in file.blocks():
        text += block
        if len(text) > _LARGEST:
            raise PsdkError(f"{file.path}: is too large for a table of one area's names")
    area, meanings = bit_meanings(file.path, text)
    labels = [(line, label(meaning)) for line, meaning in meanings]
    staged.labels = pl.DataFrame(labels, LABELS, orient="row")
    staged.remarks.append(f"names {len(labels)} lines of area {area}")


def bit_meanings(path: Path, text: str) -> tuple[str, list[tuple[str, Mapping[str, object]]]]:
    """A table's area, and each line with what the table says of it."""
    try:
        table = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise PsdkError(f"{path}: not valid JSON: {error}") from None
    area, mappings = table.get("id"), table.get("mappings")
    if not isinstance(area, str) or not isinstance(mappings, dict):
        raise PsdkError(f"{path}: expected the area as 'id', and an object as 'mappings'")
    # The feed has it in capitals, and a name that fits no line would be lost with no sign.
    area = area.strip().upper()
    if not re.fullmatch("[0-9A-Z]+", area):
        raise PsdkError(f"{path}: expected an area such as 'Q7' as 'id', found {area[:40]!r}")
    meanings: list[tuple[str, Mapping[str, object]]] = []
    for address, bits in mappings.items():
        where = f"{path}: mappings.{address}"
        if not re.fullmatch("[0-9A-Fa-f]{1,2}", address) or not isinstance(bits, dict):
            raise PsdkError(f"{where}: expected an address in hex, with an object of bits")
        for bit, meaning in bits.items():
            if not re.fullmatch("[0-7]", bit) or not isinstance(meaning, dict):
                raise PsdkError(f"{where}.{bit}: expected a bit from 0 to 7, with an object")
            meanings.append((f"{area}:{int(address, 16):02X}:{bit}", meaning))
    return area, meanings


def label(meaning: Mapping[str, object]) -> str:
    kind = str(meaning.get("type", ""))
    words = [_TYPES.get(kind.strip().upper(), kind)]
    words += [phrase.format(meaning[key]) for key, phrase in _PHRASES.items() if key in meaning]
    words += [f"{key} {value}" for key, value in meaning.items() if key not in ("type", *_PHRASES)]
    return " ".join(words).strip().encode(errors="replace").decode()
