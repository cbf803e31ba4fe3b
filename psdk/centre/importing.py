"""Importing files."""

from psdk.importing.imports import Delivery, FilePreview, Summary

__all__ = ["Delivery", "FilePreview", "Summary"]
