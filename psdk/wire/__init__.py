"""Decoders for captures, XOT and X.25, which do no I/O, and thin links to field protocols."""
