"""Imports into a store that may not exist yet, or that a running centre may hold."""

import os
import shutil
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

from psdk.analysis.requests import Message
from psdk.errors import PsdkError, StoreFailedError
from psdk.importing.imports import (
    FilePreview,
    ImportRequest,
    Progress,
    Summary,
    preview,
    run_import,
)
from psdk.service.connection import CentreConnection, reach
from psdk.store import snapshots
from psdk.store.store import Store


class ImportFiles(Message[Summary]):
    """The centre gives the import up if its caller hangs up."""

    request: ImportRequest


def rehearse(
    db: Path | None, request: ImportRequest, progress: Progress | None
) -> list[FilePreview]:
    """Previews an import. The store, if there is one, is only asked for its site's zone."""
    if db is None or not db.exists():
        return preview(request, None, progress)
    with closing(reach(db, write=False)) as reached:
        if isinstance(reached, Store):
            return preview(request, reached, progress)
        if request.site is None and request.timezone is None:
            request = replace(request, timezone=reached.zone)
    return preview(request, None, progress)


def ingest(db: Path, request: ImportRequest, progress: Progress | None = None) -> Summary:
    with ExitStack() as cleanup:
        reached = _reach_to_write(db, cleanup)
        if isinstance(reached, CentreConnection):
            if progress:
                progress("Waiting for the running centre to import it", 0)
            return _ingest_through(reached, request, cleanup)
        store, summary = run_import(request, reached, progress=progress)
        try:
            list(snapshots.refresh(store))
        except StoreFailedError as error:
            summary["remarks"].append(
                f"All is imported, but questions are slow until the next import or centre has "
                f"room for the snapshots. {error}"
            )
        return summary


def take_store(db: Path, request: ImportRequest, cleanup: ExitStack) -> tuple[Store, Summary]:
    """Opens the store for a new centre, and imports what that starts with."""
    reached = _reach_to_write(db, cleanup)
    if isinstance(reached, CentreConnection):
        raise PsdkError(f"{db}: a centre is already running on it, at {reached.pages_url}")
    return run_import(request, reached)


def _reach_to_write(db: Path, cleanup: ExitStack) -> Store | CentreConnection | Callable[[], Store]:
    """If there is no store yet, gives a function that makes it."""

    def enter() -> Store | CentreConnection:
        return cleanup.enter_context(closing(reach(db, write=True)))

    def make() -> Store:
        # Another command may have made it meanwhile.
        reached = enter()
        if isinstance(reached, CentreConnection):
            raise PsdkError(f"{db}: a centre has started on it meanwhile; give the command again")
        return reached

    return enter() if db.exists() else make


def _ingest_through(
    centre: CentreConnection, request: ImportRequest, cleanup: ExitStack
) -> Summary:
    """The centre has another working directory, and cannot read our pipes."""
    copied: dict[str, str] = {}

    def for_centre(path: str) -> str:
        real = os.path.realpath(path)
        if os.path.isfile(real) or os.path.isdir(real) or not os.path.exists(path):
            return real
        folder = cleanup.enter_context(tempfile.TemporaryDirectory(prefix="psdk-"))
        copy = os.path.join(folder, os.path.basename(path))
        with open(path, "rb") as pipe, open(copy, "wb") as file:
            shutil.copyfileobj(pipe, file)
        copied[copy] = path
        return copy

    files, site = list(map(for_centre, request.files)), request.site and for_centre(request.site)
    codebook = request.codebook and for_centre(request.codebook)
    try:
        return centre.ask(ImportFiles(replace(request, files=files, site=site, codebook=codebook)))
    except PsdkError as error:
        message = str(error)
        for copy, path in copied.items():
            message = message.replace(copy, path)
        raise type(error)(message) from None
