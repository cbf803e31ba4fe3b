"""Recognises files by their content, and stages them. The store is not touched."""

import hashlib
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path

from psdk.errors import PsdkError
from psdk.model.encodings import code_page
from psdk.records import Spool, StagedFile
from psdk.wire import pcap

from ..tabular import layout, table_log, tables
from ..tabular.clock import AHEAD_US
from ..tabular.columns import NoLogError
from ..tabular.reading import Reading
from . import capture, packing, td_feed, td_names, workbook
from .packing import Member
from .text import BLOCK_BYTES, UNDECODED, TextFile

# In a folder or a zip file, one of these that cannot be read is not merely passed over.
_MEANT_AS_LOG = re.compile(r"\.(csv|tsv|jsonl|ndjson|parquet|pcap|pcapng)(\.gz)?$", re.IGNORECASE)
_EXPECTED = (
    "Expected a log whose header names time, line and state (or time, unit, kind and text), a pcap "
    "or pcapng capture, a recording of the TD feed, or a table of TD names"
)
_BINARY = (workbook.OLD_MARK, workbook.ZIP_MARK, tables.PARQUET_MARK)
_GIVE_ENCODING = "give its --encoding, such as cp1250 or cp1252"


class _EmptyError(NoLogError):
    """A logger leaves such files on a quiet day."""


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
    folders = (folder / str(each) for each in count())
    for index, path in enumerate(paths):

        def tell(member: Member, done: float, index: int = index) -> None:
            progress(f"Reading {member.name}", (index + member.part(0, done)[1]) / len(paths))

        try:
            files += _Stager(folders, reading, now, tell).given(path, store)
        except OSError as error:
            name = error.filename or path
            raise PsdkError(f"{name}: cannot be read: {error.strerror or error}") from None
    return files


@contextmanager
def _naming(member: Member) -> Iterator[None]:
    try:
        yield
    except PsdkError as error:
        if str(error).startswith(str(member.shown)):
            raise
        raise type(error)(f"{member.shown}: {error}") from None


