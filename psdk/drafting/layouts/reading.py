"""Recognises another tool's description by its content, and reads it."""

import gzip
import io
import re
import zlib
from collections.abc import Sequence
from pathlib import Path

from psdk.drafting.layouts.description import Description
from psdk.drafting.layouts.railjson_site import RailJsonSite
from psdk.drafting.layouts.td_site import TdSite
from psdk.errors import PsdkError
from psdk.ingest.files.reader import GIVE_ENCODING
from psdk.ingest.files.text import UNDECODED, TextFile, encoding_of
from psdk.model.encodings import code_page

LARGEST_BYTES = 32 * 2**20
_HEAD_BYTES = 2**16
_RAILJSON, _TD = "RailJSON", "a TD bit table"
# A file that is cut short may have only its first keys, and their order is free.
_KEYS = re.compile(
    r'"(track_sections|operational_points|buffer_stops|entry_point_direction|mappings)"\s*:'
)


def described(paths: Sequence[Path], encoding: str | None, *, alone: bool) -> Description | None:
    """The description that the files hold, if any. `alone` is false if options name more files."""
    found = [(path, *known) for path in paths if (known := _read(path, encoding))]
    if not found:
        return None
    (first, kind, text), kinds = found[0], {kind for _, kind, _ in found}
    if not alone or len(found) < len(paths) or (len(found) > 1 and kinds != {_TD}):
        but = " but more such tables" * (kind == _TD)
        raise PsdkError(f"{first}: is {kind}, which is a draft by itself; give no other file{but}")
    if kind == _TD:
        return TdSite([(path, text) for path, _, text in found]).description()
    return RailJsonSite(text, str(first)).description()


def _read(path: Path, encoding: str | None) -> tuple[str, str] | None:
    """A file's format and text. What cannot be read is left for the readers of logs to refuse."""
    try:
        # A pipe cannot be read twice, and may hold a log.
        if not path.is_file():
            return None
        with path.open("rb") as raw:
            file = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
            content = file.read(_HEAD_BYTES)
            head = content.decode(encoding_of(content, None), "replace")
            # JSON under a comment or a code fence counts, so that the refusal is about those.
            if not head.lstrip("\ufeff \t\r\n").startswith(("{", "//", "```")):
                return None
            content += file.read(LARGEST_BYTES)
    except (OSError, EOFError, zlib.error):
        return None
    decoded = TextFile(
        path, io.BufferedReader(io.BytesIO(content)), encoding or code_page([content])
    )
    text = "".join(decoded.blocks())
    if not (key := _KEYS.search(text)):
        return None
    kind = _TD if key[1] == "mappings" else _RAILJSON
    if len(content) > LARGEST_BYTES:
        raise PsdkError(
            f"{path}: is {kind} of more than {LARGEST_BYTES >> 20} MB, which is the most that is "
            "read; cut out the station or line that is to be watched"
        )
    if UNDECODED in text:
        row = text.count("\n", 0, text.index(UNDECODED)) + 1
        raise PsdkError(f"{path}: row {row} is not Unicode; {GIVE_ENCODING}")
    return kind, text
