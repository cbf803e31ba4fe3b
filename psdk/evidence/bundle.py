"""An incident file: a zip of hashed members, which docs/reference/file-formats.md lists."""

import json
import time
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from hashlib import file_digest, sha256
from pathlib import Path
from typing import Any, BinaryIO

from psdk.errors import PsdkError

FORMAT = 1
MANIFEST, SUMS, DRAFT = "manifest.json", "SHA256SUMS", "site/learned.toml"
# Only the CSV files, which are never read into memory, may be larger.
LARGEST_MEMBER = 512 * 2**20

_UNREADABLE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError)


def as_json(value: object) -> bytes:
    return json.dumps(value, ensure_ascii=False, indent=1).encode(errors="replace") + b"\n"


def _sums(hashes: Mapping[str, str]) -> bytes:
    """The hashes, as sha256sum writes and checks them."""
    return "".join(f"{digest}  {name}\n" for name, digest in sorted(hashes.items())).encode()


class Packer:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self.hashes: dict[str, str] = {}

    def add(self, name: str, content: bytes | Iterable[bytes]) -> None:
        digest, whole = sha256(), isinstance(content, bytes)
        info = zipfile.ZipInfo(name, time.gmtime()[:6])
        info.compress_type, info.external_attr = zipfile.ZIP_DEFLATED, 0o644 << 16
        with self._archive.open(info, "w", force_zip64=not whole) as member:
            for piece in [content] if isinstance(content, bytes) else content:
                member.write(piece)
                digest.update(piece)
        self.hashes[name] = digest.hexdigest()


@contextmanager
def packing(file: BinaryIO, about: Mapping[str, object]) -> Iterator[Packer]:
    with zipfile.ZipFile(file, "w") as archive:
        yield (packer := Packer(archive))
        manifest = {"psdk_incident": FORMAT, **about, "files": dict(packer.hashes)}
        packer.add(MANIFEST, as_json(manifest))
        packer.add(SUMS, _sums(packer.hashes))


class Bundle:
    """A verified incident file. Nothing is unpacked, so no member's name can lead anywhere."""

    def __init__(self, path: Path, archive: zipfile.ZipFile) -> None:
        self._path, self._archive = path, archive
        names = [member.filename for member in archive.infolist() if not member.is_dir()]
        if MANIFEST not in names:
            raise PsdkError(f"{path}: is not an incident file: it has no {MANIFEST}")
        try:
            self.manifest: dict[str, Any] = json.loads(self.read(MANIFEST))
            found, hashes = int(self.manifest["psdk_incident"]), dict(self.manifest["files"])
        except (ValueError, KeyError, TypeError, RecursionError):
            raise PsdkError(f"{path}: is not an incident file: its {MANIFEST} is another") from None
        if found > FORMAT:
            raise PsdkError(
                f"{path}: was written by a newer PSDK (incident format {found}, and this one reads "
                f"up to {FORMAT}); upgrade PSDK to open it"
            )
        self.names = list(hashes)
        listed = [*hashes, MANIFEST, SUMS]
        wrong = [f"{name} is missing" for name in listed if name not in names]
        wrong += [f"{name} was added" for name in sorted(set(names) - set(listed))]
        wrong += ["a name is there twice"] * (len(set(names)) < len(names))
        for name in (name for name in hashes if name in names):
            if self._hash(name) != hashes[name]:
                wrong.append(f"{name} was altered")
        if not wrong and self.read(SUMS) != _sums(hashes | {MANIFEST: self._hash(MANIFEST)}):
            wrong.append(f"{MANIFEST} or {SUMS} was altered")
        if wrong:
            raise PsdkError(f"{path}: is not as it was exported: {'; '.join(wrong[:10])}")

    def read(self, name: str) -> bytes:
        if self._archive.getinfo(name).file_size > LARGEST_MEMBER:
            raise PsdkError(f"{self._path}: {name} is over {LARGEST_MEMBER // 2**20} MiB")
        try:
            with self._archive.open(name) as member:
                return member.read(LARGEST_MEMBER)
        except _UNREADABLE as error:
            raise PsdkError(f"{self._path}: {name} is damaged: {error}") from None

    def _hash(self, name: str) -> str:
        try:
            with self._archive.open(name) as member:
                digest = sha256()
                while piece := member.read(2**20):
                    digest.update(piece)
                return digest.hexdigest()
        except _UNREADABLE:
            return ""


def hash_of(path: Path) -> str:
    with path.open("rb") as file:
        return file_digest(file, "sha256").hexdigest()


@contextmanager
def verified(path: Path) -> Iterator[Bundle]:
    try:
        archive = zipfile.ZipFile(path)
    except (*_UNREADABLE, ValueError):
        raise PsdkError(f"{path}: is not an incident file, or is cut short") from None
    with archive:
        yield Bundle(path, archive)