class _Stager:
    def __init__(
        self,
        folders: Iterator[Path],
        reading: Reading,
        now: int,
        tell: Callable[[Member, float], None],
    ) -> None:
        self._folders, self._reading, self._now, self._tell = folders, reading, now, tell
        self._passed_over: list[str] = []

    def given(self, path: Path, store: Path | None) -> list[StagedFile]:
        files = []
        for member in packing.members(path, next(self._folders), store, self._check_start):
            self._tell(member, 0)
            try:
                with _naming(member):
                    files += self._member(member)
            except NoLogError as error:
                empty = isinstance(error, _EmptyError)
                if not member.found or (_MEANT_AS_LOG.search(member.name) and not empty):
                    raise
                why = "has no records" if empty else "is not a log"
                self._passed_over.append(f"{member.name!r} {why}, and is passed over")
        if not files:
            raise PsdkError("; ".join([f"{path}: has no log in it", *self._passed_over[:5]]))
        files[0].remarks += [f"beside it, {each}" for each in self._passed_over]
        return files

    def _check_start(self, member: Member) -> None:
        with member.path.open("rb") as file, _naming(member):
            head = file.peek()
            if not (pcap.recognises(head) or head.startswith(_BINARY)):
                self._text(member, only_recognise=True)

    def _fresh(self, member: Member, folder: Path) -> StagedFile:
        spools = (Spool(folder / name) for name in ("records", "logged", "rejected"))
        return StagedFile(member.name, next(spools), next(spools), next(spools))

    def _member(self, member: Member) -> list[StagedFile]:
        with member.path.open("rb") as file:
            head = file.peek()
            if pcap.recognises(head):
                folder = next(self._folders)
                staged = self._fresh(member, folder)
                capture.read(member.shown, file, self._now + AHEAD_US, folder, staged)
                staged.sha256 = member.sha256 or staged.sha256
                return [staged]
        if workbook.recognises(head):
            return self._workbook(member)
        if head.startswith(tables.PARQUET_MARK):
            member = replace(member, sha256=member.sha256 or packing.sha256_of(member.path))
            return [_filled(self._table(member, tables.of_parquet(member, self._reading)))]
        return list(map(_filled, self._text(member)))

    def _table(self, member: Member, table: tables.Table) -> StagedFile:
        folder = next(self._folders)
        fresh, tell = partial(self._fresh, member, folder), partial(self._tell, member)
        staged = table_log.read(table, self._reading, self._now, fresh, folder, tell)
        staged.sha256 = member.sha256
        return staged

    def _workbook(self, member: Member) -> list[StagedFile]:
        if not workbook.is_excel(member.path):
            raise NoLogError("the format is not recognised. If it is a workbook, save it as xlsx")
        raw, wanted = workbook.read_bytes(member.shown, member.path), self._reading.sheet
        sha256 = member.sha256 or hashlib.sha256(raw).hexdigest()
        files, others = [], []
        for name, cells in workbook.sheets(member.shown, raw, wanted):
            shown = Path(f"{member.shown}, sheet {name!r}")
            sheet = replace(member, shown=shown, name=f"{member.name}/{name}", sha256=sha256)
            try:
                with _naming(sheet):
                    if cells is None:
                        raise NoLogError("is hidden")
                    table = tables.of_sheet(cells, self._reading, workbook.counts_from_1904(raw))
                    if table:
                        table.how.append(("sheet", name))
                        files.append(_filled(self._table(sheet, table)))
                    elif cells.height:
                        raise NoLogError("has no header that names time, line and state")
            except NoLogError as error:
                others.append(f"sheet {name!r} {str(error).removeprefix(f'{shown}: ')}")
        if not files:
            raise NoLogError(
                "; ".join(["the format is not recognised: no sheet is a log", *others])
            )
        files[0].remarks += [f"{each}, so it is passed over" for each in others]
        return files

    def _text(self, member: Member, only_recognise: bool = False) -> list[StagedFile]:
        encoding = self._reading.encoding
        # The last reading of it, which is the one that is hashed.
        read: list[TextFile] = []
        if encoding is None:
            with member.path.open("rb") as raw:
                encoding = code_page(iter(partial(raw.read, BLOCK_BYTES), b""))

        @contextmanager
        def opened() -> Iterator[TextFile]:
            with member.path.open("rb") as raw:
                read[:] = [TextFile(member.shown, raw, encoding, member.path.stat().st_size)]
                yield read[0]

        with opened() as file:
            if not file.head.strip():
                raise _EmptyError("the file is empty")
            table = self._table_in(file, opened, unknown_encoding=encoding is None)
            if only_recognise:
                return []
            if table is None:
                staged = self._fresh(member, next(self._folders))
                if td_feed.recognises(file.head):
                    td_feed.read(file, self._now + AHEAD_US, staged)
                    staged.format = f"TD feed, {file.encoding}"
                else:
                    td_names.read(file, staged)
                    staged.format = f"TD names, {file.encoding}"
        if table:
            guessed = file.encoding.startswith("cp") and not self._reading.encoding
            table.how.insert(0, ("encoding", file.encoding + " (by its letters)" * guessed))
            staged = self._table(member, table)
            if guessed:
                found = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", file.head)
                example = f", as in {found[0]!r}" if found else ""
                staged.remarks.append(
                    f"the text is read as {file.encoding}{example}; if it is not, give --encoding"
                )
        if encoding is None:
            _check_decoded(staged)
        staged.sha256 = member.sha256 or read[0].sha256
        return [staged]

    def _table_in(
        self, file: TextFile, opened: tables.Opener, *, unknown_encoding: bool
    ) -> tables.Table | None:
        """None for the TD feed and its names."""
        head, reading = file.head, self._reading
        is_json = head.lstrip().startswith(("{", "[{", "[\n"))
        if not is_json and (found := layout.find_in_text(head, reading, by_content=False)):
            return tables.of_text(found, opened)
        if td_feed.recognises(head) or td_names.recognises(head):
            return None
        if table := tables.of_json_lines(head, opened, reading):
            return table
        if not is_json and (found := layout.find_in_text(head, reading, by_content=True)):
            return tables.of_text(found, opened)
        start = head.strip().partition("\n")[0][:60]
        advice = ""
        if unknown_encoding and f"{UNDECODED}00" not in head:
            advice = f". It is not Unicode: {_GIVE_ENCODING}"
        if re.match(r"\s*\[\s*\{", head):
            advice = ". A log in JSON must have one object a row, with no array around them"
        raise NoLogError(f"the format is not recognised. {_EXPECTED}; it starts {start!r}{advice}")


def _check_decoded(staged: StagedFile) -> None:
    """Leaving out only the names with accents would leave a record that looks whole."""
    for batch in staged.rejected:
        undecoded = batch.filter(batch["reason"].str.contains(f"{UNDECODED}|not text"))
        for row in undecoded["row"].head(1):
            raise PsdkError(
                f"row {row} is not Unicode, and its letters do not show the code page; "
                f"{_GIVE_ENCODING}"
            )


def _filled(staged: StagedFile) -> StagedFile:
    if staged.records.rows or staged.logged_events.rows or staged.labels.height:
        return staged
    first = staged.first_rejected(1)
    if first.is_empty():
        raise _EmptyError("has no records")
    raise PsdkError(f"no row can be read; row {first['row'][0]}: {first['reason'][0]}")
