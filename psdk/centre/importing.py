"""Importing files."""

from psdk.importing.imports import FilePreview, ImportRequest, Summary

__all__ = ["FilePreview", "ImportRequest", "Summary"]
