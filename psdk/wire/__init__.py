"""Thin links to field protocols."""
