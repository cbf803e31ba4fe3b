"""Conditions that take the layout or the route table to work out."""
