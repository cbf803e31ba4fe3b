"""Recognises a file by its content, and stages it. The store is not touched."""

from collections.abc import Callable, Sequence
from pathlib import Path
from zoneinfo import ZoneInfo

from psdk.errors import PsdkError
from psdk.records import Spool, StagedFile
from psdk.wire import pcap

from . import capture, csv_log, td_feed, td_names
from .clock import AHEAD_US
from .reading import Reading
from .text import TextFile


def stage(
    paths: Sequence[Path],
    folder: Path,
    reading: Reading,
    now: int,
    progress: Callable[[str, float], None] = lambda *_: None,
    store: Path | None = None,
) -> list[StagedFile]:
    files, zone = [], ZoneInfo(reading.timezone or "UTC")
    for index, path in enumerate(paths):
        progress(f"Reading {path.name}", index / len(paths))
        files.append(_stage(path, folder / str(index), zone, reading.encoding, now))
    return files


def _stage(path: Path, folder: Path, zone: ZoneInfo, encoding: str | None, now: int) -> StagedFile:
    """Read and check the whole file, spooling its rows to `folder`."""
    records, logged, rejected = (Spool(folder / name) for name in ("records", "logged", "rejected"))
    # A file's name need not be valid text.
    staged = StagedFile(path.name.encode(errors="replace").decode(), records, logged, rejected)
    try:
        with path.open("rb") as opened:
            if pcap.recognises(opened.peek()):
                capture.read(path, opened, now + AHEAD_US, folder, staged)
                return staged
            file = TextFile(path, opened, encoding)
            staged.format = f"{_read(file, zone, now + AHEAD_US, staged)}, {file.encoding}"
            staged.sha256 = file.sha256
    except OSError as error:
        raise PsdkError(f"{error.filename or path}: cannot be read: {error.strerror}") from None
    if not (staged.records.rows or staged.logged_events.rows or staged.labels.height):
        first = staged.first_rejected(1)
        if first.is_empty():
            raise PsdkError(f"{path}: has no records")
        raise PsdkError(f"{path}: no row can be read; row {first['row'][0]}: {first['reason'][0]}")
    return staged


def _read(file: TextFile, zone: ZoneInfo, latest: int, staged: StagedFile) -> str:
    if not file.head.strip():
        raise PsdkError(f"{file.path}: the file is empty")
    if header := csv_log.find_header(file.head):
        csv_log.read(file, header, zone, latest, staged)
        return "unit log" if header.of_units else "CSV log"
    if td_feed.recognises(file.head):
        td_feed.read(file, latest, staged)
        return "TD feed"
    if td_names.recognises(file.head):
        td_names.read(file, staged)
        return "TD names"
    start = file.head.strip().partition("\n")[0][:60]
    raise PsdkError(
        f"{file.path}: the format is not recognised. Expected a CSV log whose header names time, "
        "line and state (or time, unit, kind and text), a pcap or pcapng capture, a recording of "
        f"the TD feed, or a table of TD names; it starts {start!r}"
    )
