"""One site's files in an archive: where each is, and whether it is as it was written."""

import hashlib
import os
import shutil
from dataclasses import dataclass, fields
from datetime import date, timedelta
from pathlib import Path
from urllib.parse import quote

from psdk.errors import ArchiveError
from psdk.store.archive.layout import LAYOUTS
from psdk.store.session import Session

DAY_US = 86_400_000_000
# Readers of partitioned folders pass over a name that begins with an underscore.
CATALOGUES = "_sites"
_REPLACED, _DRAFTS = "_replaced", "_drafts"
_EPOCH = date(1970, 1, 1)


@dataclass(frozen=True)
class Entry:
    """The file of one table and UTC day, as the store knows it."""

    table: str
    # Its first microsecond.
    day: int
    rows: int
    bytes: int
    # No time of any row is outside these.
    first: int
    last: int
    # It has all the day's rows of the batches up to this one.
    batch: int
    sha256: str
    # Its rows are back in the store, because some had to be changed.
    recalled: bool = False


_COLUMNS = ", ".join(f'"{field.name}"' for field in fields(Entry))


def entries(session: Session, where: str = "true") -> list[Entry]:
    sql = f'SELECT {_COLUMNS} FROM archived WHERE {where} ORDER BY day, "table"'
    return [Entry(*row) for row in session.unarchived.rows(sql)]


def date_of(day: int) -> date:
    return _EPOCH + timedelta(day // DAY_US)


class Folder:
    def __init__(self, root: Path, site: str) -> None:
        self.root, self.site = root, site
        self._name = quote(site, safe="")
        # A file is hashed again only when the file system says that it has been touched.
        self._hashes: dict[str, tuple[tuple[int, ...], str]] = {}

    @property
    def catalogue(self) -> Path:
        return self.root / CATALOGUES / f"{self._name}.json"

    def path(self, table: str, day: int) -> Path:
        return self.root / self._partition(table, day) / "part.parquet"

    def _partition(self, table: str, day: int) -> str:
        return f"{LAYOUTS[table].folder}/site={self._name}/date={date_of(day)}"

    def _aside(self, table: str, day: int, sha256: str) -> Path:
        return self.root / _REPLACED / self._partition(table, day) / f"{sha256}.parquet"

    def find(self, entry: Entry) -> str:
        """The path of a file with the right bytes. An older backup may need a replaced one."""
        path = f"{self.root}/{self._partition(entry.table, entry.day)}/part.parquet"
        try:
            if self.hash_of(path) == entry.sha256:
                return path
            trouble = "has been altered or cut short"
        except FileNotFoundError:
            trouble = "is missing"
        except OSError as error:
            trouble = f"cannot be read ({error.strerror})"
        aside = str(self._aside(entry.table, entry.day, entry.sha256))
        if os.access(aside, os.R_OK) and self.hash_of(aside) == entry.sha256:
            return aside
        advice = f"Put back the file whose SHA-256 is {entry.sha256}"
        if not os.path.exists(self.catalogue):
            advice = "Mount the archive, or if it has moved, give psdk archive run its --folder"
        raise ArchiveError(f"{path}: this file of the archive {trouble}. {advice}")

    def hash_of(self, path: str) -> str:
        found = os.stat(path)
        marks = found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns
        known = self._hashes.get(path)
        if known is None or known[0] != marks:
            with open(path, "rb") as file:
                known = marks, hashlib.file_digest(file, "sha256").hexdigest()
            self._hashes[path] = known
        return known[1]

    def draft(self) -> Path:
        """Where to write the next file. What a killed run has left there is overwritten."""
        return self._scratch("new")

    def _scratch(self, purpose: str) -> Path:
        path = self.root / _DRAFTS / f"{self._name}.{purpose}"
        path.parent.mkdir(exist_ok=True)
        path.unlink(missing_ok=True)
        self._hashes.pop(str(path), None)
        return path

    def place(self, draft: Path, table: str, day: int) -> None:
        """Put a draft in place by one rename, so that other programs find each row just once."""
        path = self.path(table, day)
        if path.exists() and self.hash_of(str(path)) != self.hash_of(str(draft)):
            self._keep_copy(table, day)
        self.install(draft, path)

    def retire(self, table: str, day: int) -> None:
        """Set aside the file of a day that no longer has any such rows."""
        if (path := self.path(table, day)).exists():
            self._keep_copy(table, day)
            path.unlink()

    def _keep_copy(self, table: str, day: int) -> None:
        path, copy = self.path(table, day), self._scratch("old")
        shutil.copy(path, copy)
        self.install(copy, self._aside(table, day, self.hash_of(str(copy))))

    def install(self, draft: Path, path: Path) -> None:
        """Move a draft to its path, so that it would outlast a loss of power."""
        path.parent.mkdir(parents=True, exist_ok=True)
        flush(draft)
        draft.replace(path)
        self._hashes.pop(str(path), None)
        for folder in path.relative_to(self.root).parents:
            flush(self.root / folder)

    def delete_before(self, day: int) -> None:
        """Delete all files of earlier days, and the versions that they have replaced."""
        for table in LAYOUTS:
            limit = self._partition(table, day)
            for top in (self.root, self.root / _REPLACED):
                for partition in (top / limit).parent.glob("date=????-??-??"):
                    if partition.name < (top / limit).name:
                        shutil.rmtree(partition)


def flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
