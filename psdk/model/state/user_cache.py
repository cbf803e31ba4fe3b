"""The user's cache folder, for the compiled loop and for the rules' plans.

Both are run as code. So a file counts only if it is whole, and no other user can write it.
"""

import hashlib
import os
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

# Beyond so many files of one kind, those that were written first are deleted.
_MOST_FILES = 64


def version_of(sources: Iterable[Path]) -> str | None:
    """A digest of source files. It is asked for on import, since an upgrade may replace them."""
    try:
        content = b"".join(path.read_bytes() for path in sources)
    except OSError:
        return None
    return hashlib.sha256(content).hexdigest()[:16] if content else None


def read(name: str) -> bytes | None:
    if folder := _folder():
        with suppress(OSError), (folder / name).open("rb") as file:
            about = os.fstat(file.fileno())
            if os.name != "posix" or (about.st_uid == os.geteuid() and not about.st_mode & 0o022):
                return checked(file.read())
    return None


def write(name: str, content: bytes) -> None:
    """A name begins with its kind and a hyphen. A folder that cannot be written is no error."""
    if folder := _folder():
        with suppress(OSError):
            folder.mkdir(0o700, parents=True, exist_ok=True)
            with tempfile.NamedTemporaryFile(dir=folder, delete=False) as file:
                file.write(with_checksum(content))
            os.replace(file.name, folder / name)
            alike = sorted(folder.glob(f"{name.partition('-')[0]}-*"), key=os.path.getmtime)
            for path in alike[:-_MOST_FILES]:
                path.unlink()


def with_checksum(content: bytes) -> bytes:
    return hashlib.sha256(content).digest() + content


def checked(summed: bytes) -> bytes | None:
    content = summed[hashlib.sha256().digest_size :]
    return content if summed == with_checksum(content) else None


def _folder() -> Path | None:
    """None for a user with no home."""
    named = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    path = Path(named or os.path.expanduser("~/.cache"))
    return path / "psdk" if path.is_absolute() else None
