"""Importing files."""

from psdk.importing.imports import FilePreview, ImportRequest, Summary
from psdk.service import access

__all__ = ["FilePreview", "ImportRequest", "Summary", "access"]
