"""Verdicts on the paper's claims and on the library's targets, computed from the tables."""
