"""Puts a report in its file, whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from psdk.analysis.analytics.study import Tables
from psdk.errors import PsdkError


def rendered(tables: Tables, suffix: str) -> bytes:
    # A centre that writes no report need not load plotly's figures or xlsxwriter.
    if suffix.lower() == ".xlsx":
        from psdk.reports.workbook import workbook

        return workbook(tables)
    from psdk.reports.page import page

    return page(tables).encode()


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Opens a draft that replaces `path` on success.

    The draft is opened at once, so that a folder that cannot be written costs no work.
    """
    draft = path.with_name(f".psdk-{secrets.token_hex(4)}.part")
    try:
        with draft.open("xb") as file:
            try:
                yield file
                file.flush()
                os.fsync(file.fileno())
                file.close()
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)
    except OSError as error:
        raise PsdkError(f"{path}: cannot be written: {error.strerror}") from None
