"""Patterns that both the library and the command's flags need. It imports nothing, so --help stays quick."""

ISO_DATE = r"\d{4}-\d\d-\d\d"
