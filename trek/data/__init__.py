"""Curves, their clock, and sources that hold them in chunks."""
