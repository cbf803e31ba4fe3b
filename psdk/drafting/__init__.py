"""Drafts a site from a log and a control table."""
