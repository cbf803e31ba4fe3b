"""Puts files into a store, and previews how they would be read."""
