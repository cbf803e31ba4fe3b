"""Recognises and unpacks files, and reads those that are not tables."""
