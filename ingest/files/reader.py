"""The base of every file reader, and the file that a reader is offered."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path

from psdk.errors import PsdkError
from psdk.model.encodings import code_page
from psdk.records import StagedFile

from ..tabular import table_log
from ..tabular.clock import AHEAD_US
from ..tabular.columns import NoLogError
from ..tabular.reading import Reading
from ..tabular.tables import Table
from .packing import Member, sha256_of
from .text import BLOCK_BYTES, UNDECODED, TextFile

GIVE_ENCODING = "give its --encoding, such as cp1250 or cp1252"


class EmptyError(NoLogError):
    """The file has no records. A logger leaves such files on a quiet day."""


@dataclass
class InputFile:
    """One unpacked file, with the options of its import. Each view of its start is read once."""

    member: Member
    reading: Reading
    now: int
    # New folders for the spools.
    folders: Iterator[Path]
    # Is called with the share of the file that has been read.
    progress: Callable[[float], None]
    # The plug-ins that could not be asked about the file, and why.
    plugin_failures: list[str] = field(default_factory=list)
    # The last reading of the file as text, which is the one that is hashed.
    text: TextFile = field(init=False)

    @property
    def latest(self) -> int:
        """A later time is rejected, since it would move the end of the recording."""
        return self.now + AHEAD_US

    @cached_property
    def head(self) -> bytes:
        with self.member.path.open("rb") as file:
            return file.read(2**16)

    @cached_property
    def text_head(self) -> str:
        with self.open_text() as text:
            return text.head

    @cached_property
    def encoding(self) -> str | None:
        """The one that is given, or else the code page that the letters show, if any."""
        with self.member.path.open("rb") as raw:
            return self.reading.encoding or code_page(iter(partial(raw.read, BLOCK_BYTES), b""))

    @contextmanager
    def open_text(self) -> Iterator[TextFile]:
        path = self.member.path
        with path.open("rb") as raw:
            self.text = TextFile(self.member.shown, raw, self.encoding, path.stat().st_size)
            yield self.text

    def sha256(self) -> str:
        return self.member.sha256 or sha256_of(self.member.path)

    def new_staged(self) -> StagedFile:
        return StagedFile(self.member.name, next(self.folders))

    def stage_table(self, table: Table) -> StagedFile:
        return table_log.read(table, self.reading, self.now, self.new_staged, self.progress)


class Reader(ABC):
    """One format. `staging.READERS` lists them, and makes one of each for a file."""

    def __init__(self, file: InputFile) -> None:
        self.file = file

    @abstractmethod
    def recognises(self) -> bool:
        """Whether the file's content is in this format. Its name is not looked at."""

    @abstractmethod
    def stage(self) -> list[StagedFile]:
        """Read and check a file that was recognised. Each sheet of it is staged by itself."""


class TextReader(Reader):
    """A format of text, which is decoded and hashed as it is read."""

    @abstractmethod
    def read(self) -> StagedFile:
        """Read the whole file, through `open_text`."""

    def stage(self) -> list[StagedFile]:
        staged = self.read()
        if self.file.encoding is None:
            _check_decoded(staged)
        staged.sha256 = self.file.member.sha256 or self.file.text.sha256
        return [filled(staged)]


def _check_decoded(staged: StagedFile) -> None:
    """Leaving out only the names with accents would leave a record that looks whole."""
    for batch in staged.rejected:
        undecoded = batch.filter(batch["reason"].str.contains(f"{UNDECODED}|not text"))
        for row in undecoded["row"].head(1):
            raise PsdkError(
                f"row {row} is not Unicode, and its letters do not show the code page; "
                f"{GIVE_ENCODING}"
            )


def filled(staged: StagedFile) -> StagedFile:
    """The file, unless it has nothing to store."""
    if staged.rows or staged.labels.height:
        return staged
    first = staged.first_rejected(1)
    if first.is_empty():
        raise EmptyError("has no records")
    raise PsdkError(f"no row can be read; row {first['row'][0]}: {first['reason'][0]}")


@contextmanager
def naming(member: Member) -> Iterator[None]:
    """Put the file's name in front of an error's message."""
    try:
        yield
    except PsdkError as error:
        if str(error).startswith(str(member.shown)):
            raise
        raise type(error)(f"{member.shown}: {error}") from None
