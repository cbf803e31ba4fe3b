"""The record as evidence: its chain, its corrections, incident files and backups."""
