"""Drafts a site file from a wiring list, or from the lines of a log."""
