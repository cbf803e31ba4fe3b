"""Drafts a site from the descriptions of other tools: RailJSON, and the TD feed's bit tables."""
