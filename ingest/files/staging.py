"""Recognises files by their content, and stages them. The store is not touched."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from itertools import count
from pathlib import Path

from psdk.errors import PsdkError
from psdk.records import StagedFile

from ..plugins import PluginError
from ..tabular.columns import NoLogError
from ..tabular.reading import Reading
from . import capture, packing, table_readers, td_feed, td_names
from .packing import Member
from .plugin_reader import PluginReader
from .reader import GIVE_ENCODING, EmptyError, InputFile, Reader, naming
from .text import UNDECODED

# The first that recognises a file reads it. Other packages' readers come after those that go by a
# mark or a header, so that none can change how such a file is read. The last one guesses.
READERS: list[type[Reader]] = [
    capture.CaptureReader,
    table_readers.WorkbookReader,
    table_readers.ParquetReader,
    table_readers.HeadedTextReader,
    td_feed.TdFeedReader,
    td_names.TdNamesReader,
    table_readers.JsonLinesReader,
    PluginReader,
    table_readers.BareTextReader,
]

# In a folder or a zip file, one of these that cannot be read is not merely passed over.
_MEANT_AS_LOG = re.compile(r"\.(csv|tsv|jsonl|ndjson|parquet|pcap|pcapng)(\.gz)?$", re.IGNORECASE)
_EXPECTED = (
    "Expected a log whose header names time, line and state (or time, unit, kind and text), a pcap "
    "or pcapng capture, a recording of the TD feed, or a table of TD names"
)


def stage(
    paths: Sequence[Path],
    folder: Path,
    reading: Reading,
    now: int,
    progress: Callable[[str, float], None] = lambda *_: None,
    store: Path | None = None,
) -> list[StagedFile]:
    """Read and check all that is given, spooling its rows to `folder`.

    Each file of a folder or a zip file, and each sheet, is staged by itself.
    """
    files: list[StagedFile] = []
    folders = (folder / str(number) for number in count())

    def input_file(index: int, member: Member) -> InputFile:
        def tell(done: float) -> None:
            progress(f"Reading {member.name}", (index + member.part(0, done)[1]) / len(paths))

        return InputFile(member, reading, now, folders, tell)

    for index, path in enumerate(paths):
        try:
            files += _stage_path(path, next(folders), store, partial(input_file, index))
        except OSError as error:
            name = error.filename or path
            raise PsdkError(f"{name}: cannot be read: {error.strerror or error}") from None
    return files


def _stage_path(
    path: Path, scratch: Path, store: Path | None, input_file: Callable[[Member], InputFile]
) -> list[StagedFile]:
    def check_start(member: Member) -> None:
        with naming(member):
            _reader_of(input_file(member))

    files, passed_over, failures = [], [], []
    for member in packing.members(path, scratch, store, check_start):
        file = input_file(member)
        file.progress(0)
        try:
            with naming(member):
                files += _reader_of(file).stage()
        except NoLogError as error:
            empty = isinstance(error, EmptyError)
            if not member.found or (_MEANT_AS_LOG.search(member.name) and not empty):
                raise
            why = "has no records" if empty else "is not a log"
            passed_over.append(f"{member.name!r} {why}, and is passed over")
        failures += file.plugin_failures
    failures = list(dict.fromkeys(failures))
    if not files:
        raise PsdkError("; ".join([f"{path}: has no log in it", *passed_over[:5], *failures[:5]]))
    files[0].remarks += [*(f"beside it, {note}" for note in passed_over), *failures]
    return files


def _reader_of(file: InputFile) -> Reader:
    try:
        for reader in (kind(file) for kind in READERS):
            if reader.recognises():
                return reader
        raise _not_recognised(file)
    except PluginError:
        raise
    except PsdkError as error:
        # A vendor's format may look enough like a table to be refused before the plug-ins' turn.
        if (plugin := PluginReader(file)).recognises():
            return plugin
        raise type(error)("; ".join(dict.fromkeys([str(error), *file.plugin_failures]))) from None


def _not_recognised(file: InputFile) -> NoLogError:
    head, advice = file.text_head, ""
    if not head.strip():
        return EmptyError("the file is empty")
    start = head.strip().partition("\n")[0][:60]
    if file.encoding is None and f"{UNDECODED}00" not in head:
        advice = f". It is not Unicode: {GIVE_ENCODING}"
    if re.match(r"\s*\[\s*\{", head):
        advice = ". A log in JSON must have one object a row, with no array around them"
    return NoLogError(f"the format is not recognised. {_EXPECTED}; it starts {start!r}{advice}")
