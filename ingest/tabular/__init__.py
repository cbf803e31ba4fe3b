"""Reads logs that are tables of times, lines and states."""
