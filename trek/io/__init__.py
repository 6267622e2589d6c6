"""Users' files: from a table as people save it to `Curves`. See docs/files.md for the rules."""
